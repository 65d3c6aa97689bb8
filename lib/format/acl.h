/* acl.h - POSIX access lists as ext4 stores them, and the permission bits that mirror them. */
#ifndef EJ_FORMAT_ACL_H
#define EJ_FORMAT_ACL_H

#include "format/ext.h"

/*
 * The bits that stand for the list: its owner's, its mask's or else its group's, and the others'.
 * *is_minimal says that it holds nothing more. EJ_ET_FS_DAMAGED if it is malformed.
 */
errcode_t ej_acl_read_mode(const uint8_t *acl, size_t length, uint32_t *mode, bool *is_minimal);
/* Sets those entries from a mode. */
errcode_t ej_acl_set_mode(uint8_t *acl, size_t length, uint32_t mode);

/*
 * Between that and the form of getxattr(2). *out is for the caller to free, in any case.
 * EINVAL for a list that Linux would not take; one without entries gives a length of 0.
 */
errcode_t ej_acl_from_user(const uint8_t *user, size_t length, uint8_t **out, size_t *out_length);
errcode_t ej_acl_to_user(const uint8_t *acl, size_t length, uint8_t **out, size_t *out_length);

#endif
