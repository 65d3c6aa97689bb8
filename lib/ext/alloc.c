#include "ext/alloc.h"

#include <inttypes.h>

#include "base/bits.h"
#include "base/bytes.h"

/* The part of a run of blocks that lies in one group, as bits of its bitmap. */
struct span {
	uint32_t group;
	uint32_t from, to;
};

static bool next_span(ext2_filsys fs, struct ej_run *left, struct span *span)
{
	if (!left->count)
		return false;
	span->group = ext2fs_group_of_blk2(fs, left->start);

	const uint64_t within = left->start - ext2fs_group_first_block2(fs, span->group);
	const uint64_t count = ej_min(left->count, fs->super->s_blocks_per_group - within);
	span->from = (uint32_t)EXT2FS_B2C(fs, within);
	span->to = (uint32_t)EXT2FS_B2C(fs, within + count - 1) + 1;
	left->start += count;
	left->count -= count;
	return true;
}

static struct ej_run blocks_of(ext2_filsys fs, struct span span)
{
	return (struct ej_run){ ext2fs_group_first_block2(fs, span.group) +
					EXT2FS_C2B(fs, (uint64_t)span.from),
				EXT2FS_C2B(fs, (uint64_t)(span.to - span.from)) };
}

static errcode_t check_inside(ext2_filsys fs, struct ej_run blocks)
{
	const uint64_t end = ej_super_block_count(fs->super);

	if (blocks.start < fs->super->s_first_data_block || blocks.start >= end ||
	    EXT2FS_B2C(fs, blocks.start + blocks.count - 1) > EXT2FS_B2C(fs, end - 1))
		return ej_fail(EJ_ET_FS_DAMAGED, "block %" PRIu64 " lies outside the filesystem",
			       blocks.start);
	return 0;
}

void ej_count_free_clusters(ext2_filsys fs, uint32_t group, int64_t change)
{
	ext2fs_bg_free_blocks_count_set(
		fs, group, (uint32_t)(ext2fs_bg_free_blocks_count(fs, group) + change));
	ext2fs_free_blocks_count_add(fs->super,
				     (blk64_t)change * (blk64_t)EXT2FS_CLUSTER_RATIO(fs));
	ext2fs_group_desc_csum_set(fs, group);
}

static errcode_t check_span(struct ej_volume *volume, struct span span, bool used,
			    struct ej_group **group)
{
	EJ_TRY(ej_volume_group(volume, span.group, EJ_BLOCK_BITMAP, group));

	const uint32_t clash =
		ej_bits_find((*group)->bits[EJ_BLOCK_BITMAP], span.from, span.to, !used);
	if (clash < span.to)
		return ej_fail(
			EJ_ET_FS_DAMAGED, "block %" PRIu64 " is %s already",
			blocks_of(volume->fs, (struct span){ span.group, clash, clash }).start,
			used ? "free" : "in use");
	return 0;
}

errcode_t ej_blocks_check_marked(struct ej_volume *volume, struct ej_run blocks)
{
	struct ej_group *group;
	struct span span;

	EJ_TRY(check_inside(volume->fs, blocks));
	while (next_span(volume->fs, &blocks, &span))
		EJ_TRY(check_span(volume, span, true, &group));
	return 0;
}

errcode_t ej_blocks_check_owned(struct ej_volume *volume, struct ej_run blocks, uint32_t owner)
{
	EJ_TRY(ej_system_check_clear(volume, blocks, owner));
	return ej_blocks_check_marked(volume, blocks);
}

static errcode_t mark_span(struct ej_volume *volume, struct span span, bool used)
{
	const int64_t clusters = span.to - span.from;
	struct ej_group *group;

	EJ_TRY(check_span(volume, span, !used, &group));
	EJ_TRY(ej_volume_touch(volume, span.group, EJ_BLOCK_BITMAP));
	ej_bits_fill(group->bits[EJ_BLOCK_BITMAP], span.from, span.to, used);
	ej_count_free_clusters(volume->fs, span.group, used ? -clusters : clusters);
	return !used && volume->on_free
		       ? volume->on_free(volume->context, blocks_of(volume->fs, span))
		       : 0;
}

