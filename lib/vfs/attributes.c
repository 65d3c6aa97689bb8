/* attributes.c - extended attributes and access lists, as the system calls show them. */
#include <sys/xattr.h>

#include "format/acl.h"
#include "vfs/operation.h"
#include "vfs/rules.h"

static bool is_acl(struct ej_xattr_name name)
{
	return (name.index == EJ_XATTR_ACCESS_ACL || name.index == EJ_XATTR_DEFAULT_ACL) &&
	       !name.length;
}

static bool is_plain(struct ej_xattr_name name)
{
	return name.index == EJ_XATTR_USER || name.index == EJ_XATTR_TRUSTED ||
	       name.index == EJ_XATTR_SECURITY;
}

static bool suits_type(const struct ej_inode *inode, struct ej_xattr_name name)
{
	return name.index != EJ_XATTR_USER || LINUX_S_ISREG(inode->raw->i_mode) ||
	       ej_inode_is_directory(inode);
}

static errcode_t parse_name(const char *text, struct ej_xattr_name *name)
{
	if (!*text || strlen(text) > EXT2_NAME_LEN)
		return ERANGE;
	*name = ej_xattr_name_parse(text);
	return 0;
}

static errcode_t check_known(const struct ej_inode *inode, struct ej_xattr_name name)
{
	if (is_plain(name))
		return name.length ? 0 : EINVAL;
	return is_acl(name) && !LINUX_S_ISLNK(inode->raw->i_mode) ? 0 : EOPNOTSUPP;
}

errcode_t ej_xattr_to_user(struct ej_xattr_name name, struct ej_xattr_value *value)
{
	const struct ej_xattr_value stored = *value;

	if (!is_acl(name))
		return 0;

	const errcode_t err =
		ej_acl_to_user(stored.bytes, stored.length, &value->bytes, &value->length);
	free(stored.bytes);
	return err;
}

errcode_t ej_vfs_getxattr(struct ej_vfs *vfs, uint32_t number, const char *text,
			  struct ej_xattr_value *value)
{
	struct ej_xattr_name name;
	struct ej_inode *inode;

	*value = (struct ej_xattr_value){ 0 };
	ej_op_start_reading(vfs);
	EJ_TRY(parse_name(text, &name));
	EJ_TRY(ej_inode_get(vfs->volume, number, &inode));
	if (!suits_type(inode, name))
		return ENODATA;
	EJ_TRY(check_known(inode, name));
	EJ_TRY(ej_xattr_get(inode, name, value));
	return value->bytes ? ej_xattr_to_user(name, value) : ENODATA;
}

struct listing {
	bool with_trusted;
	EJ_ARRAY(uint8_t) names;
};

static errcode_t add_name(void *context, const struct ej_xattr *xattr, bool in_block)
{
	struct listing *listing = context;
	char text[EJ_XATTR_NAME_BYTES];

	(void)in_block;
	if ((!is_plain(xattr->name) && !is_acl(xattr->name)) ||
	    (xattr->name.index == EJ_XATTR_TRUSTED && !listing->with_trusted))
		return 0;
	ej_xattr_name_text(xattr->name, text);

	const size_t length = strlen(text) + 1;
	EJ_TRY(EJ_RESERVE(&listing->names, listing->names.count + length));
	memcpy(listing->names.items + listing->names.count, text, length);
	listing->names.count += length;
	return 0;
}

errcode_t ej_vfs_listxattr(struct ej_vfs *vfs, uint32_t number, bool with_trusted,
			   struct ej_xattr_value *names)
{
	struct listing listing = { .with_trusted = with_trusted };
	struct ej_inode *inode;

	ej_op_start_reading(vfs);

	errcode_t err = ej_inode_get(vfs->volume, number, &inode);
	if (!err)
		err = ej_xattrs_visit(inode, add_name, &listing);
	*names = (struct ej_xattr_value){ listing.names.items, listing.names.count };
	return err;
}

/* The permissions follow an access list, and one that says no more than they do is not kept. */
static errcode_t store_acl(struct ej_inode *inode, struct ej_xattr_name name,
			   struct ej_xattr_value acl)
{
	bool is_minimal = false;
	uint32_t mode;

	if (acl.length && name.index == EJ_XATTR_DEFAULT_ACL && !ej_inode_is_directory(inode))
		return EACCES;
	if (acl.length && name.index == EJ_XATTR_ACCESS_ACL) {
		EJ_TRY(ej_acl_read_mode(acl.bytes, acl.length, &mode, &is_minimal));
		inode->raw->i_mode = (uint16_t)((inode->raw->i_mode & ~0777U) | mode);
	}
	return ej_xattr_set(inode, name, acl.length && !is_minimal ? acl.bytes : NULL, acl.length);
}

static errcode_t set_acl(struct ej_inode *inode, struct ej_xattr_name name, const void *value,
			 size_t length)
{
	struct ej_xattr_value acl = { 0 };
	errcode_t err =
		value && length ? ej_acl_from_user(value, length, &acl.bytes, &acl.length) : 0;

	if (!err)
		err = store_acl(inode, name, acl);
	free(acl.bytes);
	return err;
}

errcode_t ej_op_setxattr(struct ej_vfs *vfs, struct ej_inode *inode, const char *text,
			 const void *value, size_t length, uint32_t flags)
{
	struct ej_xattr_name name;
	bool exists;

	EJ_TRY(parse_name(text, &name));
	if (length > EJ_XATTR_MAX_VALUE)
		return ej_fail(E2BIG, "a value of more than 64 KiB would not fit");
	EJ_TRY(ej_may_change(inode, false));
	if (!suits_type(inode, name))
		return ej_fail(EPERM,
			       "only regular files and directories can have user attributes");
	EJ_TRY(check_known(inode, name));
	ej_op_stamp(vfs, inode, EJ_CTIME);
	if (is_acl(name))
		return set_acl(inode, name, value, length);
	EJ_TRY(ej_xattr_exists(inode, name, &exists));
	if (exists ? flags & XATTR_CREATE : flags & XATTR_REPLACE || !value)
		return exists ? EEXIST : ENODATA;
	return ej_xattr_set(inode, name, value, length);
}

errcode_t ej_vfs_setxattr(struct ej_vfs *vfs, uint32_t number, const char *name, const void *value,
			  size_t length, uint32_t flags)
{
	struct ej_inode *inode;
	errcode_t err = ej_op_enter_on(vfs, number, &inode);

	if (!err)
		err = ej_op_setxattr(vfs, inode, name, value, length, flags);
	return ej_op_leave(vfs, err == E2BIG && length <= EJ_XATTR_MAX_VALUE ? ENOSPC : err);
}
