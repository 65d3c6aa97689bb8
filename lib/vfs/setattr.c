/* setattr.c - mode, owner, size, times and flags. */
#include "ext/inode_check.h"
#include "ext/quota.h"
#include "format/acl.h"
#include "vfs/operation.h"
#include "vfs/rules.h"

enum { DAY_SECONDS = 24 * 60 * 60 };

/* An access list has the same bits, and it is what Linux obeys. */
static errcode_t set_mode(struct ej_inode *inode, uint32_t mode)
{
	struct ej_xattr_value acl;
	errcode_t err = ej_xattr_get(inode, EJ_ACCESS_ACL_NAME, &acl);

	inode->raw->i_mode = (uint16_t)((inode->raw->i_mode & LINUX_S_IFMT) | (mode & 07777));
	if (!err && acl.bytes)
		err = ej_acl_set_mode(acl.bytes, acl.length, mode);
	if (!err && acl.bytes)
		err = ej_xattr_set(inode, EJ_ACCESS_ACL_NAME, acl.bytes, acl.length);
	free(acl.bytes);
	return err;
}

errcode_t ej_inode_change_owner(struct ej_inode *inode, uint32_t user, uint32_t group)
{
	if (ext2fs_has_feature_quota(inode->volume->fs->super))
		EJ_TRY(ej_inode_check_map(inode));
	EJ_TRY(ej_quota_charge_inode(inode, -1));
	ej_inode_touch(inode);
	ej_inode_set_owner(inode->raw, user, group);
	return ej_quota_charge_inode(inode, 1);
}

errcode_t ej_inode_drop_capabilities(struct ej_inode *inode)
{
	bool exists;

	EJ_TRY(ej_xattr_exists(inode, EJ_CAPABILITY_NAME, &exists));
	return exists ? ej_xattr_set(inode, EJ_CAPABILITY_NAME, NULL, 0) : 0;
}

static errcode_t set_owner(struct ej_inode *inode, uint32_t fields, const struct ej_attr *attr)
{
	struct ext2_inode *raw = inode->raw;

	EJ_TRY(ej_inode_change_owner(inode, fields & EJ_SET_USER ? attr->user : ej_inode_uid(raw),
				     fields & EJ_SET_GROUP ? attr->group : ej_inode_gid(raw)));
	if (fields & EJ_KEEP_PRIVILEGE || ej_inode_is_directory(inode))
		return 0;
	/* Without execution by the group, that bit grants nothing. */
	raw->i_mode &=
		(uint16_t) ~(LINUX_S_ISUID | (raw->i_mode & LINUX_S_IXGRP ? LINUX_S_ISGID : 0));
	return ej_inode_drop_capabilities(inode);
}

static errcode_t check_casefold(const struct ej_inode *inode)
{
	bool empty;

	if (!inode->volume->fs->encoding)
		return EOPNOTSUPP;
	if (!ej_inode_is_directory(inode))
		return ENOTDIR;
	EJ_TRY(ej_dir_is_empty(inode->volume, inode->number, &empty));
	return empty ? 0 : ENOTEMPTY;
}

static errcode_t set_flags(struct ej_inode *inode, uint32_t flags)
{
	const uint32_t of_directories =
		EXT2_DIRSYNC_FL | EXT2_TOPDIR_FL | EXT4_PROJINHERIT_FL | EXT4_CASEFOLD_FL;
	const uint32_t settable = of_directories | EXT2_SECRM_FL | EXT2_UNRM_FL | EXT2_COMPR_FL |
				  EXT2_SYNC_FL | EXT2_IMMUTABLE_FL | EXT2_APPEND_FL |
				  EXT2_NODUMP_FL | EXT2_NOATIME_FL | EXT3_JOURNAL_DATA_FL |
				  EXT2_NOTAIL_FL;
	const uint32_t changed = (flags ^ inode->raw->i_flags) & settable;

	if (flags & of_directories && !ej_inode_is_directory(inode))
		return EOPNOTSUPP;
	if (changed && flags & inode->raw->i_flags & EXT2_IMMUTABLE_FL)
		return ej_may_change(inode, true);
	if (changed & EXT4_CASEFOLD_FL)
		EJ_TRY(check_casefold(inode));
	inode->raw->i_flags ^= changed;
	return 0;
}

static bool is_now(const struct ej_attr *attr, enum ej_stamp stamp)
{
	return attr->times[stamp].tv_nsec == UTIME_NOW;
}

static void set_time(const struct ej_vfs *vfs, struct ej_inode *inode, const struct ej_attr *attr,
		     enum ej_stamp stamp)
{
	ej_inode_set_times(inode, 1U << stamp, is_now(attr, stamp) ? vfs->now : attr->times[stamp]);
}

errcode_t ej_op_setattr(struct ej_vfs *vfs, struct ej_inode *inode, uint32_t fields,
			const struct ej_attr *attr)
{
	const bool only_touches = fields == (EJ_SET_ATIME | EJ_SET_MTIME) &&
				  is_now(attr, EJ_ACCESSED) && is_now(attr, EJ_MODIFIED);

	if (fields & EJ_SET_SIZE)
		EJ_TRY(ej_need_regular(inode));
	if (fields & ~(uint32_t)EJ_SET_FLAGS)
		EJ_TRY(ej_may_change(inode, only_touches));
	ej_op_stamp(vfs, inode, EJ_CTIME);
	if (fields & (EJ_SET_USER | EJ_SET_GROUP | EJ_KEEP_PRIVILEGE))
		EJ_TRY(set_owner(inode, fields, attr));
	if (fields & EJ_SET_MODE)
		EJ_TRY(set_mode(inode, attr->mode));
	if (fields & EJ_SET_FLAGS)
		EJ_TRY(set_flags(inode, attr->flags));
	if (fields & EJ_SET_SIZE)
		EJ_TRY(ej_op_truncate(vfs, inode, attr->size));
	if (fields & EJ_SET_ATIME)
		set_time(vfs, inode, attr, EJ_ACCESSED);
	if (fields & EJ_SET_MTIME)
		set_time(vfs, inode, attr, EJ_MODIFIED);
	return 0;
}

errcode_t ej_vfs_setattr(struct ej_vfs *vfs, uint32_t number, uint32_t fields, struct ej_attr *attr)
{
	struct ej_inode *inode;
	errcode_t err = ej_op_enter_on(vfs, number, &inode);

	if (!err)
		err = ej_op_setattr(vfs, inode, fields, attr);
	EJ_TRY(ej_op_leave(vfs, err));
	return ej_vfs_getattr(vfs, number, attr);
}

bool ej_access_is_due(const struct ej_inode *inode, time_t now)
{
	const struct ej_raw_inode raw = ej_inode_bytes(inode);
	const struct timespec accessed = ej_inode_time(raw, EJ_ACCESSED);

	return !ej_inode_has_flag(inode, EXT2_NOATIME_FL | EXT2_IMMUTABLE_FL) &&
	       (ej_compare_times(accessed, ej_inode_time(raw, EJ_MODIFIED)) <= 0 ||
		ej_compare_times(accessed, ej_inode_time(raw, EJ_CHANGED)) <= 0 ||
		now - accessed.tv_sec >= DAY_SECONDS);
}

errcode_t ej_vfs_note_access(struct ej_vfs *vfs, uint32_t number)
{
	struct ej_inode *inode;

	EJ_TRY(ej_op_enter_on(vfs, number, &inode));
	if (ej_access_is_due(inode, vfs->now.tv_sec))
		ej_inode_set_times(inode, 1U << EJ_ACCESSED, vfs->now);
	return ej_op_leave(vfs, 0);
}
