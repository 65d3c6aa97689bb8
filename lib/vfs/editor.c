#include "vfs/editor.h"

#include <unistd.h>

#include "base/bytes.h"
#include "base/name.h"
#include "vfs/rules.h"

enum { SHELL_UMASK = 022 };

static errcode_t enter_at(struct ej_vfs *vfs, const char *path, enum ej_follow follow,
			  struct ej_dentry *dentry)
{
	EJ_TRY(ej_op_enter(vfs));
	return ej_dentry_find(vfs->volume, path, follow, dentry);
}

static errcode_t enter_on(struct ej_vfs *vfs, const char *path, struct ej_inode **inode)
{
	struct ej_dentry dentry;

	EJ_TRY(enter_at(vfs, path, EJ_FOLLOW_LINK, &dentry));
	return dentry.inode ? ej_inode_get(vfs->volume, dentry.inode, inode) : ENOENT;
}

static errcode_t write_to(struct ej_vfs *vfs, const char *path, uint64_t offset,
			  struct ej_source *source)
{
	const struct ej_new_file file = { .mode = LINUX_S_IFREG | 0666, .umask = SHELL_UMASK };
	struct ej_dentry dentry;
	struct ej_inode *inode;

	EJ_TRY(enter_at(vfs, path, EJ_FOLLOW_LINK, &dentry));
	if (dentry.inode) {
		EJ_TRY(ej_inode_get(vfs->volume, dentry.inode, &inode));
		return ej_op_write(vfs, inode, offset, source);
	}
	if (dentry.wants_directory)
		return ENOTDIR;
	/* A new file gets its name only once it is whole. */
	EJ_TRY(ej_may_add(vfs->volume, &dentry));
	EJ_TRY(ej_op_new_inode(vfs, dentry.parent, &file, &inode));
	EJ_TRY(ej_op_write_data(vfs, inode, offset == EJ_AT_END ? 0 : offset, source));
	return ej_op_attach(vfs, &dentry, inode);
}

errcode_t ej_write(ej_editor *editor, const char *path, uint64_t offset, const void *data,
		   size_t length)
{
	EJ_TRY(ej_editor_route(&editor, &path, EJ_FOLLOW_LINK));

	struct ej_source source = { .memory = data, .left = length };

	return ej_editor_leave(
		editor, write_to(&editor->vfs, path, ej_min(offset, INT64_MAX), &source), path);
}

errcode_t ej_append(ej_editor *editor, const char *path, const void *data, size_t length)
{
	EJ_TRY(ej_editor_route(&editor, &path, EJ_FOLLOW_LINK));

	struct ej_source source = { .memory = data, .left = length };

	return ej_editor_leave(editor, write_to(&editor->vfs, path, EJ_AT_END, &source), path);
}

errcode_t ej_write_from_host(struct ej_editor *editor, const char *host_path, const char *path,
			     uint64_t offset)
{
	EJ_TRY(ej_editor_route(&editor, &path, EJ_FOLLOW_LINK));

	struct ej_source source;
	struct stat status;
	errcode_t err = ej_source_open(editor->vfs.engine->image, host_path, &source, &status);

	if (!err) {
		err = write_to(&editor->vfs, path, offset, &source);
		close(source.fd);
	}
	return ej_editor_leave(editor, err, path);
}

errcode_t ej_editor_setattr(struct ej_editor *editor, const char *path, uint32_t fields,
			    const struct ej_attr *attr, bool recurses)
{
	EJ_TRY(ej_editor_route(&editor, &path, EJ_FOLLOW_LINK));

	struct ej_inode *inode;
	errcode_t err = enter_on(&editor->vfs, path, &inode);

	if (!err)
		err = (recurses ? ej_op_setattr_tree : ej_op_setattr)(&editor->vfs, inode, fields,
								      attr);
	EJ_TRY(ej_editor_leave(editor, err, path));

	const struct ej_mounts *mounts = recurses ? editor->vfs.mounts : NULL;
	for (uint32_t i = 1; mounts && i < mounts->count; i++)
		if (mounts->items[i].parent == &editor->vfs &&
		    ej_vfs_lies_below(mounts->vfs[i], &editor->vfs, path))
			EJ_TRY(ej_editor_setattr(ej_editor_of(mounts->vfs[i]), "/", fields, attr,
						 true));
	return 0;
}

