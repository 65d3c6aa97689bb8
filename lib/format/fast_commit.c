#include "format/fast_commit.h"

#include "base/bytes.h"

static const struct {
	const char *name;
	uint32_t shortest, longest; /* the value */
} tags[] = {
	[EJ_FAST_ADD_RANGE] = { "add_range", 16, 16 },
	[EJ_FAST_DEL_RANGE] = { "del_range", 12, 12 },
	[EJ_FAST_CREATE] = { "create", 9, 8 + EXT2_NAME_LEN },
	[EJ_FAST_LINK] = { "link", 9, 8 + EXT2_NAME_LEN },
	[EJ_FAST_UNLINK] = { "unlink", 9, 8 + EXT2_NAME_LEN },
	[EJ_FAST_INODE] = { "inode", 4 + EXT2_GOOD_OLD_INODE_SIZE, UINT16_MAX },
	[EJ_FAST_PAD] = { "pad", 0, UINT16_MAX },
	[EJ_FAST_TAIL] = { "tail", 8, UINT16_MAX },
	[EJ_FAST_HEAD] = { "head", 8, 8 },
};

const char *ej_fast_tag_name(enum ej_fast_tag tag)
{
	return tags[tag].name;
}

static void decode_value(const uint8_t *value, uint32_t length, struct ej_fast_record *record)
{
	switch (record->tag) {
	case EJ_FAST_ADD_RANGE:
		record->inode = ej_get_le32(value);
		record->range = ej_extent_decode(value + 4);
		break;
	case EJ_FAST_DEL_RANGE:
		record->inode = ej_get_le32(value);
		record->range.logical = ej_get_le32(value + 4);
		record->range.count = ej_get_le32(value + 8);
		break;
	case EJ_FAST_CREATE:
	case EJ_FAST_LINK:
	case EJ_FAST_UNLINK:
		record->parent = ej_get_le32(value);
		record->inode = ej_get_le32(value + 4);
		record->bytes = value + 8;
		record->length = length - 8;
		break;
	case EJ_FAST_INODE:
		record->inode = ej_get_le32(value);
		record->bytes = value + 4;
		record->length = length - 4;
		break;
	case EJ_FAST_TAIL:
		record->tid = ej_get_le32(value);
		record->checksum = ej_get_le32(value + 4);
		record->summed_size = EJ_FAST_HEADER_BYTES + 4;
		break;
	case EJ_FAST_HEAD:
		record->features = ej_get_le32(value);
		record->tid = ej_get_le32(value + 4);
		break;
	case EJ_FAST_PAD:
		break;
	}
}

bool ej_fast_decode(const uint8_t *raw, uint32_t room, uint32_t inode_size,
		    struct ej_fast_record *record)
{
	if (room < EJ_FAST_HEADER_BYTES)
		return false;

	const uint16_t tag = ej_get_le16(raw);
	const uint32_t length = ej_get_le16(raw + 2);
	const uint32_t size = EJ_FAST_HEADER_BYTES + length;
	if (!tag || tag >= EJ_COUNT(tags) || size > room || length < tags[tag].shortest ||
	    length > tags[tag].longest || (tag == EJ_FAST_INODE && length - 4 > inode_size))
		return false;
	*record = (struct ej_fast_record){ .tag = tag, .size = size, .summed_size = size };
	decode_value(raw + EJ_FAST_HEADER_BYTES, length, record);
	return true;
}
