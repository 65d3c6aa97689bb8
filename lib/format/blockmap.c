#include "format/blockmap.h"

#include <inttypes.h>

#include "base/bytes.h"
#include "base/map.h"

struct walk {
	const struct ej_block_source *source;
	uint32_t block_size;
	struct ej_blockmap *map;
	struct ej_map seen; /* no node is read twice, so the image's size bounds the work */
};

typedef errcode_t node_reader(struct walk *walk, const uint8_t *node, uint32_t size, uint32_t depth,
			      uint64_t logical);

bool ej_inode_has_blockmap(const struct ext2_inode *inode)
{
	if (inode->i_flags & EXT4_INLINE_DATA_FL)
		return false;
	if (LINUX_S_ISLNK(inode->i_mode))
		return EXT2_I_SIZE(inode) >= sizeof(inode->i_block);
	return LINUX_S_ISREG(inode->i_mode) || LINUX_S_ISDIR(inode->i_mode);
}

errcode_t ej_extents_append(ej_extents *extents, struct ej_extent extent)
{
	struct ej_extent *last = extents->count ? &extents->items[extents->count - 1] : NULL;

	if (last && ej_extents_touch(*last, extent)) {
		last->count += extent.count;
		return 0;
	}
	return EJ_PUSH(extents, extent);
}

size_t ej_extents_seek(const ej_extents *extents, uint64_t logical)
{
	const size_t at =
		ej_lower_bound(extents->items, extents->count, sizeof(*extents->items), logical);

	return at && ej_extent_end(extents->items[at - 1]) > logical ? at - 1 : at;
}

struct ej_extent ej_extent_from(struct ej_extent extent, uint64_t logical)
{
	const uint64_t skipped = logical - extent.logical;

	return (struct ej_extent){ logical, extent.physical + skipped, extent.count - skipped,
				   extent.unwritten };
}

struct ej_extent ej_extents_at(const ej_extents *extents, uint64_t logical)
{
	const size_t at = ej_extents_seek(extents, logical);

	if (at == extents->count || extents->items[at].logical > logical)
		return (struct ej_extent){ .logical = logical };
	return ej_extent_from(extents->items[at], logical);
}

errcode_t ej_extents_set(ej_extents *extents, struct ej_extent range)
{
	struct ej_extent pieces[3];
	size_t count = 0;

	if (!range.count)
		return 0;
	EJ_TRY(EJ_RESERVE(extents, extents->count + 2));

	struct ej_extent *items = extents->items;
	const size_t from = ej_extents_seek(extents, range.logical);
	size_t to = ej_extents_seek(extents, ej_extent_end(range));
	if (from < extents->count && items[from].logical < range.logical) {
		pieces[count] = items[from];
		pieces[count++].count = range.logical - items[from].logical;
	}
	if (range.physical)
		pieces[count++] = range;
	if (to < extents->count && items[to].logical < ej_extent_end(range))
		pieces[count++] = ej_extent_from(items[to++], ej_extent_end(range));
	memmove(items + from + count, items + to, (extents->count - to) * sizeof(*items));
	memcpy(items + from, pieces, count * sizeof(*items));
	extents->count = extents->count - (to - from) + count;
	return 0;
}

errcode_t ej_blockmap_check_range(const struct ext2_super_block *super, uint64_t start,
				  uint64_t count)
{
	if (!count || start <= super->s_first_data_block ||
	    start + count > ej_super_block_count(super))
		return ej_fail(EJ_ET_FS_DAMAGED,
			       "its block map names block %" PRIu64 ", outside the filesystem",
			       start);
	return 0;
}

static errcode_t add_extent(struct walk *walk, struct ej_extent extent)
{
	ej_extents *extents = &walk->map->extents;

	EJ_TRY(ej_blockmap_check_range(walk->source->super, extent.physical, extent.count));
	if (extents->count && extent.logical < ej_extent_end(extents->items[extents->count - 1]))
		return ej_fail(EJ_ET_FS_DAMAGED, "its extents overlap or are out of order");
	if (ej_extent_end(extent) > EJ_LOGICAL_END)
		return ej_fail(EJ_ET_FS_DAMAGED,
			       "its block map reaches past the last possible block");
	return ej_extents_append(extents, extent);
}

static errcode_t descend(struct walk *walk, uint64_t block, node_reader *reader, uint32_t depth,
			 uint64_t logical)
{
	EJ_TRY(ej_blockmap_check_range(walk->source->super, block, 1));
	if (ej_map_find(&walk->seen, block))
		return ej_fail(EJ_ET_FS_DAMAGED, "its block map leads to block %" PRIu64 " twice",
			       block);
	EJ_TRY(ej_map_put(&walk->seen, block, NULL));
	EJ_TRY(ej_runs_add(&walk->map->nodes, block, 1));

	uint8_t *node = malloc(walk->block_size);
	errcode_t err = node ? walk->source->read(walk->source->context, block, node) : ENOMEM;
	if (!err)
		err = reader(walk, node, walk->block_size, depth, logical);
	free(node);
	return err;
}

static errcode_t read_extent_node(struct walk *walk, const uint8_t *node, uint32_t size,
				  uint32_t depth, uint64_t logical)
{
	EJ_TRY(ej_node_check_header(node, size, depth));
	for (uint32_t i = 0; i < ej_node_header(node)->eh_entries; i++) {
		if (ej_node_key(node, i) < logical)
			return ej_fail(EJ_ET_FS_DAMAGED, "its extent tree is out of order");
		if (depth)
			EJ_TRY(descend(walk, ej_node_child(node, i), read_extent_node, depth - 1,
				       ej_node_key(node, i)));
		else
			EJ_TRY(add_extent(walk, ej_extent_decode(node + ej_node_offset(i))));
	}
	return 0;
}

