#include "ext/inode.h"

#include <inttypes.h>

#include "ext/inode_alloc.h"
#include "ext/inode_check.h"
#include "ext/quota.h"

enum { CACHED_INODES = 1024 };

static size_t buffer_size(const struct ej_volume *volume)
{
	return ej_max(EXT2_INODE_SIZE(volume->fs->super), sizeof(struct ext2_inode_large));
}

static struct ej_inode *allocate(struct ej_volume *volume, uint32_t number)
{
	struct ej_inode *inode = malloc(sizeof(*inode) + buffer_size(volume));

	if (!inode)
		return NULL;
	*inode = (struct ej_inode){ .volume = volume,
				    .number = number,
				    .raw = (struct ext2_inode *)(inode + 1),
				    .large = (struct ext2_inode_large *)(inode + 1) };
	memset(inode->raw, 0, buffer_size(volume));
	return inode;
}

static errcode_t find_in_table(struct ej_volume *volume, uint32_t number,
			       const struct ext2_inode **fields)
{
	ext2_filsys fs = volume->fs;
	struct ej_cached *block;

	if (!number || number > fs->super->s_inodes_count ||
	    (number - 1) / fs->super->s_inodes_per_group >= fs->group_desc_count)
		return ej_fail(EJ_ET_FS_DAMAGED, "there is no inode %u", number);

	const uint64_t offset = ej_inode_offset(fs, number);
	EJ_TRY(ej_cache_get(&volume->cache, offset / fs->blocksize, &block));
	*fields = (const struct ext2_inode *)(block->data + offset % fs->blocksize);
	return 0;
}

errcode_t ej_inode_peek(struct ej_volume *volume, uint32_t number, const struct ext2_inode **fields)
{
	const struct ej_inode *inode = ej_map_get(&volume->inodes, number);

	if (!inode)
		return find_in_table(volume, number, fields);
	*fields = inode->raw;
	return 0;
}

errcode_t ej_inode_peek_checked(struct ej_volume *volume, uint32_t number,
				const struct ext2_inode **fields)
{
	EJ_TRY(ej_inode_peek(volume, number, fields));
	if (ej_map_find(&volume->inodes, number) ||
	    ext2fs_inode_csum_verify(volume->fs, number, (struct ext2_inode_large *)*fields))
		return 0;
	return ej_fail(EJ_ET_FS_DAMAGED, "inode %u fails its checksum", number);
}

static errcode_t load(struct ej_inode *inode)
{
	struct ej_volume *volume = inode->volume;
	const uint64_t doubts = volume->cache.store.doubts;
	const struct ext2_inode *fields;

	EJ_TRY(find_in_table(volume, inode->number, &fields));
	memcpy(inode->raw, fields, EXT2_INODE_SIZE(volume->fs->super));
	inode->is_doubtful = volume->cache.store.doubts != doubts;
	inode->seed = ej_inode_seed(volume->fs, inode->number, inode->raw);
	if (!ext2fs_inode_csum_verify(volume->fs, inode->number, inode->large))
		inode->bad_checksum = "its inode";
	return volume->is_strict ? ej_inode_blame(inode, ej_inode_check(inode)) : 0;
}

errcode_t ej_inode_copy(struct ej_volume *volume, uint32_t number, struct ej_inode **inode)
{
	*inode = allocate(volume, number);
	return *inode ? load(*inode) : ENOMEM;
}

errcode_t ej_inode_get(struct ej_volume *volume, uint32_t number, struct ej_inode **out)
{
	struct ej_inode *inode = ej_map_get(&volume->inodes, number);

	if (!inode) {
		errcode_t err = ej_inode_copy(volume, number, &inode);

		if (!err)
			err = ej_map_put(&volume->inodes, number, inode);
		if (err) {
			free(inode);
			return err;
		}
	}
	if (inode->is_free)
		return ej_fail(EJ_ET_FS_DAMAGED, "inode %u: it is free in the bitmap", number);
	volume->cache.store.doubts += inode->is_doubtful;
	inode->was_used = true;
	*out = inode;
	return 0;
}

void ej_inode_touch(struct ej_inode *inode)
{
	struct ej_volume *volume = inode->volume;

	if (inode->is_dirty)
		return;
	inode->is_dirty = true;
	inode->next_dirty = volume->dirty_inodes;
	volume->dirty_inodes = inode;
	volume->dirty_inode_count++;
}

errcode_t ej_inode_start(struct ej_volume *volume, uint32_t number, uint16_t mode,
			 uint32_t generation, struct ej_inode **out)
{
	struct ej_inode *inode = ej_map_get(&volume->inodes, number);

	if (!inode) {
		inode = allocate(volume, number);
		if (!inode || ej_map_put(&volume->inodes, number, inode)) {
			free(inode);
			return ENOMEM;
		}
	}
	ej_inode_touch(inode);
	memset(inode->raw, 0, buffer_size(volume));
	inode->raw->i_mode = mode;
	inode->raw->i_generation = generation;
	inode->seed = ej_inode_seed(volume->fs, number, inode->raw);
	inode->is_free = inode->is_checked_directory = inode->last_found.is_set = false;
	inode->root_is_checked = inode->map_is_checked = true;
	*out = inode;
	return 0;
}

