/* put.c - copying host files and trees in. A file gets its name only once it is whole. */
#include <dirent.h>
#include <limits.h>
#include <sys/sysmacros.h>
#include <unistd.h>

#include "base/bytes.h"
#include "base/name.h"
#include "ext/inode_alloc.h"
#include "vfs/editor.h"
#include "vfs/rules.h"

/* A directory of the tree that belongs in another filesystem. */
struct elsewhere {
	char *host_path;
	struct ej_location place;
};

struct copying {
	struct ej_vfs *vfs;
	char *path; /* on the host; PATH_MAX bytes */
	dev_t device;
	struct ej_source top; /* what was named */
	struct stat top_status;
	uint32_t flags;
	struct ej_map linked; /* of files with several names: host inode -> generation and inode */
	EJ_ARRAY(struct ej_dentry) changed; /* names in directories that were there, as they were */
	const char *top_path;		    /* in the filesystem */
	size_t top_length;		    /* of the host's path */
	EJ_ARRAY(struct elsewhere) elsewhere;
};

static errcode_t copy_xattrs(const struct copying *copying, int fd, struct ej_inode *file)
{
	return ej_copy_host_xattrs(copying->vfs, copying->path, fd, copying->flags & EJ_PUT_EXACTLY,
				   file);
}

static errcode_t copy_sparse(struct ej_vfs *vfs, struct ej_source *source, struct ej_inode *file)
{
	const uint64_t size = source->left;

	EJ_TRY(ej_inode_check_size(file, size, 0));
	for (off_t start, end = 0; (uint64_t)end < size;) {
		start = lseek(source->fd, end, SEEK_DATA);
		if (start < 0 && errno == ENXIO)
			break;
		end = start < 0 ? -1 : lseek(source->fd, start, SEEK_HOLE);
		/* Then the pieces do not depend on where the host has its holes. */
		if (source->skips_zeroes && end >= 0) {
			start -= start % (off_t)vfs->chunk_bytes;
			end = (off_t)ej_min(size, ej_div_up((uint64_t)end, vfs->chunk_bytes) *
							  vfs->chunk_bytes);
		}
		if (end < 0 || lseek(source->fd, start, SEEK_SET) < 0)
			return ej_fail_errno("cannot read %s", ej_word(source->name).text);
		source->left = (uint64_t)(end - start);
		EJ_TRY(ej_op_write_data(vfs, file, (uint64_t)start, source));
	}
	return ej_inode_grow(file, size);
}

static errcode_t copy_contents(const struct copying *copying, struct ej_source source,
			       const struct stat *status, struct ej_inode *file)
{
	source.skips_zeroes = copying->flags & EJ_PUT_EXACTLY;

	const bool is_sparse =
		source.left != UINT64_MAX && status->st_blocks * 512 < status->st_size;
	const errcode_t err = is_sparse ? copy_sparse(copying->vfs, &source, file)
					: ej_op_write_data(copying->vfs, file, 0, &source);

	ej_vfs_release(copying->vfs, file->number);
	return err || !S_ISREG(status->st_mode) ? err : copy_xattrs(copying, source.fd, file);
}

static errcode_t fill_regular(const struct copying *copying, struct ej_inode *file)
{
	struct ej_source source;
	struct stat status;

	if (!S_ISDIR(copying->top_status.st_mode))
		return copy_contents(copying, copying->top, &copying->top_status, file);
	EJ_TRY(ej_source_open(copying->vfs->engine->image, copying->path, &source, &status));

	const errcode_t err = copy_contents(copying, source, &status, file);
	close(source.fd);
	return err;
}

static struct ej_new_file like_host(const struct copying *copying, const struct stat *status)
{
	const bool keeps_owner = copying->flags & (EJ_PUT_KEEP_OWNER | EJ_PUT_EXACTLY);

	return (struct ej_new_file){ .mode = status->st_mode,
				     .has_exact_mode = true,
				     .is_copy = keeps_owner,
				     .user = keeps_owner ? status->st_uid : 0,
				     .group = keeps_owner ? status->st_gid : 0,
				     .major = major(status->st_rdev),
				     .minor = minor(status->st_rdev) };
}

