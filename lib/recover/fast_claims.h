/*
 * fast_claims.h - which blocks a file still owns after the fast commits.
 *
 * Linux does not record all that it frees: not an orphan's blocks, nor those of a truncation that a
 * fast commit overtakes. With data=writeback it also reuses them at once.
 */
#ifndef EJ_RECOVER_FAST_CLAIMS_H
#define EJ_RECOVER_FAST_CLAIMS_H

#include "fs/file.h"
#include "log/fast.h"

struct ej_claims {
	const struct ej_fast_log *fast;
	/*
	 * For each window of physical blocks, its ej_extents. A claimed block is mapped as far
	 * ahead as its last record's place, from 1.
	 */
	struct ej_map windows;
};

/* Notes an ADD_RANGE record. They must come in their order. */
errcode_t ej_claims_add(struct ej_claims *claims, ext2_filsys fs, size_t record);
/* Maps or unmaps a record's range in memory. The file loses what cannot be true beside it. */
errcode_t ej_claims_apply(struct ej_file *file, struct ej_extent range);
/* Unmaps, in memory, the file's blocks that went elsewhere, and if asked the written ones past its
 * end. */
errcode_t ej_claims_drop_stale(const struct ej_claims *claims, struct ej_file *file, bool past_end,
			       bool *dropped);
void ej_claims_free(struct ej_claims *claims);

#endif
