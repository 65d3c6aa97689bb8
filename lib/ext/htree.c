#include "ext/htree.h"

#include "base/bytes.h"

enum {
	DOT_BYTES = 12,
	ROOT_AT_INFO = 2 * DOT_BYTES,
	ROOT_AT_ENTRIES = ROOT_AT_INFO + sizeof(struct ext2_dx_root_info),
	NODE_AT_ENTRIES = 8,
	MAX_LEVELS = 3, /* of index nodes, the root included */
	UNSIGNED_HASH_STEP = EXT2_HASH_LEGACY_UNSIGNED - EXT2_HASH_LEGACY,
};

/* A block on the way from the root to a leaf.
 * The first entry's hash holds the limit and the count. */
struct level {
	uint8_t *block;
	uint64_t physical;
	struct ext2_dx_entry *entries;
	uint32_t at;
};

struct path {
	struct ej_file *directory;
	ext2_filsys fs;
	uint8_t *memory; /* a block for each level, one for the leaf, and two spare */
	struct level levels[MAX_LEVELS + 1];
	uint32_t depth; /* the leaf's place in `levels` */
	uint32_t hash;
	uint64_t reads_left; /* so that an index with loops ends */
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
	return (struct ext2_dx_root_info *)(path->memory + ROOT_AT_INFO);
}

static uint8_t *spare_block(const struct path *path, size_t index)
{
	return path->memory + (MAX_LEVELS + 1 + index) * path->fs->blocksize;
}

static uint16_t limit_from(ext2_filsys fs, uint32_t start)
{
	const size_t tail = ej_super_has_checksums(fs->super) ? sizeof(struct ext2_dx_tail) : 0;

	return (uint16_t)((fs->blocksize - start - tail) / sizeof(struct ext2_dx_entry));
}

static errcode_t read_level(struct path *path, uint32_t index, uint64_t logical)
{
	struct level *level = &path->levels[index];

	*level = (struct level){ .block = path->memory + (size_t)index * path->fs->blocksize };
	level->entries = (struct ext2_dx_entry *)(level->block +
						  (index ? NODE_AT_ENTRIES : ROOT_AT_ENTRIES));
	if ((index && !logical) || !path->reads_left--)
		return bad_index();
	return ej_dir_block_find(path->directory, logical, &level->physical, level->block);
}

static errcode_t hash_name(const struct path *path, const char *name, size_t length, uint32_t *hash)
{
	const struct ext2_super_block *super = path->fs->super;
	const int version = info_of(path)->hash_version;
	const bool is_unsigned =
		version <= EXT2_HASH_TEA && super->s_flags & EXT2_FLAGS_UNSIGNED_HASH;

	return ext2fs_dirhash2(version + (is_unsigned ? UNSIGNED_HASH_STEP : 0), name, (int)length,
			       path->fs->encoding,
			       (int)(path->directory->inode->i_flags & EXT4_CASEFOLD_FL),
			       super->s_hash_seed, hash, NULL);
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
	const struct ext2_dir_entry *cover = (const struct ext2_dir_entry *)level->block;

	return !cover->inode && !cover->name_len &&
	       ej_dirent_length(path->fs, cover) == path->fs->blocksize &&
	       counts_of(level)->limit == limit_from(path->fs, NODE_AT_ENTRIES);
}

static bool is_sound_level(const struct path *path, uint32_t index)
{
	const struct level *level = &path->levels[index];
	const struct ext2_dx_countlimit *counts = counts_of(level);
	bool in_order = true;

	if (!counts->count || counts->count > counts->limit ||
	    (index ? !is_node(path, level)
		   : counts->limit != limit_from(path->fs, ROOT_AT_ENTRIES)))
		return false;
	for (uint32_t i = 2; i < counts->count; i++)
		in_order &= level->entries[i - 1].hash <= level->entries[i].hash;
	return in_order;
}

