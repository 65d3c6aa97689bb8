/* inherit.c - a new inode, and what it takes over from its directory. */
#include "base/bytes.h"
#include "ext/contents.h"
#include "ext/quota.h"
#include "format/acl.h"
#include "vfs/operation.h"

static uint32_t inherited_flags(uint32_t mode)
{
	const uint32_t by_all = EXT2_NODUMP_FL | EXT2_NOATIME_FL;
	const uint32_t by_files = by_all | EXT2_SECRM_FL | EXT2_UNRM_FL | EXT2_COMPR_FL |
				  EXT2_SYNC_FL | EXT2_NOCOMPR_FL | EXT3_JOURNAL_DATA_FL |
				  EXT2_NOTAIL_FL | FS_DAX_FL;

	if (LINUX_S_ISDIR(mode))
		return by_files | EXT2_DIRSYNC_FL | EXT4_PROJINHERIT_FL | EXT4_CASEFOLD_FL;
	return LINUX_S_ISREG(mode) ? by_files : by_all;
}

static void inherit_fields(struct ej_inode *inode, const struct ej_inode *parent,
			   const struct ej_new_file *file)
{
	struct ext2_inode *raw = inode->raw;
	const bool is_setgid = !file->is_copy && parent->raw->i_mode & LINUX_S_ISGID;
	const bool follows_group =
		is_setgid || (!file->is_copy &&
			      inode->volume->fs->super->s_default_mount_opts & EXT2_DEFM_BSDGROUPS);

	ej_inode_set_owner(raw, file->user,
			   follows_group ? ej_inode_gid(parent->raw) : file->group);
	if (is_setgid && LINUX_S_ISDIR(raw->i_mode))
		raw->i_mode |= LINUX_S_ISGID;
	if (ej_inode_has_flag(parent, EXT4_PROJINHERIT_FL) && EJ_HAS_FIELD(inode->large, i_projid))
		inode->large->i_projid = ej_inode_project(ej_inode_bytes(parent));
	raw->i_flags |= parent->raw->i_flags & inherited_flags(raw->i_mode);
}

static errcode_t apply_acl(struct ej_inode *inode, struct ej_xattr_value acl,
			   const struct ej_new_file *file)
{
	struct ext2_inode *raw = inode->raw;
	uint32_t allowed;
	bool is_minimal;

	EJ_TRY(ej_acl_read_mode(acl.bytes, acl.length, &allowed, &is_minimal));
	if (!file->has_exact_mode)
		raw->i_mode = (uint16_t)((raw->i_mode & ~0777U) | (file->mode & allowed));
	if (LINUX_S_ISDIR(raw->i_mode))
		EJ_TRY(ej_xattr_set(inode, EJ_DEFAULT_ACL_NAME, acl.bytes, acl.length));
	if (is_minimal)
		return 0;
	EJ_TRY(ej_acl_set_mode(acl.bytes, acl.length, raw->i_mode));
	return ej_xattr_set(inode, EJ_ACCESS_ACL_NAME, acl.bytes, acl.length);
}

static errcode_t inherit_acl(struct ej_inode *inode, struct ej_inode *parent,
			     const struct ej_new_file *file)
{
	struct ej_xattr_value acl;
	errcode_t err = ej_xattr_get(parent, EJ_DEFAULT_ACL_NAME, &acl);

	if (!err && acl.bytes)
		err = apply_acl(inode, acl, file);
	free(acl.bytes);
	return err;
}

static errcode_t fill_symlink(struct ej_inode *inode, const char *target)
{
	const size_t length = strlen(target);

	if (!length || length >= ej_min(inode->volume->fs->blocksize, PATH_MAX))
		return length ? ENAMETOOLONG : ENOENT;
	return ej_inode_fill(inode, target, length);
}

errcode_t ej_op_new_inode(struct ej_vfs *vfs, uint32_t directory, const struct ej_new_file *file,
			  struct ej_inode **out)
{
	const uint16_t mode = (uint16_t)(file->mode & ~(file->umask & 0777));
	struct ej_inode *parent;

	if (ej_file_type_of(mode) == EXT2_FT_UNKNOWN || (LINUX_S_ISLNK(mode) && !file->target))
		return EINVAL;
	EJ_TRY(ej_inode_get(vfs->volume, directory, &parent));
	EJ_TRY(ej_inode_create(vfs->volume, directory, mode, out));

	struct ej_inode *inode = *out;
	inherit_fields(inode, parent, file);
	ej_op_stamp(vfs, inode, (1U << EJ_STAMPS) - 1);
	EJ_TRY(ej_quota_charge_inode(inode, 1));
	if (LINUX_S_ISLNK(mode))
		return fill_symlink(inode, file->target);
	if (LINUX_S_ISDIR(mode))
		EJ_TRY(ej_dir_start(inode, directory));
	else if (LINUX_S_ISREG(mode))
		ej_mapping_start(inode);
	else if (LINUX_S_ISCHR(mode) || LINUX_S_ISBLK(mode))
		ej_inode_set_device(inode->raw, file->major, file->minor);
	return file->is_copy ? 0 : inherit_acl(inode, parent, file);
}
