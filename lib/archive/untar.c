#include "archive/untar.h"

#include <ctype.h>
#include <unistd.h>

#include "archive/late_data.h"
#include "archive/stream.h"
#include "archive/whiteout.h"
#include "base/bytes.h"
#include "base/name.h"
#include "vfs/rules.h"

enum { GATHER_BYTES = EJ_MIB, TAR_BLOCK_BYTES = 512 };

/* A directory gets its time last, when nothing is added to it any more. */
struct dated {
	struct ej_vfs *vfs;
	char *path;
	struct timespec modified;
};

struct unpacking {
	struct ej_archive archive;
	struct ej_stream *stream;
	struct ej_late_data late;
	bool has_waited; /* the entry, for data that never came */
	struct ej_editor *editor;
	const char *path;
	struct ej_vfs *vfs;
	uint32_t root, flags;
	struct ej_map layers[EJ_MAX_MEMBERS];
	struct ej_location top; /* among several filesystems; `root` is then that of the entry's */
	EJ_ARRAY(struct dated) directories;

	/* The library gives data in pieces of any length, and we write whole blocks. */
	uint8_t *gathered;
	uint64_t offset;
	size_t length;
};

static errcode_t check_path(const char *path)
{
	if (!path)
		return ej_fail(EBADMSG, "a name cannot be read");
	for (const char *at = path; *at; at += strcspn(at, "/"), at += *at == '/')
		if (at[0] == '.' && at[1] == '.' && (!at[2] || at[2] == '/'))
			return ej_fail(EINVAL, "%s has '..' in it, and is refused",
				       ej_word(path).text);
	return 0;
}

static errcode_t note_name(struct unpacking *work, uint32_t directory, uint32_t inode)
{
	return work->flags & EJ_UNTAR_WHITEOUTS
		       ? ej_layer_note(&work->layers[work->vfs->member], directory, inode)
		       : 0;
}

/* Finds the directory that the first `length` bytes of the path name, and makes what is missing. */
static errcode_t make_parents(struct unpacking *work, char *path, size_t length,
			      uint32_t *directory)
{
	const struct ej_new_file plain = { .mode = LINUX_S_IFDIR | 0755,
					   .has_exact_mode = true,
					   .is_copy = true };
	const char first_cut = path[length];
	struct ej_dentry dentry;
	struct ej_inode *made;

	path[length] = '\0';
	errcode_t err =
		ej_dentry_find_below(work->vfs->volume, work->root, path, EJ_FOLLOW_LINK, &dentry);
	const bool is_known = !err && dentry.inode && !(work->flags & EJ_UNTAR_WHITEOUTS);
	for (size_t end = 1; !is_known && (!err || err == ENOENT) && end <= length; end++) {
		if (path[end - 1] != '/')
			continue;

		const char cut = path[end];
		path[end] = '\0';
		err = ej_dentry_find_below(work->vfs->volume, work->root, path, EJ_FOLLOW_LINK,
					   &dentry);
		path[end] = cut;
		if (!err && !dentry.inode &&
		    !(err = ej_op_create(work->vfs, &dentry, &plain, &made)))
			dentry.inode = made->number;
		if (!err)
			err = note_name(work, dentry.parent, dentry.inode);
	}
	path[length] = first_cut;
	*directory = dentry.inode;
	return err;
}

static errcode_t write_gathered(struct unpacking *work, struct ej_inode *inode)
{
	struct ej_source source = { .memory = work->gathered,
				    .left = work->length,
				    .skips_zeroes = work->flags & EJ_UNTAR_SKIPS_ZEROES };
	const uint64_t offset = work->offset;

	work->offset += work->length;
	work->length = 0;
	return ej_op_write_data(work->vfs, inode, offset, &source);
}

static errcode_t gather(struct unpacking *work, struct ej_inode *inode, uint64_t offset,
			const uint8_t *data, size_t length)
{
	if (offset != work->offset + work->length) {
		EJ_TRY(write_gathered(work, inode));
		work->offset = offset;
	}
	for (size_t step; length; data += step, length -= step) {
		const size_t room = GATHER_BYTES - work->offset % GATHER_BYTES - work->length;

		step = ej_min(length, room);
		memcpy(work->gathered + work->length, data, step);
		work->length += step;
		if (step == room)
			EJ_TRY(write_gathered(work, inode));
	}
	return 0;
}

