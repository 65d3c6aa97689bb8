/*
 * extent_tree.c - extent trees. A node that overflows or loses entries shares them out with its
 * neighbours, among as few nodes as hold them, so that a tree stays dense in any order of changes.
 */
#include "ext/alloc.h"
#include "ext/inode_check.h"
#include "ext/mapping.h"

enum { ENTRY = EJ_NODE_ENTRY_BYTES, NEIGHBOURS = 4, MOST_ADDED = NEIGHBOURS + 1 };

struct level {
	struct ej_cached *block; /* NULL for the root */
	uint8_t *node;
	uint32_t at; /* the last entry whose key is not above the block that is sought, or 0 */
	uint64_t low, high; /* the blocks that searches bring here */
};

struct path {
	struct ej_inode *inode;
	uint32_t depth;
	struct level levels[EJ_MAX_TREE_DEPTH + 1]; /* from the root */
};

/* Entries that replace others in one node. */
struct splice {
	uint32_t at, removed, added;
	uint8_t entries[MOST_ADDED * ENTRY];
};

static uint32_t count_of(const struct level *level)
{
	return ej_node_header(level->node)->eh_entries;
}

static uint32_t depth_of(const struct level *level)
{
	return ej_node_header(level->node)->eh_depth;
}

static void set_count(const struct level *level, uint32_t count)
{
	((struct ext3_extent_header *)level->node)->eh_entries = (uint16_t)count;
}

static uint8_t *entry_of(const struct level *level, uint32_t index)
{
	return level->node + ej_node_offset(index);
}

static uint64_t end_of_entry(const struct level *level, uint32_t index)
{
	return depth_of(level) ? ej_node_key(level->node, index) + UINT64_C(1)
			       : ej_extent_end(ej_extent_decode(entry_of(level, index)));
}

static errcode_t out_of_order(void)
{
	return ej_fail(EJ_ET_FS_DAMAGED, "its extents overlap or are out of order");
}

static errcode_t check_entries(const struct ej_inode *inode, const struct level *level)
{
	struct ej_volume *volume = inode->volume;
	struct ej_extent last = { 0 };

	for (uint32_t i = 0; i < count_of(level); i++) {
		const struct ej_extent extent = ej_extent_decode(entry_of(level, i));

		if (i && extent.logical < end_of_entry(level, i - 1))
			return out_of_order();
		if (depth_of(level))
			continue;
		EJ_TRY(ej_blockmap_check_range(volume->fs->super, extent.physical, extent.count));
		if (!volume->is_strict || inode->map_is_checked)
			continue;
		EJ_TRY(ej_extent_check_clusters(volume->fs, i ? &last : NULL, extent));
		EJ_TRY(ej_blocks_check_owned(
			volume, (struct ej_run){ extent.physical, extent.count }, inode->number));
		last = extent;
	}
	return count_of(level) && end_of_entry(level, count_of(level) - 1) > EJ_LOGICAL_END
		       ? out_of_order()
		       : 0;
}

static uint64_t use_of(const struct ej_inode *inode, uint32_t depth)
{
	return ej_use_by(EJ_USE_TREE_NODE + depth, inode->number);
}

static errcode_t check_node(struct ej_inode *inode, const struct level *level, uint32_t depth)
{
	struct ej_volume *volume = inode->volume;
	const uint64_t number = level->block->number;
	const uint32_t size = volume->fs->blocksize;
	const bool is_good = !ej_super_has_checksums(volume->fs->super) ||
			     ej_node_checksum_ok(level->node, size, inode->seed);

	if (!is_good)
		EJ_TRY(ej_inode_fail_checksum(inode, "an extent block", "extent block", number));
	EJ_TRY(ej_node_check_header(level->node, size, depth));
	if (volume->is_strict)
		EJ_TRY(ej_blocks_check_owned(volume, (struct ej_run){ number, 1 }, inode->number));
	EJ_TRY(check_entries(inode, level));
	level->block->checked_as = is_good ? use_of(inode, depth) : 0;
	return 0;
}

static errcode_t get_child(struct ej_inode *inode, const struct level *parent, uint32_t index,
			   struct level *child)
{
	const uint64_t number = ej_node_child(parent->node, index);
	const uint64_t key = ej_node_key(parent->node, index);
	const uint32_t depth = depth_of(parent) - 1;

