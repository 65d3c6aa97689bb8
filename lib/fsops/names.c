/* names.c - mkdir, rename and the two kinds of link. */
#include "fs/dir.h"
#include "fs/sweep.h"
#include "fsops/node.h"

static errcode_t make_one(struct ej_editor *editor, const char *path, uint32_t mode, bool may_exist)
{
	struct ej_place place;
	uint32_t inode;

	EJ_TRY(ej_place_find(editor->volume, path, may_exist ? EJ_FOLLOW_LINK : EJ_KEEP_LINK,
			     &place));
	return may_exist && LINUX_S_ISDIR(place.mode)
		       ? 0
		       : ej_edit_make_directory(editor, &place, mode, &inode);
}

static errcode_t make_directory(struct ej_editor *editor, const char *path, uint32_t mode,
				uint32_t flags)
{
	EJ_TRY(ej_edit_enter(editor));
	if (flags & ~EJ_MKDIR_PARENTS)
		return ej_fail(EJ_ET_USAGE, "unknown flags for ej_mkdir");
	for (const char *slash = path;
	     flags && *slash && (slash = strchr(slash + 1, '/')) && slash[strspn(slash, "/")];) {
		char *parent = strndup(path, (size_t)(slash - path));
		const errcode_t err = parent ? make_one(editor, parent, 0755, true) : ENOMEM;

		free(parent);
		EJ_TRY(err);
	}
	return make_one(editor, path, mode, flags != 0);
}

errcode_t ej_mkdir(ej_editor *editor, const char *path, uint32_t mode, uint32_t flags)
{
	return ej_edit_leave(editor, make_directory(editor, path, mode, flags), path);
}

static errcode_t find_free_name(struct ej_editor *editor, const char *path, struct ej_place *place)
{
	EJ_TRY(ej_edit_enter(editor));
	EJ_TRY(ej_place_find(editor->volume, path, EJ_KEEP_LINK, place));
	return place->inode ? EEXIST : 0;
}

static errcode_t add_link(struct ej_editor *editor, const char *existing, const char *path,
			  struct ej_file *file)
{
	struct ej_place from, to;

	EJ_TRY(find_free_name(editor, path, &to));

	const errcode_t err = ej_place_need(editor->volume, existing, EJ_KEEP_LINK, &from);
	if (err)
		return ej_fail_in(err, "%s", existing);
	if (LINUX_S_ISDIR(from.mode))
		return ej_fail(EPERM, "%s is a directory, which can have only one name", existing);
	EJ_TRY(ej_file_open_without_map(editor->volume, from.inode, file));
	return ej_edit_attach(editor, &to, file);
}

errcode_t ej_link(ej_editor *editor, const char *existing, const char *path)
{
	struct ej_file file = { 0 };
	const errcode_t err = add_link(editor, existing, path, &file);

	ej_file_close(&file);
	return ej_edit_leave(editor, err, path);
}

static errcode_t add_symlink(struct ej_editor *editor, const char *target, const char *path,
			     struct ej_file *file)
{
	struct ej_place place;

	EJ_TRY(find_free_name(editor, path, &place));
	EJ_TRY(ej_edit_create(editor, place.parent, LINUX_S_IFLNK | 0777, file));
	EJ_TRY(ej_edit_fill_symlink(editor, file, target));
	return ej_edit_attach(editor, &place, file);
}

errcode_t ej_symlink(ej_editor *editor, const char *target, const char *path)
{
	struct ej_file file = { 0 };
	const errcode_t err = add_symlink(editor, target, path, &file);

	ej_file_close(&file);
	return ej_edit_leave(editor, err, path);
}

static errcode_t check_not_below(struct ej_volume *volume, uint32_t directory, uint32_t moved)
{
	for (uint32_t steps = 0; directory != EXT2_ROOT_INO; steps++) {
		if (directory == moved)
			return ej_fail(EINVAL, "a directory cannot be moved into itself");
		if (!directory || steps > volume->fs->super->s_inodes_count -
						  volume->fs->super->s_free_inodes_count)
			return ej_fail(EJ_ET_FS_DAMAGED,
				       "the parents of a directory do not lead to the root");
		EJ_TRY(ej_dir_lookup(volume, directory, "..", &directory));
	}
	return 0;
}

static errcode_t check_rename(struct ej_volume *volume, const struct ej_place *from,
			      const struct ej_place *to)
{
	bool empty = true;

	if (!from->parent || !to->parent)
		return EBUSY;
	if (!LINUX_S_ISDIR(from->mode))
		return LINUX_S_ISDIR(to->mode) ? EISDIR : to->wants_directory ? ENOTDIR : 0;
	if (to->inode && !LINUX_S_ISDIR(to->mode))
		return ENOTDIR;
	if (to->inode)
		EJ_TRY(ej_dir_is_empty(volume, to->inode, &empty));
	return empty ? check_not_below(volume, to->parent, from->inode) : ENOTEMPTY;
}

static errcode_t move(struct ej_editor *editor, const char *from_path, const char *to_path,
		      struct ej_file *file)
{
	struct ej_volume *volume = editor->volume;
	struct ej_place from, to;

	EJ_TRY(ej_edit_enter(editor));
	EJ_TRY(ej_place_need(volume, from_path, EJ_KEEP_LINK, &from));

	errcode_t err = ej_place_find(volume, to_path, EJ_KEEP_LINK, &to);
	if (!err && to.inode == from.inode)
		return 0;
	if (!err)
		err = check_rename(volume, &from, &to);
	if (err)
		return ej_fail_in(err, "cannot move it to %s", to_path);

	const int is_directory = LINUX_S_ISDIR(from.mode);
	EJ_TRY(ej_dir_replace(volume, from.parent, from.name, 0, 0));
	EJ_TRY((to.inode ? ej_dir_replace : ej_dir_add)(volume, to.parent, to.name, from.inode,
							from.mode));
	if (is_directory && from.parent != to.parent)
		EJ_TRY(ej_dir_replace(volume, from.inode, "..", to.parent, from.mode));
	EJ_TRY(ej_edit_touch_directory(editor, from.parent, -is_directory));
	EJ_TRY(ej_edit_touch_directory(editor, to.parent, is_directory && !to.inode));
	EJ_TRY(ej_file_open_without_map(volume, from.inode, file));
	ej_edit_set_ctime(file, editor->now);
	EJ_TRY(ej_file_save(file));
	return to.inode ? ej_edit_drop_link(editor, to.inode) : 0;
}

errcode_t ej_rename(ej_editor *editor, const char *from, const char *to)
{
	struct ej_file file = { 0 };
	const errcode_t err = move(editor, from, to, &file);

	ej_file_close(&file);
	return ej_edit_leave(editor, err, from);
}
