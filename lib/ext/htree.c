#include "ext/htree.h"

enum {
	DOT_BYTES = 12,
	ROOT_AT_INFO = 2 * DOT_BYTES,
	MAX_LEVELS = 3, /* of index nodes, the root included */
	UNSIGNED_HASH_STEP = EXT2_HASH_LEGACY_UNSIGNED - EXT2_HASH_LEGACY,
};

/* A block on the way from the root to a leaf. The first entry's hash holds limit and count. */
struct level {
	struct ej_dir_area area;
	struct ext2_dx_entry *entries;
	uint32_t at;
};

struct path {
	struct ej_inode *directory;
	ext2_filsys fs;
	struct level levels[MAX_LEVELS + 1];
	uint32_t depth; /* the leaf's place in `levels` */
	uint32_t hash;
	uint64_t reads_left; /* so that an index with loops ends */
};

struct hashed_entry {
	uint64_t key; /* the hash, and below it the old place */
	struct ej_entry entry;
};

static errcode_t bad_index(void)
{
	return ej_fail(EJ_ET_FS_DAMAGED, "its index is damaged");
}

static struct ext2_dx_countlimit *counts_of(const struct level *level)
{
	return (struct ext2_dx_countlimit *)level->entries;
}

static struct ext2_dx_root_info *info_of(const struct path *path)
{
	return (struct ext2_dx_root_info *)(path->levels[0].area.data + ROOT_AT_INFO);
}

static uint16_t limit_from(ext2_filsys fs, uint32_t start)
{
	const size_t tail = ej_super_has_checksums(fs->super) ? sizeof(struct ext2_dx_tail) : 0;

	return (uint16_t)((fs->blocksize - start - tail) / sizeof(struct ext2_dx_entry));
}

static errcode_t read_level(struct path *path, uint32_t index, uint64_t logical)
{
	struct level *level = &path->levels[index];

	if ((index && !logical) || !path->reads_left--)
		return bad_index();
	EJ_TRY(ej_dir_area_get(path->directory, logical, &level->area));
	level->entries =
		(struct ext2_dx_entry *)(level->area.data +
					 (index ? EJ_DX_NODE_AT_ENTRIES : EJ_DX_ROOT_AT_ENTRIES));
	level->at = 0;
	return 0;
}

static errcode_t start_path(struct ej_inode *directory, struct path *path)
{
	ext2_filsys fs = directory->volume->fs;

	path->directory = directory;
	path->fs = fs;
	path->reads_left =
		ej_min(ej_inode_size(directory) / fs->blocksize, ej_super_block_count(fs->super));
	return read_level(path, 0, 0);
}

errcode_t ej_htree_version(struct ej_inode *directory, int *version)
{
	struct path path;

	*version = directory->volume->fs->super->s_def_hash_version;
	if (!ej_dir_has_index(directory))
		return 0;
	EJ_TRY(start_path(directory, &path));
	*version = info_of(&path)->hash_version;
	return 0;
}

errcode_t ej_htree_hash(const struct ej_inode *directory, int version, const char *name,
			size_t length, uint32_t *hash)
{
	ext2_filsys fs = directory->volume->fs;
	const bool is_unsigned =
		version <= EXT2_HASH_TEA && fs->super->s_flags & EXT2_FLAGS_UNSIGNED_HASH;
	uint64_t both;

	EJ_TRY(ej_dir_hash(directory, version + (is_unsigned ? UNSIGNED_HASH_STEP : 0),
			   fs->super->s_hash_seed, name, length, &both));
	*hash = (uint32_t)(both >> 32);
	/* Linux keeps the highest for the end of a directory; libext2fs does not know that. */
	if (*hash == UINT32_MAX - 1)
		*hash -= 2;
	return 0;
}

static errcode_t hash_entry(const struct path *path, const struct ej_entry *entry, uint32_t *hash)
{
	return ej_htree_hash(path->directory, info_of(path)->hash_version, entry->name,
			     entry->length, hash);
}

static errcode_t read_child(struct path *path, uint32_t index)
{
	const struct level *level = &path->levels[index];

	return read_level(path, index + 1, level->entries[level->at].block & EXT4_DX_BLOCK_MASK);
}

