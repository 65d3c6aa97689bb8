#include "ext/contents.h"

#include "base/clock.h"
#include "ext/alloc.h"
#include "ext/group.h"
#include "ext/inode_alloc.h"
#include "ext/inode_check.h"
#include "ext/name_cache.h"
#include "ext/quota.h"
#include "ext/xattr.h"

static void copy_overlap(uint8_t *data, uint64_t offset, uint64_t end, const void *part,
			 uint64_t start, uint64_t size)
{
	const uint64_t from = ej_max(offset, start);
	const uint64_t to = ej_min(end, start + size);

	if (from < to)
		memcpy(data + (from - offset), (const uint8_t *)part + (from - start), to - from);
}

static errcode_t read_embedded(struct ej_inode *inode, uint64_t offset, uint64_t end, uint8_t *data)
{
	const uint8_t *rest;

	memset(data, 0, end - offset);
	copy_overlap(data, offset, end, inode->raw->i_block, 0, EJ_ROOT_BYTES);
	if (!ej_inode_has_flag(inode, EXT4_INLINE_DATA_FL))
		return 0;
	if (inode->volume->is_strict)
		EJ_TRY(ej_inline_check(inode));

	const size_t size = ej_inode_inline_rest(ej_inode_bytes(inode), &rest);
	copy_overlap(data, offset, end, rest, EJ_ROOT_BYTES, size);
	return 0;
}

errcode_t ej_inode_read(struct ej_inode *inode, uint64_t offset, uint8_t *data, size_t length)
{
	const uint64_t size = inode->volume->fs->blocksize;
	const uint64_t end = ej_max(offset, ej_min(offset + length, ej_inode_size(inode)));
	struct ej_extent extent;

	memset(data + (end - offset), 0, length - (end - offset));
	if (offset < end && !ej_inode_has_blockmap(inode->raw))
		return read_embedded(inode, offset, end, data);
	for (uint64_t step; offset < end; offset += step, data += step) {
		EJ_TRY(ej_mapping_at(inode, offset / size, &extent));
		step = ej_min(end - offset,
			      ej_min(extent.count, EJ_LOGICAL_END) * size - offset % size);
		if (!extent.physical || extent.unwritten) {
			memset(data, 0, step);
			continue;
		}

		const struct ej_run blocks = { extent.physical,
					       ej_div_up(offset % size + step, size) };
		EJ_TRY(ej_inode_blame(
			inode, ej_system_check_readable(inode->volume, blocks, inode->number)));
		EJ_TRY(ej_store_read_bytes(&inode->volume->cache.store,
					   extent.physical * size + offset % size, data, step));
	}
	return 0;
}

/* With bigalloc, where the cluster of this logical block starts if the inode has it; else 0. */
static errcode_t find_cluster(struct ej_inode *inode, uint64_t logical, uint64_t *start)
{
	const uint64_t mask = (uint64_t)EXT2FS_CLUSTER_MASK(inode->volume->fs);
	struct ej_extent extent = { 0 };

	if (mask)
		EJ_TRY(ej_mapping_next(inode, logical & ~mask, (logical | mask) + 1, &extent));
	*start = extent.physical & ~mask;
	return 0;
}

errcode_t ej_inode_allocate(struct ej_inode *inode, struct ej_allocation *allocation)
{
	struct ej_extent *range = &allocation->range;
	const uint64_t ratio = (uint64_t)EXT2FS_CLUSTER_RATIO(inode->volume->fs);
	const uint64_t within = range->logical % ratio;
	const uint64_t last = ej_extent_end(*range) - 1;
	struct ej_run run = { 0, ratio };
	struct ej_extent before;
	uint64_t at_end;

	EJ_TRY(find_cluster(inode, range->logical, &run.start));
	allocation->in_old_cluster = run.start;
	if (!run.start) {
		EJ_TRY(find_cluster(inode, last, &at_end));
		range->count -= at_end ? last % ratio + 1 : 0;
		EJ_TRY(ej_mapping_before(inode, range->logical, &before));
		EJ_TRY(ej_blocks_take(
			inode->volume,
			(struct ej_block_request){
				.goal = before.count ? before.physical + before.count + ratio - 1
						     : ej_inode_goal(inode),
				.count = within + range->count,
				.owner = inode->number,
				.ahead = allocation->ahead },
			&run));
		EJ_TRY(ej_inode_count_clusters(inode, (int64_t)(run.count / ratio)));
	}
	range->physical = run.start + within;
	range->count = ej_min(range->count, run.count - within);
	return 0;
}

