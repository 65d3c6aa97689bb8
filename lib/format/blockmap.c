#include "format/blockmap.h"

#include <inttypes.h>

#include "base/bytes.h"
#include "base/map.h"

enum { MAX_EXTENT_DEPTH = 5, ENTRY_BYTES = sizeof(struct ext3_extent) };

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

static uint64_t end_of(const struct ej_extent *extent)
{
	return extent->logical + extent->count;
}

errcode_t ej_extents_append(ej_extents *extents, struct ej_extent extent)
{
	struct ej_extent *last = extents->count ? &extents->items[extents->count - 1] : NULL;

	if (last && end_of(last) == extent.logical &&
	    last->physical + last->count == extent.physical &&
	    last->unwritten == extent.unwritten) {
		last->count += extent.count;
		return 0;
	}
	return EJ_PUSH(extents, extent);
}

void ej_extents_join(ej_extents *extents)
{
	const size_t count = extents->count;

	/* The list never outgrows what has been read of it, so appending cannot fail. */
	extents->count = 0;
	for (size_t i = 0; i < count; i++)
		ej_extents_append(extents, extents->items[i]);
}

size_t ej_extents_seek(const ej_extents *extents, uint64_t logical)
{
	const size_t at =
		ej_lower_bound(extents->items, extents->count, sizeof(*extents->items), logical);

	return at && end_of(&extents->items[at - 1]) > logical ? at - 1 : at;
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
	size_t to = ej_extents_seek(extents, end_of(&range));
	if (from < extents->count && items[from].logical < range.logical) {
		pieces[count] = items[from];
		pieces[count++].count = range.logical - items[from].logical;
	}
	if (range.physical)
		pieces[count++] = range;
	if (to < extents->count && items[to].logical < end_of(&range))
		pieces[count++] = ej_extent_from(items[to++], end_of(&range));
	memmove(items + from + count, items + to, (extents->count - to) * sizeof(*items));
	memcpy(items + from, pieces, count * sizeof(*items));
	extents->count = extents->count - (to - from) + count;
	return 0;
}

struct ej_extent ej_extent_decode(const uint8_t *raw)
{
	struct ext3_extent entry;

	memcpy(&entry, raw, sizeof(entry));

	const bool unwritten = entry.ee_len > EXT_INIT_MAX_LEN;
	return (struct ej_extent){
		.logical = entry.ee_block,
		.physical = entry.ee_start | (uint64_t)entry.ee_start_hi << 32,
		.count = entry.ee_len - (unwritten ? EXT_INIT_MAX_LEN : 0),
		.unwritten = unwritten,
	};
}

static errcode_t check_range(const struct walk *walk, uint64_t start, uint64_t count)
{
	const struct ext2_super_block *super = walk->source->super;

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

	EJ_TRY(check_range(walk, extent.physical, extent.count));
	if (extents->count && extent.logical < end_of(&extents->items[extents->count - 1]))
		return ej_fail(EJ_ET_FS_DAMAGED, "its extents overlap or are out of order");
	if (end_of(&extent) > (uint64_t)UINT32_MAX + 1)
		return ej_fail(EJ_ET_FS_DAMAGED,
			       "its block map reaches past the last possible block");
	return ej_extents_append(extents, extent);
}

static errcode_t descend(struct walk *walk, uint64_t block, node_reader *reader, uint32_t depth,
			 uint64_t logical)
{
	EJ_TRY(check_range(walk, block, 1));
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
	struct ext3_extent_header header;

	memcpy(&header, node, sizeof(header));
	if (header.eh_magic != EXT3_EXT_MAGIC || header.eh_depth != depth ||
	    depth > MAX_EXTENT_DEPTH || header.eh_entries > header.eh_max ||
	    header.eh_max > (size - sizeof(header)) / ENTRY_BYTES)
		return ej_fail(EJ_ET_FS_DAMAGED, "its extent tree has a bad header");

	for (size_t i = 0; i < header.eh_entries; i++) {
		const uint8_t *raw = node + sizeof(header) + i * ENTRY_BYTES;
		struct ext3_extent_idx index;

		memcpy(&index, raw, sizeof(index));
		if (index.ei_block < logical)
			return ej_fail(EJ_ET_FS_DAMAGED, "its extent tree is out of order");
		if (depth)
			EJ_TRY(descend(walk, index.ei_leaf | (uint64_t)index.ei_leaf_hi << 32,
				       read_extent_node, depth - 1, index.ei_block));
		else
			EJ_TRY(add_extent(walk, ej_extent_decode(raw)));
	}
	return 0;
}

/* `depth` counts the levels of indirect blocks below these pointers. */
static errcode_t read_pointers(struct walk *walk, const uint8_t *node, uint32_t size,
			       uint32_t depth, uint64_t logical)
{
	uint64_t span = 1;

	for (uint32_t level = 0; level < depth; level++)
		span *= walk->block_size / 4;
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

uint32_t ej_tree_depth(const struct ext2_inode *inode)
{
	return ej_get_le16((const uint8_t *)inode->i_block +
			   offsetof(struct ext3_extent_header, eh_depth));
}

static errcode_t read_root(struct walk *walk, const struct ext2_inode *inode)
{
	const uint8_t *root = (const uint8_t *)inode->i_block;
	uint64_t logical = EXT2_NDIR_BLOCKS;
	uint64_t span = 1;

	if (inode->i_flags & EXT4_EXTENTS_FL)
		return read_extent_node(walk, root, sizeof(inode->i_block), ej_tree_depth(inode),
					0);

	EJ_TRY(read_pointers(walk, root, 4 * EXT2_NDIR_BLOCKS, 0, 0));
	for (uint32_t depth = 1; depth <= 3; depth++) {
		EJ_TRY(read_pointers(walk,
				     (const uint8_t *)&inode->i_block[EXT2_NDIR_BLOCKS + depth - 1],
				     4, depth, logical));
		span *= walk->block_size / 4;
		logical += span;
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
