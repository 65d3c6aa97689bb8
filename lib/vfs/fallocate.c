/* fallocate.c - changing a file's size and blocks without data: truncate, allocate, punch, zero. */
#include <fcntl.h>

#include "base/bytes.h"
#include "ext/contents.h"
#include "ext/inode_check.h"
#include "vfs/operation.h"
#include "vfs/rules.h"

/* Frees what it can within the budget. If blocks are left before *to, they are sound. */
static errcode_t begin_freeing(struct ej_vfs *vfs, struct ej_inode *inode, uint64_t from,
			       uint64_t *to)
{
	EJ_TRY(ej_inode_punch(inode, from, to, ej_op_cleanup(vfs).budget));
	return ej_mapping_check_range(inode, from, *to - from);
}

errcode_t ej_op_truncate(struct ej_vfs *vfs, struct ej_inode *inode, uint64_t size)
{
	const uint64_t from = ej_div_up(size, vfs->volume->fs->blocksize);
	const struct ej_cleanup cleanup = ej_op_cleanup(vfs);
	uint64_t to = UINT64_MAX;

	EJ_TRY(ej_may_write(inode, false));
	EJ_TRY(ej_inode_check_size(inode, size, 0));
	/* Growing keeps the blocks that were allocated past the end. */
	if (size > ej_inode_size(inode)) {
		EJ_TRY(ej_op_begin_contents(vfs, inode));
		return ej_inode_grow(inode, size);
	}
	EJ_TRY(ej_op_stamp_contents(vfs, inode));
	EJ_TRY(ej_inode_set_size(inode, size));
	EJ_TRY(begin_freeing(vfs, inode, from, &to));
	if (to > from && inode->raw->i_links_count) {
		EJ_TRY(ej_inode_check_map(inode));
		return ej_op_defer(vfs, inode);
	}
	EJ_TRY(ej_cleanup_punch(&cleanup, inode, from, to));
	return ej_inode_truncate(inode);
}

static errcode_t punch(struct ej_vfs *vfs, struct ej_inode *inode, uint64_t offset, uint64_t end)
{
	const uint32_t size = vfs->volume->fs->blocksize;
	const struct ej_cleanup cleanup = ej_op_cleanup(vfs);
	const uint64_t from = ej_div_up(offset, size);
	uint64_t to = end / size;

	EJ_TRY(ej_inode_zero_part(inode, offset, ej_min(end, from * size)));
	if (from > to)
		return 0;
	EJ_TRY(ej_inode_zero_part(inode, to * size, end));
	EJ_TRY(begin_freeing(vfs, inode, from, &to));
	return ej_cleanup_punch(&cleanup, inode, from, to);
}

static errcode_t allocate_hole(struct ej_inode *inode, struct ej_extent *range, uint64_t end)
{
	struct ej_allocation allocation = { .range = *range };

	allocation.range.count = ej_min(range->count, end - range->logical);
	EJ_TRY(ej_inode_allocate(inode, &allocation));
	*range = allocation.range;
	range->unwritten = true;
	/* A crash may bring back what these held. Once logged, no write to them bypasses the log.
	 */
	for (uint64_t i = 0; allocation.in_old_cluster && i < range->count; i++)
		EJ_TRY(ej_cache_get_blank(&inode->volume->cache, range->physical + i,
					  &(struct ej_cached *){ NULL }));
	return ej_mapping_set(inode, *range);
}

static errcode_t allocate(struct ej_vfs *vfs, struct ej_inode *inode, uint64_t offset, uint64_t end)
{
	const uint32_t size = vfs->volume->fs->blocksize;
	const uint64_t last = ej_div_up(end, size);
	struct ej_extent range;

	for (uint64_t logical = offset / size; logical < last; logical += range.count) {
		EJ_TRY(ej_mapping_at(inode, logical, &range));
		if (!range.physical)
			EJ_TRY(allocate_hole(inode, &range, last));
		if (vfs->in_group || !ej_op_is_full(vfs, 0))
			continue;
		/* A step is for good, so the rest must be sure to work. */
		if (!vfs->took_step)
			EJ_TRY(ej_op_check_room(vfs, inode, offset, end - offset, true));
		EJ_TRY(ej_op_step(vfs));
	}
	return 0;
}

/* Zeroes get other blocks: data that goes straight to the old ones could outrun this change. */
static errcode_t give_up_blocks(struct ej_vfs *vfs, struct ej_inode *inode, uint64_t offset,
				uint64_t length)
{
	ext2_filsys fs = vfs->volume->fs;
	const uint64_t free_blocks = ext2fs_free_blocks_count(fs->super);
	const uint64_t margin = EXT2FS_C2B(fs, (uint64_t)EJ_SPLIT_NODES);

	/* Once the data is gone, it is too late to run out of room. */
	if (free_blocks < margin)
		return ej_fail(ENOSPC, "the filesystem is full");
	EJ_TRY(ej_op_check_room(vfs, inode, offset, length, true));
	EJ_TRY(punch(vfs, inode, offset, offset + length));
	/* Freed blocks can be waited for only once they are submitted. */
	return vfs->in_group || free_blocks >= 2 * (length / fs->blocksize + margin)
		       ? 0
		       : ej_op_step(vfs);
}

static errcode_t check_request(const struct ej_inode *inode, uint32_t mode, uint64_t offset,
			       uint64_t length)
{
	const uint32_t action = mode & ~(uint32_t)FALLOC_FL_KEEP_SIZE;

	if (!length || offset > INT64_MAX || length > INT64_MAX)
		return EINVAL;
	if (action && action != FALLOC_FL_ZERO_RANGE &&
	    mode != (FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE))
		return EOPNOTSUPP;
	EJ_TRY(ej_may_write(inode, !action));
	/* As in Linux, a hole may reach as far as the filesystem's largest file. */
	if (!ej_inode_has_flag(inode, EXT4_EXTENTS_FL) &&
	    offset + length <= ej_blockmap_size_limit(inode->volume->fs->super, true))
		return 0;
	return ej_inode_check_size(inode, offset, length);
}

static errcode_t fallocate_inode(struct ej_vfs *vfs, uint32_t number, uint32_t mode,
				 uint64_t offset, uint64_t length)
{
	const uint32_t block_size = vfs->volume->fs->blocksize;
	const uint64_t end = offset + length;
	struct ej_inode *inode;

	EJ_TRY(ej_op_enter_on(vfs, number, &inode));
	EJ_TRY(check_request(inode, mode, offset, length));
	EJ_TRY(ej_op_begin_contents(vfs, inode));
	if (mode & FALLOC_FL_PUNCH_HOLE)
		return punch(vfs, inode, offset, end);
	if (!ej_inode_has_flag(inode, EXT4_EXTENTS_FL))
		return ej_fail(EOPNOTSUPP, "only a file with extents can have unwritten blocks");
	EJ_TRY(ej_mapping_check_range(inode, offset / block_size, length / block_size + 2));
	EJ_TRY(ej_op_check_room(vfs, inode, offset, length, false));
	if (mode & FALLOC_FL_ZERO_RANGE)
		EJ_TRY(give_up_blocks(vfs, inode, offset, length));
	EJ_TRY(allocate(vfs, inode, offset, end));
	return mode & FALLOC_FL_KEEP_SIZE ? 0 : ej_inode_grow(inode, end);
}

errcode_t ej_vfs_fallocate(struct ej_vfs *vfs, uint32_t inode, uint32_t mode, uint64_t offset,
			   uint64_t length)
{
	return ej_op_leave(vfs, fallocate_inode(vfs, inode, mode, offset, length));
}
