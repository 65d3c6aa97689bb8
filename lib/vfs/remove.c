/* remove.c - removing names and trees. A tree too large for one transaction goes from its leaves
 * up, and all of it is checked before the first step. */
#include "base/bytes.h"
#include "base/name.h"
#include "ext/dir_iterator.h"
#include "ext/xattr.h"
#include "vfs/naming.h"

struct removal {
	struct ej_editor *editor;
	uint32_t top;
	bool only_checks, is_checked;
	char failed[PATH_MAX]; /* the path of what was refused, from the top */
};

static errcode_t empty_directory(struct removal *removal, uint32_t directory, uint32_t depth);

static errcode_t check_child(const struct removal *removal, uint32_t directory,
			     struct ej_dir_slot slot, struct ej_file *child)
{
	struct ej_volume *volume = removal->editor->volume;

	EJ_TRY(ej_dir_open_child(volume, slot, child));
	EJ_TRY(ej_may_change(child, false));
	if (LINUX_S_ISDIR(child->inode->i_mode))
		EJ_TRY(ej_dir_check_parent(volume, child->number, directory));
	/* The removal itself checks the rest. */
	if (!removal->only_checks)
		return 0;
	EJ_TRY(ej_file_read_map(child));
	return ej_xattrs_verify(child);
}

static errcode_t remove_child(struct removal *removal, uint32_t directory, struct ej_dir_slot slot,
			      uint32_t depth)
{
	struct ej_editor *editor = removal->editor;
	struct ej_file child;
	const errcode_t err = check_child(removal, directory, slot, &child);
	const bool has_children = !err && LINUX_S_ISDIR(child.inode->i_mode);

	ej_file_close(&child);
	EJ_TRY(err);
	if (has_children)
		EJ_TRY(empty_directory(removal, (uint32_t)slot.inode, depth + 1));
	if (removal->only_checks)
		return 0;
	if (has_children)
		EJ_TRY(ej_edit_touch_directory(editor, directory, -1));
	EJ_TRY(ej_edit_drop_link(editor, (uint32_t)slot.inode));
	return ej_dir_clear(editor->volume, directory, slot);
}

static errcode_t step_if_due(struct removal *removal)
{
	struct ej_editor *editor = removal->editor;

	if (removal->only_checks || editor->in_group || !ej_edit_is_full(editor, 0))
		return 0;
	if (!removal->is_checked) {
		removal->only_checks = removal->is_checked = true;
		/* A failure leaves the flag set, and its path is whole. */
		EJ_TRY(empty_directory(removal, removal->top, 1));
		removal->only_checks = false;
	}
	return ej_edit_step(editor);
}

/* Not inlined: its buffers would be a part of every level of the recursion. */
__attribute__((noinline)) static void note_name(struct removal *removal, uint32_t directory,
						struct ej_dir_slot slot, errcode_t err)
{
	char name[EXT2_NAME_LEN + 1], below[PATH_MAX], cause[EJ_MESSAGE_MAX];

	ej_format(cause, sizeof(cause), "%s", ej_strerror(err));
	ej_format(below, sizeof(below), "%s", removal->failed);
	if (!ej_dir_name_at(removal->editor->volume, directory, slot, name))
		ej_format(removal->failed, sizeof(removal->failed), "%s%s%s", name,
			  *below ? "/" : "", below);
	ej_error_describe(err, "%s", cause);
}

static errcode_t empty_directory(struct removal *removal, uint32_t directory, uint32_t depth)
{
	const bool only_checks = removal->only_checks;
	ej_dir_slots slots = { 0 };

	if (depth > EJ_MAX_DEPTH)
		return ej_fail(ELOOP, "the tree is more than %d directories deep", EJ_MAX_DEPTH);
	errcode_t err = ej_dir_list(removal->editor->volume, directory, &slots);

	/* In the names' order, each block of inodes would be logged once for each of them. */
	EJ_SORT_BY_KEY(&slots);
	for (size_t i = 0; !err && i < slots.count; i++) {
		err = remove_child(removal, directory, slots.items[i], depth);
		if (err && only_checks == removal->only_checks)
			note_name(removal, directory, slots.items[i], err);
		if (!err)
			err = step_if_due(removal);
	}
	free(slots.items);
	return err;
}

errcode_t ej_edit_remove_tree(struct ej_editor *editor, const struct ej_place *place)
{
	if (LINUX_S_ISDIR(place->mode)) {
		struct removal removal = { .editor = editor, .top = place->inode };

		EJ_TRY(ej_dir_check_parent(editor->volume, place->inode, place->parent));

		const errcode_t err = empty_directory(&removal, place->inode, 1);
		if (err)
			return *removal.failed
				       ? ej_fail_in(err, "at %s", ej_word(removal.failed).text)
				       : err;
	}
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
	EJ_TRY(ej_may_replace(editor->volume, &place));
	if (LINUX_S_ISDIR(place.mode) && !flags)
		EJ_TRY(ej_dir_is_empty(editor->volume, place.inode, &empty));
	return empty ? ej_edit_remove_tree(editor, &place) : ENOTEMPTY;
}

errcode_t ej_remove(ej_editor *editor, const char *path, uint32_t flags)
{
	return ej_edit_leave(editor, remove_path(editor, path, flags), path);
}
