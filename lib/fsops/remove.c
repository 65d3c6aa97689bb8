/* remove.c - removing names and trees. A tree too large for one transaction goes from its leaves
 * up. */
#include "base/bytes.h"
#include "fs/dir.h"
#include "fsops/node.h"

struct sweep {
	ext2_filsys fs;
	EJ_ARRAY(uint32_t) inodes;
	size_t most; /* 0: only list the subdirectories; else clear this many names */
	errcode_t error;
};

static errcode_t is_directory(ext2_filsys fs, uint32_t number, bool *answer)
{
	struct ext2_inode inode;

	EJ_TRY(ext2fs_read_inode(fs, number, &inode));
	*answer = LINUX_S_ISDIR(inode.i_mode);
	return 0;
}

static int visit(struct ext2_dir_entry *entry, int offset, int block_size, char *block,
		 void *context)
{
	struct sweep *sweep = context;
	const size_t length = (size_t)ext2fs_dirent_name_len(entry);

	(void)offset;
	(void)block_size;
	(void)block;
	if (length && length <= 2 && !memcmp(entry->name, "..", length))
		return 0;
	if (entry->inode < EXT2_FIRST_INO(sweep->fs->super))
		sweep->error = ej_fail(EJ_ET_FS_DAMAGED, "a name leads to the reserved inode %u",
				       entry->inode);
	else
		sweep->error = EJ_PUSH(&sweep->inodes, entry->inode);
	if (sweep->error || !sweep->most)
		return sweep->error ? DIRENT_ABORT : 0;
	entry->inode = 0;
	return DIRENT_CHANGED | (sweep->inodes.count == sweep->most ? DIRENT_ABORT : 0);
}

static errcode_t sweep_directory(struct sweep *sweep, uint32_t directory, size_t most)
{
	sweep->inodes.count = 0;
	sweep->most = most;
	EJ_TRY(ext2fs_dir_iterate(sweep->fs, directory, 0, NULL, visit, sweep));
	return sweep->error;
}

static errcode_t drop_entry(struct ej_editor *editor, uint32_t directory, uint32_t inode)
{
	bool was_directory;

	EJ_TRY(is_directory(editor->volume->fs, inode, &was_directory));
	if (was_directory)
		EJ_TRY(ej_edit_touch_directory(editor, directory, -1));
	return ej_edit_drop_link(editor, inode);
}

static errcode_t empty_directory(struct ej_editor *editor, uint32_t directory, uint32_t depth);

static errcode_t empty_with(struct ej_editor *editor, uint32_t directory, uint32_t depth,
			    struct sweep *sweep)
{
	const size_t batch = ej_max(editor->budget / 8, 1);

	EJ_TRY(sweep_directory(sweep, directory, 0));
	for (size_t i = 0; i < sweep->inodes.count; i++) {
		bool descend;

		EJ_TRY(is_directory(sweep->fs, sweep->inodes.items[i], &descend));
		if (descend)
			EJ_TRY(empty_directory(editor, sweep->inodes.items[i], depth + 1));
	}
	/* Removing the names one by one would search a directory without an index once for each. */
	for (bool more = sweep->inodes.count > 0; more; more = sweep->inodes.count == batch) {
		EJ_TRY(sweep_directory(sweep, directory, batch));
		for (size_t i = 0; i < sweep->inodes.count; i++)
			EJ_TRY(drop_entry(editor, directory, sweep->inodes.items[i]));
		EJ_TRY(ej_edit_step_if_due(editor));
	}
	return 0;
}

static errcode_t empty_directory(struct ej_editor *editor, uint32_t directory, uint32_t depth)
{
	struct sweep sweep = { .fs = editor->volume->fs };

	if (depth > EJ_MAX_DEPTH)
		return ej_fail(ELOOP, "the tree is more than %d directories deep", EJ_MAX_DEPTH);

	const errcode_t err = empty_with(editor, directory, depth, &sweep);
	free(sweep.inodes.items);
	return err;
}

errcode_t ej_edit_remove_tree(struct ej_editor *editor, const struct ej_place *place)
{
	if (LINUX_S_ISDIR(place->mode))
		EJ_TRY(empty_directory(editor, place->inode, 1));
	EJ_TRY(ej_dir_replace(editor->volume, place->parent, place->name, 0, 0));
	EJ_TRY(ej_edit_touch_directory(editor, place->parent, -LINUX_S_ISDIR(place->mode)));
	return ej_edit_drop_link(editor, place->inode);
}

static errcode_t remove_path(struct ej_editor *editor, const char *path, uint32_t flags)
{
	struct ej_place place;
	bool empty = true;

	EJ_TRY(ej_edit_enter(editor));
	if (flags & ~EJ_REMOVE_RECURSIVE)
		return ej_fail(EJ_ET_USAGE, "unknown flags for ej_remove");
	EJ_TRY(ej_place_need(editor->volume, path, EJ_KEEP_LINK, &place));
	if (!place.parent)
		return ej_fail(EINVAL, "the root, '.' and '..' cannot be removed");
	if (LINUX_S_ISDIR(place.mode) && !flags)
		EJ_TRY(ej_dir_is_empty(editor->volume, place.inode, &empty));
	return empty ? ej_edit_remove_tree(editor, &place) : ENOTEMPTY;
}

errcode_t ej_remove(ej_editor *editor, const char *path, uint32_t flags)
{
	return ej_edit_leave(editor, remove_path(editor, path, flags), path);
}
