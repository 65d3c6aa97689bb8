/* reuse.h - whether a deleted file's blocks have been given to another since. */
#ifndef EJ_INSPECT_REUSE_H
#define EJ_INSPECT_REUSE_H

#include "inspect/history.h"

/* From best to worst. */
enum ej_fate {
	EJ_FATE_INTACT,
	EJ_FATE_UNPROVEN, /* never seen in use again, but later writes went to its group */
	EJ_FATE_DOUBTFUL, /* it may have been used where the journal cannot show it */
	EJ_FATE_REUSED,
	EJ_FATE_UNMAPPED, /* nothing says where this part of the file was */
};

/* Set `history`, and leave the rest zero. */
struct ej_reuse {
	const struct ej_history *history;
	struct ej_map groups;
	ej_runs fast_taken, fast_kept; /* by any file in a fast commit; by those that remain */
	bool has_fast;
};

/* What became of the contents that a block had at home when the life ended. */
errcode_t ej_reuse_fate(struct ej_reuse *reuse, const struct ej_life *life, uint64_t block,
			enum ej_fate *fate);
void ej_reuse_free(struct ej_reuse *reuse);

#endif