static errcode_t copy_data(struct unpacking *work, struct ej_inode *inode)
{
	const struct ej_archive *archive = &work->archive;
	const uint64_t size = (uint64_t)archive->call.archive_entry_size(archive->entry);
	const void *data;
	la_int64_t offset;
	size_t length;
	int result;

	work->offset = work->length = 0;
	EJ_TRY(ej_inode_check_size(inode, size, 0));
	while ((result = archive->call.archive_read_data_block(archive->handle, &data, &length,
							       &offset)) != ARCHIVE_EOF) {
		/* Here a warning is a wrong checksum. */
		EJ_TRY(ej_archive_check(archive, result == ARCHIVE_OK ? result : ARCHIVE_FAILED));
		EJ_TRY(ej_check_interrupt());
		EJ_TRY(gather(work, inode, (uint64_t)offset, data, length));
	}
	EJ_TRY(write_gathered(work, inode));
	ej_vfs_release(work->vfs, inode->number);
	return ej_inode_grow(inode, size);
}

static errcode_t copy_acl(const struct unpacking *work, struct ej_inode *inode, bool is_default)
{
	struct ej_xattr_value acl;
	errcode_t err = ej_archive_get_acl(&work->archive, is_default, &acl);

	if (!err && acl.bytes)
		err = ej_op_setxattr(work->vfs, inode,
				     is_default ? "system.posix_acl_default"
						: "system.posix_acl_access",
				     acl.bytes, acl.length, 0);
	free(acl.bytes);
	return err;
}

/* Writers of tar put %XX for some bytes of such a name, and the library leaves it so. */
static void unescape(const char *text, char *name, size_t size)
{
	for (; *text && size > 1; text++, name++, size--) {
		const bool has_digits =
			*text == '%' && isxdigit((uint8_t)text[1]) && isxdigit((uint8_t)text[2]);
		const long byte =
			has_digits ? strtol((char[]){ text[1], text[2], 0 }, NULL, 16) : 0;

		*name = *text;
		if (byte && (byte <= ' ' || byte > '~' || byte == '%' || byte == '=')) {
			*name = (char)byte;
			text += 2;
		}
	}
	*name = '\0';
}

static errcode_t copy_attributes(const struct unpacking *work, struct ej_inode *inode)
{
	const struct ej_archive *archive = &work->archive;
	char name[2 * EJ_XATTR_NAME_BYTES]; /* one that is too long must stay so */
	const char *escaped;
	const void *value;
	size_t length;

	archive->call.archive_entry_xattr_reset(archive->entry);
	while (archive->call.archive_entry_xattr_next(archive->entry, &escaped, &value, &length) ==
	       ARCHIVE_OK) {
		unescape(escaped, name, sizeof(name));

		const uint8_t index = ej_xattr_name_parse(name).index;
		/* Those of other systems, such as com.apple.*, have no place in ext4. */
		const errcode_t err = index && index <= EJ_XATTR_SECURITY
					      ? ej_op_setxattr(work->vfs, inode, name,
							       length ? value : "", length, 0)
					      : 0;

		if (err)
			return ej_fail_in(err, "the attribute %s", ej_word(name).text);
	}
	if (LINUX_S_ISLNK(inode->raw->i_mode))
		return 0;
	EJ_TRY(copy_acl(work, inode, false));
	return copy_acl(work, inode, true);
}

static struct timespec time_of(const struct unpacking *work)
{
	const struct ej_archive *archive = &work->archive;

	if (!archive->call.archive_entry_mtime_is_set(archive->entry))
		return work->vfs->now;
	return (struct timespec){ archive->call.archive_entry_mtime(archive->entry),
				  archive->call.archive_entry_mtime_nsec(archive->entry) };
}

static errcode_t describe(const struct ej_archive *archive, struct ej_new_file *file)
{
	const uint64_t user = (uint64_t)archive->call.archive_entry_uid(archive->entry);
	const uint64_t group = (uint64_t)archive->call.archive_entry_gid(archive->entry);
	const uint64_t major = archive->call.archive_entry_rdevmajor(archive->entry);
	const uint64_t minor = archive->call.archive_entry_rdevminor(archive->entry);
	const uint32_t mode = archive->call.archive_entry_mode(archive->entry);

	if (user >= UINT32_MAX || group >= UINT32_MAX || major > EJ_MAX_MAJOR ||
	    minor > EJ_MAX_MINOR)
		return ej_fail(EOVERFLOW, "its owner or its device number is too large for Linux");
	*file = (struct ej_new_file){ .mode = LINUX_S_ISLNK(mode) ? LINUX_S_IFLNK | 0777 : mode,
				      .has_exact_mode = true,
				      .is_copy = true,
				      .user = (uint32_t)user,
				      .group = (uint32_t)group,
				      .major = (uint32_t)major,
				      .minor = (uint32_t)minor,
				      .target =
					      archive->call.archive_entry_symlink(archive->entry) };
	return 0;
}

