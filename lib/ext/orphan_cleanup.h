/* orphan_cleanup.h - finishing the orphans' deletions and truncations, in steps that fit a
 * transaction. */
#ifndef EJ_EXT_ORPHAN_CLEANUP_H
#define EJ_EXT_ORPHAN_CLEANUP_H

#include "ext/orphan.h"

/* Each step leaves a consistent filesystem, in which the unfinished orphans are still listed. */
struct ej_settling {
	struct ej_orphans *orphans;
	uint64_t budget;	      /* changed blocks after which a step ends */
	const struct ej_map *changed; /* the store's, since the last step */
	errcode_t (*seal)(
		const struct ej_settling *settling); /* syncs the volume, and ends a step */
	void *context;
	uint64_t deleted, truncated;
};

errcode_t ej_orphans_settle(struct ej_settling *settling);
/* Whether freeing the file's blocks from `logical` on takes more than one step. */
bool ej_file_needs_steps(const struct ej_file *file, uint64_t logical, uint64_t budget);

#endif