static errcode_t touch(struct ej_vfs *vfs, const char *path, struct timespec time)
{
	const struct ej_new_file file = { .mode = LINUX_S_IFREG | 0666, .umask = SHELL_UMASK };
	struct ej_dentry dentry;
	struct ej_inode *inode;

	EJ_TRY(enter_at(vfs, path, EJ_FOLLOW_LINK, &dentry));
	EJ_TRY(dentry.inode ? ej_inode_get(vfs->volume, dentry.inode, &inode)
			    : ej_op_create(vfs, &dentry, &file, &inode));
	return ej_op_setattr(vfs, inode, EJ_SET_ATIME | EJ_SET_MTIME,
			     &(struct ej_attr){ .times = { time, time } });
}

errcode_t ej_touch(struct ej_editor *editor, const char *path, struct timespec time)
{
	EJ_TRY(ej_editor_route(&editor, &path, EJ_FOLLOW_LINK));
	return ej_editor_leave(editor, touch(&editor->vfs, path, time), path);
}

errcode_t ej_truncate(ej_editor *editor, const char *path, uint64_t size)
{
	return ej_editor_setattr(editor, path, EJ_SET_SIZE, &(struct ej_attr){ .size = size },
				 false);
}

errcode_t ej_chmod(ej_editor *editor, const char *path, uint32_t mode)
{
	return ej_editor_setattr(editor, path, EJ_SET_MODE, &(struct ej_attr){ .mode = mode },
				 false);
}

errcode_t ej_chown(ej_editor *editor, const char *path, uint32_t user, uint32_t group)
{
	return ej_editor_setattr(editor, path,
				 EJ_KEEP_PRIVILEGE | (user == EJ_KEEP_ID ? 0 : EJ_SET_USER) |
					 (group == EJ_KEEP_ID ? 0 : EJ_SET_GROUP),
				 &(struct ej_attr){ .user = user, .group = group }, false);
}

static errcode_t set_xattr(struct ej_vfs *vfs, const char *path, const char *name,
			   const void *value, size_t length)
{
	static const char *const spaces[] = { "user.", "trusted.", "security." };
	struct ej_inode *inode;

	EJ_TRY(enter_on(vfs, path, &inode));
	for (size_t i = 0; i < EJ_COUNT(spaces); i++)
		if (!strncmp(name, spaces[i], strlen(spaces[i])) && name[strlen(spaces[i])] &&
		    strlen(name) <= EXT2_NAME_LEN)
			return ej_op_setxattr(vfs, inode, name, length ? value : "", length, 0);
	return ej_fail(EINVAL, "an attribute's name must begin with user., trusted. or security., "
			       "and have at most 255 bytes");
}

errcode_t ej_setxattr(ej_editor *editor, const char *path, const char *name, const void *value,
		      size_t length)
{
	EJ_TRY(ej_editor_route(&editor, &path, EJ_FOLLOW_LINK));
	return ej_editor_leave(editor, set_xattr(&editor->vfs, path, name, value, length), path);
}

static errcode_t make_one(struct ej_vfs *vfs, const char *path, uint32_t mode, uint32_t umask,
			  bool may_exist)
{
	const struct ej_new_file file = { .mode = LINUX_S_IFDIR | (mode & 07777), .umask = umask };
	struct ej_dentry dentry;

	EJ_TRY(ej_dentry_find(vfs->volume, path, may_exist ? EJ_FOLLOW_LINK : EJ_KEEP_LINK,
			      &dentry));
	return may_exist && LINUX_S_ISDIR(dentry.mode)
		       ? 0
		       : ej_op_create(vfs, &dentry, &file, &(struct ej_inode *){ NULL });
}

