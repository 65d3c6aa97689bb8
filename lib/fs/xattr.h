/* xattr.h - what an inode's extended attributes own: a shared block,
 * and inodes for large values. */
#ifndef EJ_FS_XATTR_H
#define EJ_FS_XATTR_H

#include "fs/file.h"

errcode_t ej_xattrs_count_value_inodes(const struct ej_file *file, uint32_t *count);
/* Drops the inode's references, and frees what nobody else refers to. Leaves quota alone. */
errcode_t ej_xattrs_release(struct ej_file *file);
/* Reads inline data, which ends in an attribute, into a block's worth of `data`. */
errcode_t ej_inline_read(ext2_filsys fs, uint32_t inode, uint8_t *data, size_t *size);

#endif