/* A node hides behind one free entry that fills its block. So does an empty leaf, but for the
 * limit. */
static bool is_node(const struct path *path, const struct level *level)
{
	struct ej_entry_reader reader = ej_dir_area_reader(&level->area);
	struct ej_entry cover;

	return ej_entry_step(&reader, &cover) && !cover.inode && !cover.length &&
	       cover.span == path->fs->blocksize &&
	       counts_of(level)->limit == limit_from(path->fs, EJ_DX_NODE_AT_ENTRIES);
}

static bool is_sound_level(const struct path *path, uint32_t index)
{
	const struct level *level = &path->levels[index];
	const struct ext2_dx_countlimit *counts = counts_of(level);
	struct ej_cached *block = level->area.block;
	const uint64_t use = ej_use_by(EJ_USE_DIRECTORY_INDEX, path->directory->number);

	if (!counts->count || counts->count > counts->limit ||
	    (index ? !is_node(path, level)
		   : counts->limit != limit_from(path->fs, EJ_DX_ROOT_AT_ENTRIES)))
		return false;
	for (uint32_t i = 2; block->checked_as != use && i < counts->count; i++)
		if (level->entries[i - 1].hash > level->entries[i].hash)
			return false;
	if (block->checked_as)
		block->checked_as = use;
	return true;
}

/* Without checksums, only the hash of a name shows that the index leads to the right leaf. */
static errcode_t check_leaf(const struct path *path)
{
	const struct level *leaf = &path->levels[path->depth];
	struct ej_entry_reader reader = ej_dir_area_reader(&leaf->area);
	struct ej_entry entry;
	uint32_t hash;

	if (is_node(path, leaf))
		return bad_index();
	if (ej_super_has_checksums(path->fs->super) ||
	    ej_inode_has_flag(path->directory, EXT4_ENCRYPT_FL) || !ej_entry_next(&reader, &entry))
		return 0;
	EJ_TRY(hash_entry(path, &entry, &hash));
	for (uint32_t index = 0; index < path->depth; index++) {
		const struct level *level = &path->levels[index];
		const struct ext2_dx_entry *own = &level->entries[level->at];

		if ((level->at && (hash | 1) < own->hash) ||
		    (level->at + 1 < counts_of(level)->count && hash > own[1].hash))
			return bad_index();
	}
	return 0;
}

/* From the node at `index`, which is read, down to the leaf. */
static errcode_t descend(struct path *path, uint32_t index)
{
	for (; index < path->depth; index++) {
		struct level *level = &path->levels[index];

		if (!is_sound_level(path, index))
			return bad_index();
		for (uint32_t end = counts_of(level)->count; level->at + 1 < end;) {
			const uint32_t middle = (level->at + end) / 2;

			*(level->entries[middle].hash <= path->hash ? &level->at : &end) = middle;
		}
		EJ_TRY(read_child(path, index));
	}
	return check_leaf(path);
}

static errcode_t find_leaf(struct path *path)
{
	if (info_of(path)->info_length != sizeof(struct ext2_dx_root_info) ||
	    info_of(path)->indirect_levels >= MAX_LEVELS)
		return bad_index();
	path->depth = info_of(path)->indirect_levels + 1U;
	return descend(path, 0);
}

errcode_t ej_htree_scan(struct ej_inode *directory, uint32_t hash, ej_leaf_visitor *visit,
			void *context)
{
	struct path path = { .hash = hash };

	EJ_TRY(start_path(directory, &path));
	EJ_TRY(find_leaf(&path));
	for (bool done = false;;) {
		uint32_t index = path.depth;

		while (index &&
		       path.levels[index - 1].at + 1 == counts_of(&path.levels[index - 1])->count)
			index--;

		struct level *fork = &path.levels[index ? index - 1 : 0];
		EJ_TRY(visit(context, &path.levels[path.depth].area,
			     index ? fork->entries[++fork->at].hash : EJ_NO_NEXT_LEAF, &done));
		if (done || !index)
			return 0;
		EJ_TRY(read_child(&path, index - 1));
		EJ_TRY(descend(&path, index));
	}
}

