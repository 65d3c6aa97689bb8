#include "format/acl.h"

#include "base/bytes.h"

enum {
	FORMAT_VERSION = 1,
	HEADER_BYTES = 4,
	ENTRY_BYTES = 4, /* a tag and permissions; an id follows in a named one */
	ID_BYTES = 4,
	AT_PERMISSIONS = 2,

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
		at += tag & (NAMED_USER | NAMED_GROUP) ? ENTRY_BYTES + ID_BYTES : ENTRY_BYTES;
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
