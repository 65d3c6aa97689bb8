/*
 * share_mark.h - what a superblock says while its filesystem shares a journal with others.
 * docs/format.md has the layout.
 */
#ifndef EJ_FORMAT_SHARE_MARK_H
#define EJ_FORMAT_SHARE_MARK_H

#include "format/ext.h"

enum {
	EJ_SHARE_VERSION = 1,
	EJ_MAX_MEMBERS = 8, /* with the first, whose journal it is */
	EJ_SHARE_MARK_AT = 0x2E0,
	EJ_SHARE_MARK_BYTES = 284,
};

#define EJ_SHARE_MAX_BLOCKS (UINT64_C(1) << 46) /* of all members, in the log */

struct ej_member_entry {
	uint8_t uuid[EJ_UUID_BYTES];
	uint32_t block_size;
	uint64_t block_count;
	/* Counts its flushes. Another member's is one that is known to be durable. */
	uint64_t generation;
};

struct ej_share_mark {
	uint32_t index; /* of the filesystem that bears it */
	uint32_t count;
	uint8_t session[EJ_UUID_BYTES];
	struct ej_member_entry members[EJ_MAX_MEMBERS];
	bool lacks_generations; /* it was rebuilt, and they are 0 */
};

/* Where a filesystem's blocks lie among those that a log can name. */
struct ej_window {
	uint64_t base;
	uint32_t span; /* log blocks for each of its own; a smaller one is padded with zeroes */
	uint32_t block_size, log_block_size;
	uint64_t block_count;
};

static inline uint64_t ej_window_at(const struct ej_window *window, uint64_t block)
{
	return window->base + block * window->span;
}

static inline bool ej_window_pads(const struct ej_window *window)
{
	return window->block_size < window->log_block_size;
}

/* In place: own blocks that follow each other become log blocks, and back. */
void ej_window_pad(const struct ej_window *window, uint8_t *data, uint64_t count);
void ej_window_unpad(const struct ej_window *window, uint8_t *data, uint64_t count);

struct ej_window ej_share_window(const struct ej_share_mark *mark, uint32_t index);
/* The log blocks of all members; UINT64_MAX if a device could not be so large. */
uint64_t ej_share_blocks(const struct ej_share_mark *mark);

bool ej_super_is_shared(const struct ext2_super_block *super);
/* Whether it has the mark's magic number, whatever else is damaged. */
bool ej_super_has_mark(const struct ext2_super_block *super);
/* Whether nothing else uses the mark's place. */
bool ej_super_can_be_marked(const struct ext2_super_block *super);
/* EJ_ET_UNSUPPORTED for an unknown version, EJ_ET_WRONG_MEMBER for an impossible mark. */
errcode_t ej_share_mark_decode(const struct ext2_super_block *super, struct ej_share_mark *mark);
/* What stands in the place of a member's UUID, in a mark that may be damaged. */
const uint8_t *ej_share_mark_raw_uuid(const struct ext2_super_block *super, size_t index);
/* A damaged mark, from another member's sound one. False unless it is of the same sharing. */
bool ej_share_mark_rebuild(const struct ext2_super_block *super, const struct ej_share_mark *other,
			   struct ej_share_mark *mark);
/* Sets the mark and the feature, or with NULL clears them. The superblock is not sealed. */
void ej_share_mark_encode(const struct ej_share_mark *mark, struct ext2_super_block *super);

/* Replaces the mark and the feature by a receipt: the session, and its own last generation. */
void ej_share_receipt_encode(const struct ej_share_mark *mark, struct ext2_super_block *super);
/* False unless it has one of this mark's session. */
bool ej_share_receipt_decode(const struct ext2_super_block *super, const struct ej_share_mark *mark,
			     uint64_t *generation);

#endif
