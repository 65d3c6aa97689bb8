/* quota.h - the usage figures in the filesystem's quota files. Limits are not enforced. */
#ifndef EJ_EXT_QUOTA_H
#define EJ_EXT_QUOTA_H

#include "ext/inode.h"

/* Changes the usage of the inode's user, group and project. */
errcode_t ej_quota_charge(struct ej_inode *inode, int64_t bytes, int64_t inodes);
/* Charges (`sign` 1) or refunds (-1) all that the inode stands for. */
errcode_t ej_quota_charge_inode(struct ej_inode *inode, int64_t sign);

#endif
