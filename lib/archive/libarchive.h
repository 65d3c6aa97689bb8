/* libarchive.h - that library, loaded only when it is needed: it would slow every start. */
#ifndef EJ_ARCHIVE_LIBARCHIVE_H
#define EJ_ARCHIVE_LIBARCHIVE_H

#include <archive.h>
#include <archive_entry.h>
#include <locale.h>

#include "base/plugin.h"
#include "ext/xattr.h"

/* clang-format off */
#define EJ_LIBARCHIVE_FUNCTIONS(X) \
	X(archive_entry_acl_add_entry) X(archive_entry_acl_next) X(archive_entry_acl_reset) \
	X(archive_entry_clear) X(archive_entry_free) X(archive_entry_gid) \
	X(archive_entry_hardlink) X(archive_entry_mode) X(archive_entry_mtime) \
	X(archive_entry_mtime_is_set) X(archive_entry_mtime_nsec) X(archive_entry_new) \
	X(archive_entry_pathname) X(archive_entry_rdevmajor) X(archive_entry_rdevminor) \
	X(archive_entry_set_gid) X(archive_entry_set_hardlink) X(archive_entry_set_mode) \
	X(archive_entry_set_mtime) X(archive_entry_set_pathname) X(archive_entry_set_rdevmajor) \
	X(archive_entry_set_rdevminor) X(archive_entry_set_size) X(archive_entry_set_symlink) \
	X(archive_entry_set_uid) X(archive_entry_size) X(archive_entry_sparse_add_entry) \
	X(archive_entry_symlink) X(archive_entry_uid) X(archive_entry_xattr_add_entry) \
	X(archive_entry_xattr_next) X(archive_entry_xattr_reset) X(archive_errno) \
	X(archive_error_string) X(archive_filter_bytes) X(archive_format) \
	X(archive_free) X(archive_read_data_block) X(archive_read_header_position) \
	X(archive_read_new) X(archive_read_next_header) X(archive_read_open_fd) \
	X(archive_read_support_filter_all) X(archive_read_support_format_7zip) X(archive_read_support_format_ar) \
	X(archive_read_support_format_cab) X(archive_read_support_format_cpio) X(archive_read_support_format_iso9660) \
	X(archive_read_support_format_lha) X(archive_read_support_format_rar) X(archive_read_support_format_rar5) \
	X(archive_read_support_format_tar) X(archive_read_support_format_xar) X(archive_read_support_format_zip) \
	X(archive_entry_clone) X(archive_entry_copy_hardlink) X(archive_entry_nlink) \
	X(archive_read_open) X(archive_set_error) \
	X(archive_write_close) X(archive_write_data) X(archive_write_fail) \
	X(archive_write_header) X(archive_write_new) X(archive_write_open_fd) \
	X(archive_write_set_format_pax) X(archive_write_set_options)
/* clang-format on */

/* One archive that is being read or written. */
struct ej_archive {
	struct {
		EJ_LIBARCHIVE_FUNCTIONS(EJ_PLUGIN_MEMBER)
	} call;
	struct archive *handle;
	struct archive_entry *entry; /* the current one */
	const char *name;	     /* for messages */
	locale_t locale, callers_locale;
};

/* The library converts names by the thread's locale, which this sets. End the archive in any case.
 */
errcode_t ej_archive_start(struct ej_archive *archive, const char *name, const char *locale);
void ej_archive_end(struct ej_archive *archive);
/* 0 for a result of ARCHIVE_WARN or better. */
errcode_t ej_archive_check(const struct ej_archive *archive, int64_t result);

/* The entry's access list or default one, as setxattr(2) takes it. The caller frees it in any case.
 */
errcode_t ej_archive_get_acl(const struct ej_archive *archive, bool is_default,
			     struct ej_xattr_value *acl);
errcode_t ej_archive_set_acl(const struct ej_archive *archive, bool is_default, const uint8_t *acl,
			     size_t length);

#endif
