/* inherit.c - a new inode, and what it takes over from its directory. */
#include "base/bytes.h"
#include "ext/alloc.h"
#include "ext/quota.h"
#include "ext/xattr.h"
#include "format/acl.h"
#include "vfs/naming.h"

static uint32_t inherited_flags(uint32_t mode)
{
	const uint32_t by_all = EXT2_NODUMP_FL | EXT2_NOATIME_FL;
	const uint32_t by_files = by_all | EXT2_SECRM_FL | EXT2_UNRM_FL | EXT2_COMPR_FL |
				  EXT2_SYNC_FL | EXT2_NOCOMPR_FL | EXT3_JOURNAL_DATA_FL |
				  EXT2_NOTAIL_FL | FS_DAX_FL;

	if (LINUX_S_ISDIR(mode))
		return by_files | EXT2_DIRSYNC_FL | EXT4_PROJINHERIT_FL;
	return LINUX_S_ISREG(mode) ? by_files : by_all;
}

static void inherit_fields(struct ej_file *file, const struct ej_file *parent)
{
	struct ext2_inode *inode = file->inode;
	const bool follows_group = parent->inode->i_mode & LINUX_S_ISGID;

	if (follows_group || file->volume->fs->super->s_default_mount_opts & EXT2_DEFM_BSDGROUPS) {
		inode->i_gid = parent->inode->i_gid;
		inode->i_gid_high = parent->inode->i_gid_high;
	}
	if (follows_group && LINUX_S_ISDIR(inode->i_mode))
		inode->i_mode |= LINUX_S_ISGID;
	if (parent->inode->i_flags & EXT4_PROJINHERIT_FL && EJ_HAS_FIELD(file, i_projid))
		file->large->i_projid = ej_file_project(parent);
	inode->i_flags |= parent->inode->i_flags & inherited_flags(inode->i_mode);
}

/* A default list takes the place of the umask. */
static errcode_t inherit_acl(struct ej_file *file, struct ej_xattr_value acl,
			     enum ej_bits_rule rule, uint32_t asked)
{
	struct ext2_inode *inode = file->inode;
	uint32_t allowed;
	bool is_minimal;

	EJ_TRY(ej_acl_read_mode(acl.bytes, acl.length, &allowed, &is_minimal));
	if (rule != EJ_BITS_EXACT)
		inode->i_mode = (uint16_t)((inode->i_mode & ~0777U) | (asked & allowed));
	if (LINUX_S_ISDIR(inode->i_mode))
		EJ_TRY(ej_edit_set_xattr(file, ej_xattr_name(EJ_XATTR_DEFAULT_ACL), acl.bytes,
					 acl.length));
	if (is_minimal)
		return 0;
	EJ_TRY(ej_acl_set_mode(acl.bytes, acl.length, inode->i_mode));
	return ej_edit_set_xattr(file, ej_xattr_name(EJ_XATTR_ACCESS_ACL), acl.bytes, acl.length);
}

static uint16_t extra_size_for(const struct ext2_super_block *super)
{
	const uint64_t room = (uint64_t)EXT2_INODE_SIZE(super) - EXT2_GOOD_OLD_INODE_SIZE;
	const uint64_t usual = sizeof(struct ext2_inode_large) - EXT2_GOOD_OLD_INODE_SIZE;
	const uint64_t wanted =
		EJ_HAS_RO_COMPAT(super, EXT4_FEATURE_RO_COMPAT_EXTRA_ISIZE)
			? ej_max(super->s_want_extra_isize, super->s_min_extra_isize) & ~3U
			: 0;

	return (uint16_t)ej_min(room, ej_max(usual, wanted));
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
	file->large->i_extra_isize = extra_size_for(fs->super);
	if (ext2fs_has_feature_extents(fs->super) && (LINUX_S_ISREG(mode) || LINUX_S_ISDIR(mode)))
		inode->i_flags = EXT4_EXTENTS_FL;
	inherit_fields(file, parent);
	ej_edit_stamp(editor, file, EJ_ALL_TIMES);
	return ej_quota_charge_inode(file, 1);
}

static errcode_t create_in(struct ej_editor *editor, const struct ej_file *parent, uint32_t mode,
			   enum ej_bits_rule rule, struct ej_file *file)
{
	struct ej_xattr_value acl = { 0 };
	uint32_t number;

	EJ_TRY(ej_may_change(parent, true));
	EJ_TRY(ej_inode_find_free(editor->volume, parent->number, &number));
	EJ_TRY(ej_file_blank(editor->volume, number, file));
	EJ_TRY(fill_new(editor, parent, rule == EJ_BITS_UNDER_UMASK ? mode & ~022U : mode, file));

	errcode_t err = LINUX_S_ISLNK(mode) ? 0 : ej_xattr_get(parent, EJ_XATTR_DEFAULT_ACL, &acl);
	if (!err && acl.bytes)
		err = inherit_acl(file, acl, rule, mode);
	free(acl.bytes);
	return err;
}

errcode_t ej_edit_create(struct ej_editor *editor, uint32_t parent, uint32_t mode,
			 enum ej_bits_rule rule, struct ej_file *file)
{
	struct ej_file directory;
	errcode_t err = ej_file_open_without_map(editor->volume, parent, &directory);

	*file = (struct ej_file){ 0 };
	if (!err)
		err = create_in(editor, &directory, mode, rule, file);
	ej_file_close(&directory);
	return err;
}
