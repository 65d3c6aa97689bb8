#include "format/acl.h"

#include <stdlib.h>

#include "base/bytes.h"

enum {
	FORMAT_VERSION = 1,
	HEADER_BYTES = 4,
	ENTRY_BYTES = 4, /* a tag and permissions; an id follows in a named one */
	ID_BYTES = 4,
	AT_PERMISSIONS = 2,
	USER_VERSION = 2, /* whose entries all have an id */
	USER_ENTRY_BYTES = ENTRY_BYTES + ID_BYTES,

	OWNER = 0x01,
	NAMED_USER = 0x02,
	GROUP = 0x04,
	NAMED_GROUP = 0x08,
	MASK = 0x10,
	OTHERS = 0x20,
};

/* Where the permissions of the mode's three classes are, from its lowest bits up. */
struct classes {
	size_t at[3];
	uint32_t tags;
};

static size_t entry_bytes(uint32_t tag)
{
	return tag & (NAMED_USER | NAMED_GROUP) ? ENTRY_BYTES + ID_BYTES : ENTRY_BYTES;
}

static errcode_t find_classes(const uint8_t *acl, size_t length, struct classes *classes)
{
	size_t at = HEADER_BYTES;

	*classes = (struct classes){ 0 };
	while (at + ENTRY_BYTES <= length) {
		const uint32_t tag = ej_get_le16(acl + at);

		if (!tag || tag > OTHERS || tag & (tag - 1))
			break;
		if (tag == OTHERS)
			classes->at[0] = at + AT_PERMISSIONS;
		else if (tag == MASK || (tag == GROUP && !(classes->tags & MASK)))
			classes->at[1] = at + AT_PERMISSIONS;
		else if (tag == OWNER)
			classes->at[2] = at + AT_PERMISSIONS;
		classes->tags |= tag;
		at += entry_bytes(tag);
	}
	if (at != length || ej_get_le32(acl) != FORMAT_VERSION ||
	    ~classes->tags & (OWNER | GROUP | OTHERS))
		return ej_fail(EJ_ET_FS_DAMAGED, "an access list is malformed");
	return 0;
}

errcode_t ej_acl_read_mode(const uint8_t *acl, size_t length, uint32_t *mode, bool *is_minimal)
{
	struct classes classes;

	EJ_TRY(find_classes(acl, length, &classes));
	*mode = 0;
	for (uint32_t i = 0; i < 3; i++)
		*mode |= (ej_get_le16(acl + classes.at[i]) & 7U) << 3 * i;
	*is_minimal = classes.tags == (OWNER | GROUP | OTHERS);
	return 0;
}

errcode_t ej_acl_set_mode(uint8_t *acl, size_t length, uint32_t mode)
{
	struct classes classes;

	EJ_TRY(find_classes(acl, length, &classes));
	for (uint32_t i = 0; i < 3; i++)
		ej_put_le16(acl + classes.at[i], mode >> 3 * i & 7);
	return 0;
}

errcode_t ej_acl_from_user(const uint8_t *user, size_t length, uint8_t **out, size_t *out_length)
{
	uint32_t tags = 0;

	*out = NULL;
	*out_length = 0;
	if (length <= HEADER_BYTES)
		return length % HEADER_BYTES ? EINVAL : 0;
	if ((length - HEADER_BYTES) % USER_ENTRY_BYTES || ej_get_le32(user) != USER_VERSION)
		return EINVAL;
	*out = malloc(length);
	if (!*out)
		return ENOMEM;
	ej_put_le32(*out, FORMAT_VERSION);
	*out_length = HEADER_BYTES;
	for (const uint8_t *entry = user + HEADER_BYTES; entry < user + length;
	     entry += USER_ENTRY_BYTES) {
		const uint32_t tag = ej_get_le16(entry);
		const bool is_named = tag & (NAMED_USER | NAMED_GROUP);

		/* The kinds come in the order of their tags, and only named ones repeat. */
		if (!tag || tag > OTHERS || tag & (tag - 1) || tags >= (is_named ? 2 * tag : tag) ||
		    ej_get_le16(entry + AT_PERMISSIONS) > 7 ||
		    (is_named && ej_get_le32(entry + ENTRY_BYTES) == UINT32_MAX))
			return EINVAL;
		tags |= tag;
		memcpy(*out + *out_length, entry, entry_bytes(tag));
		*out_length += entry_bytes(tag);
	}
	return ~tags & (OWNER | GROUP | OTHERS | (tags & (NAMED_USER | NAMED_GROUP) ? MASK : 0))
		       ? EINVAL
		       : 0;
}

errcode_t ej_acl_to_user(const uint8_t *acl, size_t length, uint8_t **out, size_t *out_length)
{
	*out = NULL;
	EJ_TRY(find_classes(acl, length, &(struct classes){ 0 }));
	*out = malloc(2 * length);
	if (!*out)
		return ENOMEM;
	memset(*out, 0xFF, 2 * length);
	ej_put_le32(*out, USER_VERSION);
	*out_length = HEADER_BYTES;
	for (size_t at = HEADER_BYTES, bytes; at < length; at += bytes) {
		bytes = entry_bytes(ej_get_le16(acl + at));
		memcpy(*out + *out_length, acl + at, bytes);
		*out_length += USER_ENTRY_BYTES;
	}
	return 0;
}