/* A layer replaces a whole tree; else only an empty directory gives way. */
static errcode_t make_way(const struct unpacking *work, struct ej_dentry *dentry)
{
	const errcode_t err = ej_op_remove(work->vfs, dentry, LINUX_S_ISDIR(dentry->mode));

	EJ_TRY(err == ENOTEMPTY && work->flags & EJ_UNTAR_WHITEOUTS
		       ? ej_op_remove_tree(work->vfs, dentry)
		       : err);
	dentry->inode = dentry->mode = 0;
	return 0;
}

static errcode_t unpack_directory(struct unpacking *work, const char *path,
				  struct ej_dentry *dentry, const struct ej_new_file *file)
{
	struct ej_vfs *vfs = work->vfs;
	struct ej_dentry target;
	struct ej_inode *inode;

	/* As with /lib, which leads to /usr/lib. That directory keeps its own attributes. */
	if (LINUX_S_ISLNK(dentry->mode) && !(work->flags & EJ_UNTAR_WHITEOUTS) &&
	    !ej_dentry_find_below(vfs->volume, work->root, path, EJ_FOLLOW_LINK, &target) &&
	    LINUX_S_ISDIR(target.mode))
		return 0;
	if (dentry->inode && !LINUX_S_ISDIR(dentry->mode))
		EJ_TRY(make_way(work, dentry));
	EJ_TRY(dentry->inode ? ej_inode_get(vfs->volume, dentry->inode, &inode)
			     : ej_op_create(vfs, dentry, file, &inode));
	if (dentry->inode)
		EJ_TRY(ej_op_setattr(vfs, inode, EJ_SET_MODE | EJ_SET_USER | EJ_SET_GROUP,
				     &(struct ej_attr){ .mode = file->mode,
							.user = file->user,
							.group = file->group }));
	EJ_TRY(copy_attributes(work, inode));
	EJ_TRY(note_name(work, dentry->parent, inode->number));
	EJ_TRY(EJ_PUSH(&work->directories, (struct dated){ vfs, NULL, time_of(work) }));

	char **kept = &work->directories.items[work->directories.count - 1].path;
	return (*kept = strdup(path)) ? 0 : ENOMEM;
}

/* In pax, a link may bring the data. */
static errcode_t open_link_target(struct unpacking *work, const char *path, uint32_t directory,
				  struct ej_inode **inode)
{
	const struct ej_archive *archive = &work->archive;
	struct ej_location place;
	struct ej_dentry target;

	EJ_TRY(check_path(path));
	if (work->top.vfs) {
		EJ_TRY(ej_mounts_locate(work->vfs->mounts, &work->top, path, EJ_KEEP_LINK, &place));
		if (place.vfs != work->vfs)
			return EXDEV;
		path = place.path;
	}
	EJ_TRY(ej_dentry_find_below(work->vfs->volume, work->root, path, EJ_KEEP_LINK, &target));
	if (!target.inode || LINUX_S_ISDIR(target.mode))
		return ej_fail(ENOENT, "it is a link to %s, which is no file here",
			       ej_word(path).text);
	EJ_TRY(ej_inode_get(work->vfs->volume, target.inode, inode));
	EJ_TRY(ej_may_change(*inode, false));
	EJ_TRY(ej_may_enter(*inode, directory));
	if (archive->call.archive_entry_size(archive->entry) <= 0 || !LINUX_S_ISREG(target.mode) ||
	    ej_inode_size(*inode))
		return 0;
	EJ_TRY(ej_may_write(*inode, false));
	EJ_TRY(ej_op_begin_contents(work->vfs, *inode));
	EJ_TRY(copy_data(work, *inode));
	ej_op_copy_time(work->vfs, *inode, time_of(work));
	return 0;
}

static errcode_t make_leaf(struct unpacking *work, uint32_t directory,
			   const struct ej_new_file *file, struct ej_inode **inode)
{
	EJ_TRY(ej_op_new_inode(work->vfs, directory, file, inode));
	if (LINUX_S_ISREG(file->mode) && !work->has_waited)
		EJ_TRY(copy_data(work, *inode));
	EJ_TRY(copy_attributes(work, *inode));
	ej_op_copy_time(work->vfs, *inode, time_of(work));
	return 0;
}