/* `depth` counts the levels of indirect blocks below these pointers. */
static errcode_t read_pointers(struct walk *walk, const uint8_t *node, uint32_t size,
			       uint32_t depth, uint64_t logical)
{
	const uint64_t span = ej_indirect_span(walk->block_size, depth);

	for (uint32_t at = 0; at < size;) {
		const uint64_t block = ej_get_le32(node + at);
		uint32_t count = 1;

		while (block && !depth && at + 4 * count < size &&
		       ej_get_le32(node + at + (size_t)4 * count) == block + count)
			count++;
		if (block && depth)
			EJ_TRY(descend(walk, block, read_pointers, depth - 1, logical));
		else if (block)
			EJ_TRY(add_extent(walk,
					  (struct ej_extent){ logical, block, count, false }));
		at += 4 * count;
		logical += span * count;
	}
	return 0;
}

static errcode_t read_root(struct walk *walk, const struct ext2_inode *inode)
{
	const uint8_t *root = (const uint8_t *)inode->i_block;
	uint64_t logical = EXT2_NDIR_BLOCKS;

	if (inode->i_flags & EXT4_EXTENTS_FL)
		return read_extent_node(walk, root, EJ_ROOT_BYTES, ej_node_header(root)->eh_depth,
					0);

	EJ_TRY(read_pointers(walk, root, 4 * EXT2_NDIR_BLOCKS, 0, 0));
	for (uint32_t depth = 1; depth <= 3; depth++) {
		EJ_TRY(read_pointers(walk,
				     (const uint8_t *)&inode->i_block[EXT2_NDIR_BLOCKS + depth - 1],
				     4, depth, logical));
		logical += ej_indirect_span(walk->block_size, depth);
	}
	return 0;
}

errcode_t ej_blockmap_read(const struct ej_block_source *source, const struct ext2_inode *inode,
			   struct ej_blockmap *map)
{
	struct walk walk = { source, ej_super_block_size(source->super), map, { 0 } };

	*map = (struct ej_blockmap){ 0 };
	if (!ej_inode_has_blockmap(inode))
		return 0;

	const errcode_t err = read_root(&walk, inode);
	ej_map_clear(&walk.seen);
	return err;
}

errcode_t ej_blockmap_list(const struct ej_blockmap *map, ej_runs *blocks)
{
	for (size_t i = 0; i < map->extents.count; i++)
		EJ_TRY(ej_runs_add(blocks, map->extents.items[i].physical,
				   map->extents.items[i].count));
	for (size_t i = 0; i < map->nodes.count; i++)
		EJ_TRY(ej_runs_add(blocks, map->nodes.items[i].start, map->nodes.items[i].count));
	return 0;
}

void ej_blockmap_free(struct ej_blockmap *map)
{
	free(map->extents.items);
	free(map->nodes.items);
	*map = (struct ej_blockmap){ 0 };
}

uint64_t ej_indirect_span(uint32_t block_size, uint32_t depth)
{
	return UINT64_C(1) << depth * (uint32_t)__builtin_ctz(block_size / 4);
}

uint64_t ej_blockmap_reach(uint32_t block_size, bool as_tree)
{
	uint64_t indirect = EXT2_NDIR_BLOCKS;

	for (uint32_t depth = 1; depth <= 3; depth++)
		indirect += ej_indirect_span(block_size, depth);
	return as_tree ? UINT32_MAX : ej_min(indirect, UINT32_MAX);
}

static uint64_t indirect_blocks_for(uint32_t block_size, uint64_t blocks)
{
	uint64_t rest = blocks - ej_min(blocks, EXT2_NDIR_BLOCKS);
	uint64_t nodes = 0;

	for (uint32_t depth = 1; depth <= 3; depth++) {
		const uint64_t here = ej_min(rest, ej_indirect_span(block_size, depth));

		for (uint32_t level = 1; level <= depth; level++)
			nodes += ej_div_up(here, ej_indirect_span(block_size, level));
		rest -= here;
	}
	return nodes;
}

uint64_t ej_blockmap_nodes_needed(uint32_t block_size, bool as_tree, const ej_extents *extents)
{
	uint64_t blocks = 0, entries = 0, nodes = 0;

	for (size_t i = 0; i < extents->count; i++) {
		blocks += extents->items[i].count;
		entries += ej_div_up(extents->items[i].count, ej_extent_longest(extents->items[i]));
	}
	for (; entries > ej_node_capacity(EJ_ROOT_BYTES); nodes += entries)
		entries = ej_div_up(entries, ej_node_capacity(block_size));
	return as_tree ? nodes : indirect_blocks_for(block_size, blocks);
}

uint64_t ej_blockmap_size_limit(const struct ext2_super_block *super, bool as_tree)
{
	const uint32_t block_size = ej_super_block_size(super);
	const uint64_t blocks = ej_blockmap_reach(block_size, as_tree);
	/* Without huge_file, i_blocks counts sectors in 32 bits. */
	const uint64_t countable = UINT32_MAX / (block_size / 512);

	if (EJ_HAS_RO_COMPAT(super, EXT4_FEATURE_RO_COMPAT_HUGE_FILE))
		return blocks * block_size;
	return ej_min(blocks,
		      countable - (as_tree ? 0 : indirect_blocks_for(block_size, countable))) *
	       block_size;
}
