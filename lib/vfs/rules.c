#include "vfs/rules.h"

#include "ext/contents.h"

errcode_t ej_may_read(const struct ej_inode *inode)
{
	return ej_inode_has_flag(inode, EXT4_ENCRYPT_FL) ? ej_fail(ENOKEY, "it is encrypted") : 0;
}

errcode_t ej_need_regular(const struct ej_inode *inode)
{
	if (ej_inode_is_directory(inode))
		return EISDIR;
	return LINUX_S_ISREG(inode->raw->i_mode) ? 0 : ej_fail(EINVAL, "not a regular file");
}

static errcode_t check_flags(const struct ej_inode *inode, bool only_adds, const char *who)
{
	if (ej_inode_has_flag(inode, EXT2_IMMUTABLE_FL))
		return ej_fail(EPERM, "%s is immutable (chattr +i)", who);
	if (ej_inode_has_flag(inode, EXT2_APPEND_FL) && !only_adds)
		return ej_fail(EPERM, "%s is append-only (chattr +a)", who);
	return 0;
}

errcode_t ej_may_change(const struct ej_inode *inode, bool only_adds)
{
	return check_flags(inode, only_adds,
			   ej_inode_is_directory(inode) ? "the directory" : "the file");
}

errcode_t ej_may_write(const struct ej_inode *inode, bool only_adds)
{
	EJ_TRY(ej_need_regular(inode));
	EJ_TRY(ej_may_change(inode, only_adds));
	if (ej_inode_has_flag(inode, EXT4_VERITY_FL))
		return ej_fail(EPERM, "the file is protected by fs-verity");
	return ej_may_read(inode);
}

errcode_t ej_may_unname(struct ej_volume *volume, const struct ej_dentry *dentry)
{
	struct ej_inode *inode;

	EJ_TRY(ej_inode_get(volume, dentry->parent, &inode));
	EJ_TRY(check_flags(inode, false, "its directory"));
	EJ_TRY(ej_inode_get(volume, dentry->inode, &inode));
	return ej_may_change(inode, false);
}

errcode_t ej_may_add(struct ej_volume *volume, const struct ej_dentry *dentry)
{
	struct ej_inode *directory;

	EJ_TRY(ej_inode_get(volume, dentry->parent, &directory));
	return ej_may_change(directory, true);
}

errcode_t ej_may_enter(const struct ej_inode *inode, uint32_t directory)
{
	struct ej_inode *parent;

	EJ_TRY(ej_inode_get(inode->volume, directory, &parent));

	const uint32_t wanted = ej_inode_project(ej_inode_bytes(parent));
	const uint32_t own = ej_inode_project(ej_inode_bytes(inode));
	if (ej_inode_has_flag(parent, EXT4_PROJINHERIT_FL) &&
	    ext2fs_has_feature_project(inode->volume->fs->super) && wanted != own)
		return ej_fail(
			EXDEV,
			"the directory is for project %u, and the file is in project %u; put "
			"a copy there instead",
			wanted, own);
	return 0;
}

errcode_t ej_may_attach(struct ej_volume *volume, const struct ej_dentry *dentry)
{
	struct ej_inode *old;

	if (LINUX_S_ISDIR(dentry->mode))
		return EISDIR;
	if (dentry->wants_directory)
		return ENOTDIR;
	if (!dentry->inode)
		return ej_may_add(volume, dentry);
	EJ_TRY(ej_may_unname(volume, dentry));
	EJ_TRY(ej_inode_get(volume, dentry->inode, &old));
	return ej_inode_check_deletable(old);
}
