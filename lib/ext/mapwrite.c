#include "ext/mapwrite.h"

#include "base/bytes.h"
#include "format/crc.h"

enum { ENTRY_BYTES = sizeof(struct ext3_extent), ROOT_BYTES = 4 * EXT2_N_BLOCKS, ROOT_ENTRIES = 4 };

struct builder {
	uint32_t block_size;
	const ej_extents *extents;
	size_t at;	/* the next extent to place */
	uint64_t taken; /* blocks of it that are placed */
	uint64_t nodes; /* used so far */

	struct ej_volume *volume; /* NULL while only counting */
	const struct ej_run *supply;
	uint64_t supplied;   /* blocks of *supply that are used */
	uint32_t seed;	     /* of the inode's checksums */
	uint64_t same_below; /* nodes that map only blocks below this are in the store already */
};

typedef errcode_t node_filler(struct builder *builder, uint8_t *node, uint32_t size, uint32_t depth,
			      uint64_t logical);

static bool is_done(const struct builder *builder)
{
	return builder->at == builder->extents->count;
}

static uint64_t next_logical(const struct builder *builder)
{
	return builder->extents->items[builder->at].logical + builder->taken;
}

static struct ej_extent take_piece(struct builder *builder, uint64_t most)
{
	struct ej_extent piece = builder->extents->items[builder->at];

	piece.logical += builder->taken;
	piece.physical += builder->taken;
	piece.count = ej_min(piece.count - builder->taken, most);
	builder->taken += piece.count;
	if (builder->taken == builder->extents->items[builder->at].count) {
		builder->at++;
		builder->taken = 0;
	}
	return piece;
}

static uint64_t take_node_block(struct builder *builder)
{
	const uint64_t block = builder->supply->start + builder->supplied++;

	if (builder->supplied == builder->supply->count) {
		builder->supply++;
		builder->supplied = 0;
	}
	return block;
}

/* Passes over a node and all below it, if they need no writing. */
static bool skip_node(struct builder *builder, node_filler *fill, uint32_t depth, uint64_t logical)
{
	struct builder trial = *builder;

	trial.volume = NULL;
	if (!builder->same_below || fill(&trial, NULL, builder->block_size, depth, logical) ||
	    is_done(&trial) || next_logical(&trial) >= builder->same_below)
		return false;
	for (; builder->nodes < trial.nodes; builder->nodes++)
		take_node_block(builder);
	builder->at = trial.at;
	builder->taken = trial.taken;
	return true;
}

static errcode_t add_node(struct builder *builder, node_filler *fill, uint32_t depth,
			  uint64_t logical, uint64_t *block)
{
	builder->nodes++;
	*block = 0;
	if (!builder->volume)
		return fill(builder, NULL, builder->block_size, depth, logical);

	*block = take_node_block(builder);
	if (skip_node(builder, fill, depth, logical))
		return 0;

	struct ej_store *store = builder->volume->store;
	uint8_t *node = calloc(2, builder->block_size);
	errcode_t err = node ? fill(builder, node, builder->block_size, depth, logical) : ENOMEM;
	if (!err)
		err = store->read(store, *block, 1, node + builder->block_size);
	/* Only what changes may cost room in the journal. */
	if (!err && memcmp(node, node + builder->block_size, builder->block_size) != 0)
		err = store->write(store, *block, node);
	free(node);
	return err;
}

static uint64_t longest_extent(const struct ej_extent *extent)
{
	return extent->unwritten ? EXT_UNINIT_MAX_LEN : EXT_INIT_MAX_LEN;
}

static void put_extent(struct builder *builder, uint8_t entry[ENTRY_BYTES])
{
	const struct ej_extent piece =
		take_piece(builder, longest_extent(&builder->extents->items[builder->at]));

	ej_put_le32(entry, (uint32_t)piece.logical);
	ej_put_le16(entry + 4, (uint16_t)(piece.count + (piece.unwritten ? EXT_INIT_MAX_LEN : 0)));
	ej_put_le16(entry + 6, (uint16_t)(piece.physical >> 32));
	ej_put_le32(entry + 8, (uint32_t)piece.physical);
}

static errcode_t fill_tree_node(struct builder *builder, uint8_t *node, uint32_t size,
				uint32_t depth, uint64_t logical)
{
	struct ext3_extent_header header = { .eh_magic = EXT3_EXT_MAGIC,
					     .eh_max = (uint16_t)(size / ENTRY_BYTES - 1),
					     .eh_depth = (uint16_t)depth };

	while (!is_done(builder) && header.eh_entries < header.eh_max) {
		uint8_t entry[ENTRY_BYTES] = { 0 };
		uint64_t child;

		if (depth) {
			logical = next_logical(builder);
			EJ_TRY(add_node(builder, fill_tree_node, depth - 1, logical, &child));
			ej_put_le32(entry, (uint32_t)logical);
			ej_put_le64(entry + 4, child);
		} else {
			put_extent(builder, entry);
		}
		header.eh_entries++;
		if (node)
			memcpy(node + (size_t)header.eh_entries * ENTRY_BYTES, entry, ENTRY_BYTES);
	}
	if (!node)
		return 0;
	memcpy(node, &header, sizeof(header));

	const size_t tail = (size_t)(header.eh_max + 1) * ENTRY_BYTES;
	if (size > ROOT_BYTES && ej_super_has_checksums(builder->volume->fs->super))
		ej_put_le32(node + tail, ej_crc32c(builder->seed, node, tail));
	return 0;
}