static uint16_t extra_size_for(const struct ext2_super_block *super)
{
	const uint64_t room = (uint64_t)EXT2_INODE_SIZE(super) - EXT2_GOOD_OLD_INODE_SIZE;
	const uint64_t usual = sizeof(struct ext2_inode_large) - EXT2_GOOD_OLD_INODE_SIZE;
	const uint64_t wanted =
		EJ_HAS_RO_COMPAT(super, EXT4_FEATURE_RO_COMPAT_EXTRA_ISIZE)
			? ej_max(super->s_want_extra_isize, super->s_min_extra_isize) & ~3U
			: 0;

	return (uint16_t)ej_min(room, ej_max(usual, wanted));
}

errcode_t ej_inode_create(struct ej_volume *volume, uint32_t neighbour, uint16_t mode,
			  struct ej_inode **inode)
{
	const struct ext2_inode *last;
	uint32_t number;

	EJ_TRY(ej_inode_find_free(volume, neighbour, &number));
	EJ_TRY(ej_inode_mark(volume, number, LINUX_S_ISDIR(mode), true));
	/* A new generation tells this file from the last one with its number. */
	EJ_TRY(ej_inode_peek(volume, number, &last));
	EJ_TRY(ej_inode_start(volume, number, mode, last->i_generation + 1, inode));
	(*inode)->large->i_extra_isize = extra_size_for(volume->fs->super);
	return 0;
}

errcode_t ej_inode_set_size(struct ej_inode *inode, uint64_t size)
{
	ej_inode_touch(inode);
	return ext2fs_inode_size_set(inode->volume->fs, inode->raw, (ext2_off64_t)size)
		       ? ej_fail(EFBIG, "the size is too large for this kind of file")
		       : 0;
}

void ej_inode_set_times(struct ej_inode *inode, uint32_t stamps, struct timespec time)
{
	ej_inode_touch(inode);
	for (enum ej_stamp stamp = 0; stamp < EJ_STAMPS; stamp++)
		if (stamps & 1U << stamp)
			ej_inode_set_time(inode->raw, ej_inode_bytes(inode).size, stamp, time);
}

errcode_t ej_inode_count_clusters(struct ej_inode *inode, int64_t change)
{
	ext2_filsys fs = inode->volume->fs;
	const int64_t size = EXT2_CLUSTER_SIZE(fs->super);

	ej_inode_touch(inode);
	if (change < 0 && inode->volume->forgives_counts)
		change = -(int64_t)ej_min((uint64_t)-change,
					  ext2fs_get_stat_i_blocks(fs, inode->raw) /
						  (uint64_t)(size / 512));
	if (change > 0 && ext2fs_iblk_add_blocks(fs, inode->raw, (blk64_t)change))
		return ej_fail(EFBIG, "the file is too large for a filesystem without huge_file");
	if (change < 0 && ext2fs_iblk_sub_blocks(fs, inode->raw, (blk64_t)-change))
		return ej_fail(EJ_ET_FS_DAMAGED, "it has more blocks than it counts");
	return ej_quota_charge(inode, change * size, 0);
}

errcode_t ej_inode_fail_checksum(struct ej_inode *inode, const char *part, const char *kind,
				 uint64_t block)
{
	if (inode->volume->is_strict)
		return ej_fail(EJ_ET_FS_DAMAGED, "%s %" PRIu64 " fails its checksum", kind, block);
	if (!inode->bad_checksum)
		inode->bad_checksum = part;
	inode->volume->forgiven_inode = inode->number;
	inode->volume->forgiven_part = part;
	return 0;
}

errcode_t ej_inode_blame(const struct ej_inode *inode, errcode_t err)
{
	char label[32];

	/* Whoever reads forgivingly reports each file by itself. */
	if (!err || !ej_is_damage(err) || !inode->volume->is_strict)
		return err;
	ej_format(label, sizeof(label), "inode %u", inode->number);
	return strncmp(ej_strerror(err), label, strlen(label)) ? ej_fail_in(err, "%s", label) : err;
}

errcode_t ej_inodes_sync(struct ej_volume *volume)
{
	ext2_filsys fs = volume->fs;

	for (struct ej_inode *inode = volume->dirty_inodes; inode; inode = inode->next_dirty) {
		EJ_TRY(ext2fs_inode_csum_set(fs, inode->number, inode->large));
		EJ_TRY(ej_cache_update(&volume->cache, ej_inode_offset(fs, inode->number),
				       inode->raw, EXT2_INODE_SIZE(fs->super)));
	}
	return 0;
}

static void evict(struct ej_inode *inode)
{
	ej_map_remove(&inode->volume->inodes, inode->number);
	free(inode);
}

static void end_changes(struct ej_volume *volume, bool keep)
{
	while (volume->dirty_inodes) {
		struct ej_inode *inode = volume->dirty_inodes;

		volume->dirty_inodes = inode->next_dirty;
		inode->is_dirty = false;
		if (!keep)
			evict(inode);
	}
	volume->dirty_inode_count = 0;
}

void ej_inodes_accept(struct ej_volume *volume)
{
	end_changes(volume, true);
}

void ej_inodes_revert(struct ej_volume *volume)
{
	end_changes(volume, false);
}

/* Those that were not asked for since the last time go. */
void ej_inodes_trim(struct ej_volume *volume)
{
	const struct ej_map_entry *entry;

	if (volume->inodes.count < volume->inode_limit)
		return;
	for (size_t cursor = 0; (entry = ej_map_next(&volume->inodes, &cursor));) {
		struct ej_inode *inode = entry->pointer;

		if (inode->is_dirty || inode->was_used) {
			inode->was_used = false;
			continue;
		}
		evict(inode);
		cursor--; /* another may have moved into its place */
	}
	volume->inode_limit = volume->inodes.count + CACHED_INODES;
}
