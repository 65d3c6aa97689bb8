#include "fs/dir.h"

#include <ctype.h>

#include "base/bytes.h"
#include "fs/htree.h"
#include "fs/quota.h"

struct search {
	ext2_filsys fs;
	struct ej_file directory;
	const char *name;
	size_t length;
	bool folds_case;
	bool replace;
	uint32_t new_inode;
	uint16_t new_mode;

	uint32_t found;
	struct ext2_dir_entry *previous;
};

bool ej_name_is_valid(const char *name, size_t length)
{
	return length && length <= EXT2_NAME_LEN && !memchr(name, '/', length) &&
	       !memchr(name, 0, length) && !ej_name_is_dots(name, length);
}

static int file_type(ext2_filsys fs, uint16_t mode)
{
	static const uint8_t types[16] = {
		[LINUX_S_IFREG >> 12] = EXT2_FT_REG_FILE, [LINUX_S_IFDIR >> 12] = EXT2_FT_DIR,
		[LINUX_S_IFCHR >> 12] = EXT2_FT_CHRDEV,	  [LINUX_S_IFBLK >> 12] = EXT2_FT_BLKDEV,
		[LINUX_S_IFIFO >> 12] = EXT2_FT_FIFO,	  [LINUX_S_IFSOCK >> 12] = EXT2_FT_SOCK,
		[LINUX_S_IFLNK >> 12] = EXT2_FT_SYMLINK,
	};

	return ext2fs_has_feature_filetype(fs->super) ? types[mode >> 12] : 0;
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
	search->found = entry->inode;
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
	return outcome & DIRENT_CHANGED ? ej_dir_leaf_write(&search->directory, physical, block)
					: 0;
}

static bool is_inline(const struct ej_file *directory)
{
	return directory->inode->i_flags & EXT4_INLINE_DATA_FL;
}

static bool has_index(const struct ej_file *directory)
{
	return directory->inode->i_flags & EXT2_INDEX_FL && !is_inline(directory);
}

static errcode_t search_open(struct search *search)
{
	struct ej_file *directory = &search->directory;

	if (!LINUX_S_ISDIR(directory->inode->i_mode))
		return EXT2_ET_NO_DIRECTORY;
	search->length = strlen(search->name);
	search->folds_case = directory->inode->i_flags & EXT4_CASEFOLD_FL && search->fs->encoding;
	if (is_inline(directory) || ej_name_is_dots(search->name, search->length))
		return ext2fs_dir_iterate(search->fs, directory->number, DIRENT_FLAG_INCLUDE_EMPTY,
					  NULL, visit_entry, search);
	return has_index(directory)
		       ? ej_htree_visit_leaves(directory, search->name, search_leaf, search)
		       : ej_dir_visit_blocks(directory, search_leaf, search);
}

static errcode_t run_search(struct ej_volume *volume, uint32_t directory, struct search *search)
{
	errcode_t err = ej_file_open_without_map(volume, directory, &search->directory);

	if (!err)
		err = search_open(search);
	ej_file_close(&search->directory);
	return err;
}

errcode_t ej_dir_lookup(struct ej_volume *volume, uint32_t directory, const char *name,
			uint32_t *inode)
{
	struct search search = { .fs = volume->fs, .name = name };
	const errcode_t err = run_search(volume, directory, &search);

	*inode = search.found;
	return ej_in_directory(err, directory);
}

errcode_t ej_dir_replace(struct ej_volume *volume, uint32_t directory, const char *name,
			 uint32_t inode, uint16_t mode)
{
	struct search search = { .fs = volume->fs,
				 .name = name,
				 .replace = true,
				 .new_inode = inode,
				 .new_mode = mode };
	errcode_t err = run_search(volume, directory, &search);

	if (!err && !search.found)
		err = ej_fail(EJ_ET_FS_DAMAGED, "an entry is missing");
	return ej_in_directory(err, directory);
}

/* A new block that holds these entries. */
static errcode_t append_with(struct ej_file *directory, const struct ej_dir_entry *entries,
			     size_t count)
{
	uint8_t *block = malloc(directory->volume->fs->blocksize);
	uint32_t logical;

	if (!block)
		return ENOMEM;
	ej_dir_block_pack(directory->volume->fs, block, entries, count);

	const errcode_t err = ej_dir_block_append(directory, block, &logical);
	free(block);
	return err;
}

struct insertion {
	const struct ej_file *directory;
	const struct ej_dir_entry *entry;
	bool done;
};

static errcode_t insert_into(void *context, uint64_t physical, uint8_t *block, bool *done)
{
	struct insertion *insertion = context;

	*done = insertion->done =
		ej_dir_block_insert(insertion->directory->volume->fs, block, insertion->entry);
	return *done ? ej_dir_leaf_write(insertion->directory, physical, block) : 0;
}

static errcode_t add_entry(struct ej_file *directory, struct ej_dir_entry entry)
{
	ext2_filsys fs = directory->volume->fs;
	struct insertion insertion = { directory, &entry, false };

	if (is_inline(directory)) {
		const errcode_t err =
			ext2fs_link(fs, directory->number, entry.name, entry.inode, entry.type);

		if (err != EXT2_ET_DIR_NO_SPACE)
			return err;
		EJ_TRY(ext2fs_expand_dir(fs, directory->number));
		EJ_TRY(ej_file_reload(directory));
		if (is_inline(directory))
			return EXT2_ET_DIR_CORRUPTED;
	}
	if (has_index(directory))
		return ej_htree_insert(directory, entry);
	EJ_TRY(ej_dir_visit_blocks(directory, insert_into, &insertion));
	if (insertion.done)
		return 0;
	/* As in Linux, a directory gets an index when it outgrows its first block. */
	if (!ej_htree_can_index(directory))
		return append_with(directory, &entry, 1);
	EJ_TRY(ej_htree_create(directory));
	return ej_htree_insert(directory, entry);
}

errcode_t ej_dir_add(struct ej_volume *volume, uint32_t directory, const char *name, uint32_t inode,
		     uint16_t mode)
{
	struct ej_file file;
	errcode_t err = ej_file_open_without_map(volume, directory, &file);

	if (!err)
		err = add_entry(&file, (struct ej_dir_entry){ name, (uint32_t)strlen(name), inode,
							      file_type(volume->fs, mode), 0 });
	ej_file_close(&file);
	return ej_in_directory(err, directory);
}

errcode_t ej_dir_start(struct ej_file *directory, uint32_t parent)
{
	const int type = file_type(directory->volume->fs, LINUX_S_IFDIR);
	const struct ej_dir_entry dots[] = { { ".", 1, directory->number, type, 0 },
					     { "..", 2, parent, type, 0 } };

	directory->inode->i_links_count = 2;
	EJ_TRY(ej_file_set_size(directory, 0));
	return append_with(directory, dots, EJ_COUNT(dots));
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
