/* orphan_cleanup.h - finishing deletions and truncations, in steps that each fit a transaction. */
#ifndef EJ_EXT_ORPHAN_CLEANUP_H
#define EJ_EXT_ORPHAN_CLEANUP_H

#include "ext/orphan.h"

/* Each step leaves a consistent filesystem, in which the unfinished orphans are still listed. */
struct ej_cleanup {
	struct ej_volume *volume;
	uint64_t budget; /* the volume's changes at which a step ends */
	errcode_t (*end_step)(const struct ej_cleanup *cleanup); /* has the volume accept them */
	void *context;
	uint64_t deleted, truncated;
};

/* Frees the blocks from `from` up to `to`. The last step is left open. */
errcode_t ej_cleanup_punch(const struct ej_cleanup *cleanup, struct ej_inode *inode, uint64_t from,
			   uint64_t to);
/* Deletes an orphan without links, and truncates any other. Pointers to inodes end here. */
errcode_t ej_cleanup_orphan(struct ej_cleanup *cleanup, uint32_t number);
/* The same for all that were found at the reading, and are still orphans. */
errcode_t ej_cleanup_orphans(struct ej_cleanup *cleanup);

#endif
