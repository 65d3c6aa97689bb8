/* fast_commit.h - the records of ext4's fast-commit area. */
#ifndef EJ_FORMAT_FAST_COMMIT_H
#define EJ_FORMAT_FAST_COMMIT_H

#include "format/blockmap.h"

enum ej_fast_tag {
	EJ_FAST_ADD_RANGE = 1,
	EJ_FAST_DEL_RANGE = 2,
	EJ_FAST_CREATE = 3,
	EJ_FAST_LINK = 4,
	EJ_FAST_UNLINK = 5,
	EJ_FAST_INODE = 6,
	EJ_FAST_PAD = 7,
	EJ_FAST_TAIL = 8,
	EJ_FAST_HEAD = 9,
};

struct ej_fast_record {
	enum ej_fast_tag tag;
	uint32_t size;		/* of the whole record */
	uint32_t summed_size;	/* the part that the tail's checksum covers */
	uint32_t inode;		/* ranges, names and INODE */
	struct ej_extent range; /* DEL_RANGE has physical block 0 */
	uint32_t parent;
	const uint8_t *bytes; /* the name or the raw inode, inside the block that was decoded */
	uint32_t length;
	uint32_t tid;	   /* HEAD and TAIL */
	uint32_t features; /* HEAD */
	uint32_t checksum; /* TAIL */
	uint32_t
		ahead; /* in a fast log: how far to the INODE that it needs, or an INODE's CREATE */
};

enum { EJ_FAST_HEADER_BYTES = 4 };

/* Decodes the record at the start of `room` bytes. False if it is not one. */
bool ej_fast_decode(const uint8_t *raw, uint32_t room, uint32_t inode_size,
		    struct ej_fast_record *record);
const char *ej_fast_tag_name(enum ej_fast_tag tag);

#endif
