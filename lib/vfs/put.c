/* put.c - copying host files and trees in. A file gets its name only once it is whole. */
#include <dirent.h>
#include <limits.h>
#include <sys/sysmacros.h>
#include <sys/xattr.h>
#include <unistd.h>

#include "base/bytes.h"
#include "base/name.h"
#include "ext/alloc.h"
#include "ext/orphan.h"
#include "vfs/naming.h"

struct copying {
	struct ej_editor *editor;
	char path[PATH_MAX]; /* on the host */
	dev_t device;
	bool into_directory;  /* a file that is put onto one goes into it */
	struct ej_map linked; /* of files with several names: host inode -> generation and inode */
	EJ_ARRAY(struct ej_place) changed; /* names in directories that were there, as they were */
};

static errcode_t copy_xattr(const struct copying *copying, const char *name, struct ej_file *file)
{
	const size_t room = copying->editor->volume->fs->blocksize;
	const ssize_t length = getxattr(copying->path, name, copying->editor->chunk, room);

	if (length < 0)
		return ej_fail_errno("cannot copy the attribute %s of %s", ej_word(name).text,
				     ej_word(copying->path).text);
	return ej_edit_set_xattr(file, name, copying->editor->chunk, (size_t)length);
}

/* Security labels and access lists mean something only on the host. */
static errcode_t copy_xattrs(const struct copying *copying, int fd, struct ej_file *file)
{
	const ssize_t needed = fd < 0 ? listxattr(copying->path, NULL, 0) : flistxattr(fd, NULL, 0);
	char *names = needed > 0 ? malloc((size_t)needed) : NULL;
	const ssize_t length = names ? listxattr(copying->path, names, (size_t)needed) : 0;
	errcode_t err = needed > 0 && !names ? ENOMEM : 0;

	if (length < 0)
		err = ej_fail_errno("cannot list the attributes of %s",
				    ej_word(copying->path).text);
	for (ssize_t at = 0; !err && at < length; at += (ssize_t)strlen(names + at) + 1)
		if (!strncmp(names + at, "user.", strlen("user.")) ||
		    !strcmp(names + at, "security.capability"))
			err = copy_xattr(copying, names + at, file);
	free(names);
	return err;
}

static void copy_time(const struct ej_editor *editor, const struct stat *status,
		      struct ej_file *file)
{
	const bool is_clamped =
		editor->engine->reproducible && status->st_mtime >= (time_t)editor->now.seconds;

	ej_file_set_times(file, EJ_MTIME,
			  is_clamped ? editor->now
				     : (struct ej_time){ (uint64_t)status->st_mtime,
							 (uint32_t)status->st_mtim.tv_nsec });
}

static errcode_t copy_sparse(struct ej_editor *editor, struct ej_source *source,
			     struct ej_file *file)
{
	const uint64_t size = source->left;

	EJ_TRY(ej_edit_check_size(file, size, 0));
	for (off_t start, end = 0; (uint64_t)end < size;) {
		start = lseek(source->fd, end, SEEK_DATA);
		if (start < 0 && errno == ENXIO)
			break;
		end = start < 0 ? -1 : lseek(source->fd, start, SEEK_HOLE);
		if (end < 0 || lseek(source->fd, start, SEEK_SET) < 0)
			return ej_fail_errno("cannot read %s", ej_word(source->name).text);
		source->left = (uint64_t)(end - start);
		EJ_TRY(ej_edit_write(editor, file, (uint64_t)start, source));
	}
	return ej_edit_grow(file, size);
}

static errcode_t fill_regular(const struct copying *copying, struct ej_file *file)
{
	struct ej_source source;
	struct stat status;

	EJ_TRY(ej_source_open(copying->editor->engine->image->dev, copying->path, &source,
			      &status));

	const bool is_sparse = source.left != UINT64_MAX && status.st_blocks * 512 < status.st_size;
	errcode_t err = is_sparse ? copy_sparse(copying->editor, &source, file)
				  : ej_edit_write(copying->editor, file, 0, &source);
	if (!err)
		err = ej_file_save_map(file);
	if (!err && S_ISREG(status.st_mode))
		err = copy_xattrs(copying, source.fd, file);
	close(source.fd);
	return err;
}

static errcode_t fill_symlink(const struct copying *copying, struct ej_file *file)
{
	char target[PATH_MAX] = "";

	if (readlink(copying->path, target, sizeof(target) - 1) < 0)
		return ej_fail_errno("cannot read %s", ej_word(copying->path).text);
	return ej_edit_fill_symlink(copying->editor, file, target);
}

static void fill_device(dev_t device, struct ej_file *file)
{
	const uint32_t high = major(device);
	const uint32_t low = minor(device);

	if (high < 256 && low < 256)
		file->inode->i_block[0] = high << 8 | low;
	else
		file->inode->i_block[1] = (low & 0xFF) | high << 8 | (low & ~0xFFU) << 12;
}

static errcode_t keep_owner(const struct ej_place *place, struct ej_file *file)
{
	struct ext2_inode old;

	EJ_TRY(ext2fs_read_inode(file->volume->fs, place->inode, &old));
	return ej_edit_set_owner(file, ej_inode_uid(&old), ej_inode_gid(&old));
}

