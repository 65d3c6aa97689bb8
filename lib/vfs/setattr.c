/* setattr.c - mode, owner and extended attributes. */
#include "ext/quota.h"
#include "ext/xattr.h"
#include "format/acl.h"
#include "vfs/naming.h"

static errcode_t open_to_change(struct ej_editor *editor, const char *path, struct ej_file *file)
{
	struct ej_place place;

	*file = (struct ej_file){ 0 };
	EJ_TRY(ej_edit_enter(editor));
	EJ_TRY(ej_place_need(editor->volume, path, EJ_FOLLOW_LINK, &place));
	EJ_TRY(ej_file_open_without_map(editor->volume, place.inode, file));
	ej_edit_stamp(editor, file, EJ_CTIME);
	return ej_may_change(file, false);
}

static errcode_t finish(struct ej_editor *editor, struct ej_file *file, errcode_t err,
			const char *path)
{
	if (!err)
		err = ej_file_save(file);
	ej_file_close(file);
	return ej_edit_leave(editor, err, path);
}

/* An access list has the same bits, and it is what Linux obeys. */
static errcode_t set_mode(struct ej_file *file, uint32_t mode)
{
	struct ej_xattr_value acl;
	errcode_t err = ej_xattr_get(file, EJ_XATTR_ACCESS_ACL, &acl);

	file->inode->i_mode = (uint16_t)((file->inode->i_mode & LINUX_S_IFMT) | (mode & 07777));
	if (!err && acl.bytes)
		err = ej_acl_set_mode(acl.bytes, acl.length, mode);
	if (!err && acl.bytes)
		err = ej_edit_set_xattr(file, ej_xattr_name(EJ_XATTR_ACCESS_ACL), acl.bytes,
					acl.length);
	free(acl.bytes);
	return err;
}

errcode_t ej_chmod(ej_editor *editor, const char *path, uint32_t mode)
{
	struct ej_file file;
	errcode_t err = open_to_change(editor, path, &file);

	if (!err)
		err = set_mode(&file, mode);
	return finish(editor, &file, err, path);
}

errcode_t ej_edit_set_owner(struct ej_file *file, uint32_t user, uint32_t group)
{
	EJ_TRY(ej_quota_charge_inode(file, -1));
	if (user != EJ_KEEP_ID) {
		file->inode->i_uid = (uint16_t)user;
		file->inode->i_uid_high = (uint16_t)(user >> 16);
	}
	if (group != EJ_KEEP_ID) {
		file->inode->i_gid = (uint16_t)group;
		file->inode->i_gid_high = (uint16_t)(group >> 16);
	}
	return ej_quota_charge_inode(file, 1);
}

errcode_t ej_chown(ej_editor *editor, const char *path, uint32_t user, uint32_t group)
{
	struct ej_file file;
	errcode_t err = open_to_change(editor, path, &file);

	if (!err)
		err = ej_edit_set_owner(&file, user, group);
	return finish(editor, &file, err, path);
}

static errcode_t change_with_library(const struct ej_file *file, const char *name,
				     const void *value, size_t length)
{
	struct ext2_super_block *super = file->volume->fs->super;
	const uint32_t ea_inode = super->s_feature_incompat & EXT4_FEATURE_INCOMPAT_EA_INODE;
	struct ext2_xattr_handle *handle = NULL;

	EJ_TRY(ext2fs_xattrs_open(file->volume->fs, file->number, &handle));

	/* Access lists come in the form in which they are stored. */
	errcode_t err = ext2fs_xattrs_flags(handle, &(unsigned int){ XATTR_HANDLE_FLAG_RAW }, NULL);
	if (!err)
		err = ext2fs_xattrs_read(handle);
	/* The library would take an inode for a large value behind the back of our bitmaps. */
	super->s_feature_incompat &= ~ea_inode;
	if (!err)
		err = value ? ext2fs_xattr_set(handle, name, value, length)
			    : ext2fs_xattr_remove(handle, name);
	super->s_feature_incompat |= ea_inode;
	ext2fs_xattrs_close(&handle);
	if (err == EXT2_ET_EA_NO_SPACE)
		return ej_fail(E2BIG, "its attributes would not fit the inode and one block");
	return err;
}

errcode_t ej_edit_set_xattr(struct ej_file *file, const char *name, const void *value,
			    size_t length)
{
	ext2_filsys fs = file->volume->fs;
	uint32_t value_inodes;

	EJ_TRY(ej_xattrs_count_value_inodes(file, &value_inodes));
	if (value_inodes)
		return ej_fail(
			EJ_ET_UNSUPPORTED,
			"cannot change the attributes of a file that uses the ea_inode feature");
	/* Linux turns the feature on with the first attribute too. */
	ext2fs_update_dynamic_rev(fs);
	ext2fs_set_feature_xattr(fs->super);
	EJ_TRY(ej_file_save(file));
	EJ_TRY(change_with_library(file, name, value, length));
	return ej_file_reload(file);
}

static errcode_t check_name(const struct ej_file *file, const char *name)
{
	static const char *const spaces[] = { "user.", "trusted.", "security." };

	if (!strncmp(name, spaces[0], strlen(spaces[0])) && !LINUX_S_ISREG(file->inode->i_mode) &&
	    !LINUX_S_ISDIR(file->inode->i_mode))
		return ej_fail(EPERM,
			       "only regular files and directories can have user attributes");
	for (size_t i = 0; i < EJ_COUNT(spaces); i++)
		if (!strncmp(name, spaces[i], strlen(spaces[i])) && name[strlen(spaces[i])] &&
		    strlen(name) <= EXT2_NAME_LEN)
			return 0;
	return ej_fail(EINVAL, "an attribute's name must begin with user., trusted. or security., "
			       "and have at most 255 bytes");
}

errcode_t ej_setxattr(ej_editor *editor, const char *path, const char *name, const void *value,
		      size_t length)
{
	struct ej_file file;
	errcode_t err = open_to_change(editor, path, &file);

	if (!err)
		err = check_name(&file, name);
	if (!err)
		err = ej_edit_set_xattr(&file, name, length ? value : "", length);
	return finish(editor, &file, err, path);
}
