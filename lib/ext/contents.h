/* contents.h - an inode's bytes, and the blocks that hold them. i_blocks and quota follow. */
#ifndef EJ_EXT_CONTENTS_H
#define EJ_EXT_CONTENTS_H

#include "ext/mapping.h"

/* Reads contents of any kind, a symlink's too. Holes, and all past the end, are zero. */
errcode_t ej_inode_read(struct ej_inode *inode, uint64_t offset, uint8_t *data, size_t length);

struct ej_allocation {
	struct ej_extent range; /* a hole, which is cut to the first part that got blocks */
	uint64_t ahead;		/* blocks to reserve behind it */
	bool in_old_cluster;	/* with bigalloc: the inode had these blocks already */
};

/* Takes and counts blocks for a hole. Mapping them is up to the caller. */
errcode_t ej_inode_allocate(struct ej_inode *inode, struct ej_allocation *allocation);
/* A block of contents that count as metadata, ready to be changed. A hole is filled with zeroes. */
errcode_t ej_inode_touch_block(struct ej_inode *inode, uint64_t logical, struct ej_cached **block);
/* Gives an inode without contents these, as metadata. */
errcode_t ej_inode_fill(struct ej_inode *inode, const void *data, size_t length);
/* Zeroes bytes that lie within one block, if that is written. */
errcode_t ej_inode_zero_part(struct ej_inode *inode, uint64_t offset, uint64_t end);
/* The same, from there to the block's end, unless it is at the block's start. */
errcode_t ej_inode_zero_tail(struct ej_inode *inode, uint64_t size);

/*
 * Unmaps and frees the blocks from `from` up to *to, last first. It stops early, with *to at what
 * is left, once the volume has `budget` changes; *to is `from` when all is done.
 */
errcode_t ej_inode_punch(struct ej_inode *inode, uint64_t from, uint64_t *to, uint64_t budget);
/* Finishes a truncation to the inode's size: frees all past it, and zeroes the last block's rest.
 */
errcode_t ej_inode_truncate(struct ej_inode *inode);
/* Frees its data and its map, and leaves the size. */
errcode_t ej_inode_free_contents(struct ej_inode *inode);
/* EJ_ET_FS_DAMAGED unless all that the inode owns is sound enough to be freed. */
errcode_t ej_inode_check_deletable(struct ej_inode *inode);
/* Frees the inode and all that it owns, and refunds its quota. */
errcode_t ej_inode_delete(struct ej_inode *inode);

#endif