errcode_t ej_inode_touch_block(struct ej_inode *inode, uint64_t logical, struct ej_cached **block)
{
	struct ej_cache *cache = &inode->volume->cache;
	/* A large directory stays in few pieces too. */
	struct ej_allocation allocation = { .ahead = logical < 4 ? 0 : ej_min(logical, 256) };
	struct ej_extent *range = &allocation.range;

	EJ_TRY(ej_mapping_at(inode, logical, range));
	if (range->physical && !range->unwritten) {
		EJ_TRY(ej_cache_get(cache, range->physical, block));
		ej_cache_touch(cache, *block);
		return 0;
	}
	*range = (struct ej_extent){ logical, range->physical, 1, false };
	if (!range->physical)
		EJ_TRY(ej_inode_allocate(inode, &allocation));
	EJ_TRY(ej_mapping_set(inode, *range));
	return ej_cache_get_blank(cache, range->physical, block);
}

errcode_t ej_inode_fill(struct ej_inode *inode, const void *data, size_t length)
{
	const uint32_t size = inode->volume->fs->blocksize;
	struct ej_cached *block;

	EJ_TRY(ej_inode_set_size(inode, length));
	if (!ej_inode_has_blockmap(inode->raw)) {
		memcpy(inode->raw->i_block, data, length);
		return 0;
	}
	ej_mapping_start(inode);
	for (size_t at = 0; at < length; at += size) {
		EJ_TRY(ej_inode_touch_block(inode, at / size, &block));
		memcpy(block->data, (const uint8_t *)data + at, ej_min(size, length - at));
	}
	ej_reservation_end(inode->volume, inode->number);
	return 0;
}

errcode_t ej_inode_zero_part(struct ej_inode *inode, uint64_t offset, uint64_t end)
{
	static const uint8_t zeroes[EXT2_MAX_BLOCK_SIZE];
	const uint32_t size = inode->volume->fs->blocksize;
	struct ej_extent extent;

	/* Without its key, an encrypted block cannot be changed. */
	if (offset >= end || ej_inode_has_flag(inode, EXT4_ENCRYPT_FL))
		return 0;
	EJ_TRY(ej_mapping_at(inode, offset / size, &extent));
	return !extent.physical || extent.unwritten
		       ? 0
		       : ej_cache_update(&inode->volume->cache,
					 extent.physical * size + offset % size, zeroes,
					 end - offset);
}

errcode_t ej_inode_zero_tail(struct ej_inode *inode, uint64_t size)
{
	const uint32_t block_size = inode->volume->fs->blocksize;

	return ej_inode_zero_part(inode, size, ej_div_up(size, block_size) * block_size);
}

/* With bigalloc, the clusters at both ends stay if the inode has other blocks in them. */
static errcode_t free_piece(struct ej_inode *inode, struct ej_extent piece)
{
	ext2_filsys fs = inode->volume->fs;
	uint64_t first = EXT2FS_B2C(fs, piece.physical);
	uint64_t end = EXT2FS_B2C(fs, piece.physical + piece.count - 1) + 1;
	uint64_t kept;

	EJ_TRY(ej_mapping_set(
		inode, (struct ej_extent){ .logical = piece.logical, .count = piece.count }));
	EJ_TRY(find_cluster(inode, piece.logical, &kept));
	first += kept != 0;
	EJ_TRY(find_cluster(inode, ej_extent_end(piece) - 1, &kept));
	end -= kept != 0;
	if (first >= end)
		return 0;
	EJ_TRY(ej_blocks_mark(inode->volume,
			      (struct ej_run){ EXT2FS_C2B(fs, first), EXT2FS_C2B(fs, end - first) },
			      false));
	return ej_inode_count_clusters(inode, -(int64_t)(end - first));
}