	*child = (struct level){ .low = index ? key : parent->low,
				 .high = index + 1 < count_of(parent)
						 ? ej_node_key(parent->node, index + 1)
						 : parent->high };
	EJ_TRY(ej_blockmap_check_range(inode->volume->fs->super, number, 1));
	EJ_TRY(ej_cache_get(&inode->volume->cache, number, &child->block));
	child->node = child->block->data;
	if (!ej_cached_is_checked(child->block, use_of(inode, depth)))
		EJ_TRY(check_node(inode, child, depth));
	if (count_of(child) && (ej_node_key(child->node, 0) < key ||
				end_of_entry(child, count_of(child) - 1) > child->high))
		return out_of_order();
	return 0;
}

static struct level root_of(const struct ej_inode *inode)
{
	return (struct level){ .node = (uint8_t *)inode->raw->i_block, .high = EJ_LOGICAL_END };
}

static errcode_t descend(struct ej_inode *inode, uint64_t logical, struct path *path)
{
	struct level *level = path->levels;

	*level = root_of(inode);
	path->inode = inode;
	path->depth = depth_of(level);
	if (!inode->root_is_checked) {
		EJ_TRY(ej_node_check_header(level->node, EJ_ROOT_BYTES, path->depth));
		EJ_TRY(check_entries(inode, level));
		inode->root_is_checked = true;
	}
	for (;; level++) {
		for (uint32_t end = count_of(level); level->at + 1 < end;) {
			const uint32_t middle = (level->at + end) / 2;

			*(ej_node_key(level->node, middle) <= logical ? &level->at : &end) = middle;
		}
		if (level == path->levels + path->depth)
			return 0;
		EJ_TRY(get_child(inode, level, level->at, level + 1));
	}
}

/* The leaf's first entry that ends after `logical`. */
static uint32_t first_after(const struct level *leaf, uint64_t logical)
{
	return leaf->at + (count_of(leaf) && end_of_entry(leaf, leaf->at) <= logical);
}

static errcode_t tree_at(struct ej_inode *inode, uint64_t logical, struct ej_extent *extent)
{
	struct path path;

	EJ_TRY(descend(inode, logical, &path));

	const struct level *leaf = &path.levels[path.depth];
	const uint32_t at = first_after(leaf, logical);
	const uint64_t next = at < count_of(leaf) ? ej_node_key(leaf->node, at) : leaf->high;
	*extent = next <= logical
			  ? ej_extent_from(ej_extent_decode(entry_of(leaf, at)), logical)
			  : (struct ej_extent){ .logical = logical, .count = next - logical };
	return 0;
}

static errcode_t tree_before(struct ej_inode *inode, uint64_t end, struct ej_extent *extent)
{
	for (struct path path; end; end = path.levels[path.depth].low) {
		EJ_TRY(descend(inode, end - 1, &path));

		const struct level *leaf = &path.levels[path.depth];
		if (count_of(leaf) && ej_node_key(leaf->node, leaf->at) < end) {
			*extent = ej_extent_decode(entry_of(leaf, leaf->at));
			extent->count = ej_min(extent->count, end - extent->logical);
			break;
		}
	}
	return 0;
}

static void touch(struct ej_inode *inode, const struct level *level)
{
	if (!level->block) {
		ej_inode_touch(inode);
		return;
	}

	const uint32_t tail = ej_node_offset(ej_node_header(level->node)->eh_max);
	ej_cache_touch(&inode->volume->cache, level->block);
	if (ej_super_has_checksums(inode->volume->fs->super))
		level->block->due = (struct ej_block_sum){ inode->seed, tail, tail };
}

/* Makes a node hold just these entries. Only what changes may cost room in the journal. */
static void fill(struct ej_inode *inode, const struct level *level, uint32_t depth,
		 const uint8_t *entries, uint32_t count)
{
	if (count && count_of(level) == count && depth_of(level) == depth &&
	    !memcmp(entry_of(level, 0), entries, (size_t)count * ENTRY))
		return;
	ej_node_start(level->node, level->block ? inode->volume->fs->blocksize : EJ_ROOT_BYTES,
		      depth);
	touch(inode, level);
	memcpy(entry_of(level, 0), entries, (size_t)count * ENTRY);
	set_count(level, count);
}

static errcode_t add_node(struct ej_inode *inode, uint32_t depth, struct level *level)
{
	EJ_TRY(ej_inode_take_block(inode, ej_inode_goal(inode), &level->block));
	level->block->checked_as = use_of(inode, depth);
	level->node = level->block->data;
	return 0;
}

