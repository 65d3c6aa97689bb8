/* reuse.h - whether a deleted file's blocks have been given to another since. */
#ifndef EJ_HISTORY_REUSE_H
#define EJ_HISTORY_REUSE_H

#include "history/aftermath.h"
#include "history/history.h"

/* From best to worst. */
enum ej_fate {
	EJ_FATE_INTACT,
	EJ_FATE_UNPROVEN, /* never seen in use again, but not every use would show */
	EJ_FATE_DOUBTFUL, /* something suggests that it is not as it was */
	EJ_FATE_REUSED,
	EJ_FATE_UNMAPPED, /* nothing says where this part of the file was */
};

struct ej_finding {
	enum ej_fate fate;
	const char *reason; /* in words, unless it is intact */
};

static inline void ej_finding_worsen(struct ej_finding *finding, enum ej_fate fate,
				     const char *reason)
{
	if (fate > finding->fate)
		*finding = (struct ej_finding){ fate, reason };
}

/* Set `history`, and leave the rest zero. */
struct ej_reuse {
	const struct ej_history *history;
	struct ej_map groups;
	ej_runs fast_taken, fast_kept; /* by any file in a fast commit; by those that remain */
	struct ej_aftermath aftermath;
	bool is_prepared;
};

/* Comes before any other use. It does its work once. */
errcode_t ej_reuse_prepare(struct ej_reuse *reuse);
/* What became of the contents that a block had at home when the life ended. */
errcode_t ej_reuse_fate(struct ej_reuse *reuse, const struct ej_life *life, uint64_t block,
			struct ej_finding *finding);
void ej_reuse_free(struct ej_reuse *reuse);

#endif