static errcode_t unpack_at(struct unpacking *work, char *path)
{
	const char *link = work->archive.call.archive_entry_hardlink(work->archive.entry);
	struct ej_vfs *vfs = work->vfs;
	struct ej_new_file file;
	struct ej_dentry dentry;
	struct ej_inode *inode;
	uint32_t directory;
	size_t length;
	const size_t start = (size_t)(ej_path_last_name(path, &length) - path);

	path[start + length] = '\0';
	EJ_TRY(describe(&work->archive, &file));
	EJ_TRY(make_parents(work, path, start, &directory));
	if (work->flags & EJ_UNTAR_WHITEOUTS && ej_is_whiteout(path + start))
		return ej_whiteout_apply(vfs, &work->layers[work->vfs->member], directory,
					 path + start);
	EJ_TRY(ej_dentry_in(vfs->volume, directory, length ? path + start : ".", &dentry));
	if (LINUX_S_ISDIR(file.mode) && !link)
		return unpack_directory(work, path, &dentry, &file);
	if (LINUX_S_ISDIR(dentry.mode))
		EJ_TRY(make_way(work, &dentry));
	EJ_TRY(ej_may_attach(vfs->volume, &dentry));
	EJ_TRY(link ? open_link_target(work, link, directory, &inode)
		    : make_leaf(work, directory, &file, &inode));
	EJ_TRY(note_name(work, directory, inode->number));
	return inode->number == dentry.inode ? 0 : ej_op_attach(vfs, &dentry, inode);
}

/* Turns to the filesystem in which the entry belongs. */
static errcode_t unpack_in_tree(struct unpacking *work, const char *name)
{
	const struct ej_archive *archive = &work->archive;
	const struct ej_mounts *mounts = work->top.vfs->mounts;
	struct ej_location place, target;

	EJ_TRY(ej_mounts_locate(mounts, &work->top, name, EJ_KEEP_LINK, &place));
	if (LINUX_S_ISLNK(place.mode) && !(work->flags & EJ_UNTAR_WHITEOUTS) &&
	    LINUX_S_ISDIR(archive->call.archive_entry_mode(archive->entry)) &&
	    !ej_mounts_locate(mounts, &work->top, name, EJ_FOLLOW_LINK, &target) &&
	    LINUX_S_ISDIR(target.mode))
		return 0;
	work->vfs = place.vfs;
	work->root = EXT2_ROOT_INO;
	EJ_TRY(ej_op_enter(work->vfs));
	return unpack_at(work, place.path);
}

static errcode_t unpack_entry(struct unpacking *work)
{
	const char *name = work->archive.call.archive_entry_pathname(work->archive.entry);

	EJ_TRY(ej_op_enter(work->vfs));
	EJ_TRY(check_path(name));

	char *path = strdup(name);
	const errcode_t err = !path	      ? ENOMEM
			      : work->top.vfs ? unpack_in_tree(work, path)
					      : unpack_at(work, path);
	free(path);
	return err ? ej_fail_in(err, "at %s", ej_word(name).text) : 0;
}

static errcode_t leave(const struct unpacking *work, errcode_t err)
{
	err = ej_editor_explain(work->editor, ej_op_leave(work->vfs, err), work->path);
	if (err)
		ej_editor_fail_group(work->editor);
	return err;
}

static errcode_t unpack_alone(void *context, bool has_waited)
{
	struct unpacking *work = context;

	work->has_waited = has_waited;
	return leave(work, unpack_entry(work));
}

static errcode_t date_directory(struct unpacking *work, const struct dated *dated)
{
	struct ej_dentry dentry;
	struct ej_inode *inode;

	if (dated->vfs != work->vfs) {
		EJ_TRY(ej_op_leave(work->vfs, 0));
		work->vfs = dated->vfs;
		EJ_TRY(ej_op_enter(work->vfs));
	}
	EJ_TRY(ej_op_step_if_due(work->vfs));
	/* A later entry may have taken its place. */
	if (ej_dentry_find_below(work->vfs->volume, work->root, dated->path, EJ_KEEP_LINK,
				 &dentry) ||
	    !LINUX_S_ISDIR(dentry.mode))
		return 0;
	EJ_TRY(ej_inode_get(work->vfs->volume, dentry.inode, &inode));
	ej_op_copy_time(work->vfs, inode, dated->modified);
	return 0;
}

