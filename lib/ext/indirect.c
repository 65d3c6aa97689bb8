/* indirect.c - the block maps of ext2 and ext3: twelve pointers, and three trees of pointers. */
#include "ext/mapping.h"

enum { MAX_DEPTH = 3 };

/* An array of pointers on the way to a block. */
struct level {
	struct ej_cached *block; /* NULL for those in the inode */
	uint32_t *pointers;
	uint32_t count, at;
	uint64_t first,
		span; /* the logical block of the first pointer, and how many each stands for */
};

/* It ends at the pointers to data, or at a pointer that is 0. */
struct path {
	struct level levels[MAX_DEPTH + 1];
	struct level *last;
};

static uint64_t logical_of(const struct level *level, uint32_t index)
{
	return level->first + index * level->span;
}

/* False if no pointer can stand for the block. */
static bool find_root(const struct ej_inode *inode, uint64_t logical, struct level *root)
{
	*root = (struct level){ NULL, inode->raw->i_block, EXT2_NDIR_BLOCKS, 0, 0, 1 };
	for (uint32_t depth = 1; logical >= logical_of(root, root->count); depth++) {
		if (depth > MAX_DEPTH)
			return false;
		*root = (struct level){ .pointers = root->pointers + root->count,
					.count = 1,
					.first = logical_of(root, root->count),
					.span = ej_indirect_span(inode->volume->fs->blocksize,
								 depth) };
	}
	root->at = (uint32_t)((logical - root->first) / root->span);
	return true;
}

static void touch(struct ej_inode *inode, const struct level *level)
{
	if (level->block)
		ej_cache_touch(&inode->volume->cache, level->block);
	else
		ej_inode_touch(inode);
}

static errcode_t refuse_high_block(void)
{
	return ej_fail(EFBIG, "a file without extents cannot use these blocks");
}

/* With a `goal`, missing indirect blocks are added near it. */
static errcode_t descend(struct ej_inode *inode, uint64_t logical, uint64_t goal, struct path *path)
{
	ext2_filsys fs = inode->volume->fs;

	for (path->last = path->levels; path->last->span > 1; path->last++) {
		const struct level *level = path->last;
		uint32_t *pointer = &level->pointers[level->at];
		struct level *child = path->last + 1;

		*child = (struct level){ .count = fs->blocksize / 4,
					 .first = logical_of(level, level->at),
					 .span = level->span / (fs->blocksize / 4) };
		if (*pointer) {
			EJ_TRY(ej_blockmap_check_range(fs->super, *pointer, 1));
			EJ_TRY(ej_cache_get(&inode->volume->cache, *pointer, &child->block));
		} else if (goal) {
			EJ_TRY(ej_inode_take_block(inode, goal, &child->block));
			if (child->block->number > UINT32_MAX)
				return refuse_high_block();
			touch(inode, level);
			*pointer = (uint32_t)child->block->number;
		} else {
			break;
		}
		child->pointers = (uint32_t *)child->block->data;
		child->at = (uint32_t)((logical - child->first) / child->span);
	}
	return 0;
}

static errcode_t indirect_at(struct ej_inode *inode, uint64_t logical, struct ej_extent *extent)
{
	struct path path;

	if (!find_root(inode, logical, path.levels))
		return 0;
	EJ_TRY(descend(inode, logical, 0, &path));

	const struct level *level = path.last;
	const uint64_t first = level->pointers[level->at];
	uint32_t end = level->at + 1;
	while (end < level->count && level->pointers[end] == (first ? first + end - level->at : 0))
		end++;
	*extent = (struct ej_extent){ logical, first, logical_of(level, end) - logical, false };
	return first ? ej_blockmap_check_range(inode->volume->fs->super, first, extent->count) : 0;
}

static errcode_t indirect_before(struct ej_inode *inode, uint64_t end, struct ej_extent *extent)
{
	struct path path;

	end = ej_min(end, ej_blockmap_reach(inode->volume->fs->blocksize, false));
	while (end && find_root(inode, end - 1, path.levels)) {
		EJ_TRY(descend(inode, end - 1, 0, &path));

		const struct level *level = path.last;
		const uint64_t last = level->pointers[level->at];
		uint32_t start = level->at;
		while (start &&
		       level->pointers[start - 1] == (last ? last - (level->at - start) - 1 : 0))
			start--;
		if (last) {
			*extent = (struct ej_extent){ logical_of(level, start),
						      level->pointers[start], level->at + 1 - start,
						      false };
			return ej_blockmap_check_range(inode->volume->fs->super, extent->physical,
						       extent->count);
		}
		end = logical_of(level, start);
	}
	return 0;
}

static errcode_t indirect_set(struct ej_inode *inode, struct ej_extent range, uint64_t *done)
{
	struct path path;

	*done = range.count;
	if (range.physical && (range.physical + range.count - 1 > UINT32_MAX || range.unwritten))
		return refuse_high_block();
	if (!find_root(inode, range.logical, path.levels))
		return 0;
	EJ_TRY(descend(inode, range.logical, range.physical, &path));

	const struct level *level = path.last;
	*done = ej_min(range.count,
		       logical_of(level, level->span > 1 ? level->at + 1 : level->count) -
			       range.logical);
	if (level->span > 1)
		return 0;
	touch(inode, level);
	for (uint32_t i = 0; i < *done; i++)
		level->pointers[level->at + i] = range.physical ? (uint32_t)range.physical + i : 0;
	for (; !range.physical && level->block &&
	       ej_is_zero(level->pointers, (size_t)level->count * 4);
	     level--) {
		touch(inode, level - 1);
		level[-1].pointers[level[-1].at] = 0;
		EJ_TRY(ej_inode_free_block(inode, level->block->number));
	}
	return 0;
}

const struct ej_map_kind ej_indirect_map = { indirect_at, indirect_before, indirect_set };
