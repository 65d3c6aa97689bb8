#include "ext/orphan.h"

#include <inttypes.h>

#include "ext/inode_alloc.h"
#include "ext/inode_check.h"
#include "format/crc.h"

enum { TAIL_BYTES = sizeof(struct ext4_orphan_block_tail) };

/* A link with this bit is the byte of a slot in the orphan file, counted from the disk's start. */
#define IN_FILE (UINT64_C(1) << 63)

bool ej_is_orphan(const struct ej_volume *volume, uint32_t number)
{
	return ej_map_find(&volume->orphans->links, number) != NULL;
}

static errcode_t set_link(struct ej_volume *volume, uint32_t number, uint64_t link)
{
	struct ej_map_entry *entry;

	if (!number)
		return 0;
	EJ_TRY(ej_map_insert(&volume->orphans->links, number, &entry));
	entry->number = link;
	return 0;
}

static errcode_t note(struct ej_volume *volume, uint32_t number, uint64_t link)
{
	const struct ext2_super_block *super = volume->fs->super;
	bool used = false;

	if (number != EXT2_ROOT_INO && !ej_inode_is_internal(super, number) &&
	    number <= super->s_inodes_count)
		EJ_TRY(ej_inode_is_used(volume, number, &used));
	if (!used)
		return ej_fail(EJ_ET_FS_DAMAGED, "orphan %u is not an ordinary inode in use",
			       number);
	if (ej_is_orphan(volume, number))
		return ej_fail(EJ_ET_FS_DAMAGED, "inode %u is an orphan twice", number);
	EJ_TRY(set_link(volume, number, link));
	return EJ_PUSH(&volume->orphans->found, number);
}

static errcode_t read_list(struct ej_volume *volume)
{
	const struct ext2_inode *fields;

	for (uint32_t number = volume->fs->super->s_last_orphan, before = 0; number;
	     before = number, number = fields->i_dtime) {
		EJ_TRY(note(volume, number, before));

		const errcode_t err = ej_inode_peek_checked(volume, number, &fields);
		if (err)
			return ej_fail_in(err, "orphan %u", number);
	}
	return 0;
}

static uint32_t checksum_of(const struct ej_inode *file, const struct ej_cached *block)
{
	return ej_crc32c(ej_crc32c(file->seed, &block->number, sizeof(block->number)), block->data,
			 file->volume->fs->blocksize - TAIL_BYTES);
}

static errcode_t read_slots(struct ej_inode *file, uint64_t logical, uint64_t physical)
{
	struct ej_volume *volume = file->volume;
	const uint32_t size = volume->fs->blocksize - TAIL_BYTES;
	struct ej_cached *block = NULL;

	if (physical)
		EJ_TRY(ej_cache_get(&volume->cache, physical, &block));
	if (!block || ej_get_le32(block->data + size) != EXT4_ORPHAN_BLOCK_MAGIC ||
	    (ej_super_has_checksums(volume->fs->super) &&
	     ej_get_le32(block->data + size + 4) != checksum_of(file, block)))
		return ej_fail(EJ_ET_FS_DAMAGED, "its block number %" PRIu64 " is missing or bad",
			       logical);
	for (uint32_t at = ej_is_zero(block->data, size) ? size : 0; at < size; at += 4)
		if (ej_get_le32(block->data + at))
			EJ_TRY(note(volume, ej_get_le32(block->data + at),
				    IN_FILE | (physical * volume->fs->blocksize + at)));
	ej_cache_pass(&volume->cache, block);
	return 0;
}

static errcode_t read_file(struct ej_volume *volume, struct ej_blockmap *map)
{
	const size_t listed = volume->orphans->found.count;
	struct ej_inode *file;

	EJ_TRY(ej_inode_get(volume, volume->fs->super->s_orphan_file_inum, &file));
	EJ_TRY(ej_inode_read_map(file, map));
	for (uint64_t logical = 0; logical < ej_inode_size(file) / volume->fs->blocksize; logical++)
		EJ_TRY(read_slots(file, logical, ej_extents_at(&map->extents, logical).physical));
	/* Only slots in use lead to writes. */
	return volume->orphans->found.count > listed ? ej_inode_check_map(file) : 0;
}

