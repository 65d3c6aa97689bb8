#include "ext/mapping.h"

#include "ext/alloc.h"
#include "ext/inode_check.h"

void ej_mapping_clear(struct ej_inode *inode)
{
	ej_inode_touch(inode);
	memset(inode->raw->i_block, 0, EJ_ROOT_BYTES);
	if (ej_inode_has_flag(inode, EXT4_EXTENTS_FL))
		ej_node_start((uint8_t *)inode->raw->i_block, EJ_ROOT_BYTES, 0);
}

void ej_mapping_start(struct ej_inode *inode)
{
	ej_inode_touch(inode);
	inode->raw->i_flags &= ~(uint32_t)EXT4_INLINE_DATA_FL;
	if (ext2fs_has_feature_extents(inode->volume->fs->super))
		inode->raw->i_flags |= EXT4_EXTENTS_FL;
	ej_mapping_clear(inode);
}

static errcode_t find_kind(struct ej_inode *inode, const struct ej_map_kind **kind)
{
	const bool is_tree = ej_inode_has_flag(inode, EXT4_EXTENTS_FL);

	*kind = is_tree ? &ej_extent_tree : &ej_indirect_map;
	/* A tree may shrink to its root in the middle of a change, when its count is off. */
	if (inode->map_is_checked || !inode->volume->is_strict ||
	    (is_tree && ej_super_has_checksums(inode->volume->fs->super) &&
	     (inode->root_is_checked ||
	      ej_node_header((const uint8_t *)inode->raw->i_block)->eh_depth)))
		return 0;
	return ej_inode_check_map(inode);
}

errcode_t ej_mapping_at(struct ej_inode *inode, uint64_t logical, struct ej_extent *extent)
{
	const struct ej_map_kind *kind;

	*extent = (struct ej_extent){ .logical = logical, .count = UINT64_MAX - logical };
	EJ_TRY(find_kind(inode, &kind));
	return logical < EJ_LOGICAL_END ? ej_inode_blame(inode, kind->at(inode, logical, extent))
					: 0;
}

errcode_t ej_mapping_next(struct ej_inode *inode, uint64_t logical, uint64_t end,
			  struct ej_extent *extent)
{
	for (; logical < end; logical += extent->count) {
		EJ_TRY(ej_mapping_at(inode, logical, extent));
		extent->count = ej_min(extent->count, end - logical);
		if (extent->physical)
			return 0;
	}
	*extent = (struct ej_extent){ .logical = end };
	return 0;
}

errcode_t ej_mapping_check_range(struct ej_inode *inode, uint64_t logical, uint64_t count)
{
	struct ej_extent extent = { .logical = logical };

	while (count && !inode->map_is_checked) {
		EJ_TRY(ej_mapping_next(inode, ej_extent_end(extent), logical + count, &extent));
		if (!extent.count)
			break;
	}
	return 0;
}

errcode_t ej_mapping_before(struct ej_inode *inode, uint64_t end, struct ej_extent *extent)
{
	const struct ej_map_kind *kind;

	*extent = (struct ej_extent){ 0 };
	EJ_TRY(find_kind(inode, &kind));
	return end ? ej_inode_blame(inode, kind->before(inode, ej_min(end, EJ_LOGICAL_END), extent))
		   : 0;
}

errcode_t ej_mapping_set(struct ej_inode *inode, struct ej_extent range)
{
	const struct ej_map_kind *kind;

	EJ_TRY(find_kind(inode, &kind));
	if (range.physical && ej_extent_end(range) > ej_blockmap_reach(inode->volume->fs->blocksize,
								       kind == &ej_extent_tree))
		return ej_fail(EFBIG, "the file is too large for its kind of block map");
	for (uint64_t done; range.count; range.count -= done) {
		EJ_TRY(ej_inode_blame(inode, kind->set(inode, range, &done)));
		range.logical += done;
		range.physical += range.physical ? done : 0;
	}
	return 0;
}

uint64_t ej_inode_goal(const struct ej_inode *inode)
{
	ext2_filsys fs = inode->volume->fs;

	return ext2fs_group_first_block2(fs, ext2fs_group_of_ino(fs, inode->number));
}

errcode_t ej_inode_take_block(struct ej_inode *inode, uint64_t goal, struct ej_cached **block)
{
	ej_runs *supply = inode->node_supply;
	struct ej_run run;

	if (supply && supply->count) {
		run.start = supply->items->start++;
		if (!--supply->items->count)
			memmove(supply->items, supply->items + 1, --supply->count * sizeof(run));
	} else {
		EJ_TRY(ej_blocks_take(inode->volume,
				      (struct ej_block_request){ .goal = goal, .count = 1 }, &run));
	}
	EJ_TRY(ej_inode_count_clusters(inode, 1));
	return ej_cache_get_blank(&inode->volume->cache, run.start, block);
}

errcode_t ej_inode_free_block(struct ej_inode *inode, uint64_t block)
{
	EJ_TRY(ej_blocks_mark(inode->volume, (struct ej_run){ block, 1 }, false));
	return ej_inode_count_clusters(inode, -1);
}
