/* rules.h - what Linux forbids even root: against a file's flags, across projects, without a key.
 */
#ifndef EJ_VFS_RULES_H
#define EJ_VFS_RULES_H

#include "vfs/path.h"

/* ENOKEY if the contents are encrypted. */
errcode_t ej_may_read(const struct ej_inode *inode);
/* EISDIR or EINVAL for another kind. */
errcode_t ej_need_regular(const struct ej_inode *inode);
/* EPERM if the inode is immutable, or append-only and the change does not only add to it. */
errcode_t ej_may_change(const struct ej_inode *inode, bool only_adds);
/* The same for the contents of a regular file, which encryption and verity protect too. */
errcode_t ej_may_write(const struct ej_inode *inode, bool only_adds);
/* Whether the name may be removed, or given to another file. */
errcode_t ej_may_unname(struct ej_volume *volume, const struct ej_dentry *dentry);
/* Whether the name may be added to its directory. */
errcode_t ej_may_add(struct ej_volume *volume, const struct ej_dentry *dentry);
/* Whether a file that is no directory may get the name, and one that has it could be freed. */
errcode_t ej_may_attach(struct ej_volume *volume, const struct ej_dentry *dentry);
/* EXDEV if the directory is the tree of a project that is not the inode's. */
errcode_t ej_may_enter(const struct ej_inode *inode, uint32_t directory);
/* Whether Linux's relatime would note a read. */
bool ej_access_is_due(const struct ej_inode *inode, time_t now);

#endif