/* Not inlined: its buffer would be a part of every level of the recursion. */
__attribute__((noinline)) static errcode_t make_inode(const struct copying *copying,
						      const struct ej_dentry *dentry,
						      const struct stat *status,
						      struct ej_inode **file)
{
	char target[PATH_MAX];
	const ssize_t length =
		S_ISLNK(status->st_mode) ? readlink(copying->path, target, sizeof(target) - 1) : 0;
	struct ej_new_file wanted = like_host(copying, status);
	struct ej_inode *old;

	if (length < 0)
		return ej_fail_errno("cannot read %s", ej_word(copying->path).text);
	target[length] = '\0';
	wanted.target = target;
	EJ_TRY(ej_op_new_inode(copying->vfs, dentry->parent, &wanted, file));
	if (dentry->inode && !wanted.is_copy) {
		EJ_TRY(ej_inode_get(copying->vfs->volume, dentry->inode, &old));
		EJ_TRY(ej_inode_change_owner(*file, ej_inode_uid(old->raw),
					     ej_inode_gid(old->raw)));
	}
	if (S_ISREG(status->st_mode))
		EJ_TRY(fill_regular(copying, *file));
	else if (copying->flags & EJ_PUT_EXACTLY)
		EJ_TRY(copy_xattrs(copying, -1, *file));
	ej_op_copy_time(copying->vfs, *file, status->st_mtim);
	return 0;
}

/*
 * Through a symlink, two of the host's paths may be one here, so a copy may be gone again. And
 * another project's tree gets a copy of its own.
 */
static errcode_t find_twin(const struct copying *copying, ino_t host_inode, uint32_t directory,
			   struct ej_inode **file)
{
	struct ej_volume *volume = copying->vfs->volume;
	const struct ej_map_entry *twin = ej_map_find(&copying->linked, host_inode);
	bool used = false;

	if (twin)
		EJ_TRY(ej_inode_is_used(volume, (uint32_t)twin->number, &used));
	if (!used)
		return 0;
	EJ_TRY(ej_inode_get(volume, (uint32_t)twin->number, file));

	const errcode_t err = ej_may_enter(*file, directory);
	if (err || !(*file)->raw->i_links_count || (*file)->raw->i_generation != twin->number >> 32)
		*file = NULL;
	return err == EXDEV ? 0 : err;
}

static errcode_t copy_leaf(struct copying *copying, const struct ej_dentry *dentry,
			   const struct stat *status)
{
	const bool has_twins = status->st_nlink > 1 && status->st_dev == copying->device;
	struct ej_inode *file = NULL;
	struct ej_map_entry *twin;

	EJ_TRY(ej_may_attach(copying->vfs->volume, dentry));
	if (has_twins)
		EJ_TRY(find_twin(copying, status->st_ino, dentry->parent, &file));
	if (!file)
		EJ_TRY(make_inode(copying, dentry, status, &file));
	if (has_twins) {
		EJ_TRY(ej_map_insert(&copying->linked, status->st_ino, &twin));
		twin->number = (uint64_t)file->raw->i_generation << 32 | file->number;
	}
	return ej_op_attach(copying->vfs, dentry, file);
}

static errcode_t copy_directory(struct copying *copying, const struct ej_dentry *dentry,
				const struct stat *status, bool in_new);

static errcode_t copy_any(struct copying *copying, const struct ej_dentry *dentry,
			  const struct stat *status, bool in_new)
{
	EJ_TRY(ej_check_interrupt());
	if (!in_new && !LINUX_S_ISDIR(dentry->mode))
		EJ_TRY(EJ_PUSH(&copying->changed, *dentry));
	return S_ISDIR(status->st_mode) ? copy_directory(copying, dentry, status, in_new)
					: copy_leaf(copying, dentry, status);
}

__attribute__((noinline)) static errcode_t put_off_if_elsewhere(struct copying *copying,
								bool *is_put_off)
{
	struct elsewhere later;
	char path[3 * PATH_MAX];

	ej_format(path, sizeof(path), "%s%s%s", ej_vfs_point(copying->vfs), copying->top_path,
		  copying->path + copying->top_length);
	EJ_TRY(ej_mounts_locate(copying->vfs->mounts, NULL, path, EJ_FOLLOW_LINK, &later.place));
	*is_put_off = LINUX_S_ISDIR(later.place.mode) && later.place.vfs != copying->vfs;
	if (!*is_put_off)
		return 0;
	later.host_path = strdup(copying->path);

	const errcode_t err = later.host_path ? EJ_PUSH(&copying->elsewhere, later) : ENOMEM;
	if (err)
		free(later.host_path);
	return err;
}

