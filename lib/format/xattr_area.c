#include "format/xattr_area.h"

#include "base/array.h"
#include "base/bytes.h"

enum { END_BYTES = 4, MAGIC_BYTES = 4 };

static const char *const prefixes[] = {
	[0] = "",
	[EJ_XATTR_USER] = "user.",
	[EJ_XATTR_ACCESS_ACL] = "system.posix_acl_access",
	[EJ_XATTR_DEFAULT_ACL] = "system.posix_acl_default",
	[EJ_XATTR_TRUSTED] = "trusted.",
	[5] = "",
	[EJ_XATTR_SECURITY] = "security.",
	[EJ_XATTR_SYSTEM] = "system.",
	[8] = "system.richacl",
	[9] = "",
	[10] = "gnu.",
};

struct ej_xattr_reader ej_xattrs_in_inode(struct ej_raw_inode inode)
{
	const size_t start = ej_inode_fields_end(inode) + MAGIC_BYTES;
	const uint8_t *bytes = (const uint8_t *)inode.fields;

	if (start % 4 || start + END_BYTES > inode.size ||
	    ej_get_le32(bytes + start - MAGIC_BYTES) != EXT2_EXT_ATTR_MAGIC)
		return (struct ej_xattr_reader){ 0 };
	return (struct ej_xattr_reader){ bytes + start, 0, inode.size - start, inode.size - start,
					 false };
}

struct ej_xattr_reader ej_xattrs_in_block(const uint8_t *block, uint32_t size)
{
	return (struct ej_xattr_reader){ block, sizeof(struct ext2_ext_attr_header), size, size,
					 false };
}

static bool decode(struct ej_xattr_reader *reader, struct ej_xattr *xattr)
{
	struct ext2_ext_attr_entry entry;
	const char *name = (const char *)reader->bytes + reader->at + sizeof(entry);

	if (reader->at + sizeof(entry) > reader->values)
		return false;
	memcpy(&entry, reader->bytes + reader->at, sizeof(entry));
	*xattr = (struct ej_xattr){ { entry.e_name_index, entry.e_name_len, name },
				    reader->bytes,
				    entry.e_value_size,
				    entry.e_value_inum,
				    entry.e_hash };
	if (!entry.e_value_inum && entry.e_value_size) {
		if (entry.e_value_offs + (uint64_t)entry.e_value_size > reader->size)
			return false;
		xattr->value += entry.e_value_offs;
		reader->values = ej_min(reader->values, entry.e_value_offs);
	}
	reader->at += EXT2_EXT_ATTR_LEN(entry.e_name_len);
	return reader->at + END_BYTES <= reader->values && !memchr(name, 0, entry.e_name_len);
}

bool ej_xattr_next(struct ej_xattr_reader *reader, struct ej_xattr *xattr)
{
	if (!reader->size || reader->broken || !ej_get_le32(reader->bytes + reader->at))
		return false;
	reader->broken = !decode(reader, xattr);
	return !reader->broken;
}

size_t ej_xattr_bytes(const struct ej_xattr *xattr)
{
	return EXT2_EXT_ATTR_LEN(xattr->name.length) +
	       (xattr->value_inode ? 0 : EXT2_EXT_ATTR_SIZE((size_t)xattr->size));
}

size_t ej_xattrs_pack(uint8_t *bytes, size_t first, size_t size, const struct ej_xattr *xattrs,
		      size_t count)
{
	memset(bytes + first, 0, size - first);
	for (const struct ej_xattr *xattr = xattrs; xattr < xattrs + count; xattr++) {
		struct ext2_ext_attr_entry entry = { .e_name_len = xattr->name.length,
						     .e_name_index = xattr->name.index,
						     .e_value_inum = xattr->value_inode,
						     .e_value_size = xattr->size,
						     .e_hash = xattr->hash };

		if (!xattr->value_inode && xattr->size) {
			size -= EXT2_EXT_ATTR_SIZE(xattr->size);
			memcpy(bytes + size, xattr->value, xattr->size);
			entry.e_value_offs = (uint16_t)size;
		}
		memcpy(bytes + first, &entry, sizeof(entry));
		memcpy(bytes + first + sizeof(entry), xattr->name.rest, xattr->name.length);
		first += EXT2_EXT_ATTR_LEN(xattr->name.length);
	}
	return first;
}

uint32_t ej_xattr_hash(struct ej_xattr_name name, const void *value, uint32_t size)
{
	struct {
		struct ext2_ext_attr_entry entry;
		char name[UINT8_MAX + 1];
	} named = { .entry = { .e_name_len = name.length } };

	memcpy(named.name, name.rest, name.length);

	/* libext2fs would read a value past its end, up to a whole word. */
	uint32_t hash = ext2fs_ext_attr_hash_entry(&named.entry, NULL);
	for (uint32_t at = 0; at < size; at += 4) {
		uint32_t word = 0;

		memcpy(&word, (const uint8_t *)value + at, ej_min(4, size - at));
		hash = (hash << 16 | hash >> 16) ^ word;
	}
	return hash;
}

int ej_xattr_name_compare(struct ej_xattr_name left, struct ej_xattr_name right)
{
	if (left.index != right.index)
		return left.index - right.index;
	return left.length != right.length ? left.length - right.length
					   : memcmp(left.rest, right.rest, left.length);
}

struct ej_xattr_name ej_xattr_name_parse(const char *name)
{
	size_t best = 0;

	for (size_t index = 1; index < EJ_COUNT(prefixes); index++)
		if (strlen(prefixes[index]) > strlen(prefixes[best]) &&
		    !strncmp(name, prefixes[index], strlen(prefixes[index])))
			best = index;
	name += strlen(prefixes[best]);
	return (struct ej_xattr_name){ (uint8_t)best, (uint8_t)strlen(name), name };
}

void ej_xattr_name_text(struct ej_xattr_name name, char text[EJ_XATTR_NAME_BYTES])
{
	ej_format(text, EJ_XATTR_NAME_BYTES, "%s%.*s",
		  name.index < EJ_COUNT(prefixes) ? prefixes[name.index] : "", name.length,
		  name.rest);
}

size_t ej_inode_inline_rest(struct ej_raw_inode inode, const uint8_t **data)
{
	struct ej_xattr_reader reader = ej_xattrs_in_inode(inode);
	struct ej_xattr xattr;

	*data = (const uint8_t *)inode.fields;
	while (ej_xattr_next(&reader, &xattr))
		if (!xattr.value_inode && !ej_xattr_name_compare(xattr.name, EJ_INLINE_DATA_NAME)) {
			*data = xattr.value;
			return xattr.size;
		}
	return 0;
}