/* Moves the root's entries into a new node below it, which is then second in the path. */
static errcode_t deepen(struct path *path)
{
	struct level *root = path->levels;
	struct level child = *root;
	uint8_t entry[ENTRY];

	if (path->depth == EJ_MAX_TREE_DEPTH)
		return ej_fail(EFBIG, "the file has too many extents");
	EJ_TRY(add_node(path->inode, path->depth, &child));
	fill(path->inode, &child, path->depth, entry_of(root, 0), count_of(root));
	ej_node_index_encode(entry, ej_node_key(root->node, 0), child.block->number);
	fill(path->inode, root, ++path->depth, entry, 1);
	memmove(root + 2, root + 1, (path->depth - 1) * sizeof(*root));
	root[1] = child;
	root->at = 0;
	return 0;
}

/* The reverse, for as long as the root can hold what its only child has. */
static errcode_t flatten(struct ej_inode *inode)
{
	const struct level root = root_of(inode);
	struct level child;

	if (!count_of(&root))
		ej_mapping_clear(inode);
	while (depth_of(&root) && count_of(&root) == 1) {
		EJ_TRY(get_child(inode, &root, 0, &child));
		if (count_of(&child) > ej_node_capacity(EJ_ROOT_BYTES))
			break;
		fill(inode, &root, depth_of(&child), entry_of(&child, 0), count_of(&child));
		EJ_TRY(ej_inode_free_block(inode, child.block->number));
	}
	return 0;
}

/* Applies a splice to `count` entries, which have room for it. */
static void splice_entries(uint8_t *entries, uint32_t count, const struct splice *splice)
{
	uint8_t *place = entries + (size_t)splice->at * ENTRY;
	const size_t rest = (size_t)(count - splice->at - splice->removed) * ENTRY;

	memmove(place + splice->added * ENTRY, place + splice->removed * ENTRY, rest);
	memcpy(place, splice->entries, (size_t)splice->added * ENTRY);
	if (splice->removed > splice->added)
		memset(place + splice->added * ENTRY + rest, 0,
		       (size_t)(splice->removed - splice->added) * ENTRY);
}

/* A node of the path, and its neighbours under one parent. */
struct neighbours {
	struct level nodes[NEIGHBOURS + 1];
	uint32_t first, count; /* in the parent */
	uint32_t own_start;    /* how many entries lie before the node's own */
	uint32_t entries;
};

static errcode_t find_neighbours(const struct path *path, uint32_t index, struct neighbours *found)
{
	const struct level *parent = &path->levels[index - 1];
	const uint32_t end = (uint32_t)ej_min(count_of(parent), ej_max(parent->at + 2, NEIGHBOURS));

	*found = (struct neighbours){ .count = (uint32_t)ej_min(end, NEIGHBOURS) };
	found->first = end - found->count;
	for (uint32_t i = 0; i < found->count; i++) {
		EJ_TRY(get_child(path->inode, parent, found->first + i, &found->nodes[i]));
		if (found->first + i == parent->at)
			found->own_start = found->entries;
		found->entries += count_of(&found->nodes[i]);
	}
	return 0;
}

/* Deals the entries out, and says in *above what the parent has to hold for them. */
static errcode_t deal_out(struct ej_inode *inode, struct neighbours *around, const uint8_t *entries,
			  uint32_t count, bool from_the_left, struct splice *above)
{
	const uint32_t capacity = ej_node_capacity(inode->volume->fs->blocksize);
	const uint32_t depth = depth_of(around->nodes);

	*above = (struct splice){
		around->first, around->count, (uint32_t)ej_div_up(count, capacity), { 0 }
	};
	for (uint32_t i = 0; i < above->added; i++) {
		struct level *node = &around->nodes[i];
		const uint32_t share =
			(uint32_t)(from_the_left ? ej_min(count, capacity)
						 : ej_div_up(count, above->added - i));

		if (i == around->count)
			EJ_TRY(add_node(inode, depth, node));
		fill(inode, node, depth, entries, share);
		ej_node_index_encode(above->entries + i * ENTRY, ej_get_le32(entries),
				     node->block->number);
		entries += (size_t)share * ENTRY;
		count -= share;
	}
	for (uint32_t i = above->added; i < around->count; i++)
		EJ_TRY(ej_inode_free_block(inode, around->nodes[i].block->number));
	return 0;
}

