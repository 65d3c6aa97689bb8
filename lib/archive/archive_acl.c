/* archive_acl.c - access lists, between libarchive's entries and the form of setxattr(2). */
#include <grp.h>
#include <pwd.h>

#include "archive/libarchive.h"
#include "base/bytes.h"
#include "base/name.h"

enum { VERSION = 2, HEADER_BYTES = 4, ENTRY_BYTES = 8 };

/* Linux's tag is the bit with this index. */
static const int tags[] = { ARCHIVE_ENTRY_ACL_USER_OBJ,	 ARCHIVE_ENTRY_ACL_USER,
			    ARCHIVE_ENTRY_ACL_GROUP_OBJ, ARCHIVE_ENTRY_ACL_GROUP,
			    ARCHIVE_ENTRY_ACL_MASK,	 ARCHIVE_ENTRY_ACL_OTHER };

static int type_of(bool is_default)
{
	return is_default ? ARCHIVE_ENTRY_ACL_TYPE_DEFAULT : ARCHIVE_ENTRY_ACL_TYPE_ACCESS;
}

/* GNU tar stores only the names, which are then this host's. */
static errcode_t find_id(int tag, const char *name, int *id)
{
	const struct passwd *user = tag == ARCHIVE_ENTRY_ACL_USER && name ? getpwnam(name) : NULL;
	const struct group *group = tag == ARCHIVE_ENTRY_ACL_GROUP && name ? getgrnam(name) : NULL;

	if (!user && !group)
		return ej_fail(EINVAL, "its access list names %s, whose number is not known here",
			       ej_word(name ? name : "").text);
	*id = (int)(user ? user->pw_uid : group->gr_gid);
	return 0;
}

static int by_tag_and_id(const void *left, const void *right)
{
	const uint8_t *a = left, *b = right;
	const uint64_t keys[] = { (uint64_t)ej_get_le16(a) << 32 | ej_get_le32(a + 4),
				  (uint64_t)ej_get_le16(b) << 32 | ej_get_le32(b + 4) };

	return ej_compare_u64(&keys[0], &keys[1]);
}

errcode_t ej_archive_get_acl(const struct ej_archive *archive, bool is_default,
			     struct ej_xattr_value *acl)
{
	const int count =
		archive->call.archive_entry_acl_reset(archive->entry, type_of(is_default));
	int type, permissions, tag, id;
	const char *name;

	*acl = (struct ej_xattr_value){ 0 };
	if (count <= 0)
		return 0;
	*acl = (struct ej_xattr_value){ calloc((size_t)count + 1, ENTRY_BYTES), HEADER_BYTES };
	if (!acl->bytes)
		return ENOMEM;
	ej_put_le32(acl->bytes, VERSION);
	for (int i = 0; i < count && archive->call.archive_entry_acl_next(
					     archive->entry, type_of(is_default), &type,
					     &permissions, &tag, &id, &name) == ARCHIVE_OK;
	     i++) {
		const bool is_named =
			tag == ARCHIVE_ENTRY_ACL_USER || tag == ARCHIVE_ENTRY_ACL_GROUP;
		uint8_t *entry = acl->bytes + acl->length;

		if (is_named && id == -1)
			EJ_TRY(find_id(tag, name, &id));
		for (size_t bit = 0; bit < EJ_COUNT(tags); bit++)
			if (tags[bit] == tag)
				ej_put_le16(entry, (uint16_t)(1U << bit));
		ej_put_le16(entry + 2, (uint16_t)permissions);
		ej_put_le32(entry + 4, is_named ? (uint32_t)id : UINT32_MAX);
		acl->length += ENTRY_BYTES;
	}
	ej_sort(acl->bytes + HEADER_BYTES, acl->length / ENTRY_BYTES, ENTRY_BYTES, by_tag_and_id);
	return 0;
}

errcode_t ej_archive_set_acl(const struct ej_archive *archive, bool is_default, const uint8_t *acl,
			     size_t length)
{
	for (size_t at = HEADER_BYTES; at + ENTRY_BYTES <= length; at += ENTRY_BYTES)
		for (size_t bit = 0; bit < EJ_COUNT(tags); bit++)
			if (ej_get_le16(acl + at) == 1U << bit &&
			    archive->call.archive_entry_acl_add_entry(
				    archive->entry, type_of(is_default), ej_get_le16(acl + at + 2),
				    tags[bit], (int)ej_get_le32(acl + at + 4), NULL) != ARCHIVE_OK)
				return ej_fail(EJ_ET_FS_DAMAGED, "an access list is malformed");
	return 0;
}