errcode_t ej_blocks_mark(struct ej_volume *volume, struct ej_run blocks, bool used)
{
	struct span span;

	EJ_TRY(check_inside(volume->fs, blocks));
	if (used)
		EJ_TRY(ej_system_check_clear(volume, blocks, 0));
	while (next_span(volume->fs, &blocks, &span))
		EJ_TRY(mark_span(volume, span, used));
	return 0;
}

errcode_t ej_runs_mark(struct ej_volume *volume, const ej_runs *runs, bool used)
{
	for (size_t i = 0; i < runs->count; i++)
		EJ_TRY(ej_blocks_mark(volume, runs->items[i], used));
	return 0;
}

errcode_t ej_blocks_hold(struct ej_volume *volume, struct ej_run blocks, bool held)
{
	struct span span;

	EJ_TRY(check_inside(volume->fs, blocks));
	while (next_span(volume->fs, &blocks, &span)) {
		struct ej_group *group;

		EJ_TRY(ej_volume_group(volume, span.group, EJ_BLOCK_BITMAP, &group));
		if (!group->held)
			group->held = calloc(1, volume->fs->blocksize);
		if (!group->held)
			return ENOMEM;
		ej_bits_fill(group->held, span.from, span.to, held);
	}
	return 0;
}

errcode_t ej_block_is_used(struct ej_volume *volume, uint64_t block, bool *used)
{
	struct ej_run run = { block, 1 };
	struct ej_group *group;
	struct span span;

	EJ_TRY(check_inside(volume->fs, run));
	next_span(volume->fs, &run, &span);
	EJ_TRY(ej_volume_group(volume, span.group, EJ_BLOCK_BITMAP, &group));
	*used = ej_bit(group->bits[EJ_BLOCK_BITMAP], span.from);
	return 0;
}

/* Narrows the span to its first run of at most `most` clusters that are free and not held. */
static bool find_available(const uint8_t *bits, const uint8_t *held, uint64_t most,
			   struct span *span)
{
	for (;;) {
		span->from = ej_bits_find(bits, span->from, span->to, false);
		if (span->from == span->to)
			return false;
		if (!held || !ej_bit(held, span->from))
			break;
		span->from = ej_bits_find(held, span->from, span->to, false);
	}
	span->to =
		ej_bits_find(bits, span->from, (uint32_t)ej_min(span->to, span->from + most), true);
	if (held)
		span->to = ej_bits_find(held, span->from, span->to, true);
	return true;
}

/* A last cluster that the filesystem's end cuts short is never handed out. */
static struct span whole_group(ext2_filsys fs, uint32_t group)
{
	return (struct span){ group, 0,
			      (uint32_t)EXT2FS_B2C(fs,
						   ext2fs_group_last_block2(fs, group) + 1 -
							   ext2fs_group_first_block2(fs, group)) };
}

/* The run is empty if there is none. */
static errcode_t search_groups(struct ej_volume *volume, uint64_t goal, uint64_t wanted,
			       struct ej_run *run)
{
	ext2_filsys fs = volume->fs;
	struct ej_run at = { goal, 1 };
	struct span start;

	if (goal < fs->super->s_first_data_block || goal >= ej_super_block_count(fs->super))
		at.start = fs->super->s_first_data_block;
	next_span(fs, &at, &start);
	/* The goal's group comes twice: from the goal on, and at last from its start. */
	for (uint32_t step = 0; step <= fs->group_desc_count; step++) {
		const uint32_t number = (start.group + step) % fs->group_desc_count;
		struct ej_group *group;

		if (!ext2fs_bg_free_blocks_count(fs, number))
			continue;
		EJ_TRY(ej_volume_group(volume, number, EJ_BLOCK_BITMAP, &group));
		if (!group->may_offer)
			EJ_TRY(ej_system_check_bitmap(volume, number,
						      group->bits[EJ_BLOCK_BITMAP]));
		group->may_offer = true;

		struct span span = whole_group(fs, number);
		span.from = step ? 0 : start.from;
		if (find_available(group->bits[EJ_BLOCK_BITMAP], group->held,
				   ej_super_clusters_for(fs->super, wanted), &span)) {
			*run = blocks_of(fs, span);
			return 0;
		}
	}
	run->count = 0;
	return 0;
}

