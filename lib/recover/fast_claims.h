/*
 * fast_claims.h - which blocks a file still owns after the fast commits.
 *
 * Linux does not record all that it frees: not an orphan's blocks, nor those of a truncation that a
 * fast commit overtakes. With data=writeback it also reuses them at once.
 */
#ifndef EJ_RECOVER_FAST_CLAIMS_H
#define EJ_RECOVER_FAST_CLAIMS_H

#include "format/extent_set.h"
#include "journal/fast_log.h"

struct ej_claims {
	const struct ej_fast_log *fast;
	/* By physical block. A claimed one is mapped as far ahead as its last record's place,
	 * from 1. */
	struct ej_extent_set latest;
	uint64_t comparisons_left; /* so that the work stays in proportion to the records */
};

/* Notes an ADD_RANGE record. They must come in their order. */
errcode_t ej_claims_add(struct ej_claims *claims, ext2_filsys fs, size_t record);
/* Maps or unmaps a record's range in a file's ranges, which lose what cannot be true beside it. */
errcode_t ej_claims_apply(ext2_filsys fs, struct ej_extent_set *ranges, struct ej_extent range);
/* Drops an inode's ranges that went elsewhere, and the written ones from the block `limit` on. */
errcode_t ej_claims_drop_stale(struct ej_claims *claims, uint32_t inode,
			       struct ej_extent_set *ranges, uint64_t limit, bool *dropped);
void ej_claims_free(struct ej_claims *claims);

#endif