static errcode_t start_archive(struct ej_archive *archive, int fd, const char *name)
{
	char magic[2] = "";
	/* Zip and 7z need UTF-8 for their names. With it, those of tar would be normalised. */
	const bool is_unicode = pread(fd, magic, sizeof(magic), 0) > 0 &&
				(!memcmp(magic, "PK", 2) || !memcmp(magic, "7z", 2));

	EJ_TRY(ej_archive_start(archive, name, is_unicode ? "C.UTF-8" : "C"));
	archive->handle = archive->call.archive_read_new();
	if (!archive->handle)
		return ENOMEM;

	/* Not mtree, whose entries name files of the host. */
	int (*const supports[])(struct archive *) = {
		archive->call.archive_read_support_filter_all,
		archive->call.archive_read_support_format_tar,
		archive->call.archive_read_support_format_cpio,
		archive->call.archive_read_support_format_zip,
		archive->call.archive_read_support_format_7zip,
		archive->call.archive_read_support_format_iso9660,
		archive->call.archive_read_support_format_ar,
		archive->call.archive_read_support_format_cab,
		archive->call.archive_read_support_format_lha,
		archive->call.archive_read_support_format_rar,
		archive->call.archive_read_support_format_rar5,
		archive->call.archive_read_support_format_xar,
	};
	for (size_t i = 0; i < EJ_COUNT(supports); i++)
		supports[i](archive->handle);
	return 0;
}

/* *found is false after the last. */
static errcode_t next_entry(struct ej_archive *archive, bool *found)
{
	const int result = archive->call.archive_read_next_header(archive->handle, &archive->entry);

	*found = result != ARCHIVE_EOF;
	EJ_TRY(ej_archive_check(archive, result));
	/* The library takes a tar that stops between two entries for whole. */
	if (!*found &&
	    (archive->call.archive_format(archive->handle) & ARCHIVE_FORMAT_BASE_MASK) ==
		    ARCHIVE_FORMAT_TAR &&
	    archive->call.archive_filter_bytes(archive->handle, 0) -
			    archive->call.archive_read_header_position(archive->handle) <
		    TAR_BLOCK_BYTES)
		return ej_fail(EBADMSG, "%s is cut short: its end mark is missing",
			       ej_word(archive->name).text);
	return ej_check_interrupt();
}

static errcode_t find_root(struct unpacking *work, struct ej_editor *editor, const char *path)
{
	struct ej_dentry dentry;

	EJ_TRY(ej_mkdir_like_shell(editor, path, EJ_MKDIR_PARENTS));
	if (work->vfs->mounts)
		return ej_editor_leave(
			editor,
			ej_mounts_locate(work->vfs->mounts, NULL, path, EJ_FOLLOW_LINK, &work->top),
			path);
	EJ_TRY(ej_editor_leave(
		editor, ej_dentry_need(work->vfs->volume, path, EJ_FOLLOW_LINK, &dentry), path));
	work->root = dentry.inode;
	return 0;
}

static errcode_t unpack_all(struct unpacking *work, int fd, const char *name)
{
	bool found = false;
	errcode_t err = start_archive(&work->archive, fd, name);

	if (!err)
		err = ej_stream_open(&work->archive, fd, &work->stream);
	if (!err)
		err = next_entry(&work->archive, &found);
	if (err)
		return ej_editor_leave(work->editor, err, work->path);
	EJ_TRY(find_root(work, work->editor, work->path));
	while (!err && found) {
		EJ_TRY(ej_late_data_take(&work->late));
		err = next_entry(&work->archive, &found);
	}
	if (!err)
		err = ej_stream_finish(work->stream);
	if (!err)
		EJ_TRY(ej_late_data_finish(&work->late));
	for (size_t i = 0; !err && i < work->directories.count; i++)
		err = date_directory(work, &work->directories.items[i]);
	return leave(work, err);
}

errcode_t ej_untar(struct ej_editor *editor, int fd, const char *name, const char *path,
		   uint32_t flags)
{
	struct unpacking work = { .late = { &work.archive, unpack_alone, &work, { 0 } },
				  .editor = editor,
				  .path = path,
				  .vfs = &editor->vfs,
				  .flags = flags,
				  .gathered = malloc(GATHER_BYTES) };
	const errcode_t err = work.gathered ? unpack_all(&work, fd, name) : ENOMEM;

	ej_late_data_free(&work.late);
	ej_archive_end(&work.archive);
	ej_stream_free(work.stream);
	for (size_t i = 0; i < work.directories.count; i++)
		free(work.directories.items[i].path);
	free(work.directories.items);
	for (size_t i = 0; i < EJ_MAX_MEMBERS; i++)
		ej_map_clear(&work.layers[i]);
	free(work.gathered);
	return err;
}
