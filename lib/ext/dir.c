#include "ext/dir.h"

#include <ctype.h>

#include "base/bytes.h"
#include "ext/htree.h"
#include "ext/name_cache.h"

struct search {
	ext2_filsys fs;
	const struct ej_file *directory;
	const char *name;
	size_t length;
	bool folds_case;
	bool replace;
	uint32_t new_inode;
	uint16_t new_mode;

	struct ej_dir_slot found;
	struct ext2_dir_entry *previous;
};

bool ej_name_is_valid(const char *name, size_t length)
{
	return length && length <= EXT2_NAME_LEN && !memchr(name, '/', length) &&
	       !memchr(name, 0, length) && !ej_name_is_dots(name, length);
}

static int file_type(ext2_filsys fs, uint16_t mode)
{
	return ext2fs_has_feature_filetype(fs->super) ? ej_file_type_of(mode) : 0;
}

static bool matches(const struct search *search, const struct ext2_dir_entry *entry)
{
	const size_t length = (size_t)ext2fs_dirent_name_len(entry);

	if (!entry->inode)
		return false;
	if (length == search->length && !memcmp(entry->name, search->name, length))
		return true;
	return search->folds_case &&
	       !ext2fs_casefold_cmp(search->fs->encoding, (const unsigned char *)entry->name,
				    length, (const unsigned char *)search->name, search->length);
}

static inline int visit_entry(struct ext2_dir_entry *entry, int offset, int block_size, char *block,
			      void *context)
{
	struct search *search = context;
	struct ext2_dir_entry *previous = search->previous;

	(void)block_size;
	search->previous = entry;
	if (!matches(search, entry))
		return 0;
	search->found = (struct ej_dir_slot){ entry->inode, 0, ext2fs_dirent_file_type(entry) };
	if (!search->replace)
		return DIRENT_ABORT;

	entry->inode = search->new_inode;
	if (search->new_inode)
		ext2fs_dirent_set_file_type(entry, file_type(search->fs, search->new_mode));
	else if (offset && (uintptr_t)previous >= (uintptr_t)block &&
		 (uintptr_t)previous < (uintptr_t)entry &&
		 (char *)previous + ej_dirent_length(search->fs, previous) == (char *)entry)
		ext2fs_set_rec_len(search->fs,
				   ej_dirent_length(search->fs, previous) +
					   ej_dirent_length(search->fs, entry),
				   previous);
	return DIRENT_CHANGED | DIRENT_ABORT;
}

static errcode_t search_leaf(void *context, uint64_t physical, uint8_t *block, bool *done)
{
	struct search *search = context;
	int outcome = 0;

	for (uint32_t at = 0; !outcome && at < search->fs->blocksize;
	     at += ej_dirent_length(search->fs, block + at))
		outcome = visit_entry((struct ext2_dir_entry *)(block + at), (int)at, 0,
				      (char *)block, search);
	*done = outcome != 0;
	if (*done)
		search->found.physical = physical;
	return outcome & DIRENT_CHANGED ? ej_dir_leaf_write(search->directory, physical, block) : 0;
}

static bool has_index(const struct ej_file *directory)
{
	return directory->inode->i_flags & EXT2_INDEX_FL && !ej_dir_is_inline(directory);
}

static errcode_t search_first_block(struct search *search)
{
	_Alignas(8) uint8_t block[EXT2_MAX_BLOCK_SIZE];
	uint64_t physical;

	EJ_TRY(ej_dir_block_find(search->directory, 0, &physical, block));
	return search_leaf(search, physical, block, &(bool){ false });
}

static errcode_t find_entry(struct ej_file *directory, void *context)
{
	struct search *search = context;

	search->directory = directory;
	search->length = strlen(search->name);
	search->folds_case = directory->inode->i_flags & EXT4_CASEFOLD_FL && search->fs->encoding;
	if (ej_dir_is_inline(directory))
		return ext2fs_dir_iterate(search->fs, directory->number, DIRENT_FLAG_INCLUDE_EMPTY,
					  NULL, visit_entry, search);
	if (ej_name_is_dots(search->name, search->length))
		return search_first_block(search);
	return has_index(directory)
		       ? ej_htree_visit_leaves(directory, search->name, search_leaf, search)
		       : ej_name_cache_search(directory, search->name, search_leaf, search);
}

errcode_t ej_dir_lookup(struct ej_volume *volume, uint32_t directory, const char *name,
			struct ej_dir_slot *slot)
{
	struct search search = { .fs = volume->fs, .name = name };
	const errcode_t err = ej_with_directory(volume, directory, find_entry, &search);

	*slot = search.found;
	/* Those of an inline directory are made up, without a type. */
	if (ej_name_is_dots(name, strlen(name)))
		slot->type = file_type(volume->fs, LINUX_S_IFDIR);
	return err;
}

errcode_t ej_dir_open_child(struct ej_volume *volume, struct ej_dir_slot slot,
			    struct ej_file *child)
{
	const uint32_t number = (uint32_t)slot.inode;
	const char *fault = NULL;

	EJ_TRY(ej_file_open_without_map(volume, number, child));
	if (ej_inode_is_internal(volume->fs->super, number) ||
	    child->inode->i_flags & EXT4_EA_INODE_FL)
		fault = "is the filesystem's own";
	else if (!child->inode->i_links_count)
		fault = "is deleted";
	else if (slot.type && slot.type != file_type(volume->fs, child->inode->i_mode))
		fault = "is of another type";
	return fault ? ej_fail(EJ_ET_FS_DAMAGED, "a name leads to inode %u, which %s", number,
			       fault)
		     : 0;
}