errcode_t ej_inode_punch(struct ej_inode *inode, uint64_t from, uint64_t *to, uint64_t budget)
{
	ext2_filsys fs = inode->volume->fs;
	struct ej_extent piece = { 0 };

	do {
		if (ej_inode_has_blockmap(inode->raw))
			EJ_TRY(ej_mapping_before(inode, *to, &piece));
		if (!piece.count || ej_extent_end(piece) <= from) {
			*to = from;
			break;
		}

		/* One group at a time, so that the budget is kept. */
		const uint64_t last = piece.physical + piece.count - 1;
		const uint64_t in_group =
			last + 1 - ext2fs_group_first_block2(fs, ext2fs_group_of_blk2(fs, last));
		*to = ej_max(from, ej_extent_end(piece) - ej_min(piece.count, in_group));
		EJ_TRY(ej_inode_blame(inode, free_piece(inode, ej_extent_from(piece, *to))));
	} while (*to > from && ej_volume_changes(inode->volume) < budget);
	return 0;
}

static errcode_t shorten_inline(struct ej_inode *inode)
{
	const uint64_t size = ej_inode_size(inode);
	const uint64_t in_root = ej_min(size, EJ_ROOT_BYTES);
	const uint8_t *rest;

	EJ_TRY(ej_inline_check(inode));
	ej_inode_touch(inode);
	memset((uint8_t *)inode->raw->i_block + in_root, 0, EJ_ROOT_BYTES - in_root);
	if (ej_inode_inline_rest(ej_inode_bytes(inode), &rest) <= size - in_root)
		return 0;
	return ej_xattr_set(inode, EJ_INLINE_DATA_NAME, rest, size - in_root);
}

errcode_t ej_inode_truncate(struct ej_inode *inode)
{
	const uint64_t size = ej_inode_size(inode);

	if (ej_inode_has_flag(inode, EXT4_INLINE_DATA_FL))
		return shorten_inline(inode);
	ej_reservation_end(inode->volume, inode->number);
	EJ_TRY(ej_inode_punch(inode, ej_div_up(size, inode->volume->fs->blocksize),
			      &(uint64_t){ UINT64_MAX }, UINT64_MAX));
	return ej_inode_has_blockmap(inode->raw) ? ej_inode_zero_tail(inode, size) : 0;
}

errcode_t ej_inode_check_deletable(struct ej_inode *inode)
{
	const uint32_t group = (uint32_t)ext2fs_group_of_ino(inode->volume->fs, inode->number);

	EJ_TRY(ej_inode_check_map(inode));
	EJ_TRY(ej_inode_blame(inode, ej_group_check_zones(inode->volume, group)));
	return ej_xattrs_check(inode);
}

errcode_t ej_inode_free_contents(struct ej_inode *inode)
{
	struct ej_blockmap map;

	EJ_TRY(ej_inode_check_map(inode));
	ej_reservation_end(inode->volume, inode->number);
	EJ_TRY(ej_inode_punch(inode, 0, &(uint64_t){ UINT64_MAX }, UINT64_MAX));

	/* Linux may leave empty nodes in a map. */
	errcode_t err = ej_inode_read_map(inode, &map);
	if (!err)
		err = ej_runs_mark(inode->volume, &map.nodes, false);
	if (!err)
		err = ej_inode_count_clusters(inode, -(int64_t)ej_runs_total(&map.nodes));
	ej_blockmap_free(&map);
	if (ej_inode_has_blockmap(inode->raw))
		ej_mapping_clear(inode);
	return err;
}

errcode_t ej_inode_delete(struct ej_inode *inode)
{
	struct ej_volume *volume = inode->volume;
	struct ext2_inode *raw = inode->raw;

	ej_inode_touch(inode);
	ej_name_cache_drop(&volume->name_caches, inode->number);
	EJ_TRY(ej_inode_free_contents(inode));
	EJ_TRY(ej_quota_charge_inode(inode, -1));
	EJ_TRY(ej_xattrs_release(inode));
	EJ_TRY(ej_inode_mark(volume, inode->number, ej_inode_is_directory(inode), false));
	EJ_TRY(ext2fs_iblk_set(volume->fs, raw, 0));
	raw->i_size = raw->i_size_high = 0;
	raw->i_links_count = 0;
	/* A time below the number of inodes would read as a link of the orphan list. */
	raw->i_dtime =
		(uint32_t)ej_max((uint32_t)ej_now().seconds, volume->fs->super->s_inodes_count);
	inode->is_free = true;
	return 0;
}