static errcode_t make_directory(struct ej_vfs *vfs, const char *path, uint32_t mode, uint32_t umask,
				uint32_t flags)
{
	EJ_TRY(ej_op_enter(vfs));
	if (flags & ~EJ_MKDIR_PARENTS)
		return ej_fail(EJ_ET_USAGE, "unknown flags for ej_mkdir");
	for (const char *slash = path;
	     flags && *slash && (slash = strchr(slash + 1, '/')) && slash[strspn(slash, "/")];) {
		char *parent = strndup(path, (size_t)(slash - path));
		const errcode_t err =
			parent ? make_one(vfs, parent, 0777, SHELL_UMASK, true) : ENOMEM;

		free(parent);
		EJ_TRY(err);
	}
	return make_one(vfs, path, mode, umask, flags != 0);
}

errcode_t ej_mkdir(ej_editor *editor, const char *path, uint32_t mode, uint32_t flags)
{
	EJ_TRY(ej_editor_route(&editor, &path, flags ? EJ_FOLLOW_LINK : EJ_KEEP_LINK));
	return ej_editor_leave(editor, make_directory(&editor->vfs, path, mode, 0, flags), path);
}

errcode_t ej_mkdir_like_shell(struct ej_editor *editor, const char *path, uint32_t flags)
{
	EJ_TRY(ej_editor_route(&editor, &path, flags ? EJ_FOLLOW_LINK : EJ_KEEP_LINK));
	return ej_editor_leave(editor, make_directory(&editor->vfs, path, 0777, SHELL_UMASK, flags),
			       path);
}

static errcode_t make_way(struct ej_vfs *vfs, struct ej_dentry *dentry)
{
	if (dentry->inode)
		EJ_TRY(ej_op_remove(vfs, dentry, false));
	dentry->inode = dentry->mode = 0;
	return 0;
}

/* For two paths that must lie in one filesystem. */
static errcode_t route_both(struct ej_editor **editor, const char **from, const char **to)
{
	struct ej_editor *other = *editor;

	EJ_TRY(ej_editor_route(&other, from, EJ_KEEP_LINK));
	EJ_TRY(ej_editor_route(editor, to, EJ_KEEP_LINK));
	return other == *editor ? 0 : ej_editor_leave(*editor, EXDEV, *to);
}

static errcode_t check_no_mount_within(const struct ej_vfs *vfs, const char *path)
{
	for (uint32_t i = 1; vfs->mounts && i < vfs->mounts->count; i++) {
		const struct ej_vfs *member = vfs->mounts->vfs[i];

		if (member == vfs ? !strcmp(path, "/") : ej_vfs_lies_below(member, vfs, path))
			return ej_fail(EBUSY, "another filesystem is at %s",
				       ej_word(ej_vfs_point(member)).text);
	}
	return 0;
}

static errcode_t add_link(struct ej_vfs *vfs, const char *existing, const char *path, bool replaces)
{
	struct ej_dentry from, to;
	struct ej_inode *inode;

	EJ_TRY(enter_at(vfs, path, EJ_KEEP_LINK, &to));
	if (to.inode && !replaces)
		return EEXIST;

	const errcode_t err = ej_dentry_need(vfs->volume, existing, EJ_KEEP_LINK, &from);
	if (err)
		return ej_fail_in(err, "%s", ej_word(existing).text);
	if (LINUX_S_ISDIR(from.mode))
		return ej_fail(EPERM, "%s is a directory, which can have only one name",
			       ej_word(existing).text);
	if (from.inode == to.inode)
		return 0;
	EJ_TRY(make_way(vfs, &to));
	EJ_TRY(ej_inode_get(vfs->volume, from.inode, &inode));
	return ej_op_link(vfs, inode, &to);
}

errcode_t ej_editor_link(struct ej_editor *editor, const char *existing, const char *path,
			 bool replaces)
{
	EJ_TRY(route_both(&editor, &existing, &path));
	return ej_editor_leave(editor, add_link(&editor->vfs, existing, path, replaces), path);
}

errcode_t ej_link(ej_editor *editor, const char *existing, const char *path)
{
	return ej_editor_link(editor, existing, path, false);
}

