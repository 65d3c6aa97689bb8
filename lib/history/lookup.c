/* lookup.c - listing directories, and following paths. */

#include <stdio.h>

#include "base/bytes.h"
#include "base/name.h"
#include "ext/dir.h"
#include "format/entries.h"
#include "vfs/node.h"

struct listing {
	const struct ej_files *files;
	struct ej_node *directory;
	ej_children *children;
	const char *wanted; /* if set, the only name to keep */
	size_t wanted_length;
	bool broken;
};

static errcode_t take_entries(struct listing *listing, struct ej_entry_reader reader)
{
	struct ej_entry entry;

	while (ej_entry_next(&reader, &entry)) {
		if (listing->wanted && (entry.length != listing->wanted_length ||
					memcmp(entry.name, listing->wanted, entry.length) != 0))
			continue;
		EJ_TRY(EJ_RESERVE(listing->children, listing->children->count + 1));

		char *name = strndup(entry.name, entry.length);
		if (!name)
			return ENOMEM;
		listing->children->items[listing->children->count++] =
			(struct ej_child){ name, entry.inode,
					   ej_name_is_valid(entry.name, entry.length) };
	}
	listing->broken |= reader.broken;
	return 0;
}

static errcode_t take_block(struct listing *listing, uint64_t block, uint8_t *data)
{
	const struct ej_files *files = listing->files;
	struct ej_node *directory = listing->directory;
	const uint32_t size = files->store->block_size;
	const uint64_t doubts = ej_files_doubts(files);

	EJ_TRY(ej_check_interrupt());
	EJ_TRY(ej_store_read_block(files->store, block, data));
	directory->maybe_newer |= ej_files_doubts(files) != doubts;
	if (!directory->bad_checksum && ej_entries_are_sound(data, size) &&
	    !ext2fs_dir_block_csum_verify(files->fs, directory->number,
					  (struct ext2_dir_entry *)data))
		directory->bad_checksum = "a block of entries";
	return take_entries(listing, (struct ej_entry_reader){ .data = data, .size = size });
}

static errcode_t take_blocks(struct listing *listing, uint8_t *data)
{
	struct ej_node *directory = listing->directory;
	const errcode_t err = ej_node_read_map(listing->files, directory);
	const ej_extents *extents = &directory->map.extents;
	const uint64_t size =
		ej_min(ej_div_up(EXT2_I_SIZE(directory->inode), listing->files->store->block_size),
		       ej_super_block_count(listing->files->fs->super));

	for (size_t i = 0; (!err || ej_is_damage(err)) && i < extents->count; i++)
		for (uint64_t at = 0;
		     at < extents->items[i].count && extents->items[i].logical + at < size; at++)
			EJ_TRY(take_block(listing, extents->items[i].physical + at, data));
	return err;
}

static errcode_t list(struct listing *listing)
{
	const struct ext2_inode *inode = listing->directory->inode;
	struct ej_entry_reader parts[EJ_INLINE_PARTS];

	*listing->children = (ej_children){ 0 };
	if (!LINUX_S_ISDIR(inode->i_mode))
		return ENOTDIR;
	if (inode->i_flags & EXT4_ENCRYPT_FL)
		return ej_fail(EJ_ET_UNSUPPORTED, "it is encrypted");
	ej_inline_entries(listing->directory->raw, parts);
	for (size_t i = 0; i < EJ_INLINE_PARTS; i++)
		EJ_TRY(take_entries(listing, parts[i]));

	uint8_t *data = malloc(listing->files->store->block_size);
	const errcode_t err = data ? take_blocks(listing, data) : ENOMEM;
	free(data);
	if (!err && listing->broken)
		return ej_fail(EJ_ET_FS_DAMAGED, "some of its entries cannot be read");
	return err;
}

static int compare_children(const void *left, const void *right)
{
	return strcmp(((const struct ej_child *)left)->name,
		      ((const struct ej_child *)right)->name);
}

errcode_t ej_node_list(const struct ej_files *files, struct ej_node *directory,
		       ej_children *children)
{
	const errcode_t err = list(
		&(struct listing){ .files = files, .directory = directory, .children = children });

	EJ_SORT(children, compare_children);
	return err;
}

void ej_children_free(ej_children *children)
{
	for (size_t i = 0; i < children->count; i++)
		free(children->items[i].name);
	free(children->items);
	*children = (ej_children){ 0 };
}

struct descent {
	const struct ej_files *files;
	struct ej_node *node;
	EJ_ARRAY(uint32_t) above;
	uint32_t symlinks;
	bool maybe_newer;
};

static errcode_t move_to(struct descent *descent, uint32_t number)
{
	descent->maybe_newer |= descent->node->maybe_newer;
	ej_node_close(descent->node);
	return ej_node_open(descent->files, number, descent->node);
}

static errcode_t move_up(struct descent *descent)
{
	return descent->above.count ? move_to(descent, descent->above.items[--descent->above.count])
				    : 0;
}

static errcode_t move_down(struct descent *descent, const char *name, size_t length)
{
	ej_children children;
	const errcode_t err = list(
		&(struct listing){ descent->files, descent->node, &children, name, length, false });
	const uint32_t number = children.count ? children.items[0].inode : 0;

	ej_children_free(&children);
	if (!number && !err && descent->node->maybe_newer)
		return ej_fail(ENOENT, "not found, but no version of its directory is that old");
	if (!number)
		return err ? err : ENOENT;
	ej_error_forget();
	EJ_TRY(EJ_PUSH(&descent->above, descent->node->number));
	return move_to(descent, number);
}

static errcode_t descend(struct descent *descent, const char *path, bool follow);

static errcode_t follow_link(struct descent *descent)
{
	char *target = NULL;
	errcode_t err = ++descent->symlinks > EJ_MAX_SYMLINKS
				? ELOOP
				: ej_node_read_link(descent->files, descent->node, &target);

	if (!err && target[0] == '/') {
		descent->above.count = 0;
		err = move_to(descent, EXT2_ROOT_INO);
	} else if (!err) {
		err = move_up(descent);
	}
	if (!err)
		err = descend(descent, target, true);
	free(target);
	return err;
}

static errcode_t descend(struct descent *descent, const char *path, bool follow)
{
	for (size_t length; *(path += strspn(path, "/")); path += length) {
		length = strcspn(path, "/");
		if (!LINUX_S_ISDIR(descent->node->inode->i_mode))
			return ENOTDIR;
		if (!ej_name_is_dots(path, length))
			EJ_TRY(move_down(descent, path, length));
		else if (length == 2)
			EJ_TRY(move_up(descent));
		if (LINUX_S_ISLNK(descent->node->inode->i_mode) && (follow || path[length]))
			EJ_TRY(follow_link(descent));
	}
	return 0;
}

errcode_t ej_node_find(const struct ej_files *files, const char *path, bool follow,
		       struct ej_node *node)
{
	struct descent descent = { .files = files, .node = node };
	uint32_t start = EXT2_ROOT_INO;
	const char *rest = ej_parse_inode_name(path, &start);

	*node = (struct ej_node){ 0 };

	errcode_t err = !*path || !start || start > files->fs->super->s_inodes_count
				? ENOENT
				: move_to(&descent, start);
	if (!err)
		err = descend(&descent, rest ? rest : path, follow);
	node->maybe_newer |= descent.maybe_newer;
	free(descent.above.items);
	return err ? ej_fail_in(err, "%s", ej_word(path).text) : 0;
}