errcode_t ej_blocks_find(struct ej_volume *volume, uint64_t goal, uint64_t wanted,
			 struct ej_run *run)
{
	for (bool worth_trying = true; worth_trying;) {
		EJ_TRY(search_groups(volume, goal, wanted, run));
		if (run->count)
			return 0;
		worth_trying = false;
		if (volume->on_full)
			EJ_TRY(volume->on_full(volume->context, &worth_trying));
	}
	return ej_fail(ENOSPC, "the filesystem is full");
}

errcode_t ej_blocks_take(struct ej_volume *volume, uint64_t goal, uint64_t wanted,
			 struct ej_run *run)
{
	EJ_TRY(ej_blocks_find(volume, goal, wanted, run));
	return ej_blocks_mark(volume, *run, true);
}

static errcode_t list_group(struct ej_volume *volume, uint32_t number, uint8_t *scratch,
			    ej_runs *runs)
{
	const struct ej_group *group = ej_map_get(&volume->groups, number);
	const uint8_t *bits =
		group && group->bits[EJ_BLOCK_BITMAP] ? group->bits[EJ_BLOCK_BITMAP] : scratch;
	const struct span whole = whole_group(volume->fs, number);

	EJ_TRY(ej_check_interrupt());
	if (bits == scratch)
		EJ_TRY(ej_bitmap_read(volume, number, EJ_BLOCK_BITMAP, scratch));
	EJ_TRY(ej_system_check_bitmap(volume, number, bits));
	for (struct span span = whole;
	     find_available(bits, group ? group->held : NULL, UINT32_MAX, &span);
	     span = (struct span){ number, span.to, whole.to }) {
		const struct ej_run run = blocks_of(volume->fs, span);

		EJ_TRY(ej_runs_add(runs, run.start, run.count));
	}
	return 0;
}

errcode_t ej_blocks_list_free(struct ej_volume *volume, ej_runs *runs)
{
	uint8_t *scratch = malloc(volume->fs->blocksize);
	errcode_t err = scratch ? 0 : ENOMEM;

	for (uint32_t group = 0; !err && group < volume->fs->group_desc_count; group++)
		err = list_group(volume, group, scratch, runs);
	free(scratch);
	return err;
}

static errcode_t load_inode_bit(struct ej_volume *volume, uint32_t inode, uint8_t **bits,
				uint32_t *bit)
{
	const struct ext2_super_block *super = volume->fs->super;
	struct ej_group *group;

	if (!inode || inode > super->s_inodes_count)
		return ej_fail(EJ_ET_FS_DAMAGED, "there is no inode %u", inode);
	EJ_TRY(ej_volume_group(volume, (inode - 1) / super->s_inodes_per_group, EJ_INODE_BITMAP,
			       &group));
	*bits = group->bits[EJ_INODE_BITMAP];
	*bit = (inode - 1) % super->s_inodes_per_group;
	return 0;
}

errcode_t ej_inode_is_used(struct ej_volume *volume, uint32_t inode, bool *used)
{
	uint8_t *bits;
	uint32_t bit;

	EJ_TRY(load_inode_bit(volume, inode, &bits, &bit));
	*used = ej_bit(bits, bit);
	return 0;
}

