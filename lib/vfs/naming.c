#include "vfs/naming.h"

#include "base/bytes.h"
#include "ext/alloc.h"
#include "ext/dir.h"
#include "ext/orphan_cleanup.h"
#include "ext/xattr.h"

void ej_edit_stamp(struct ej_editor *editor, struct ej_file *file, uint32_t times)
{
	struct ext2_inode *inode = file->inode;
	const bool changes_names = LINUX_S_ISDIR(inode->i_mode) && times & EJ_MTIME;

	ej_file_set_times(file, times, editor->now);
	/* An NFS server tells its clients of changes by this number. */
	if (editor->volume->fs->super->s_creator_os != EXT2_OS_HURD &&
	    !++inode->osd1.linux1.l_i_version && EJ_HAS_FIELD(file, i_version_hi))
		file->large->i_version_hi++;
	editor->must_sync |= inode->i_flags & EXT2_SYNC_FL ||
			     (changes_names && inode->i_flags & EXT2_DIRSYNC_FL);
}

errcode_t ej_edit_touch_directory(struct ej_editor *editor, uint32_t directory, int subdirectories)
{
	struct ej_file file;
	errcode_t err = ej_file_open_without_map(editor->volume, directory, &file);

	if (!err && subdirectories)
		err = ej_dir_count_child(&file, subdirectories);
	if (!err) {
		ej_edit_stamp(editor, &file, EJ_CTIME | EJ_MTIME);
		err = ej_file_save(&file);
	}
	ej_file_close(&file);
	return err;
}

static errcode_t drop_link(struct ej_editor *editor, struct ej_file *file)
{
	struct ext2_inode *inode = file->inode;

	if (!inode->i_links_count)
		return ej_fail(EJ_ET_FS_DAMAGED, "inode %u has more names than links",
			       file->number);
	inode->i_links_count = LINUX_S_ISDIR(inode->i_mode) ? 0 : inode->i_links_count - 1;
	ej_edit_stamp(editor, file, EJ_CTIME);
	if (inode->i_links_count)
		return ej_file_save(file);
	if (!editor->keeps_unlinked && !ej_edit_is_full(editor, 0) &&
	    !ej_file_needs_steps(file, 0, editor->budget / 2))
		return ej_file_delete(file);
	/* Once the name is gone, it is too late to refuse. */
	EJ_TRY(ej_xattrs_verify(file));
	ej_orphan_list_push(file);
	return ej_file_save(file);
}

errcode_t ej_edit_drop_link(struct ej_editor *editor, uint32_t inode)
{
	struct ej_file file;
	errcode_t err = ej_file_open(editor->volume, inode, &file);

	if (!err)
		err = drop_link(editor, &file);
	ej_file_close(&file);
	return err;
}

errcode_t ej_edit_attach(struct ej_editor *editor, const struct ej_place *place,
			 struct ej_file *file)
{
	struct ej_volume *volume = editor->volume;
	const bool is_directory = LINUX_S_ISDIR(file->inode->i_mode);

	if (!place->parent || LINUX_S_ISDIR(place->mode))
		return EISDIR;
	if (place->wants_directory && !is_directory)
		return ENOTDIR;
	if (file->inode->i_links_count >= EXT2_LINK_MAX)
		return EMLINK;
	if (editor->volume->fs->super->s_last_orphan == file->number)
		ej_orphan_list_pop(file);
	file->inode->i_links_count += !is_directory;
	ej_edit_stamp(editor, file, EJ_CTIME);
	EJ_TRY(ej_file_save(file));
	EJ_TRY((place->inode ? ej_dir_replace : ej_dir_add)(volume, place->parent, place->name,
							    file->number, file->inode->i_mode));
	EJ_TRY(ej_edit_touch_directory(editor, place->parent, is_directory));
	return place->inode ? ej_edit_drop_link(editor, place->inode) : 0;
}

errcode_t ej_edit_make_directory(struct ej_editor *editor, const struct ej_place *place,
				 uint32_t mode, enum ej_bits_rule rule, uint32_t *inode)
{
	struct ej_file file;

	if (place->inode)
		return EEXIST;

	errcode_t err =
		ej_edit_create(editor, place->parent, LINUX_S_IFDIR | (mode & 07777), rule, &file);
	*inode = file.number;
	if (!err)
		err = ej_dir_start(&file, place->parent);
	if (!err)
		err = ej_edit_attach(editor, place, &file);
	ej_file_close(&file);
	return err;
}

errcode_t ej_edit_fill_symlink(struct ej_editor *editor, struct ej_file *file, const char *target)
{
	ext2_filsys fs = editor->volume->fs;
	const size_t length = strlen(target);
	struct ej_run run;

	if (!length || length >= ej_min(fs->blocksize, 4096))
		return length ? ENAMETOOLONG : ENOENT;
	EJ_TRY(ej_file_set_size(file, length));
	if (!ej_inode_has_blockmap(file->inode)) {
		memcpy(file->inode->i_block, target, length);
		return 0;
	}
	if (ext2fs_has_feature_extents(fs->super))
		file->inode->i_flags |= EXT4_EXTENTS_FL;
	EJ_TRY(ej_blocks_take(editor->volume, ej_file_goal(file, 0), 1, &run));
	EJ_TRY(ej_extents_append(&file->map.extents, (struct ej_extent){ 0, run.start, 1, false }));
	/* As in Linux, the target counts as metadata. */
	memset(editor->chunk, 0, fs->blocksize);
	memcpy(editor->chunk, target, length);
	EJ_TRY(editor->stage.store.write(&editor->stage.store, run.start, editor->chunk));
	return ej_file_save_map(file);
}