static errcode_t copy_child(struct copying *copying, uint32_t directory, const char *name,
			    bool in_new)
{
	const size_t length = strlen(copying->path);
	struct ej_dentry dentry;
	struct stat status;

	if (length + strlen(name) + 2 > PATH_MAX)
		return ENAMETOOLONG;
	ej_format(copying->path + length, PATH_MAX - length, "/%s", name);
	if (lstat(copying->path, &status))
		return ej_fail_errno("cannot read %s", ej_word(copying->path).text);
	/* A new image may be made inside the folder that it is to hold. */
	if (copying->flags & EJ_PUT_EXACTLY &&
	    ej_dev_is_file(copying->vfs->engine->image->dev, &status)) {
		copying->path[length] = '\0';
		return 0;
	}
	/* Even a new directory may have it, in another case. */
	EJ_TRY(ej_dentry_in(copying->vfs->volume, directory, name, &dentry));

	bool is_put_off = false;
	if (S_ISDIR(status.st_mode) && dentry.inode && copying->vfs->mounts)
		EJ_TRY(put_off_if_elsewhere(copying, &is_put_off));
	/* As with /lib, which leads to /usr/lib. */
	if (S_ISDIR(status.st_mode) && !is_put_off)
		EJ_TRY(ej_dentry_follow_to_directory(copying->vfs->volume, &dentry));
	if (!is_put_off)
		EJ_TRY(copy_any(copying, &dentry, &status, in_new));
	copying->path[length] = '\0';
	return ej_op_step_if_due(copying->vfs);
}

static int is_child(const struct dirent *entry)
{
	return !ej_name_is_dots(entry->d_name, strlen(entry->d_name));
}

static int by_name(const struct dirent **left, const struct dirent **right)
{
	return strcmp((*left)->d_name, (*right)->d_name);
}

static errcode_t finish_directory(const struct copying *copying, uint32_t number,
				  const struct stat *status)
{
	struct ej_inode *directory;

	EJ_TRY(ej_inode_get(copying->vfs->volume, number, &directory));
	ej_op_copy_time(copying->vfs, directory, status->st_mtim);
	return copy_xattrs(copying, -1, directory);
}

static errcode_t copy_directory(struct copying *copying, const struct ej_dentry *dentry,
				const struct stat *status, bool in_new)
{
	uint32_t inode = dentry->inode;
	struct dirent **entries = NULL;
	errcode_t err = 0;

	if (inode && !LINUX_S_ISDIR(dentry->mode))
		return ej_fail(ENOTDIR, "Not a directory in the image");
	if (!inode) {
		const struct ej_new_file wanted = like_host(copying, status);
		struct ej_inode *made;

		EJ_TRY(ej_op_create(copying->vfs, dentry, &wanted, &made));
		inode = made->number;
	}

	const int count = scandir(copying->path, &entries, is_child, by_name);
	if (count < 0)
		return ej_fail_errno("cannot read %s", ej_word(copying->path).text);
	for (int i = 0; i < count; i++) {
		if (!err)
			err = copy_child(copying, inode, entries[i]->d_name,
					 in_new || !dentry->inode);
		free(entries[i]);
	}
	free(entries);
	if (err || (dentry->inode && !(copying->flags & EJ_PUT_EXACTLY)))
		return err;
	return finish_directory(copying, inode, status);
}

static errcode_t copy_top(struct copying *copying, const char *host_path, const char *path)
{
	struct ej_vfs *vfs = copying->vfs;
	struct ej_dentry dentry;
	struct stat status = copying->top_status;
	char joined[PATH_MAX];

	memccpy(copying->path, host_path, '\0', PATH_MAX);
	copying->device = status.st_dev;
	vfs->keeps_unlinked = S_ISDIR(status.st_mode) && !vfs->in_group;
	/* A pipe or a device that is named directly stands for what can be read from it. */
	if (!S_ISREG(status.st_mode) && !S_ISDIR(status.st_mode))
		status = (struct stat){ .st_mode = S_IFREG | 0644, .st_mtime = vfs->now.tv_sec };
	EJ_TRY(ej_dentry_find(
		vfs->volume, path,
		*path && path[strlen(path) - 1] == '/' ? EJ_FOLLOW_LINK : EJ_KEEP_LINK, &dentry));
	if (copying->flags & EJ_PUT_INTO_DIRECTORY || S_ISDIR(status.st_mode))
		EJ_TRY(ej_dentry_follow_to_directory(vfs->volume, &dentry));
	if (copying->flags & EJ_PUT_INTO_DIRECTORY && LINUX_S_ISDIR(dentry.mode) &&
	    !S_ISDIR(status.st_mode))
		EJ_TRY(ej_dentry_find(vfs->volume, ej_path_inside(path, host_path, joined),
				      EJ_KEEP_LINK, &dentry));

	const errcode_t err = copy_any(copying, &dentry, &status, false);
	return err && strcmp(copying->path, host_path) != 0
		       ? ej_fail_in(err, "at %s", ej_word(copying->path).text)
		       : err;
}