static uint32_t tree_depth(const struct builder *builder)
{
	uint64_t entries = 0;
	uint32_t depth = 0;

	for (size_t i = 0; i < builder->extents->count; i++)
		entries += ej_div_up(builder->extents->items[i].count,
				     longest_extent(&builder->extents->items[i]));
	for (uint64_t room = ROOT_ENTRIES; room < entries;
	     room *= builder->block_size / ENTRY_BYTES - 1)
		depth++;
	return depth;
}

static uint64_t span_of(uint32_t block_size, uint32_t depth)
{
	uint64_t span = 1;

	while (depth--)
		span *= block_size / 4;
	return span;
}

/* `depth` counts the levels of indirect blocks below these pointers. */
static errcode_t fill_pointers(struct builder *builder, uint8_t *node, uint32_t size,
			       uint32_t depth, uint64_t logical)
{
	const uint64_t span = span_of(builder->block_size, depth);
	const uint64_t end = logical + size / 4 * span;

	while (!is_done(builder) && next_logical(builder) < end) {
		const uint64_t slot = (next_logical(builder) - logical) / span;
		struct ej_extent piece = { .count = 1 };

		if (depth)
			EJ_TRY(add_node(builder, fill_pointers, depth - 1, logical + slot * span,
					&piece.physical));
		else
			piece = take_piece(builder, end - next_logical(builder));
		if (piece.physical + piece.count - 1 > UINT32_MAX || piece.unwritten)
			return ej_fail(EFBIG, "a file without extents cannot use these blocks");
		for (uint64_t i = 0; node && i < piece.count; i++)
			ej_put_le32(node + 4 * (slot + i), (uint32_t)(piece.physical + i));
	}
	return 0;
}

static errcode_t fill_root(struct builder *builder, bool as_tree, uint8_t *root)
{
	uint64_t logical = EXT2_NDIR_BLOCKS;

	if (as_tree)
		return fill_tree_node(builder, root, ROOT_BYTES, tree_depth(builder), 0);
	EJ_TRY(fill_pointers(builder, root, 4 * EXT2_NDIR_BLOCKS, 0, 0));
	for (uint32_t depth = 1; depth <= 3; depth++) {
		EJ_TRY(fill_pointers(
			builder, root ? root + (size_t)4 * (EXT2_NDIR_BLOCKS + depth - 1) : NULL, 4,
			depth, logical));
		logical += span_of(builder->block_size, depth);
	}
	return 0;
}

/* The first logical block that such a map cannot hold. */
static uint64_t reach(uint32_t block_size, bool as_tree)
{
	const uint64_t indirect = EXT2_NDIR_BLOCKS + span_of(block_size, 1) +
				  span_of(block_size, 2) + span_of(block_size, 3);

	return as_tree ? UINT32_MAX : ej_min(indirect, UINT32_MAX);
}

/* The indirect blocks of a file without holes that reaches into the double indirect block. */
static uint64_t indirect_blocks_for(uint32_t block_size, uint64_t blocks)
{
	const uint64_t single = span_of(block_size, 1);
	const uint64_t twice = span_of(block_size, 2);
	const uint64_t rest = blocks - EXT2_NDIR_BLOCKS - single;

	if (rest < twice)
		return 2 + ej_div_up(rest, single);
	return 3 + ej_div_up(rest, single) + ej_div_up(rest - twice, twice);
}

uint64_t ej_blockmap_size_limit(const struct ext2_super_block *super, bool as_tree)
{
	const uint32_t block_size = ej_super_block_size(super);
	const uint64_t blocks = reach(block_size, as_tree);
	/* Without huge_file, i_blocks counts sectors in 32 bits. */
	const uint64_t countable = UINT32_MAX / (block_size / 512);

	if (EJ_HAS_RO_COMPAT(super, EXT4_FEATURE_RO_COMPAT_HUGE_FILE))
		return blocks * block_size;
	return ej_min(blocks,
		      countable - (as_tree ? 0 : indirect_blocks_for(block_size, countable))) *
	       block_size;
}

uint64_t ej_blockmap_nodes_needed(uint32_t block_size, bool as_tree, const ej_extents *extents)
{
	struct builder builder = { .block_size = block_size, .extents = extents };

	fill_root(&builder, as_tree, NULL); /* what fails here fails again in the writing */
	return builder.nodes;
}

errcode_t ej_blockmap_write(struct ej_volume *volume, uint32_t number, struct ext2_inode *inode,
			    struct ej_blockmap *map, uint64_t grown_from)
{
	ext2_filsys fs = volume->fs;
	const bool as_tree = inode->i_flags & EXT4_EXTENTS_FL;
	const struct ej_extent last = map->extents.count
					      ? map->extents.items[map->extents.count - 1]
					      : (struct ej_extent){ 0 };
	struct builder builder = { .block_size = fs->blocksize,
				   .extents = &map->extents,
				   .volume = volume,
				   .supply = map->nodes.items,
				   .seed = ej_inode_seed(fs, number, inode) };

	if (last.logical + last.count > reach(fs->blocksize, as_tree))
		return ej_fail(EFBIG, "the file is too large for its kind of block map");
	/* With another depth, every node moves. */
	if (map->is_ours && (!as_tree || ej_tree_depth(inode) == tree_depth(&builder)))
		builder.same_below = grown_from;
	map->is_ours = true;
	memset(inode->i_block, 0, sizeof(inode->i_block));
	return fill_root(&builder, as_tree, (uint8_t *)inode->i_block);
}
