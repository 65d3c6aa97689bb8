/* write.c - which way each block of file data takes to the disk. */
#include <inttypes.h>

#include "base/bytes.h"
#include "base/size.h"
#include "ext/alloc.h"
#include "ext/contents.h"
#include "vfs/operation.h"
#include "vfs/rules.h"

/* The room ahead of a file that grows doubles with it, between these bounds. */
enum { LEAST_AHEAD = 64 * EJ_KIB, MOST_AHEAD = 32 * EJ_MIB };
/* From this length on, an optimistic overwrite goes to new blocks rather than through the log. */
enum { LONG_OVERWRITE = 64 * EJ_KIB };

struct writing {
	struct ej_vfs *vfs;
	struct ej_inode *inode;
	uint32_t block_size;
	uint64_t expected_end; /* the logical block up to which room is reserved */
};

static errcode_t log_blocks(const struct writing *writing, struct ej_extent range,
			    const uint8_t *data)
{
	return ej_store_write_bytes(&writing->vfs->volume->cache.store,
				    range.physical * writing->block_size, data,
				    range.count * writing->block_size);
}

static bool has_journal_flag(const struct writing *writing)
{
	return ej_inode_has_flag(writing->inode, EXT3_JOURNAL_DATA_FL);
}

static errcode_t write_unreferenced(const struct writing *writing, struct ej_extent range,
				    const uint8_t *data)
{
	struct ej_vfs *vfs = writing->vfs;

	/* A group cannot take steps. Going straight home is no less atomic for such blocks. */
	if ((vfs->engine->mode == EJ_MODE_JOURNAL || has_journal_flag(writing)) &&
	    !(vfs->in_group && ej_op_is_full(vfs, range.count)))
		return log_blocks(writing, range, data);
	vfs->volume->passes_damage = true;
	return ej_stage_write_new(&vfs->stage, range.physical, range.count, data);
}

static uint64_t ahead_of(const struct writing *writing, struct ej_extent range)
{
	return writing->expected_end - ej_min(writing->expected_end, ej_extent_end(range));
}

/* Fills the first part of a hole, and shortens the range to that part. */
static errcode_t fill_hole(const struct writing *writing, struct ej_extent *range,
			   const uint8_t *data)
{
	struct ej_allocation allocation = { .range = *range, .ahead = ahead_of(writing, *range) };

	EJ_TRY(ej_inode_allocate(writing->inode, &allocation));
	*range = allocation.range;
	/* An old cluster may hold data that was cut off by a transaction that is not durable yet.
	 */
	return (allocation.in_old_cluster ? log_blocks : write_unreferenced)(writing, *range, data);
}

/* Moves the first part of the range to new blocks, if there are some; else its count becomes 0. */
static errcode_t relocate(const struct writing *writing, struct ej_extent *range,
			  const uint8_t *data)
{
	struct ej_volume *volume = writing->vfs->volume;
	const uint64_t old = range->physical;
	struct ej_run run = { 0 };
	errcode_t err = 0;

	/* Others must not come to wait for busy blocks, which would end the transaction. */
	if (ext2fs_free_blocks_count(volume->fs->super) >
	    writing->vfs->busy_blocks + ej_super_block_count(volume->fs->super) / 8)
		err = ej_blocks_take(
			volume,
			(struct ej_block_request){ old, range->count, writing->inode->number,
						   MOST_AHEAD / writing->block_size, true },
			&run);
	*range = (struct ej_extent){ range->logical, run.start, err ? 0 : run.count, false };
	if (!range->count)
		return err == ENOSPC ? 0 : err;
	EJ_TRY(write_unreferenced(writing, *range, data));
	EJ_TRY(ej_mapping_set(writing->inode, *range));
	return ej_blocks_mark(volume, (struct ej_run){ old, range->count }, false);
}