/* Makes `area` the right-hand neighbour of the level at `index`. Their parent has room. */
static void add_sibling(const struct path *path, uint32_t index, const struct ej_dir_area *area,
			uint32_t hash)
{
	const struct level *parent = &path->levels[index - 1];
	struct ext2_dx_entry *place = parent->entries + parent->at + 1;

	memmove(place + 1, place, (counts_of(parent)->count++ - parent->at - 1) * sizeof(*place));
	*place = (struct ext2_dx_entry){ hash, (uint32_t)area->index };
	ej_dir_area_changed(path->directory, &parent->area);
}

/* Copies a node's entries from `first` on into a new node. */
static errcode_t add_node(const struct path *path, const struct level *from, uint16_t first,
			  struct ej_dir_area *node)
{
	const uint16_t count = counts_of(from)->count - first;

	EJ_TRY(ej_dir_area_append(path->directory, node));
	ej_entry_set_span(node->data, 0, node->size);
	memcpy(node->data + EJ_DX_NODE_AT_ENTRIES, from->entries + first,
	       count * sizeof(*from->entries));
	*(struct ext2_dx_countlimit *)(node->data + EJ_DX_NODE_AT_ENTRIES) =
		(struct ext2_dx_countlimit){ limit_from(path->fs, EJ_DX_NODE_AT_ENTRIES), count };
	ej_dir_area_changed(path->directory, node);
	return 0;
}

static errcode_t split_node(const struct path *path, uint32_t index)
{
	const struct level *level = &path->levels[index];
	const uint16_t kept = counts_of(level)->count / 2;
	struct ej_dir_area node;

	EJ_TRY(add_node(path, level, kept, &node));
	counts_of(level)->count = kept;
	ej_dir_area_changed(path->directory, &level->area);
	add_sibling(path, index, &node, level->entries[kept].hash);
	return 0;
}

static errcode_t deepen(const struct path *path)
{
	const struct level *root = &path->levels[0];
	struct ej_dir_area node;

	if (path->depth >=
	    (ext2fs_has_feature_largedir(path->fs->super) ? MAX_LEVELS : MAX_LEVELS - 1))
		return ej_fail(ENOSPC, "the directory's index is full");
	EJ_TRY(add_node(path, root, 0, &node));
	root->entries->block = (uint32_t)node.index;
	counts_of(root)->count = 1;
	info_of(path)->indirect_levels++;
	ej_dir_area_changed(path->directory, &root->area);
	return 0;
}

/* Splits the leaf in the middle of its bytes. The arrays have room for all that it can hold. */
static errcode_t split_leaf(const struct path *path, struct hashed_entry *hashed,
			    struct ej_entry *entries, uint8_t *copy)
{
	const struct ej_dir_area *leaf = &path->levels[path->depth].area;
	struct ej_entry_reader reader = { .data = memcpy(copy, leaf->data, leaf->size),
					  .size = leaf->size };
	struct ej_dir_area sibling;
	size_t count = 0, kept = 1;
	uint32_t total = 0, hash;

	for (; ej_entry_next(&reader, &entries[count]); count++) {
		EJ_TRY(hash_entry(path, &entries[count], &hash));
		hashed[count] =
			(struct hashed_entry){ (uint64_t)hash << 32 | count, entries[count] };
		total += ej_entry_bytes(&entries[count]);
	}
	/* A leaf that is mostly gaps only needs packing. */
	if (total <= ej_dir_block_room(path->fs) / 2) {
		ej_dir_area_pack(path->directory, leaf, entries, count);
		return 0;
	}
	ej_sort_by_key(hashed, count, sizeof(*hashed));
	for (size_t i = 0; i < count; i++)
		entries[i] = hashed[i].entry;
	for (uint32_t bytes = ej_entry_bytes(entries); kept + 1 < count && bytes < total / 2;
	     kept++)
		bytes += ej_entry_bytes(&entries[kept]);
	EJ_TRY(ej_dir_area_append(path->directory, &sibling));
	ej_dir_area_pack(path->directory, leaf, entries, kept);
	ej_dir_area_pack(path->directory, &sibling, entries + kept, count - kept);
	hash = (uint32_t)(hashed[kept].key >> 32);
	add_sibling(path, path->depth, &sibling, hash | (hash == hashed[kept - 1].key >> 32));
	return 0;
}