errcode_t ej_dir_check_parent(struct ej_volume *volume, uint32_t directory, uint32_t parent)
{
	struct ej_dir_slot dots;

	EJ_TRY(ej_dir_lookup(volume, directory, "..", &dots));
	if (dots.inode == parent && directory != EXT2_ROOT_INO)
		return 0;
	return ej_fail(EJ_ET_FS_DAMAGED, "directory inode %u has a name outside its parent",
		       directory);
}

static errcode_t replace_entry(struct ej_file *directory, void *context)
{
	struct search *search = context;

	EJ_TRY(find_entry(directory, search));
	if (!search->found.inode)
		return ej_fail(EJ_ET_FS_DAMAGED, "an entry is missing");
	return search->new_inode
		       ? 0
		       : ej_name_cache_add_room(directory, search->name, search->found.physical);
}

errcode_t ej_dir_replace(struct ej_volume *volume, uint32_t directory, const char *name,
			 uint32_t inode, uint16_t mode)
{
	struct search search = { .fs = volume->fs,
				 .name = name,
				 .replace = true,
				 .new_inode = inode,
				 .new_mode = mode };

	return ej_with_directory(volume, directory, replace_entry, &search);
}

/* A new block that holds these entries. */
static errcode_t append_with(struct ej_file *directory, const struct ej_dir_entry *entries,
			     size_t count, uint32_t *logical)
{
	uint8_t *block = malloc(directory->volume->fs->blocksize);

	if (!block)
		return ENOMEM;
	ej_dir_block_pack(directory->volume->fs, block, entries, count);

	const errcode_t err = ej_dir_block_append(directory, block, logical);
	free(block);
	return err;
}

struct insertion {
	const struct ej_file *directory;
	const struct ej_dir_entry *entry;
	uint64_t physical; /* once it is done */
};

static errcode_t insert_into(void *context, uint64_t physical, uint8_t *block, bool *done)
{
	struct insertion *insertion = context;

	*done = ej_dir_block_insert(insertion->directory->volume->fs, block, insertion->entry);
	if (!*done)
		return 0;
	insertion->physical = physical;
	return ej_dir_leaf_write(insertion->directory, physical, block);
}

static errcode_t add_without_index(struct ej_file *directory, const struct ej_dir_entry *entry)
{
	struct insertion insertion = { directory, entry, 0 };
	uint32_t logical;

	EJ_TRY(ej_name_cache_find_room(directory, insert_into, &insertion));
	/* As in Linux, a directory gets an index when it outgrows its first block. */
	if (!insertion.physical && ej_htree_can_index(directory)) {
		EJ_TRY(ej_htree_create(directory));
		return ej_htree_insert(directory, *entry);
	}
	if (!insertion.physical) {
		EJ_TRY(append_with(directory, entry, 1, &logical));
		insertion.physical = ej_extents_at(&directory->map.extents, logical).physical;
		EJ_TRY(ej_name_cache_add_room(directory, NULL, insertion.physical));
	}
	return ej_name_cache_add(directory, entry->name, insertion.physical);
}

static errcode_t add_entry(struct ej_file *directory, void *context)
{
	ext2_filsys fs = directory->volume->fs;
	const struct ej_dir_entry *entry = context;

	if (ej_dir_is_inline(directory)) {
		const errcode_t err =
			ext2fs_link(fs, directory->number, entry->name, entry->inode, entry->type);

		if (err != EXT2_ET_DIR_NO_SPACE)
			return err;
		EJ_TRY(ext2fs_expand_dir(fs, directory->number));
		EJ_TRY(ej_file_reload(directory));
		if (ej_dir_is_inline(directory))
			return EXT2_ET_DIR_CORRUPTED;
		EJ_TRY(ej_file_read_map(directory));
	}
	return has_index(directory) ? ej_htree_insert(directory, *entry)
				    : add_without_index(directory, entry);
}

errcode_t ej_dir_add(struct ej_volume *volume, uint32_t directory, const char *name, uint32_t inode,
		     uint16_t mode)
{
	struct ej_dir_entry entry = { name, (uint32_t)strlen(name), inode,
				      file_type(volume->fs, mode), 0 };

	return ej_with_directory(volume, directory, add_entry, &entry);
}

errcode_t ej_dir_start(struct ej_file *directory, uint32_t parent)
{
	const int type = file_type(directory->volume->fs, LINUX_S_IFDIR);
	const struct ej_dir_entry dots[] = { { ".", 1, directory->number, type, 0 },
					     { "..", 2, parent, type, 0 } };

	directory->inode->i_links_count = 2;
	EJ_TRY(ej_file_set_size(directory, 0));
	return append_with(directory, dots, EJ_COUNT(dots), &(uint32_t){ 0 });
}

errcode_t ej_dir_count_child(struct ej_file *directory, int change)
{
	struct ext2_inode *inode = directory->inode;

	/* A count of 1 stands for "too many to count", and stays. */
	if (inode->i_links_count == 1 || (change < 0 && inode->i_links_count <= 2))
		return 0;
	if (change < 0 || inode->i_links_count < EXT2_LINK_MAX)
		inode->i_links_count = (uint16_t)(inode->i_links_count + change);
	else if (ext2fs_has_feature_dir_nlink(directory->volume->fs->super) &&
		 inode->i_flags & EXT2_INDEX_FL)
		inode->i_links_count = 1;
	else
		return ej_fail(EMLINK, "the directory has too many subdirectories");
	return 0;
}

const char *ej_parse_inode_name(const char *text, uint32_t *number)
{
	char *end;

	if (text[0] != '<' || !isdigit((unsigned char)text[1]))
		return NULL;

	const unsigned long long value = strtoull(text + 1, &end, 10);
	if (value > UINT32_MAX || end[0] != '>' || (end[1] && end[1] != '/'))
		return NULL;
	*number = (uint32_t)value;
	return end + 1;
}
