/* xattr_area.h - the extended attributes in an inode's spare bytes, or in a block. */
#ifndef EJ_FORMAT_XATTR_AREA_H
#define EJ_FORMAT_XATTR_AREA_H

#include "format/raw_inode.h"

/* A name as it is stored: an index stands for its start. */
struct ej_xattr_name {
	uint8_t index;
	uint8_t length;
	const char *rest; /* not terminated */
};

enum ej_xattr_index {
	EJ_XATTR_USER = 1,
	EJ_XATTR_ACCESS_ACL = 2,
	EJ_XATTR_DEFAULT_ACL = 3,
	EJ_XATTR_TRUSTED = 4,
	EJ_XATTR_SECURITY = 6,
	EJ_XATTR_SYSTEM = 7,
};

#define EJ_XATTR_NAME(index, literal) \
	((struct ej_xattr_name){ (index), sizeof(literal) - 1, (literal) })
#define EJ_ACCESS_ACL_NAME EJ_XATTR_NAME(EJ_XATTR_ACCESS_ACL, "")
#define EJ_DEFAULT_ACL_NAME EJ_XATTR_NAME(EJ_XATTR_DEFAULT_ACL, "")
#define EJ_CAPABILITY_NAME EJ_XATTR_NAME(EJ_XATTR_SECURITY, "capability")
#define EJ_INLINE_DATA_NAME EJ_XATTR_NAME(EJ_XATTR_SYSTEM, "data")

enum { EJ_XATTR_NAME_BYTES = 288, EJ_XATTR_MAX_VALUE = 65536 };

struct ej_xattr {
	struct ej_xattr_name name;
	const uint8_t *value; /* unless it is in an inode of its own */
	uint32_t size;
	uint32_t value_inode;
	uint32_t hash;
};

/* A zeroed one is empty. The values' offsets count from `bytes`. */
struct ej_xattr_reader {
	const uint8_t *bytes;
	size_t at, size;
	size_t values; /* where the lowest so far begins */
	bool broken;   /* they do not fit their space */
};

struct ej_xattr_reader ej_xattrs_in_inode(struct ej_raw_inode inode);
struct ej_xattr_reader ej_xattrs_in_block(const uint8_t *block, uint32_t size);
bool ej_xattr_next(struct ej_xattr_reader *reader, struct ej_xattr *xattr);

/* What one takes of an area. Four bytes more end the list. */
size_t ej_xattr_bytes(const struct ej_xattr *xattr);
/* Fills an area, from `first` on, with these, which must fit. Returns the end of their entries. */
size_t ej_xattrs_pack(uint8_t *bytes, size_t first, size_t size, const struct ej_xattr *xattrs,
		      size_t count);
/* For an entry; `value` is the value, or for one in an inode, that inode's hash. */
uint32_t ej_xattr_hash(struct ej_xattr_name name, const void *value, uint32_t size);

/* In the order of a block's entries. */
int ej_xattr_name_compare(struct ej_xattr_name left, struct ej_xattr_name right);
/* From a whole name of at most 255 bytes, which the result points into. */
struct ej_xattr_name ej_xattr_name_parse(const char *name);
void ej_xattr_name_text(struct ej_xattr_name name, char text[EJ_XATTR_NAME_BYTES]);

/* The part of inline data that does not fit into i_block. Returns its size. */
size_t ej_inode_inline_rest(struct ej_raw_inode inode, const uint8_t **data);

#endif