errcode_t ej_editor_create(struct ej_editor *editor, const char *path,
			   const struct ej_new_file *file, bool replaces)
{
	EJ_TRY(ej_editor_route(&editor, &path, EJ_KEEP_LINK));

	struct ej_dentry dentry;
	errcode_t err = enter_at(&editor->vfs, path, EJ_KEEP_LINK, &dentry);

	if (!err && replaces)
		err = make_way(&editor->vfs, &dentry);
	if (!err)
		err = ej_op_create(&editor->vfs, &dentry, file, &(struct ej_inode *){ NULL });
	return ej_editor_leave(editor, err, path);
}

errcode_t ej_symlink(ej_editor *editor, const char *target, const char *path)
{
	return ej_editor_create(
		editor, path,
		&(struct ej_new_file){ .mode = LINUX_S_IFLNK | 0777, .target = target }, false);
}

static errcode_t move(struct ej_vfs *vfs, const char *from_path, const char *to_path)
{
	struct ej_dentry from, to;

	EJ_TRY(enter_at(vfs, from_path, EJ_KEEP_LINK, &from));
	if (!from.inode)
		return ENOENT;
	EJ_TRY(check_no_mount_within(vfs, from_path));

	errcode_t err = ej_dentry_find(vfs->volume, to_path, EJ_KEEP_LINK, &to);
	if (!err)
		err = ej_op_rename(vfs, &from, &to, 0);
	return err ? ej_fail_in(err, "cannot move it to %s", ej_word(to_path).text) : 0;
}

errcode_t ej_rename(ej_editor *editor, const char *from, const char *to)
{
	EJ_TRY(route_both(&editor, &from, &to));
	return ej_editor_leave(editor, move(&editor->vfs, from, to), from);
}

static errcode_t remove_path(struct ej_vfs *vfs, const char *path, uint32_t flags)
{
	struct ej_dentry dentry;

	EJ_TRY(enter_at(vfs, path, EJ_KEEP_LINK, &dentry));
	if (flags & ~EJ_REMOVE_RECURSIVE)
		return ej_fail(EJ_ET_USAGE, "unknown flags for ej_remove");
	EJ_TRY(check_no_mount_within(vfs, path));

	const errcode_t err = ej_op_remove(vfs, &dentry, LINUX_S_ISDIR(dentry.mode));
	return err == ENOTEMPTY && flags ? ej_op_remove_tree(vfs, &dentry) : err;
}

errcode_t ej_remove(ej_editor *editor, const char *path, uint32_t flags)
{
	EJ_TRY(ej_editor_route(&editor, &path, EJ_KEEP_LINK));
	return ej_editor_leave(editor, remove_path(&editor->vfs, path, flags), path);
}

static errcode_t find_to_read(struct ej_editor **editor, const char **path, struct ej_attr *attr)
{
	struct ej_dentry dentry;

	EJ_TRY(ej_editor_locate(editor, path, EJ_FOLLOW_LINK));

	struct ej_vfs *vfs = &(*editor)->vfs;
	ej_op_start_reading(vfs);
	EJ_TRY(ej_dentry_need(vfs->volume, *path, EJ_FOLLOW_LINK, &dentry));
	return ej_vfs_getattr(vfs, dentry.inode, attr);
}

errcode_t ej_stat(ej_editor *editor, const char *path, uint32_t *mode, uint64_t *size)
{
	struct ej_attr attr;
	const errcode_t err = find_to_read(&editor, &path, &attr);

	if (!err && mode)
		*mode = attr.mode;
	if (!err && size)
		*size = attr.size;
	return ej_editor_explain(editor, err, path);
}

errcode_t ej_read(ej_editor *editor, const char *path, uint64_t offset, void *data, size_t length,
		  size_t *got)
{
	struct ej_attr attr;
	const errcode_t err = find_to_read(&editor, &path, &attr);

	*got = 0;
	return ej_editor_explain(
		editor,
		err ? err : ej_vfs_read(&editor->vfs, attr.inode, offset, data, length, got), path);
}