static errcode_t share_out(struct ej_inode *inode, struct neighbours *around, struct splice *splice)
{
	const uint32_t count = around->entries - splice->removed + splice->added;
	uint8_t *entries = malloc((size_t)(around->entries + MOST_ADDED) * ENTRY);

	if (!entries)
		return ENOMEM;
	for (size_t i = 0, at = 0; i < around->count; at += count_of(&around->nodes[i++]))
		memcpy(entries + at * ENTRY, entry_of(&around->nodes[i], 0),
		       (size_t)count_of(&around->nodes[i]) * ENTRY);
	splice->at += around->own_start;
	splice_entries(entries, around->entries, splice);

	/* A file that grows at its end leaves full nodes behind. */
	const errcode_t err = deal_out(inode, around, entries, count,
				       splice->at + splice->added == count, splice);
	free(entries);
	return err;
}

/* A parent's key is the first key of its child. */
static void pass_key_up(const struct path *path, uint32_t index)
{
	const uint32_t key = ej_node_key(path->levels[index].node, 0);

	while (index--) {
		const struct level *parent = &path->levels[index];

		if (ej_node_key(parent->node, parent->at) == key)
			return;
		touch(path->inode, parent);
		ej_put_le32(entry_of(parent, parent->at), key);
		if (parent->at)
			return;
	}
}

static errcode_t apply(struct path *path, uint32_t index, struct splice *splice)
{
	const struct level *level = &path->levels[index];
	const uint32_t count = count_of(level) - splice->removed + splice->added;
	const bool overflows = count > ej_node_header(level->node)->eh_max;
	struct neighbours around;

	if (overflows && !index) {
		EJ_TRY(deepen(path));
		return apply(path, 1, splice);
	}
	if (index && (overflows || splice->added < splice->removed)) {
		EJ_TRY(find_neighbours(path, index, &around));
		if (overflows ||
		    around.entries - splice->removed + splice->added <=
			    (around.count - 1) *
				    ej_node_capacity(path->inode->volume->fs->blocksize)) {
			EJ_TRY(share_out(path->inode, &around, splice));
			return apply(path, index - 1, splice);
		}
	}
	touch(path->inode, level);
	splice_entries(entry_of(level, 0), count_of(level), splice);
	set_count(level, count);
	if (count)
		pass_key_up(path, index);
	return 0;
}

static void add_piece(struct splice *splice, struct ej_extent piece)
{
	uint8_t *end = splice->entries + splice->added * ENTRY;
	struct ej_extent last =
		splice->added ? ej_extent_decode(end - ENTRY) : (struct ej_extent){ 0 };

	if (!piece.count || !piece.physical)
		return;
	if (ej_extents_touch(last, piece) && last.count + piece.count <= ej_extent_longest(last)) {
		last.count += piece.count;
		ej_extent_encode(end - ENTRY, last);
	} else {
		ej_extent_encode(end, piece);
		splice->added++;
	}
}

static errcode_t tree_set(struct ej_inode *inode, struct ej_extent range, uint64_t *done)
{
	struct path path;

	EJ_TRY(descend(inode, range.logical, &path));

	const struct level *leaf = &path.levels[path.depth];
	range.count = ej_min(range.count, leaf->high - range.logical);
	*done = range.count =
		range.physical ? ej_min(range.count, ej_extent_longest(range)) : range.count;

	/* All that the range overlaps or touches is replaced, so that neighbours join. */
	const uint64_t end = ej_extent_end(range);
	struct splice splice = { .at = first_after(leaf, range.logical) };
	splice.at -= splice.at && end_of_entry(leaf, splice.at - 1) == range.logical;
	while (splice.at + splice.removed < count_of(leaf) &&
	       ej_node_key(leaf->node, splice.at + splice.removed) <= end)
		splice.removed++;
	if (splice.removed) {
		struct ej_extent first = ej_extent_decode(entry_of(leaf, splice.at));

		first.count = range.logical - ej_min(first.logical, range.logical);
		add_piece(&splice, first);
	}
	add_piece(&splice, range);
	if (splice.removed && end_of_entry(leaf, splice.at + splice.removed - 1) > end)
		add_piece(&splice, ej_extent_from(ej_extent_decode(entry_of(
							  leaf, splice.at + splice.removed - 1)),
						  end));

	const bool shrinks = splice.added < splice.removed;
	EJ_TRY(apply(&path, path.depth, &splice));
	return shrinks ? flatten(inode) : 0;
}

const struct ej_map_kind ej_extent_tree = { tree_at, tree_before, tree_set };
