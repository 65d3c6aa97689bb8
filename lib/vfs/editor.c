/* editor.c - reading, writing and truncating a file that is named by its path. */
#include <fcntl.h>
#include <sys/stat.h>
#include <unistd.h>

#include "base/bytes.h"
#include "ext/orphan_cleanup.h"
#include "ext/xattr.h"
#include "vfs/naming.h"

static errcode_t need_regular(const struct ej_place *place)
{
	if (LINUX_S_ISDIR(place->mode))
		return EISDIR;
	return LINUX_S_ISREG(place->mode) ? 0 : ej_fail(EINVAL, "not a regular file");
}

static errcode_t move_to_blocks(struct ej_editor *editor, struct ej_file *file, uint8_t *data)
{
	const uint64_t size = EXT2_I_SIZE(file->inode);
	const size_t length = ej_min(size, editor->volume->fs->blocksize);

	EJ_TRY(ej_file_read(file, 0, data, length));
	EJ_TRY(ej_edit_set_xattr(file, "system.data", NULL, 0));
	file->inode->i_flags &= ~(uint32_t)EXT4_INLINE_DATA_FL;
	if (ext2fs_has_feature_extents(editor->volume->fs->super))
		file->inode->i_flags |= EXT4_EXTENTS_FL;
	EJ_TRY(ej_file_set_size(file, 0));
	EJ_TRY(ej_edit_write(editor, file, 0,
			     &(struct ej_source){ .memory = data, .left = length }));
	return ej_file_set_size(file, size);
}

/* They were granted to the old contents. */
static errcode_t drop_capabilities(struct ej_file *file)
{
	struct ej_xattr_value value;
	errcode_t err = ej_xattr_get(file, EJ_XATTR_CAPABILITY, &value);

	if (!err && value.bytes)
		err = ej_edit_set_xattr(file, ej_xattr_name(EJ_XATTR_CAPABILITY), NULL, 0);
	free(value.bytes);
	return err;
}

/* The caller closes *file in any case. */
static errcode_t open_to_change(struct ej_editor *editor, const struct ej_place *place,
				bool only_adds, struct ej_file *file)
{
	EJ_TRY(need_regular(place));
	EJ_TRY(ej_file_open(editor->volume, place->inode, file));
	return ej_may_change(file, only_adds);
}

static errcode_t begin_change(struct ej_editor *editor, struct ej_file *file)
{
	EJ_TRY(drop_capabilities(file));
	ej_edit_stamp(editor, file, EJ_CTIME | EJ_MTIME);
	if (!(file->inode->i_flags & EXT4_INLINE_DATA_FL))
		return 0;

	uint8_t *data = malloc(editor->volume->fs->blocksize);
	const errcode_t err = data ? move_to_blocks(editor, file, data) : ENOMEM;
	free(data);
	return err;
}

static errcode_t write_to(struct ej_editor *editor, const char *path, uint64_t offset,
			  struct ej_source *source, struct ej_file *file)
{
	struct ej_place place;

	EJ_TRY(ej_edit_enter(editor));
	EJ_TRY(ej_place_find(editor->volume, path, EJ_FOLLOW_LINK, &place));
	if (!place.inode && place.wants_directory)
		return ENOTDIR;
	EJ_TRY(place.inode ? open_to_change(editor, &place, offset == EJ_AT_END, file)
			   : ej_edit_create(editor, place.parent, LINUX_S_IFREG | 0666,
					    EJ_BITS_UNDER_UMASK, file));
	EJ_TRY(ej_source_peek(source));
	if (place.inode && !source->left)
		return 0;
	if (place.inode)
		EJ_TRY(begin_change(editor, file));
	if (offset == EJ_AT_END)
		offset = EXT2_I_SIZE(file->inode);
	EJ_TRY(ej_edit_write(editor, file, offset, source));
	EJ_TRY(ej_file_save_grown_map(file, offset / editor->volume->fs->blocksize));
	if (!place.inode)
		return ej_edit_attach(editor, &place, file);
	ej_file_keep_map(file);
	return 0;
}