/* The block with the file's end goes through the log, so that an append is atomic in every mode. */
static errcode_t overwrite(const struct writing *writing, struct ej_extent *range,
			   const uint8_t *data)
{
	struct ej_vfs *vfs = writing->vfs;
	const uint64_t whole_blocks = ej_inode_size(writing->inode) / writing->block_size;
	struct ej_extent moved = *range;

	if (vfs->engine->mode == EJ_MODE_OPTIMISTIC && !has_journal_flag(writing) &&
	    range->count * writing->block_size >= LONG_OVERWRITE &&
	    !ext2fs_has_feature_bigalloc(vfs->volume->fs->super)) {
		EJ_TRY(relocate(writing, &moved, data));
		if (moved.count) {
			*range = moved;
			return 0;
		}
	}
	for (uint64_t i = 0; i < range->count; i++, data += writing->block_size)
		EJ_TRY(range->logical + i < whole_blocks && !has_journal_flag(writing)
			       ? ej_stage_overwrite(&vfs->stage, range->physical + i, data)
			       : log_blocks(writing,
					    (struct ej_extent){ 0, range->physical + i, 1, false },
					    data));
	return 0;
}

static errcode_t write_blocks(const struct writing *writing, uint64_t logical, uint64_t count,
			      const uint8_t *data)
{
	struct ej_extent range;

	for (; count; logical += range.count, count -= range.count,
		      data += range.count * writing->block_size) {
		EJ_TRY(ej_mapping_at(writing->inode, logical, &range));
		range.count = ej_min(range.count, count);
		if (range.physical && !range.unwritten) {
			EJ_TRY(overwrite(writing, &range, data));
			continue;
		}
		range.unwritten = false;
		EJ_TRY(range.physical ? write_unreferenced(writing, range, data)
				      : fill_hole(writing, &range, data));
		EJ_TRY(ej_mapping_set(writing->inode, range));
	}
	return 0;
}

static errcode_t write_all_but_zeroes(const struct writing *writing, uint64_t logical,
				      uint64_t count, const uint8_t *data)
{
	const size_t size = writing->block_size;

	for (uint64_t start = 0, end = 0; start < count; start = ++end) {
		while (end < count && !ej_is_zero(data + end * size, size))
			end++;
		EJ_TRY(write_blocks(writing, logical + start, end - start, data + start * size));
	}
	return 0;
}

/* At worst each free block is an extent of its own, and the nodes are three quarters full. */
static uint64_t mapped_by_a_block(const struct ej_inode *inode)
{
	const uint32_t size = inode->volume->fs->blocksize;

	return ej_inode_has_flag(inode, EXT4_EXTENTS_FL) ? ej_node_capacity(size) * 3 / 4
							 : size / 4 - 2;
}

errcode_t ej_op_check_room(const struct ej_vfs *vfs, struct ej_inode *inode, uint64_t offset,
			   uint64_t length, bool with_map)
{
	ext2_filsys fs = vfs->volume->fs;
	const uint64_t free_blocks = ext2fs_free_blocks_count(fs->super);
	const uint64_t available = free_blocks - ej_min(free_blocks, vfs->spare_blocks);
	const uint64_t end = ej_div_up(offset + length, fs->blocksize);
	struct ej_extent extent = { .logical = offset / fs->blocksize };
	const uint64_t edges = 2 * (uint64_t)EXT2FS_CLUSTER_MASK(fs);
	const uint64_t margin = EXT2FS_C2B(fs, (uint64_t)EJ_SPLIT_NODES) + edges;
	uint64_t needed = end - extent.logical;

	if (!length || length == UINT64_MAX || 2 * needed + margin <= available)
		return 0;
	do {
		EJ_TRY(ej_mapping_next(inode, ej_extent_end(extent), end, &extent));
		needed -= extent.count;
	} while (extent.count);
	if (with_map && needed)
		needed += margin + needed / mapped_by_a_block(inode);
	/* The clusters at both ends may be the file's already, or be needed whole. */
	if (needed > available + (with_map ? 0 : edges))
		return ej_fail(ENOSPC, "the filesystem is full: %s is needed, and %s is free",
			       ej_size_text(needed * fs->blocksize).text,
			       ej_size_text(available * fs->blocksize).text);
	return 0;
}