errcode_t ej_orphans_read(struct ej_volume *volume)
{
	struct ej_blockmap map = { 0 };

	if (volume->orphans)
		return 0;
	volume->orphans = calloc(1, sizeof(*volume->orphans));

	errcode_t err = volume->orphans ? read_list(volume) : ENOMEM;
	if (!err && ext2fs_has_feature_orphan_file(volume->fs->super)) {
		err = read_file(volume, &map);
		if (ej_is_damage(err))
			err = ej_fail_in(err, "the orphan file is damaged");
	}
	ej_blockmap_free(&map);
	if (err)
		ej_orphans_forget(volume);
	return err;
}

errcode_t ej_orphan_add(struct ej_inode *inode)
{
	struct ej_volume *volume = inode->volume;
	struct ext2_super_block *super = volume->fs->super;

	EJ_TRY(ej_orphans_read(volume));
	if (ej_is_orphan(volume, inode->number))
		return 0;
	volume->orphans->is_changed = true;
	ej_inode_touch(inode);
	inode->raw->i_dtime = super->s_last_orphan;
	super->s_last_orphan = inode->number;
	EJ_TRY(set_link(volume, inode->raw->i_dtime, inode->number));
	return set_link(volume, inode->number, 0);
}

static errcode_t clear_slot(struct ej_volume *volume, uint64_t offset)
{
	const uint32_t size = volume->fs->blocksize;
	struct ej_cached *block;
	struct ej_inode *file;

	EJ_TRY(ej_inode_get(volume, volume->fs->super->s_orphan_file_inum, &file));
	EJ_TRY(ej_cache_get(&volume->cache, offset / size, &block));
	ej_cache_touch(&volume->cache, block);
	ej_put_le32(block->data + offset % size, 0);
	if (ej_super_has_checksums(volume->fs->super))
		ej_put_le32(block->data + size - 4, checksum_of(file, block));
	return 0;
}

static errcode_t unchain(struct ej_inode *inode, uint32_t before)
{
	struct ej_volume *volume = inode->volume;
	const uint32_t next = inode->raw->i_dtime;
	struct ej_inode *previous;

	if (before) {
		EJ_TRY(ej_inode_get(volume, before, &previous));
		ej_inode_touch(previous);
		previous->raw->i_dtime = next;
	} else {
		volume->fs->super->s_last_orphan = next;
	}
	ej_inode_touch(inode);
	inode->raw->i_dtime = 0;
	return set_link(volume, next, before);
}

errcode_t ej_orphan_remove(struct ej_inode *inode)
{
	struct ej_volume *volume = inode->volume;

	if (!volume->orphans && !volume->fs->super->s_last_orphan &&
	    !ext2fs_has_feature_orphan_present(volume->fs->super))
		return 0;
	EJ_TRY(ej_orphans_read(volume));

	const struct ej_map_entry *entry = ej_map_find(&volume->orphans->links, inode->number);
	if (!entry)
		return 0;

	const uint64_t link = entry->number;
	volume->orphans->is_changed = true;
	ej_map_remove(&volume->orphans->links, inode->number);
	return link & IN_FILE ? clear_slot(volume, link & ~IN_FILE)
			      : unchain(inode, (uint32_t)link);
}

void ej_orphans_accept(struct ej_volume *volume)
{
	if (volume->orphans)
		volume->orphans->is_changed = false;
}

void ej_orphans_revert(struct ej_volume *volume)
{
	if (volume->orphans && volume->orphans->is_changed)
		ej_orphans_forget(volume);
}

void ej_orphans_forget(struct ej_volume *volume)
{
	if (!volume->orphans)
		return;
	free(volume->orphans->found.items);
	ej_map_clear(&volume->orphans->links);
	free(volume->orphans);
	volume->orphans = NULL;
}