/* Without checksums, only the hash of a name shows that the index leads to the right leaf. */
static errcode_t check_leaf(const struct path *path)
{
	const struct level *leaf = &path->levels[path->depth];
	const struct ext2_dir_entry *entry = (const struct ext2_dir_entry *)leaf->block;
	uint32_t hash;

	if (is_node(path, leaf))
		return bad_index();
	if (!entry->inode || path->directory->inode->i_flags & EXT4_ENCRYPT_FL)
		return 0;
	EJ_TRY(hash_name(path, entry->name, (size_t)ext2fs_dirent_name_len(entry), &hash));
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

static errcode_t find_leaf(struct path *path, const char *name, size_t length)
{
	EJ_TRY(read_level(path, 0, 0));
	if (info_of(path)->info_length != sizeof(struct ext2_dx_root_info) ||
	    info_of(path)->indirect_levels >= MAX_LEVELS)
		return bad_index();
	path->depth = info_of(path)->indirect_levels + 1U;
	EJ_TRY(hash_name(path, name, length, &path->hash));
	return descend(path, 0);
}

/* Names with one hash may run on into the next leaf, whose hash then has its low bit set. */
static errcode_t next_leaf(struct path *path, bool *found)
{
	uint32_t index = path->depth;

	while (index &&
	       path->levels[index - 1].at + 1 == counts_of(&path->levels[index - 1])->count)
		index--;

	struct level *level = &path->levels[index ? index - 1 : 0];
	*found = index && level->entries[++level->at].hash == (path->hash | 1);
	if (!*found)
		return 0;
	EJ_TRY(read_child(path, index - 1));
	return descend(path, index);
}

static errcode_t start_path(struct ej_file *directory, struct path *path)
{
	ext2_filsys fs = directory->volume->fs;

	*path = (struct path){ .directory = directory,
			       .fs = fs,
			       .reads_left = UINT16_MAX,
			       .memory = malloc((size_t)(MAX_LEVELS + 3) * fs->blocksize) };
	return path->memory ? 0 : ENOMEM;
}

errcode_t ej_htree_visit_leaves(struct ej_file *directory, const char *name, ej_leaf_visitor *visit,
				void *context)
{
	struct path path;
	errcode_t err = start_path(directory, &path);

	if (!err)
		err = find_leaf(&path, name, strlen(name));
	for (bool done = false, more = true; !err && more;) {
		err = visit(context, path.levels[path.depth].physical,
			    path.levels[path.depth].block, &done);
		more = !done;
		if (!err && more)
			err = next_leaf(&path, &more);
	}
	free(path.memory);
	return err;
}

static errcode_t write_level(const struct path *path, uint32_t index)
{
	return ej_dir_block_write(path->directory, path->levels[index].physical,
				  path->levels[index].block);
}

/* Makes `block` the right-hand neighbour of the level at `index`. Their parent has room. */
static errcode_t add_sibling(struct path *path, uint32_t index, uint8_t *block, uint32_t hash)
{
	const struct level *parent = &path->levels[index - 1];
	struct ext2_dx_entry *place = parent->entries + parent->at + 1;
	uint32_t logical;

	EJ_TRY(ej_dir_block_append(path->directory, block, &logical));
	memmove(place + 1, place, (counts_of(parent)->count++ - parent->at - 1) * sizeof(*place));
	*place = (struct ext2_dx_entry){ hash, logical };
	EJ_TRY(write_level(path, index));
	return write_level(path, index - 1);
}

/* Moves a node's entries from `first` on into a new node. */
static uint8_t *move_entries(const struct path *path, const struct level *from, uint16_t first)
{
	uint8_t *node = memset(spare_block(path, 0), 0, path->fs->blocksize);
	const uint16_t count = counts_of(from)->count - first;

	ext2fs_set_rec_len(path->fs, path->fs->blocksize, (struct ext2_dir_entry *)node);
	memcpy(node + NODE_AT_ENTRIES, from->entries + first, count * sizeof(*from->entries));
	*(struct ext2_dx_countlimit *)(node + NODE_AT_ENTRIES) =
		(struct ext2_dx_countlimit){ limit_from(path->fs, NODE_AT_ENTRIES), count };
	return node;
}

static errcode_t split_node(struct path *path, uint32_t index)
{
	const struct level *level = &path->levels[index];
	const uint16_t kept = counts_of(level)->count / 2;
	uint8_t *node = move_entries(path, level, kept);

	counts_of(level)->count = kept;
	return add_sibling(path, index, node, level->entries[kept].hash);
}

static errcode_t deepen(struct path *path)
{
	const struct level *root = &path->levels[0];

	if (path->depth >=
	    (ext2fs_has_feature_largedir(path->fs->super) ? MAX_LEVELS : MAX_LEVELS - 1))
		return ej_fail(ENOSPC, "the directory's index is full");
	EJ_TRY(ej_dir_block_append(path->directory, move_entries(path, root, 0),
				   &root->entries->block));
	counts_of(root)->count = 1;
	info_of(path)->indirect_levels++;
	return write_level(path, 0);
}

static int by_hash(const void *left, const void *right)
{
	const struct ej_dir_entry *a = left;
	const struct ej_dir_entry *b = right;

	if (a->hash != b->hash)
		return a->hash < b->hash ? -1 : 1;
	return (a->name > b->name) - (a->name < b->name);
}

/* Splits the leaf in the middle of its bytes. `entries` has room for all that a block can hold. */
static errcode_t split_leaf(struct path *path, struct ej_dir_entry *entries)
{
	ext2_filsys fs = path->fs;
	uint8_t *leaf = path->levels[path->depth].block;
	const uint8_t *old = memcpy(spare_block(path, 1), leaf, fs->blocksize);
	size_t count = 0, kept = 1;
	uint32_t total = 0;

	for (uint32_t at = 0; at < ej_dir_block_room(fs); at += ej_dirent_length(fs, old + at)) {
		const struct ext2_dir_entry *raw = (const struct ext2_dir_entry *)(old + at);

		if (!raw->inode)
			continue;
		entries[count] =
			(struct ej_dir_entry){ raw->name, (uint32_t)ext2fs_dirent_name_len(raw),
					       raw->inode, ext2fs_dirent_file_type(raw), 0 };
		EJ_TRY(hash_name(path, raw->name, entries[count].length, &entries[count].hash));
		total += ej_dir_entry_bytes(&entries[count++]);
	}
	/* A leaf that is mostly gaps only needs packing. */
	if (total <= ej_dir_block_room(fs) / 2) {
		ej_dir_block_pack(fs, leaf, entries, count);
		return write_level(path, path->depth);
	}
	ej_sort(entries, count, sizeof(*entries), by_hash);
	for (uint32_t bytes = ej_dir_entry_bytes(entries); kept + 1 < count && bytes < total / 2;
	     kept++)
		bytes += ej_dir_entry_bytes(&entries[kept]);
	ej_dir_block_pack(fs, leaf, entries, kept);
	ej_dir_block_pack(fs, spare_block(path, 0), entries + kept, count - kept);
	return add_sibling(path, path->depth, spare_block(path, 0),
			   entries[kept].hash | (entries[kept].hash == entries[kept - 1].hash));
}

/* Splits the lowest block whose parent has room, or else adds a level. */
static errcode_t make_some_room(struct path *path)
{
	uint32_t index = path->depth;

	while (index && counts_of(&path->levels[index - 1])->count ==
				counts_of(&path->levels[index - 1])->limit)
		index--;
	if (index < path->depth)
		return index ? split_node(path, index) : deepen(path);

	struct ej_dir_entry *entries =
		calloc(path->fs->blocksize / EXT2_DIR_ENTRY_HEADER_LEN, sizeof(*entries));
	const errcode_t err = entries ? split_leaf(path, entries) : ENOMEM;
	free(entries);
	return err;
}

static errcode_t insert(struct path *path, const struct ej_dir_entry *entry)
{
	for (uint32_t tries = 0; tries < 4 * MAX_LEVELS; tries++) {
		EJ_TRY(find_leaf(path, entry->name, entry->length));
		const struct level *leaf = &path->levels[path->depth];

		if (ej_dir_block_insert(path->fs, leaf->block, entry))
			return ej_dir_leaf_write(path->directory, leaf->physical, leaf->block);
		EJ_TRY(make_some_room(path));
	}
	return bad_index();
}

errcode_t ej_htree_insert(struct ej_file *directory, struct ej_dir_entry entry)
{
	struct path path;
	errcode_t err = start_path(directory, &path);

	if (!err)
		err = insert(&path, &entry);
	free(path.memory);
	return err;
}

bool ej_htree_can_index(const struct ej_file *directory)
{
	const struct ext2_super_block *super = directory->volume->fs->super;

	return EJ_HAS_COMPAT(super, EXT2_FEATURE_COMPAT_DIR_INDEX) &&
	       EXT2_I_SIZE(directory->inode) == ej_super_block_size(super) &&
	       super->s_def_hash_version <= EXT2_HASH_TEA &&
	       super->s_flags & (EXT2_FLAGS_SIGNED_HASH | EXT2_FLAGS_UNSIGNED_HASH) &&
	       !(directory->inode->i_flags & (EXT4_INLINE_DATA_FL | EXT4_ENCRYPT_FL));
}

static errcode_t create(struct path *path)
{
	ext2_filsys fs = path->fs;
	const struct level *root = &path->levels[0];

	EJ_TRY(read_level(path, 0, 0));
	if (ej_dirent_length(fs, root->block) != DOT_BYTES)
		return bad_index();

	/* The leaf is the old block, with one free entry where "." and ".." were. */
	uint8_t *leaf = memcpy(spare_block(path, 0), root->block, fs->blocksize);
	memset(leaf, 0, ROOT_AT_INFO);
	EJ_TRY(ext2fs_set_rec_len(fs, DOT_BYTES + ej_dirent_length(fs, root->block + DOT_BYTES),
				  (struct ext2_dir_entry *)leaf));

	memset(root->block + ROOT_AT_INFO, 0, fs->blocksize - ROOT_AT_INFO);
	EJ_TRY(ext2fs_set_rec_len(fs, fs->blocksize - DOT_BYTES,
				  (struct ext2_dir_entry *)(root->block + DOT_BYTES)));
	*info_of(path) =
		(struct ext2_dx_root_info){ .hash_version = fs->super->s_def_hash_version,
					    .info_length = sizeof(struct ext2_dx_root_info) };
	*counts_of(root) = (struct ext2_dx_countlimit){ limit_from(fs, ROOT_AT_ENTRIES), 1 };
	path->directory->inode->i_flags |= EXT2_INDEX_FL;
	EJ_TRY(ej_dir_block_append(path->directory, leaf, &root->entries->block));
	return write_level(path, 0);
}

errcode_t ej_htree_create(struct ej_file *directory)
{
	struct path path;
	errcode_t err = start_path(directory, &path);

	if (!err)
		err = create(&path);
	free(path.memory);
	return err;
}