static errcode_t step_if_due(const struct writing *writing, uint64_t offset, uint64_t left)
{
	struct ej_vfs *vfs = writing->vfs;
	struct ej_inode *inode = writing->inode;
	const bool is_new =
		!inode->raw->i_links_count && !ej_map_find(&vfs->references, inode->number);

	if (vfs->in_group || (!left && !is_new) || !ej_op_is_full(vfs, 0))
		return 0;
	/* A step in a file that can be seen is for good, so the rest must be sure to work. */
	if (is_new) {
		EJ_TRY(ej_op_defer(vfs, inode));
	} else if (!vfs->took_step) {
		EJ_TRY(ej_mapping_check_range(inode, offset / writing->block_size,
					      ej_div_up(left, writing->block_size)));
		EJ_TRY(ej_op_check_room(vfs, inode, offset, left, true));
	}
	EJ_TRY(ej_op_step(vfs));
	vfs->written_to = offset;
	return 0;
}

static uint64_t size_limit(const struct ej_inode *inode)
{
	const struct ext2_super_block *super = inode->volume->fs->super;

	return ej_blockmap_size_limit(
		super, ej_inode_has_flag(inode, EXT4_INLINE_DATA_FL)
			       ? EJ_HAS_INCOMPAT(super, EXT3_FEATURE_INCOMPAT_EXTENTS)
			       : ej_inode_has_flag(inode, EXT4_EXTENTS_FL));
}

errcode_t ej_inode_check_size(const struct ej_inode *inode, uint64_t offset, uint64_t length)
{
	const uint64_t limit = size_limit(inode);

	if (offset > limit || length > limit - offset)
		return ej_fail(EFBIG, "this file cannot be larger than %" PRIu64 " bytes (%s)",
			       limit, ej_size_text(limit).text);
	return 0;
}

errcode_t ej_inode_grow(struct ej_inode *inode, uint64_t size)
{
	if (size <= ej_inode_size(inode))
		return 0;
	EJ_TRY(ej_inode_check_size(inode, size, 0));
	/* Whatever lies past the old end must not come to light. */
	EJ_TRY(ej_inode_zero_tail(inode, ej_inode_size(inode)));
	return ej_inode_set_size(inode, size);
}

/* Takes the next bytes, as whole blocks with the file's own around them. */
static errcode_t take_blocks(const struct writing *writing, uint64_t offset,
			     struct ej_source *source, const uint8_t **blocks, size_t *got)
{
	uint8_t *chunk = writing->vfs->chunk;
	const size_t room = writing->vfs->chunk_bytes;
	const size_t size = writing->block_size;
	const size_t head = offset % size;

	*got = ej_min(source->left, room) / size * size;
	*blocks = source->memory;
	if (source->memory && !head && (*got == source->left || *got == room)) {
		source->memory += *got;
		source->left -= *got;
		return 0;
	}
	*blocks = chunk;
	EJ_TRY(ej_source_take(source, chunk + head, room - head, got));
	EJ_TRY(ej_inode_read(writing->inode, offset - head, chunk, head));
	return ej_inode_read(writing->inode, offset + *got, chunk + head + *got,
			     (size - (head + *got) % size) % size);
}

static uint64_t expected_end(const struct ej_inode *inode, uint64_t offset, uint64_t length)
{
	const uint64_t size = ej_inode_size(inode);

	if (length == UINT64_MAX)
		return offset + ej_min(offset, MOST_AHEAD);
	if (!size || offset != size || !inode->raw->i_links_count)
		return offset + length;
	return offset + length + ej_min(ej_max(size, LEAST_AHEAD), MOST_AHEAD);
}

errcode_t ej_op_write_data(struct ej_vfs *vfs, struct ej_inode *inode, uint64_t offset,
			   struct ej_source *source)
{
	struct writing writing = { vfs, inode, vfs->volume->fs->blocksize, 0 };
	const uint8_t *blocks;

