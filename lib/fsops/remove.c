/* remove.c - removing names and trees. A tree too large for one transaction goes from its leaves
 * up. */
#include "base/bytes.h"
#include "fs/dir.h"
#include "fs/sweep.h"
#include "fsops/node.h"

static errcode_t is_directory(ext2_filsys fs, uint32_t number, bool *answer)
{
	struct ext2_inode inode;

	if (number == EXT2_ROOT_INO || ej_inode_is_internal(fs->super, number))
		return ej_fail(EJ_ET_FS_DAMAGED, "a name leads to the reserved inode %u", number);
	EJ_TRY(ext2fs_read_inode(fs, number, &inode));
	*answer = LINUX_S_ISDIR(inode.i_mode);
	return 0;
}

static errcode_t empty_directory(struct ej_editor *editor, uint32_t directory, uint32_t depth);

static errcode_t remove_child(struct ej_editor *editor, uint32_t directory, struct ej_dir_slot slot,
			      uint32_t depth)
{
	const uint32_t inode = (uint32_t)slot.inode;
	bool has_children;

	EJ_TRY(is_directory(editor->volume->fs, inode, &has_children));
	if (has_children) {
		EJ_TRY(empty_directory(editor, inode, depth + 1));
		EJ_TRY(ej_edit_touch_directory(editor, directory, -1));
	}
	EJ_TRY(ej_dir_clear(editor->volume, directory, slot));
	EJ_TRY(ej_edit_drop_link(editor, inode));
	return ej_edit_step_if_due(editor);
}

static errcode_t empty_directory(struct ej_editor *editor, uint32_t directory, uint32_t depth)
{
	ej_dir_slots slots = { 0 };

	if (depth > EJ_MAX_DEPTH)
		return ej_fail(ELOOP, "the tree is more than %d directories deep", EJ_MAX_DEPTH);
	errcode_t err = ej_dir_list(editor->volume, directory, &slots);

	/* In the names' order, each block of inodes would be logged once for each of them. */
	EJ_SORT_BY_KEY(&slots);
	for (size_t i = 0; !err && i < slots.count; i++)
		err = remove_child(editor, directory, slots.items[i], depth);
	free(slots.items);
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