/*
 * Through a symlink, two of the host's paths may be one here, so a copy may be gone again. And
 * another project's tree gets a copy of its own.
 */
static errcode_t open_twin(const struct copying *copying, ino_t host_inode, uint32_t directory,
			   struct ej_file *file)
{
	struct ej_volume *volume = copying->editor->volume;
	const struct ej_map_entry *twin = ej_map_find(&copying->linked, host_inode);
	bool used = false;

	if (twin)
		EJ_TRY(ej_inode_is_used(volume, (uint32_t)twin->number, &used));
	if (!used)
		return 0;
	EJ_TRY(ej_file_open_without_map(volume, (uint32_t)twin->number, file));

	const errcode_t err = ej_may_name(file, directory);
	if (err || !file->inode->i_links_count || file->inode->i_generation != twin->number >> 32)
		ej_file_close(file);
	return err == EXDEV ? 0 : err;
}

static errcode_t make_leaf(struct copying *copying, const struct ej_place *place,
			   const struct stat *status, struct ej_file *file)
{
	const bool has_twins = status->st_nlink > 1 && status->st_dev == copying->device;
	struct ej_map_entry *twin;

	if (place->wants_directory)
		return ENOTDIR;
	if (place->inode)
		EJ_TRY(ej_may_replace(copying->editor->volume, place));
	if (has_twins)
		EJ_TRY(open_twin(copying, status->st_ino, place->parent, file));
	if (file->inode)
		return 0;
	EJ_TRY(ej_edit_create(copying->editor, place->parent, status->st_mode, EJ_BITS_EXACT,
			      file));
	if (place->inode)
		EJ_TRY(keep_owner(place, file));
	if (S_ISREG(status->st_mode))
		EJ_TRY(fill_regular(copying, file));
	else if (S_ISLNK(status->st_mode))
		EJ_TRY(fill_symlink(copying, file));
	else
		fill_device(status->st_rdev, file);
	copy_time(copying->editor, status, file);
	if (has_twins) {
		EJ_TRY(ej_map_insert(&copying->linked, status->st_ino, &twin));
		twin->number = (uint64_t)file->inode->i_generation << 32 | file->number;
	}
	return 0;
}

static errcode_t copy_leaf(struct copying *copying, const struct ej_place *place,
			   const struct stat *status)
{
	struct ej_file file = { 0 };
	errcode_t err =
		LINUX_S_ISDIR(place->mode) ? EISDIR : make_leaf(copying, place, status, &file);

	if (!err)
		err = ej_edit_attach(copying->editor, place, &file);
	ej_file_close(&file);
	return err;
}

static errcode_t copy_directory(struct copying *copying, const struct ej_place *place,
				const struct stat *status, bool in_new);

static errcode_t copy_any(struct copying *copying, const struct ej_place *place,
			  const struct stat *status, bool in_new)
{
	EJ_TRY(ej_check_interrupt());
	if (!in_new && !LINUX_S_ISDIR(place->mode))
		EJ_TRY(EJ_PUSH(&copying->changed, *place));
	return S_ISDIR(status->st_mode) ? copy_directory(copying, place, status, in_new)
					: copy_leaf(copying, place, status);
}

static errcode_t copy_child(struct copying *copying, uint32_t directory, const char *name,
			    bool in_new)
{
	const size_t length = strlen(copying->path);
	struct ej_place place = { .parent = directory };
	struct stat status;

	if (length + strlen(name) + 2 > sizeof(copying->path))
		return ENAMETOOLONG;
	ej_format(copying->path + length, sizeof(copying->path) - length, "/%s", name);
	if (lstat(copying->path, &status))
		return ej_fail_errno("cannot read %s", ej_word(copying->path).text);
	if (in_new)
		ej_format(place.name, sizeof(place.name), "%s", name);
	else
		EJ_TRY(ej_place_in(copying->editor->volume, directory, name, &place));
	/* As with /lib, which leads to /usr/lib. */
	if (S_ISDIR(status.st_mode))
		EJ_TRY(ej_place_follow_to_directory(copying->editor->volume, &place));
	EJ_TRY(copy_any(copying, &place, &status, in_new));
	copying->path[length] = '\0';
	return ej_edit_step_if_due(copying->editor);
}

static int is_child(const struct dirent *entry)
{
	return !ej_name_is_dots(entry->d_name, strlen(entry->d_name));
}

static int by_name(const struct dirent **left, const struct dirent **right)
{
	return strcmp((*left)->d_name, (*right)->d_name);
}

static errcode_t finish_directory(const struct copying *copying, uint32_t inode,
				  const struct stat *status)
{
	struct ej_file file;
	errcode_t err = ej_file_open_without_map(copying->editor->volume, inode, &file);

	if (!err)
		err = copy_xattrs(copying, -1, &file);
	if (!err) {
		copy_time(copying->editor, status, &file);
		err = ej_file_save(&file);
	}
	ej_file_close(&file);
	return err;
}