static errcode_t write_source(struct ej_editor *editor, const char *path, uint64_t offset,
			      struct ej_source source)
{
	struct ej_file file = { 0 };
	const errcode_t err = write_to(editor, path, offset, &source, &file);

	ej_file_close(&file);
	return ej_edit_leave(editor, err, path);
}

errcode_t ej_write(ej_editor *editor, const char *path, uint64_t offset, const void *data,
		   size_t length)
{
	return write_source(editor, path, ej_min(offset, INT64_MAX),
			    (struct ej_source){ .memory = data, .left = length });
}

errcode_t ej_append(ej_editor *editor, const char *path, const void *data, size_t length)
{
	return write_source(editor, path, EJ_AT_END,
			    (struct ej_source){ .memory = data, .left = length });
}

errcode_t ej_write_from_host(struct ej_editor *editor, const char *host_path, const char *path,
			     uint64_t offset)
{
	struct ej_source source;
	struct stat status;
	errcode_t err = ej_source_open(editor->engine->image->dev, host_path, &source, &status);

	if (err)
		return ej_edit_leave(editor, err, path);
	err = write_source(editor, path, offset, source);
	close(source.fd);
	return err;
}

static errcode_t truncate_to(struct ej_editor *editor, const char *path, uint64_t size,
			     struct ej_file *file)
{
	struct ej_place place;

	EJ_TRY(ej_edit_enter(editor));
	EJ_TRY(ej_place_need(editor->volume, path, EJ_FOLLOW_LINK, &place));
	EJ_TRY(open_to_change(editor, &place, false, file));
	EJ_TRY(begin_change(editor, file));
	EJ_TRY(ej_edit_check_size(file, size, 0));
	/* Growing keeps the blocks that were reserved past the end. */
	if (size > EXT2_I_SIZE(file->inode)) {
		EJ_TRY(ej_edit_grow(file, size));
		return ej_file_save_map(file);
	}
	EJ_TRY(ej_file_set_size(file, size));
	/* In a group, later operations would find the file half cut. */
	if (editor->in_group ||
	    !ej_file_needs_steps(file, ej_div_up(size, editor->volume->fs->blocksize),
				 editor->budget))
		return ej_file_truncate(file);
	ej_orphan_list_push(file);
	return ej_file_save(file);
}

errcode_t ej_truncate(ej_editor *editor, const char *path, uint64_t size)
{
	struct ej_file file = { 0 };
	const errcode_t err = truncate_to(editor, path, size, &file);

	ej_file_close(&file);
	return ej_edit_leave(editor, err, path);
}

static errcode_t open_to_read(struct ej_editor *editor, const char *path, bool with_map,
			      struct ej_file *file)
{
	struct ej_place place;

	ej_error_forget();
	EJ_TRY(ej_place_need(editor->volume, path, EJ_FOLLOW_LINK, &place));
	if (!with_map)
		return ej_file_open_without_map(editor->volume, place.inode, file);
	EJ_TRY(need_regular(&place));
	return ej_file_open(editor->volume, place.inode, file);
}

errcode_t ej_stat(ej_editor *editor, const char *path, uint32_t *mode, uint64_t *size)
{
	struct ej_file file = { 0 };
	const errcode_t err = open_to_read(editor, path, false, &file);

	if (!err && mode)
		*mode = file.inode->i_mode;
	if (!err && size)
		*size = EXT2_I_SIZE(file.inode);
	ej_file_close(&file);
	return ej_edit_explain(err, path);
}

errcode_t ej_read(ej_editor *editor, const char *path, uint64_t offset, void *data, size_t length,
		  size_t *got)
{
	struct ej_file file = { 0 };
	errcode_t err = open_to_read(editor, path, true, &file);

	*got = err ? 0
		   : ej_min(length,
			    EXT2_I_SIZE(file.inode) - ej_min(offset, EXT2_I_SIZE(file.inode)));
	if (*got)
		err = ej_file_read(&file, offset, data, *got);
	if (!err)
		ej_file_keep_map(&file);
	ej_file_close(&file);
	return ej_edit_explain(err, path);
}
