/* namespace.c - mkdir, rename and the two kinds of link. */
#include "ext/dir.h"
#include "ext/dir_iterator.h"
#include "vfs/naming.h"

static errcode_t make_one(struct ej_editor *editor, const char *path, uint32_t mode,
			  enum ej_bits_rule rule, bool may_exist)
{
	struct ej_place place;
	uint32_t inode;

	EJ_TRY(ej_place_find(editor->volume, path, may_exist ? EJ_FOLLOW_LINK : EJ_KEEP_LINK,
			     &place));
	return may_exist && LINUX_S_ISDIR(place.mode)
		       ? 0
		       : ej_edit_make_directory(editor, &place, mode, rule, &inode);
}

static errcode_t make_directory(struct ej_editor *editor, const char *path, uint32_t mode,
				enum ej_bits_rule rule, uint32_t flags)
{
	EJ_TRY(ej_edit_enter(editor));
	if (flags & ~EJ_MKDIR_PARENTS)
		return ej_fail(EJ_ET_USAGE, "unknown flags for ej_mkdir");
	for (const char *slash = path;
	     flags && *slash && (slash = strchr(slash + 1, '/')) && slash[strspn(slash, "/")];) {
		char *parent = strndup(path, (size_t)(slash - path));
		const errcode_t err =
			parent ? make_one(editor, parent, 0777, EJ_BITS_UNDER_UMASK, true) : ENOMEM;

		free(parent);
		EJ_TRY(err);
	}
	return make_one(editor, path, mode, rule, flags != 0);
}

errcode_t ej_mkdir(ej_editor *editor, const char *path, uint32_t mode, uint32_t flags)
{
	return ej_edit_leave(editor, make_directory(editor, path, mode, EJ_BITS_ASKED, flags),
			     path);
}

errcode_t ej_mkdir_like_shell(struct ej_editor *editor, const char *path, uint32_t flags)
{
	return ej_edit_leave(editor, make_directory(editor, path, 0777, EJ_BITS_UNDER_UMASK, flags),
			     path);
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
	EJ_TRY(ej_may_change(file, false));
	EJ_TRY(ej_may_name(file, to.parent));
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
	EJ_TRY(ej_edit_create(editor, place.parent, LINUX_S_IFLNK | 0777, EJ_BITS_EXACT, file));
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
	struct ej_dir_slot dots;

	for (uint32_t steps = 0; directory != EXT2_ROOT_INO; steps++) {
		if (directory == moved)
			return ej_fail(EINVAL, "a directory cannot be moved into itself");
		if (!directory || steps > volume->fs->super->s_inodes_count -
						  volume->fs->super->s_free_inodes_count)
			return ej_fail(EJ_ET_FS_DAMAGED,
				       "the parents of a directory do not lead to the root");
		EJ_TRY(ej_dir_lookup(volume, directory, "..", &dots));
		directory = (uint32_t)dots.inode;
	}
	return 0;
}

static errcode_t check_rename(const struct ej_file *file, const struct ej_place *from,
			      const struct ej_place *to)
{
	struct ej_volume *volume = file->volume;
	bool empty = true;

	if (!from->parent || !to->parent)
		return EBUSY;
	EJ_TRY(ej_may_unname(volume, from));
	EJ_TRY(ej_may_name(file, to->parent));
	if (to->inode)
		EJ_TRY(ej_may_unname(volume, to));
	if (!LINUX_S_ISDIR(from->mode))
		return LINUX_S_ISDIR(to->mode) ? EISDIR : to->wants_directory ? ENOTDIR : 0;
	if (to->inode && !LINUX_S_ISDIR(to->mode))
		return ENOTDIR;
	EJ_TRY(ej_dir_check_parent(volume, from->inode, from->parent));
	if (to->inode) {
		EJ_TRY(ej_dir_check_parent(volume, to->inode, to->parent));
		EJ_TRY(ej_dir_is_empty(volume, to->inode, &empty));
	}
	return empty ? check_not_below(volume, to->parent, from->inode) : ENOTEMPTY;
}

static errcode_t move(struct ej_editor *editor, const char *from_path, const char *to_path,
		      struct ej_file *file)
{
	struct ej_volume *volume = editor->volume;
	struct ej_place from, to;

	EJ_TRY(ej_edit_enter(editor));
	EJ_TRY(ej_place_need(volume, from_path, EJ_KEEP_LINK, &from));
	EJ_TRY(ej_file_open_without_map(volume, from.inode, file));

	errcode_t err = ej_place_find(volume, to_path, EJ_KEEP_LINK, &to);
	if (!err && to.inode == from.inode)
		return 0;
	if (!err)
		err = check_rename(file, &from, &to);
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
	/* An inline directory has its ".." in the inode. */
	EJ_TRY(ej_file_reload(file));
	ej_edit_stamp(editor, file, EJ_CTIME);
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