static errcode_t copy_directory(struct copying *copying, const struct ej_place *place,
				const struct stat *status, bool in_new)
{
	uint32_t inode = place->inode;
	struct dirent **entries = NULL;
	errcode_t err = 0;

	if (inode && !LINUX_S_ISDIR(place->mode))
		return ej_fail(ENOTDIR, "Not a directory in the image");
	if (!inode)
		EJ_TRY(ej_edit_make_directory(copying->editor, place, status->st_mode,
					      EJ_BITS_EXACT, &inode));

	const int count = scandir(copying->path, &entries, is_child, by_name);
	if (count < 0)
		return ej_fail_errno("cannot read %s", ej_word(copying->path).text);
	for (int i = 0; i < count; i++) {
		if (!err)
			err = copy_child(copying, inode, entries[i]->d_name,
					 in_new || !place->inode);
		free(entries[i]);
	}
	free(entries);
	return err || place->inode ? err : finish_directory(copying, inode, status);
}

static errcode_t copy_top(struct copying *copying, const char *host_path, const char *path)
{
	struct ej_editor *editor = copying->editor;
	struct ej_place place;
	struct stat status;
	char joined[PATH_MAX];

	EJ_TRY(ej_edit_enter(editor));
	if (stat(host_path, &status))
		return ej_fail_errno("cannot read %s", ej_word(host_path).text);
	ej_format(copying->path, sizeof(copying->path), "%s", host_path);
	copying->device = status.st_dev;
	editor->keeps_unlinked = S_ISDIR(status.st_mode) && !editor->in_group;
	/* A pipe or a device that is named directly stands for what can be read from it. */
	if (!S_ISREG(status.st_mode) && !S_ISDIR(status.st_mode))
		status = (struct stat){ .st_mode = S_IFREG | 0644,
					.st_mtime = (time_t)editor->now.seconds };
	EJ_TRY(ej_place_find(editor->volume, path,
			     *path && path[strlen(path) - 1] == '/' ? EJ_FOLLOW_LINK : EJ_KEEP_LINK,
			     &place));
	if (copying->into_directory || S_ISDIR(status.st_mode))
		EJ_TRY(ej_place_follow_to_directory(editor->volume, &place));
	if (copying->into_directory && LINUX_S_ISDIR(place.mode) && !S_ISDIR(status.st_mode))
		EJ_TRY(ej_place_find(editor->volume, ej_path_inside(path, host_path, joined),
				     EJ_KEEP_LINK, &place));

	const errcode_t err = copy_any(copying, &place, &status, false);
	return err && strcmp(copying->path, host_path) != 0
		       ? ej_fail_in(err, "at %s", ej_word(copying->path).text)
		       : err;
}

static errcode_t restore_name(struct ej_editor *editor, struct ej_orphans *orphans,
			      const struct ej_place *before)
{
	struct ej_place now;
	struct ej_file file;

	EJ_TRY(ej_place_in(editor->volume, before->parent, before->name, &now));
	if (now.inode == before->inode)
		return 0;
	if (!before->inode)
		return ej_edit_remove_tree(editor, &now);

	errcode_t err = ej_file_open_without_map(editor->volume, before->inode, &file);
	if (!err)
		err = ej_orphans_remove(orphans, &file);
	if (!err)
		err = ej_edit_attach(editor, &now, &file);
	ej_file_close(&file);
	return err;
}

/* Earlier steps are handed in, so they are undone by further ones. Returns `failure`, explained. */
static errcode_t undo_steps(const struct copying *copying, errcode_t failure)
{
	struct ej_editor *editor = copying->editor;
	struct ej_orphans orphans;
	char cause[EJ_MESSAGE_MAX];

	ej_format(cause, sizeof(cause), "%s", ej_strerror(failure));
	ej_edit_roll_back(editor);

	errcode_t err = ej_orphans_read(editor->volume, &orphans);
	for (size_t i = copying->changed.count; !err && i-- > 0;) {
		err = restore_name(editor, &orphans, &copying->changed.items[i]);
		if (!err)
			err = ej_edit_step_if_due(editor);
	}
	ej_orphans_free(&orphans);
	if (!err)
		err = ej_edit_step(editor);
	return ej_fail(failure, "%s%s", cause, err ? "; a part of the tree may remain" : "");
}

static errcode_t put(struct ej_editor *editor, const char *host_path, const char *path,
		     bool into_directory)
{
	struct copying copying = { .editor = editor, .into_directory = into_directory };
	errcode_t err = copy_top(&copying, host_path, path);
	const bool is_tree = editor->keeps_unlinked;

	editor->keeps_unlinked = false;
	if (err && is_tree && editor->took_step)
		err = undo_steps(&copying, err);
	ej_map_clear(&copying.linked);
	free(copying.changed.items);
	return ej_edit_leave(editor, err, path);
}

errcode_t ej_put(ej_editor *editor, const char *host_path, const char *path)
{
	return put(editor, host_path, path, false);
}

errcode_t ej_put_like_cp(struct ej_editor *editor, const char *host_path, const char *path)
{
	return put(editor, host_path, path, true);
}
