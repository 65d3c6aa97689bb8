/* namespace.c - giving inodes names, and taking them away. */
#include "base/bytes.h"
#include "ext/contents.h"
#include "vfs/mounts.h"
#include "vfs/operation.h"
#include "vfs/rules.h"

errcode_t ej_op_touch_directory(struct ej_vfs *vfs, struct ej_inode *directory, int subdirectories)
{
	ej_op_stamp(vfs, directory, EJ_CTIME | EJ_MTIME);
	return ej_dir_count_child(directory, subdirectories);
}

errcode_t ej_op_drop_link(struct ej_vfs *vfs, struct ej_inode *inode)
{
	struct ext2_inode *raw = inode->raw;
	uint64_t left = UINT64_MAX;

	if (!raw->i_links_count)
		return ej_fail(EJ_ET_FS_DAMAGED, "inode %u has more names than links",
			       inode->number);
	ej_op_stamp(vfs, inode, EJ_CTIME);
	raw->i_links_count = ej_inode_is_directory(inode) ? 0 : raw->i_links_count - 1;
	if (raw->i_links_count)
		return 0;
	/* Once the name is gone, it is too late to refuse. */
	EJ_TRY(ej_inode_check_deletable(inode));
	if (!vfs->keeps_unlinked && !ej_map_find(&vfs->references, inode->number) &&
	    !ej_op_is_full(vfs, 0))
		EJ_TRY(ej_inode_punch(inode, 0, &left,
				      ej_volume_changes(vfs->volume) + vfs->budget / 4));
	return left ? ej_op_defer(vfs, inode) : ej_inode_delete(inode);
}

errcode_t ej_op_attach(struct ej_vfs *vfs, const struct ej_dentry *dentry, struct ej_inode *inode)
{
	const bool is_directory = ej_inode_is_directory(inode);
	struct ej_inode *parent, *replaced;

	if (!dentry->parent || LINUX_S_ISDIR(dentry->mode))
		return EISDIR;
	if (dentry->wants_directory && !is_directory)
		return ENOTDIR;
	if (inode->raw->i_links_count >= EXT2_LINK_MAX)
		return EMLINK;
	if (!inode->raw->i_links_count)
		EJ_TRY(ej_orphan_remove(inode));
	ej_op_stamp(vfs, inode, EJ_CTIME);
	inode->raw->i_links_count = is_directory ? 2 : inode->raw->i_links_count + 1;
	EJ_TRY(ej_dir_get(vfs->volume, dentry->parent, &parent));
	EJ_TRY(dentry->inode
		       ? ej_dir_replace(parent, dentry->slot, inode->number, inode->raw->i_mode)
		       : ej_dir_add(parent, dentry->name, inode->number, inode->raw->i_mode));
	EJ_TRY(ej_op_touch_directory(vfs, parent, is_directory));
	if (!dentry->inode)
		return 0;
	EJ_TRY(ej_inode_get(vfs->volume, dentry->inode, &replaced));
	return ej_op_drop_link(vfs, replaced);
}

errcode_t ej_op_detach(struct ej_vfs *vfs, const struct ej_dentry *dentry)
{
	struct ej_inode *parent, *inode;

	EJ_TRY(ej_dir_get(vfs->volume, dentry->parent, &parent));
	EJ_TRY(ej_inode_get(vfs->volume, dentry->inode, &inode));
	EJ_TRY(ej_dir_remove(parent, dentry->slot));
	EJ_TRY(ej_op_touch_directory(vfs, parent, -ej_inode_is_directory(inode)));
	return ej_op_drop_link(vfs, inode);
}

errcode_t ej_op_create(struct ej_vfs *vfs, const struct ej_dentry *dentry,
		       const struct ej_new_file *file, struct ej_inode **inode)
{
	if (dentry->inode)
		return EEXIST;
	EJ_TRY(ej_may_add(vfs->volume, dentry));
	EJ_TRY(ej_op_new_inode(vfs, dentry->parent, file, inode));
	return ej_op_attach(vfs, dentry, *inode);
}

errcode_t ej_op_link(struct ej_vfs *vfs, struct ej_inode *inode, const struct ej_dentry *dentry)
{
	if (dentry->inode)
		return EEXIST;
	EJ_TRY(ej_may_add(vfs->volume, dentry));
	EJ_TRY(ej_may_change(inode, false));
	if (ej_inode_is_directory(inode))
		return ej_fail(EPERM, "a directory can have only one name");
	if (!inode->raw->i_links_count)
		return ENOENT;
	EJ_TRY(ej_may_enter(inode, dentry->parent));
	return ej_op_attach(vfs, dentry, inode);
}

errcode_t ej_op_remove(struct ej_vfs *vfs, const struct ej_dentry *dentry, bool as_directory)
{
	bool empty = true;

	EJ_TRY(ej_vfs_check_uncovered(vfs, dentry->inode));
	if (!dentry->inode)
		return ENOENT;
	if (!dentry->parent)
		return ej_fail(EINVAL, "the root, '.' and '..' cannot be removed");
	EJ_TRY(ej_may_unname(vfs->volume, dentry));
	if (LINUX_S_ISDIR(dentry->mode) != as_directory)
		return as_directory ? ENOTDIR : EISDIR;
	if (as_directory) {
		EJ_TRY(ej_dir_check_parent(vfs->volume, dentry->inode, dentry->parent));
		EJ_TRY(ej_dir_is_empty(vfs->volume, dentry->inode, &empty));
	}
	return empty ? ej_op_detach(vfs, dentry) : ENOTEMPTY;
}

static errcode_t enter_at(struct ej_vfs *vfs, uint32_t directory, const char *name,
			  struct ej_dentry *dentry)
{
	EJ_TRY(ej_op_enter(vfs));
	return ej_dentry_in(vfs->volume, directory, name, dentry);
}

errcode_t ej_vfs_create(struct ej_vfs *vfs, uint32_t directory, const char *name,
			const struct ej_new_file *file, struct ej_attr *attr)
{
	struct ej_dentry dentry;
	struct ej_inode *inode;
	errcode_t err = enter_at(vfs, directory, name, &dentry);

	if (!err)
		err = ej_op_create(vfs, &dentry, file, &inode);
	if (!err)
		ej_inode_attr(inode, attr);
	return ej_op_leave(vfs, err);
}

errcode_t ej_vfs_link(struct ej_vfs *vfs, uint32_t number, uint32_t directory, const char *name,
		      struct ej_attr *attr)
{
	struct ej_dentry dentry;
	struct ej_inode *inode;
	errcode_t err = enter_at(vfs, directory, name, &dentry);

	if (!err)
		err = ej_inode_get(vfs->volume, number, &inode);
	if (!err)
		err = ej_op_link(vfs, inode, &dentry);
	if (!err)
		ej_inode_attr(inode, attr);
	return ej_op_leave(vfs, err);
}

static errcode_t remove_name(struct ej_vfs *vfs, uint32_t directory, const char *name,
			     bool as_directory)
{
	struct ej_dentry dentry;
	const errcode_t err = enter_at(vfs, directory, name, &dentry);

	return ej_op_leave(vfs, err ? err : ej_op_remove(vfs, &dentry, as_directory));
}

errcode_t ej_vfs_unlink(struct ej_vfs *vfs, uint32_t directory, const char *name)
{
	return remove_name(vfs, directory, name, false);
}

errcode_t ej_vfs_rmdir(struct ej_vfs *vfs, uint32_t directory, const char *name)
{
	return remove_name(vfs, directory, name, true);
}
