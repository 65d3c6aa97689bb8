/* xattr.h - reading an inode's extended attributes, and releasing what they own: a shared block,
 * and inodes for large values. Each function first checks the attributes that it reads. */
#ifndef EJ_EXT_XATTR_H
#define EJ_EXT_XATTR_H

#include "ext/inode.h"

/* The attributes that file operations have to follow. */
enum ej_known_xattr { EJ_XATTR_ACCESS_ACL, EJ_XATTR_DEFAULT_ACL, EJ_XATTR_CAPABILITY };

struct ej_xattr_value {
	uint8_t *bytes; /* as stored; NULL if there is no such attribute. The caller frees it */
	size_t length;
};

const char *ej_xattr_name(enum ej_known_xattr which);
errcode_t ej_xattr_get(const struct ej_file *file, enum ej_known_xattr which,
		       struct ej_xattr_value *value);
errcode_t ej_xattrs_count_value_inodes(const struct ej_file *file, uint32_t *count);
/* EJ_ET_FS_DAMAGED unless they, and the inodes of their values, could be released. */
errcode_t ej_xattrs_verify(const struct ej_file *file);
/* Drops the inode's references, and frees what nobody else refers to. Leaves quota alone. */
errcode_t ej_xattrs_release(struct ej_file *file);
/* Reads inline data, which ends in an attribute, into a block's worth of `data`. */
errcode_t ej_inline_read(const struct ej_file *file, uint8_t *data, size_t *size);

#endif
