#include "crash/cause.h"

/* Of the lost writes so far, for each role, one more than the lowest and highest transaction. */
struct losses {
	uint64_t lowest[EJ_WRITE_KINDS], highest[EJ_WRITE_KINDS];
};

static uint32_t broken_by(struct ej_write_class kept, const struct losses *lost)
{
	const uint64_t *low = lost->lowest;
	const uint64_t *high = lost->highest;
	const bool lacks_own =
		high[EJ_WRITE_DATA] == kept.txn + 1 || high[EJ_WRITE_LOG] == kept.txn + 1;
	const bool lacks_commit = low[EJ_WRITE_COMMIT] && low[EJ_WRITE_COMMIT] <= kept.txn;

	if (kept.kind == EJ_WRITE_CHECKPOINT)
		return (uint32_t)(low[EJ_WRITE_COMMIT] || low[EJ_WRITE_LOG])
		       << EJ_CAUSE_EARLY_CHECKPOINT;
	if (kept.kind == EJ_WRITE_TAIL)
		return (uint32_t)(low[EJ_WRITE_CHECKPOINT] != 0) << EJ_CAUSE_EARLY_RELEASE;
	return (uint32_t)(kept.kind == EJ_WRITE_COMMIT && lacks_own) << EJ_CAUSE_EARLY_COMMIT |
	       (uint32_t)(kept.kind != EJ_WRITE_LOG && lacks_commit) << EJ_CAUSE_OUT_OF_ORDER |
	       (uint32_t)(kept.kind == EJ_WRITE_LOG && low[EJ_WRITE_TAIL])
		       << EJ_CAUSE_EARLY_RELEASE;
}

enum ej_cause ej_state_cause(const struct ej_trace *trace, const struct ej_write_class *roles,
			     const struct ej_crash_state *state)
{
	struct ej_kept_cursor cursor = { 0 };
	struct losses lost = { 0 };
	struct ej_piece kept;
	uint32_t broken = 0;

	for (size_t next = 0; ej_state_next_kept(trace, state, &cursor, &kept);) {
		for (; next < state->lost.count && state->lost.items[next].write < kept.write;
		     next++) {
			const struct ej_write_class role = roles[state->lost.items[next].write];

			lost.highest[role.kind] = role.txn + 1;
			if (!lost.lowest[role.kind])
				lost.lowest[role.kind] = role.txn + 1;
		}
		broken |= broken_by(roles[kept.write], &lost);
	}
	if (!broken)
		return EJ_CAUSE_OTHER;
	return broken & (broken - 1) ? EJ_CAUSE_MIXED : (enum ej_cause)__builtin_ctz(broken);
}

uint64_t ej_state_reordering(const struct ej_trace *trace, const struct ej_crash_state *state)
{
	struct ej_kept_cursor cursor = { 0 };
	struct ej_piece kept;
	size_t last = 0;

	while (ej_state_next_kept(trace, state, &cursor, &kept))
		last = kept.write;
	return state->lost.count && last > state->lost.items->write
		       ? last - state->lost.items->write
		       : 0;
}

const char *ej_cause_name(enum ej_cause cause)
{
	static const char *const names[] = {
		[EJ_CAUSE_EARLY_COMMIT] = "early_commit",
		[EJ_CAUSE_EARLY_CHECKPOINT] = "early_checkpoint",
		[EJ_CAUSE_OUT_OF_ORDER] = "out_of_order",
		[EJ_CAUSE_EARLY_RELEASE] = "early_release",
		[EJ_CAUSE_MIXED] = "mixed",
		[EJ_CAUSE_OTHER] = "other",
	};

	return names[cause];
}
