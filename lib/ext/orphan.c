#include "ext/orphan.h"

#include <inttypes.h>

#include "base/bytes.h"
#include "ext/alloc.h"
#include "ext/inode_check.h"
#include "format/crc.h"

enum { TAIL_BYTES = sizeof(struct ext4_orphan_block_tail) };

static errcode_t add(struct ej_orphans *orphans, struct ej_orphan orphan)
{
	const struct ext2_super_block *super = orphans->volume->fs->super;
	struct ej_map_entry *entry;
	bool used = false;

	if (orphan.inode != EXT2_ROOT_INO && !ej_inode_is_internal(super, orphan.inode) &&
	    orphan.inode <= super->s_inodes_count)
		EJ_TRY(ej_inode_is_used(orphans->volume, orphan.inode, &used));
	if (!used)
		return ej_fail(EJ_ET_FS_DAMAGED, "orphan %u is not an ordinary inode in use",
			       orphan.inode);
	if (ej_orphans_has(orphans, orphan.inode))
		return ej_fail(EJ_ET_FS_DAMAGED, "inode %u is an orphan twice", orphan.inode);
	EJ_TRY(ej_map_insert(&orphans->index, orphan.inode, &entry));
	entry->number = orphan.before = orphans->all.count;
	return EJ_PUSH(&orphans->all, orphan);
}

static errcode_t read_list(struct ej_orphans *orphans)
{
	ext2_filsys fs = orphans->volume->fs;
	struct ext2_inode inode;

	for (uint32_t number = fs->super->s_last_orphan; number; number = inode.i_dtime) {
		EJ_TRY(add(orphans, (struct ej_orphan){ .inode = number }));

		const errcode_t err = ext2fs_read_inode(fs, number, &inode);
		if (err)
			return ej_fail_in(err, "orphan %u", number);
	}
	return 0;
}

static uint32_t block_checksum(ext2_filsys fs, const struct ej_file *file, uint64_t block,
			       const uint8_t *data)
{
	const uint32_t seed = ej_inode_seed(fs, file->number, file->inode);

	return ej_crc32c(ej_crc32c(seed, &block, sizeof(block)), data, fs->blocksize - TAIL_BYTES);
}

static errcode_t read_slots(struct ej_orphans *orphans, const struct ej_file *file,
			    uint64_t logical, uint8_t *data)
{
	ext2_filsys fs = orphans->volume->fs;
	const uint64_t block = ej_extents_at(&file->map.extents, logical).physical;
	const uint32_t size = fs->blocksize - TAIL_BYTES;

	if (block)
		EJ_TRY(ej_store_read_block(orphans->volume->store, block, data));
	if (!block || ej_get_le32(data + size) != EXT4_ORPHAN_BLOCK_MAGIC ||
	    (ej_super_has_checksums(fs->super) &&
	     ej_get_le32(data + size + 4) != block_checksum(fs, file, block, data)))
		return ej_fail(EJ_ET_FS_DAMAGED, "its block number %" PRIu64 " is missing or bad",
			       logical);
	if (ej_is_zero(data, size))
		return 0;
	for (uint32_t slot = 0; slot < size / 4; slot++) {
		const uint32_t inode = ej_get_le32(data + (size_t)4 * slot);

		if (inode)
			EJ_TRY(add(orphans, (struct ej_orphan){ inode, block, slot, 0 }));
	}
	return 0;
}

static errcode_t read_open_file(struct ej_orphans *orphans, struct ej_file *file, uint8_t *data)
{
	const size_t listed = orphans->all.count;

	EJ_TRY(ej_map_read_checked(file->volume, file->number, file->inode, &file->map));
	for (uint64_t logical = 0; logical < EXT2_I_SIZE(file->inode) / file->volume->fs->blocksize;
	     logical++)
		EJ_TRY(read_slots(orphans, file, logical, data));
	/* Only slots in use lead to writes. */
	return orphans->all.count > listed ? ej_verify_map(file) : 0;
}

