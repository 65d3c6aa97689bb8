#include "fsops/node.h"

#include "base/bytes.h"
#include "fs/alloc.h"
#include "fs/dir.h"
#include "fs/quota.h"
#include "fs/settle.h"

static uint32_t extra_of(struct ej_time time)
{
	const uint64_t epoch = (time.seconds - (uint64_t)(int64_t)(int32_t)time.seconds) >> 32;

	return time.nanoseconds << 2 | (uint32_t)(epoch & 3);
}

void ej_edit_set_ctime(struct ej_file *file, struct ej_time time)
{
	file->inode->i_ctime = (uint32_t)time.seconds;
	if (EJ_HAS_FIELD(file, i_ctime_extra))
		file->large->i_ctime_extra = extra_of(time);
}

void ej_edit_set_mtime(struct ej_file *file, struct ej_time time)
{
	file->inode->i_mtime = (uint32_t)time.seconds;
	if (EJ_HAS_FIELD(file, i_mtime_extra))
		file->large->i_mtime_extra = extra_of(time);
}

static void set_all_times(struct ej_file *file, struct ej_time time)
{
	ej_edit_set_ctime(file, time);
	ej_edit_set_mtime(file, time);
	file->inode->i_atime = (uint32_t)time.seconds;
	if (EJ_HAS_FIELD(file, i_crtime_extra)) {
		file->large->i_crtime = (uint32_t)time.seconds;
		file->large->i_atime_extra = file->large->i_crtime_extra = extra_of(time);
	}
}

static void inherit(struct ej_file *file, const struct ej_file *parent)
{
	const bool is_directory = LINUX_S_ISDIR(file->inode->i_mode);

	if (parent->inode->i_mode & LINUX_S_ISGID) {
		file->inode->i_gid = parent->inode->i_gid;
		file->inode->i_gid_high = parent->inode->i_gid_high;
		file->inode->i_mode |= is_directory ? LINUX_S_ISGID : 0;
	}
	if (parent->inode->i_flags & EXT4_PROJINHERIT_FL && EJ_HAS_FIELD(parent, i_projid) &&
	    EJ_HAS_FIELD(file, i_projid)) {
		file->large->i_projid = parent->large->i_projid;
		file->inode->i_flags |= is_directory ? EXT4_PROJINHERIT_FL : 0;
	}
}

static errcode_t fill_new(struct ej_editor *editor, const struct ej_file *parent, uint32_t mode,
			  struct ej_file *file)
{
	ext2_filsys fs = editor->volume->fs;
	struct ext2_inode *inode = file->inode;

	EJ_TRY(ej_inode_mark(editor->volume, file->number, LINUX_S_ISDIR(mode), true));
	/* A new generation tells this file from the last one with its number. */
	EJ_TRY(ej_store_read_bytes(editor->volume->store,
				   ej_inode_offset(fs, file->number) +
					   offsetof(struct ext2_inode, i_generation),
				   &inode->i_generation, sizeof(inode->i_generation)));
	inode->i_generation++;
	inode->i_mode = (uint16_t)mode;
	if (EXT2_INODE_SIZE(fs->super) > EXT2_GOOD_OLD_INODE_SIZE)
		file->large->i_extra_isize = sizeof(*file->large) - EXT2_GOOD_OLD_INODE_SIZE;
	if (ext2fs_has_feature_extents(fs->super) && (LINUX_S_ISREG(mode) || LINUX_S_ISDIR(mode)))
		inode->i_flags = EXT4_EXTENTS_FL;
	set_all_times(file, editor->now);
	inherit(file, parent);
	return ej_quota_charge_inode(file, 1);
}

errcode_t ej_edit_create(struct ej_editor *editor, uint32_t parent, uint32_t mode,
			 struct ej_file *file)
{
	struct ej_file directory;
	uint32_t number;

	*file = (struct ej_file){ 0 };
	EJ_TRY(ej_inode_find_free(editor->volume, parent, &number));
	EJ_TRY(ej_file_blank(editor->volume, number, file));

	errcode_t err = ej_file_open_without_map(editor->volume, parent, &directory);
	if (!err)
		err = fill_new(editor, &directory, mode, file);
	ej_file_close(&directory);
	return err;
}

errcode_t ej_edit_touch_directory(struct ej_editor *editor, uint32_t directory, int subdirectories)
{
	struct ej_file file;
	errcode_t err = ej_file_open_without_map(editor->volume, directory, &file);

	if (!err && subdirectories)
		err = ej_dir_count_child(&file, subdirectories);
	if (!err) {
		ej_edit_set_ctime(&file, editor->now);
		ej_edit_set_mtime(&file, editor->now);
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
	ej_edit_set_ctime(file, editor->now);
	if (inode->i_links_count)
		return ej_file_save(file);
	if (!editor->keeps_unlinked && !ej_edit_is_full(editor, 0) &&
	    !ej_file_needs_steps(file, 0, editor->budget / 2))
		return ej_file_delete(file);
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
	ej_edit_set_ctime(file, editor->now);
	EJ_TRY(ej_file_save(file));
	EJ_TRY((place->inode ? ej_dir_replace : ej_dir_add)(volume, place->parent, place->name,
							    file->number, file->inode->i_mode));
	EJ_TRY(ej_edit_touch_directory(editor, place->parent, is_directory));
	return place->inode ? ej_edit_drop_link(editor, place->inode) : 0;
}

errcode_t ej_edit_make_directory(struct ej_editor *editor, const struct ej_place *place,
				 uint32_t mode, uint32_t *inode)
{
	struct ej_file file;

	if (place->inode)
		return EEXIST;

	errcode_t err =
		ej_edit_create(editor, place->parent, LINUX_S_IFDIR | (mode & 07777), &file);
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
