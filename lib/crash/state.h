/* state.h - choosing crash states: a moment of the run, and which unflushed units are lost. */
#ifndef EJ_CRASH_STATE_H
#define EJ_CRASH_STATE_H

#include "base/runs.h"
#include "crash/write_kind.h"

/* A state before its losses are drawn. */
struct ej_crash_point {
	uint64_t point; /* first, for sorting */
	size_t epoch;
	bool is_enumerated;
	uint64_t choice; /* then the mask of lost units; else a seed */
};

typedef EJ_ARRAY(struct ej_crash_point) ej_crash_points;

/* Consecutive units of one write. */
struct ej_piece {
	size_t write;
	uint64_t first, count;
};

struct ej_crash_state {
	size_t floor, point; /* the writes before the floor are durable; those from the point on
				never began */
	size_t epoch;
	EJ_ARRAY(struct ej_piece) lost; /* in order */
};

/* What is lost: anything; one block of data, at home or in the log; or one commit block. */
enum ej_delay { EJ_DELAY_ANY, EJ_DELAY_DATA, EJ_DELAY_COMMIT };

struct ej_crash_model {
	const struct ej_trace *trace;
	struct ej_write_class *roles;
	uint64_t block_units;
	enum ej_delay delay;
	uint64_t depth; /* only this many of the latest writes can be lost; 0 for all */
};

/*
 * Spreads up to `wanted` states over the epochs, in order. `exhaustive` counts the epochs that get
 * all of theirs.
 */
errcode_t ej_choose_points(const struct ej_crash_model *model, uint64_t wanted, uint64_t seed,
			   ej_crash_points *points, size_t *exhaustive);

/* Whether a unit of a write would change what the disk holds at the state's floor. */
typedef bool ej_unit_test(void *context, struct ej_piece unit);

/* Sets all of the state but its losses. */
void ej_state_locate(const struct ej_crash_model *model, const struct ej_crash_point *point,
		     struct ej_crash_state *state);
errcode_t ej_state_draw_losses(const struct ej_crash_model *model,
			       const struct ej_crash_point *point, ej_unit_test *matters,
			       void *context, struct ej_crash_state *state);
struct ej_promises ej_state_promises(const struct ej_trace *trace,
				     const struct ej_crash_state *state);

/* Steps through what is kept from the floor on. Start with a zeroed cursor. */
struct ej_kept_cursor {
	size_t write, lost;
	uint64_t unit;
};

bool ej_state_next_kept(const struct ej_trace *trace, const struct ej_crash_state *state,
			struct ej_kept_cursor *cursor, struct ej_piece *piece);

#endif
