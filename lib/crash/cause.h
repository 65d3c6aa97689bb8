/* cause.h - which of the journal's orderings a crash state breaks. */
#ifndef EJ_CRASH_CAUSE_H
#define EJ_CRASH_CAUSE_H

#include "crash/state.h"

enum ej_cause {
	EJ_CAUSE_EARLY_COMMIT,	   /* a commit block without all its log blocks and data */
	EJ_CAUSE_EARLY_CHECKPOINT, /* a block at home without its transaction */
	EJ_CAUSE_OUT_OF_ORDER,	   /* a commit block or data without an earlier transaction */
	EJ_CAUSE_EARLY_RELEASE, /* the tail moved before the checkpoint, or log space reused before
				   the tail */
	EJ_CAUSE_MIXED,		/* several of these */
	EJ_CAUSE_OTHER,
	EJ_CAUSES,
};

enum ej_cause ej_state_cause(const struct ej_trace *trace, const struct ej_write_class *roles,
			     const struct ej_crash_state *state);
/* How many writes after the first lost one the last kept one came; 0 if none overtook another. */
uint64_t ej_state_reordering(const struct ej_trace *trace, const struct ej_crash_state *state);
const char *ej_cause_name(enum ej_cause cause);

#endif