static errcode_t restore_name(struct ej_vfs *vfs, const struct ej_dentry *before)
{
	struct ej_dentry now;
	struct ej_inode *file;

	EJ_TRY(ej_dentry_in(vfs->volume, before->parent, before->name, &now));
	if (now.inode == before->inode)
		return 0;
	if (!before->inode)
		return ej_op_remove_tree(vfs, &now);
	EJ_TRY(ej_inode_get(vfs->volume, before->inode, &file));
	return ej_op_attach(vfs, &now, file);
}

/* Earlier steps are submitted, so they are undone by further ones. Returns `failure`, explained. */
static errcode_t undo_steps(const struct copying *copying, errcode_t failure)
{
	struct ej_vfs *vfs = copying->vfs;
	char cause[EJ_MESSAGE_MAX];

	ej_format(cause, sizeof(cause), "%s", ej_strerror(failure));
	ej_op_roll_back(vfs);

	errcode_t err = 0;
	for (size_t i = copying->changed.count; !err && i-- > 0;) {
		err = restore_name(vfs, &copying->changed.items[i]);
		if (!err)
			err = ej_op_step_if_due(vfs);
	}
	if (!err)
		err = ej_op_step(vfs);
	return ej_fail(failure, "%s%s", cause, err ? "; a part of the tree may remain" : "");
}

/* A symlink is replaced, unless it leads to a directory into which the copy is to go. */
static errcode_t route(struct ej_editor **editor, const char *host_path, const char **path,
		       uint32_t flags)
{
	struct stat status;
	uint32_t mode = 0;
	const bool enters = (*editor)->mounts.count > 1 && !ej_stat(*editor, *path, &mode, NULL) &&
			    S_ISDIR(mode) &&
			    (flags & EJ_PUT_INTO_DIRECTORY ||
			     (!stat(host_path, &status) && S_ISDIR(status.st_mode)));

	return ej_editor_route(editor, path, enters ? EJ_FOLLOW_LINK : EJ_KEEP_LINK);
}

errcode_t ej_put_with(struct ej_editor *editor, const char *host_path, const char *path,
		      uint32_t flags)
{
	EJ_TRY(route(&editor, host_path, &path, flags));

	struct ej_vfs *vfs = &editor->vfs;
	char current[PATH_MAX];
	struct copying copying = { .vfs = vfs,
				   .path = current,
				   .flags = flags,
				   .top_path = path,
				   .top_length = strlen(host_path) };
	errcode_t err = ej_op_enter(vfs);

	if (!err)
		err = ej_source_open(vfs->engine->image, host_path, &copying.top,
				     &copying.top_status);
	if (err == ENOENT)
		err = ej_fail(err, "cannot read %s: %s", ej_word(host_path).text, strerror(ENOENT));
	if (err)
		return ej_editor_leave(editor, err, path);
	err = copy_top(&copying, host_path, path);
	close(copying.top.fd);

	const bool is_tree = vfs->keeps_unlinked;
	vfs->keeps_unlinked = false;
	if (err && is_tree && vfs->took_step)
		err = undo_steps(&copying, err);
	ej_map_clear(&copying.linked);
	free(copying.changed.items);
	err = ej_editor_leave(editor, err, path);
	for (size_t i = 0; i < copying.elsewhere.count; i++) {
		const struct elsewhere *later = &copying.elsewhere.items[i];

		if (!err)
			err = ej_put_with(ej_editor_of(later->place.vfs), later->host_path,
					  later->place.path, flags);
		free(later->host_path);
	}
	free(copying.elsewhere.items);
	return err;
}

errcode_t ej_put(ej_editor *editor, const char *host_path, const char *path)
{
	return ej_put_with(editor, host_path, path, 0);
}