/* Brings the table's lazily initialised part into use up to `bit`, clearing what junk it holds. */
static errcode_t extend_table(struct ej_volume *volume, uint32_t group, const uint8_t *bits,
			      uint32_t bit)
{
	ext2_filsys fs = volume->fs;
	const uint32_t per_group = fs->super->s_inodes_per_group;
	const uint32_t limit = ej_group_inode_limit(fs, group);

	if (ej_bits_find(bits, limit, per_group, true) < per_group)
		return ej_fail(EJ_ET_FS_DAMAGED,
			       "group %u has inodes in use where its table is said to be unused",
			       group);
	/* Linux gives a group a real block bitmap along with its first inode. */
	if (ej_group_is_uninit(fs, group, EXT2_BG_BLOCK_UNINIT))
		EJ_TRY(ej_volume_touch(volume, group, EJ_BLOCK_BITMAP));
	EJ_TRY(ej_volume_touch(volume, group, EJ_INODE_BITMAP));
	ext2fs_bg_itable_unused_set(fs, group, per_group - bit - 1);

	const size_t length = (size_t)(bit + 1 - limit) * EXT2_INODE_SIZE(fs->super);
	uint8_t *zeroes = calloc(1, length);
	const errcode_t err =
		zeroes ? ej_store_write_bytes(volume->store,
					      ej_inode_offset(fs, group * per_group + limit + 1),
					      zeroes, length)
		       : ENOMEM;
	free(zeroes);
	return err ? err : ext2fs_flush_icache(fs);
}

static errcode_t check_vacant(struct ej_volume *volume, uint32_t number)
{
	struct ext2_inode inode;

	EJ_TRY(ej_store_read_bytes(volume->store, ej_inode_offset(volume->fs, number), &inode,
				   sizeof(inode)));
	if (inode.i_links_count)
		return ej_fail(EJ_ET_FS_DAMAGED, "inode %u has links, but is free in the bitmap",
			       number);
	return 0;
}

errcode_t ej_inode_mark(struct ej_volume *volume, uint32_t inode, bool is_directory, bool used)
{
	ext2_filsys fs = volume->fs;
	const uint32_t group = (inode - 1) / fs->super->s_inodes_per_group;
	const uint32_t change = used ? 1 : UINT32_MAX;
	uint8_t *bits;
	uint32_t bit;

	EJ_TRY(load_inode_bit(volume, inode, &bits, &bit));
	if (inode < EXT2_FIRST_INODE(fs->super))
		return ej_fail(EJ_ET_FS_DAMAGED, "inode %u is reserved", inode);
	if (ej_bit(bits, bit) == used)
		return ej_fail(EJ_ET_FS_DAMAGED, "inode %u is %s already", inode,
			       used ? "in use" : "free");
	if (is_directory && !used && !ext2fs_bg_used_dirs_count(fs, group))
		return ej_fail(EJ_ET_FS_DAMAGED, "group %u has more directories than it counts",
			       group);
	if (used)
		EJ_TRY(bit < ej_group_inode_limit(fs, group)
			       ? check_vacant(volume, inode)
			       : extend_table(volume, group, bits, bit));
	EJ_TRY(ej_volume_touch(volume, group, EJ_INODE_BITMAP));
	ej_bits_fill(bits, bit, bit + 1, used);
	ext2fs_bg_free_inodes_count_set(fs, group, ext2fs_bg_free_inodes_count(fs, group) - change);
	if (is_directory)
		ext2fs_bg_used_dirs_count_set(fs, group,
					      ext2fs_bg_used_dirs_count(fs, group) + change);
	ext2fs_group_desc_csum_set(fs, group);
	fs->super->s_free_inodes_count -= change;
	return 0;
}

errcode_t ej_inode_find_free(struct ej_volume *volume, uint32_t neighbour, uint32_t *inode)
{
	ext2_filsys fs = volume->fs;
	const uint32_t per_group = fs->super->s_inodes_per_group;

	for (uint32_t step = 0; step < fs->group_desc_count; step++) {
		const uint32_t number = ((neighbour - 1) / per_group + step) % fs->group_desc_count;
		const uint32_t before = number * per_group;
		const uint32_t reserved = EXT2_FIRST_INODE(fs->super) - 1;
		struct ej_group *group;

		if (!ext2fs_bg_free_inodes_count(fs, number))
			continue;
		EJ_TRY(ej_volume_group(volume, number, EJ_INODE_BITMAP, &group));

		const uint32_t bit =
			ej_bits_find(group->bits[EJ_INODE_BITMAP],
				     reserved > before ? reserved - before : 0, per_group, false);
		*inode = before + bit + 1;
		if (bit < per_group)
			return 0;
	}
	return ej_fail(ENOSPC, "the filesystem has no free inode");
}