static errcode_t read_file(struct ej_orphans *orphans)
{
	ext2_filsys fs = orphans->volume->fs;
	uint8_t *data = malloc(fs->blocksize);
	struct ej_file file;
	errcode_t err =
		ej_file_open_without_map(orphans->volume, fs->super->s_orphan_file_inum, &file);

	if (!err)
		err = data ? read_open_file(orphans, &file, data) : ENOMEM;
	ej_file_close(&file);
	free(data);
	return ej_is_damage(err) ? ej_fail_in(err, "the orphan file is damaged") : err;
}

errcode_t ej_orphans_read(struct ej_volume *volume, struct ej_orphans *orphans)
{
	*orphans = (struct ej_orphans){ .volume = volume };
	EJ_TRY(read_list(orphans));
	return ext2fs_has_feature_orphan_file(volume->fs->super) ? read_file(orphans) : 0;
}

void ej_orphans_free(struct ej_orphans *orphans)
{
	free(orphans->all.items);
	ej_map_clear(&orphans->index);
}

bool ej_orphans_has(const struct ej_orphans *orphans, uint32_t inode)
{
	return ej_map_find(&orphans->index, inode) != NULL;
}

static errcode_t clear_slot(struct ej_volume *volume, const struct ej_orphan *orphan, uint8_t *data)
{
	ext2_filsys fs = volume->fs;

	EJ_TRY(ej_store_read_block(volume->store, orphan->block, data));
	ej_put_le32(data + (size_t)4 * orphan->slot, 0);
	EJ_TRY(ext2fs_orphan_file_block_csum_set(fs, fs->super->s_orphan_file_inum, orphan->block,
						 (char *)data));
	return volume->store->write(volume->store, orphan->block, data);
}

void ej_orphan_list_push(struct ej_file *file)
{
	struct ext2_super_block *super = file->volume->fs->super;

	file->inode->i_dtime = super->s_last_orphan;
	super->s_last_orphan = file->number;
}

void ej_orphan_list_pop(struct ej_file *file)
{
	file->volume->fs->super->s_last_orphan = file->inode->i_dtime;
	file->inode->i_dtime = 0;
}

/* The inode that was before this one on the list and is still on it, or 0. */
static uint32_t predecessor(struct ej_orphans *orphans, struct ej_orphan *orphan)
{
	struct ej_orphan *all = orphans->all.items;
	size_t live = orphan->before;

	while (live && !all[live - 1].inode)
		live = all[live - 1].before;
	/* The next search skips the removed ones at once. */
	for (size_t next; orphan->before != live; orphan = &all[next - 1]) {
		next = orphan->before;
		orphan->before = live;
	}
	return live ? all[live - 1].inode : 0;
}

/* Without a predecessor to start from, the search passes those that were added since the reading.
 */
static errcode_t unchain(struct ej_file *file, uint32_t from)
{
	ext2_filsys fs = file->volume->fs;
	struct ext2_inode previous = { .i_dtime = from ? from : fs->super->s_last_orphan };
	uint32_t number = 0;

	if (previous.i_dtime == file->number) {
		ej_orphan_list_pop(file);
		return 0;
	}
	/* The list was read to its end, so it has no loop. */
	while (previous.i_dtime != file->number) {
		number = previous.i_dtime;
		EJ_TRY(ext2fs_read_inode(fs, number, &previous));
	}
	previous.i_dtime = file->inode->i_dtime;
	file->inode->i_dtime = 0;
	return ext2fs_write_inode(fs, number, &previous);
}

errcode_t ej_orphans_remove(struct ej_orphans *orphans, struct ej_file *file)
{
	const struct ej_map_entry *entry = ej_map_find(&orphans->index, file->number);

	if (!entry)
		return 0;

	struct ej_orphan *orphan = &orphans->all.items[entry->number];
	ej_map_remove(&orphans->index, file->number);
	orphan->inode = 0;
	if (!orphan->block)
		return unchain(file, predecessor(orphans, orphan));

	uint8_t *data = malloc(orphans->volume->fs->blocksize);
	const errcode_t err = data ? clear_slot(orphans->volume, orphan, data) : ENOMEM;
	free(data);
	return err;
}