/* Splits the lowest block whose parent has room, or else adds a level. */
static errcode_t make_some_room(const struct path *path)
{
	const size_t most = path->fs->blocksize / EXT2_DIR_ENTRY_HEADER_LEN + 1;
	uint32_t index = path->depth;

	while (index && counts_of(&path->levels[index - 1])->count ==
				counts_of(&path->levels[index - 1])->limit)
		index--;
	if (index < path->depth)
		return index ? split_node(path, index) : deepen(path);

	struct hashed_entry *hashed = malloc(most * sizeof(*hashed));
	struct ej_entry *entries = malloc(most * sizeof(*entries));
	uint8_t *copy = malloc(path->fs->blocksize);
	const errcode_t err =
		hashed && entries && copy ? split_leaf(path, hashed, entries, copy) : ENOMEM;
	free(hashed);
	free(entries);
	free(copy);
	return err;
}

errcode_t ej_htree_insert(struct ej_inode *directory, const struct ej_entry *entry)
{
	struct path path;

	for (uint32_t tries = 0; tries < 4 * MAX_LEVELS; tries++) {
		EJ_TRY(start_path(directory, &path));
		EJ_TRY(hash_entry(&path, entry, &path.hash));
		EJ_TRY(find_leaf(&path));
		if (ej_dir_area_insert(directory, &path.levels[path.depth].area, entry))
			return 0;
		EJ_TRY(make_some_room(&path));
	}
	return bad_index();
}

bool ej_htree_is_due(const struct ej_inode *directory)
{
	const struct ext2_super_block *super = directory->volume->fs->super;

	return EJ_HAS_COMPAT(super, EXT2_FEATURE_COMPAT_DIR_INDEX) &&
	       !ej_dir_has_index(directory) &&
	       ej_inode_size(directory) <= ej_super_block_size(super) &&
	       super->s_def_hash_version <= EXT2_HASH_TEA &&
	       super->s_flags & (EXT2_FLAGS_SIGNED_HASH | EXT2_FLAGS_UNSIGNED_HASH) &&
	       !ej_inode_has_flag(directory, EXT4_ENCRYPT_FL);
}

errcode_t ej_htree_create(struct ej_inode *directory)
{
	struct ej_entry dot, dots;
	struct ej_dir_area leaf;
	struct path path;

	EJ_TRY(start_path(directory, &path));

	const struct level *root = &path.levels[0];
	struct ej_entry_reader reader = ej_dir_area_reader(&root->area);
	if (!ej_entry_step(&reader, &dot) || dot.span != DOT_BYTES ||
	    !ej_entry_step(&reader, &dots))
		return bad_index();

	/* The leaf is the old block, with one free entry where "." and ".." were. */
	EJ_TRY(ej_dir_area_append(directory, &leaf));
	memcpy(leaf.data + ROOT_AT_INFO, root->area.data + ROOT_AT_INFO, leaf.size - ROOT_AT_INFO);
	ej_entry_set_span(leaf.data, 0, reader.at);
	ej_dir_area_changed(directory, &leaf);

	memset(root->area.data + ROOT_AT_INFO, 0, leaf.size - ROOT_AT_INFO);
	ej_entry_set_span(root->area.data, DOT_BYTES, leaf.size - DOT_BYTES);
	*info_of(&path) =
		(struct ext2_dx_root_info){ .hash_version = path.fs->super->s_def_hash_version,
					    .info_length = sizeof(struct ext2_dx_root_info) };
	*counts_of(root) =
		(struct ext2_dx_countlimit){ limit_from(path.fs, EJ_DX_ROOT_AT_ENTRIES), 1 };
	root->entries->block = (uint32_t)leaf.index;
	ej_dir_area_changed(directory, &root->area);
	ej_inode_touch(directory);
	directory->raw->i_flags |= EXT2_INDEX_FL;
	return 0;
}