	EJ_TRY(ej_inode_check_size(inode, offset, source->left == UINT64_MAX ? 0 : source->left));
	EJ_TRY(ej_op_check_room(vfs, inode, offset, source->left, false));
	for (size_t got; source->left; offset += got) {
		const uint64_t first = offset / writing.block_size;

		if (!source->skips_zeroes)
			writing.expected_end = ej_div_up(expected_end(inode, offset, source->left),
							 writing.block_size);
		EJ_TRY(take_blocks(&writing, offset, source, &blocks, &got));
		if (!got)
			break;
		EJ_TRY(ej_inode_check_size(inode, offset, got));
		EJ_TRY(ej_inode_grow(inode, offset));
		EJ_TRY((source->skips_zeroes ? write_all_but_zeroes : write_blocks)(
			&writing, first, ej_div_up(offset + got, writing.block_size) - first,
			blocks));
		EJ_TRY(ej_inode_set_size(inode, ej_max(ej_inode_size(inode), offset + got)));
		EJ_TRY(step_if_due(&writing, offset + got, source->left));
	}
	return 0;
}

/* These bytes are durable already, so in every mode they go through the log. */
static errcode_t move_to_blocks(struct ej_inode *inode, uint8_t *data)
{
	const uint32_t block_size = inode->volume->fs->blocksize;
	struct ej_cached *block;

	EJ_TRY(ej_inode_read(inode, 0, data, block_size));
	EJ_TRY(ej_xattr_set(inode, EJ_INLINE_DATA_NAME, NULL, 0));
	ej_mapping_start(inode);
	if (!ej_inode_size(inode))
		return 0;
	EJ_TRY(ej_inode_touch_block(inode, 0, &block));
	memcpy(block->data, data, block_size);
	return 0;
}

errcode_t ej_op_stamp_contents(struct ej_vfs *vfs, struct ej_inode *inode)
{
	ej_op_stamp(vfs, inode, EJ_CTIME | EJ_MTIME);
	/* They were granted to the old contents. */
	return ej_inode_drop_capabilities(inode);
}

errcode_t ej_op_begin_contents(struct ej_vfs *vfs, struct ej_inode *inode)
{
	EJ_TRY(ej_op_stamp_contents(vfs, inode));
	if (!ej_inode_has_flag(inode, EXT4_INLINE_DATA_FL))
		return 0;

	uint8_t *data = malloc(vfs->volume->fs->blocksize);
	const errcode_t err = data ? move_to_blocks(inode, data) : ENOMEM;
	free(data);
	return err;
}

errcode_t ej_op_write(struct ej_vfs *vfs, struct ej_inode *inode, uint64_t offset,
		      struct ej_source *source)
{
	EJ_TRY(ej_may_write(inode, offset == EJ_AT_END));
	EJ_TRY(ej_source_peek(source));
	if (!source->left)
		return 0;
	EJ_TRY(ej_op_begin_contents(vfs, inode));
	return ej_op_write_data(vfs, inode, offset == EJ_AT_END ? ej_inode_size(inode) : offset,
				source);
}

static errcode_t write_some(struct ej_vfs *vfs, uint32_t number, uint64_t offset, const void *data,
			    size_t *length)
{
	struct ej_inode *inode;

	EJ_TRY(ej_op_enter_on(vfs, number, &inode));
	if (offset < size_limit(inode))
		*length = ej_min(*length, size_limit(inode) - offset);
	return ej_op_write(vfs, inode,
			   offset == ej_inode_size(inode) ? EJ_AT_END : ej_min(offset, INT64_MAX),
			   &(struct ej_source){ .memory = data, .left = *length });
}

errcode_t ej_vfs_write(struct ej_vfs *vfs, uint32_t inode, uint64_t offset, const void *data,
		       size_t length, size_t *written)
{
	const uint32_t block_size = vfs->volume->fs->blocksize;

	for (*written = length;;) {
		const errcode_t err =
			ej_op_leave(vfs, write_some(vfs, inode, offset, data, written));
		const uint64_t blocks = ej_div_up(offset % block_size + *written, block_size);

		if (err == ENOSPC && vfs->written_to > offset) {
			*written = vfs->written_to - offset;
			return ej_op_leave(vfs, 0);
		}
		if (err != ENOSPC || blocks < 2 || vfs->in_group)
			return err;
		*written = blocks / 2 * block_size - offset % block_size;
	}
}
