/*
 * xattr.h - an inode's extended attributes: in its spare bytes, in a block that others may share,
 * and with large values in inodes of their own. Values are as they are stored.
 */
#ifndef EJ_EXT_XATTR_H
#define EJ_EXT_XATTR_H

#include "ext/inode.h"
#include "format/xattr_area.h"

struct ej_xattr_value {
	uint8_t *bytes; /* NULL if there is no such attribute. The caller frees it, in any case */
	size_t length;
};

typedef errcode_t ej_xattr_visitor(void *context, const struct ej_xattr *xattr, bool in_block);

errcode_t ej_xattrs_visit(struct ej_inode *inode, ej_xattr_visitor *visit, void *context);
errcode_t ej_xattr_read(struct ej_inode *inode, const struct ej_xattr *xattr,
			struct ej_xattr_value *value);
errcode_t ej_xattr_get(struct ej_inode *inode, struct ej_xattr_name name,
		       struct ej_xattr_value *value);
errcode_t ej_xattr_exists(struct ej_inode *inode, struct ej_xattr_name name, bool *exists);
errcode_t ej_xattrs_count_value_inodes(struct ej_inode *inode, uint32_t *count);
/* EJ_ET_FS_DAMAGED unless they, and the inodes of their values, could be released. */
errcode_t ej_xattrs_check(struct ej_inode *inode);
/* EJ_ET_FS_DAMAGED unless the attribute in which inline data ends is there. */
errcode_t ej_inline_check(struct ej_inode *inode);

/* With a NULL value, removes it if it is there. E2BIG if the inode and one block lack the room. */
errcode_t ej_xattr_set(struct ej_inode *inode, struct ej_xattr_name name, const void *value,
		       size_t length);
/* Drops the inode's references, and frees what nobody else refers to. Leaves quota alone. */
errcode_t ej_xattrs_release(struct ej_inode *inode);

/* For the writer: the checked block, or NULL; and the checked inode of a value. */
errcode_t ej_xattr_block_get(struct ej_inode *inode, struct ej_cached **block);
uint32_t ej_xattr_block_checksum(ext2_filsys fs, const struct ej_cached *block);
errcode_t ej_xattr_value_inode(const struct ej_inode *user, uint32_t number,
			       struct ej_inode **value);

#endif
