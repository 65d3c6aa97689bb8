#include "crash/state.h"

#include "base/bytes.h"

enum { MOST_ENUMERATED_UNITS = 24, TRIES_FOR_A_UNIT = 16 };

/* SplitMix64. */
static uint64_t draw(uint64_t *seed, uint64_t below)
{
	uint64_t value = *seed += 0x9E3779B97F4A7C15ULL;

	value = (value ^ value >> 30) * 0xBF58476D1CE4E5B9ULL;
	value = (value ^ value >> 27) * 0x94D049BB133111EBULL;
	return (value ^ value >> 31) % (below ? below : 1);
}

static bool can_be_lost(const struct ej_trace *trace, const struct ej_crash_state *state,
			size_t write)
{
	const struct ej_write *all = trace->writes.items;
	const bool is_under_way =
		write + 1 == state->point && state->point > trace->epochs.items[state->epoch].first;

	return all[write].durable_in > state->epoch && (!all[write].is_forced || is_under_way);
}

void ej_state_locate(const struct ej_crash_model *model, const struct ej_crash_point *point,
		     struct ej_crash_state *state)
{
	const struct ej_trace *trace = model->trace;
	const size_t lowest =
		model->depth && point->point > model->depth ? point->point - model->depth : 0;

	state->point = point->point;
	state->epoch = point->epoch;
	state->lost.count = 0;
	/* The floor only rises from one state to the next. */
	state->floor = ej_max(state->floor, lowest);
	while (state->floor < state->point &&
	       trace->writes.items[state->floor].durable_in <= state->epoch)
		state->floor++;
}

/* How many states the epoch's end has, or UINT64_MAX for very many. */
static uint64_t count_states(const struct ej_crash_model *model, size_t epoch,
			     struct ej_crash_state *state)
{
	const struct ej_trace *trace = model->trace;
	const struct ej_epoch *range = &trace->epochs.items[epoch];
	uint64_t units = 0;

	ej_state_locate(model, &(struct ej_crash_point){ .point = range->end, .epoch = epoch },
			state);
	/* With a depth or a forced write, earlier moments have states that the end has not. */
	if (state->floor > range->first ||
	    (model->delay != EJ_DELAY_ANY && range->end > range->first))
		return UINT64_MAX;
	for (size_t i = state->floor; i < state->point && units <= MOST_ENUMERATED_UNITS; i++) {
		if (trace->writes.items[i].is_forced && i + 1 < state->point)
			return UINT64_MAX;
		units += can_be_lost(trace, state, i) ? ej_write_units(&trace->writes.items[i]) : 0;
	}
	return units <= MOST_ENUMERATED_UNITS ? UINT64_C(1) << units : UINT64_MAX;
}

/* The largest share that can be given to every epoch that has so many states. */
static uint64_t fair_share(const uint64_t *counts, size_t epochs, uint64_t wanted, uint64_t *spare)
{
	uint64_t low = 0;

	*spare = wanted;
	for (uint64_t high = wanted + 1; low + 1 < high;) {
		const uint64_t middle = low + (high - low) / 2;
		uint64_t total = 0;

		for (size_t i = 0; i < epochs; i++)
			total += ej_min(counts[i], middle);
		if (total <= wanted)
			*spare = wanted - total;
		*(total <= wanted ? &low : &high) = middle;
	}
	return low;
}

static errcode_t add_points(const struct ej_epoch *range, size_t epoch, uint64_t count, bool all,
			    uint64_t *seed, ej_crash_points *points)
{
	for (uint64_t i = 0; i < count; i++) {
		const uint64_t writes = range->end - range->first;
		/* A short epoch's end has the most to lose, and the most promises. */
		const bool at_end = all || (writes < 64 && draw(seed, 2));
		const uint64_t point = range->end - (at_end ? 0 : draw(seed, writes));

		EJ_TRY(EJ_PUSH(points,
			       (struct ej_crash_point){ point, epoch, all,
							all ? i : draw(seed, UINT64_MAX) }));
	}
	return 0;
}

static int in_order(const void *left, const void *right)
{
	const struct ej_crash_point *a = left;
	const struct ej_crash_point *b = right;

	if (a->epoch != b->epoch)
		return a->epoch < b->epoch ? -1 : 1;
	return a->point != b->point ? ej_compare_u64(a, b) : ej_compare_u64(&a->choice, &b->choice);
}

errcode_t ej_choose_points(const struct ej_crash_model *model, uint64_t wanted, uint64_t seed,
			   ej_crash_points *points, size_t *exhaustive)
{
	const size_t epochs = model->trace->epochs.count;
	uint64_t *counts = calloc(epochs, sizeof(*counts));
	struct ej_crash_state state = { 0 };
	uint64_t spare, hungry = 0;
	errcode_t err = 0;

	if (!counts)
		return ENOMEM;
	for (size_t i = 0; i < epochs; i++)
		counts[i] = count_states(model, i, &state);

	const uint64_t share = fair_share(counts, epochs, wanted, &spare);
	for (size_t i = 0; i < epochs; i++)
		hungry += counts[i] > share;
	*exhaustive = 0;
	for (size_t i = 0; !err && i < epochs; i++) {
		const bool gets_spare = counts[i] > share && draw(&seed, hungry--) < spare;
		const uint64_t count = ej_min(counts[i], share) + gets_spare;

		spare -= gets_spare;
		*exhaustive += count == counts[i];
		err = add_points(&model->trace->epochs.items[i], i, count, count == counts[i],
				 &seed, points);
	}
	EJ_SORT(points, in_order);
	free(counts);
	return err;
}

static errcode_t lose(struct ej_crash_state *state, struct ej_piece piece)
{
	struct ej_piece *last =
		state->lost.count ? &state->lost.items[state->lost.count - 1] : NULL;

	if (!last || last->write != piece.write || last->first + last->count != piece.first)
		return EJ_PUSH(&state->lost, piece);
	last->count += piece.count;
	return 0;
}

static errcode_t lose_by_mask(const struct ej_trace *trace, uint64_t mask,
			      struct ej_crash_state *state)
{
	for (size_t write = state->floor; write < state->point; write++)
		for (uint64_t unit = 0; can_be_lost(trace, state, write) &&
					unit < ej_write_units(&trace->writes.items[write]);
		     unit++, mask >>= 1)
			if (mask & 1)
				EJ_TRY(lose(state, (struct ej_piece){ write, unit, 1 }));
	return 0;
}

/* Each write from `from` on is lost, or if `tear` each of its pieces, with a chance of `odds`
 * in 16. */
static errcode_t lose_at_random(const struct ej_trace *trace, size_t from, uint64_t odds, bool tear,
				uint64_t *seed, struct ej_crash_state *state)
{
	for (size_t write = from; write < state->point; write++) {
		const uint64_t units = ej_write_units(&trace->writes.items[write]);
		const uint64_t step = tear ? ej_div_up(units, 256) : units;

		for (uint64_t unit = 0; can_be_lost(trace, state, write) && unit < units;
		     unit += step)
			if (draw(seed, 16) < odds)
				EJ_TRY(lose(state,
					    (struct ej_piece){ write, unit,
							       ej_min(step, units - unit) }));
	}
	return 0;
}

/* The hardest states to recover are those that lack just one thing. */
static errcode_t lose_one(const struct ej_trace *trace, size_t from, bool whole,
			  ej_unit_test *matters, void *context, uint64_t *seed,
			  struct ej_crash_state *state)
{
	for (int tries = 0; tries < TRIES_FOR_A_UNIT; tries++) {
		const size_t write = from + draw(seed, state->point - from);
		const uint64_t units = ej_write_units(&trace->writes.items[write]);
		const struct ej_piece unit = { write, draw(seed, units), 1 };

		if (can_be_lost(trace, state, write) && matters(context, unit))
			return lose(state, whole ? (struct ej_piece){ write, 0, units } : unit);
	}
	return 0;
}

static errcode_t delay_one(const struct ej_crash_model *model, size_t from, uint64_t *seed,
			   struct ej_crash_state *state)
{
	for (int tries = 0; tries < TRIES_FOR_A_UNIT; tries++) {
		const size_t write = from + draw(seed, state->point - from);
		const enum ej_write_kind kind = model->roles[write].kind;
		const uint64_t units = ej_write_units(&model->trace->writes.items[write]);
		/* A compact transaction ends with a part of a block. */
		const uint64_t blocks = kind == EJ_WRITE_COMMIT
						? ej_div_up(units, model->block_units)
						: units / model->block_units;
		const uint64_t before_commit = blocks - (blocks && kind == EJ_WRITE_COMMIT);
		const bool fits = model->delay == EJ_DELAY_COMMIT
					  ? before_commit < blocks
					  : kind <= EJ_WRITE_COMMIT && before_commit;
		const uint64_t block =
			model->delay == EJ_DELAY_COMMIT ? before_commit : draw(seed, before_commit);

		if (fits && can_be_lost(model->trace, state, write))
			return lose(state, (struct ej_piece){
						   write, block * model->block_units,
						   ej_min(model->block_units,
							  units - block * model->block_units) });
	}
	return 0;
}

errcode_t ej_state_draw_losses(const struct ej_crash_model *model,
			       const struct ej_crash_point *point, ej_unit_test *matters,
			       void *context, struct ej_crash_state *state)
{
	const struct ej_trace *trace = model->trace;
	const size_t window = state->point - state->floor;
	uint64_t seed = point->choice;

	if (point->is_enumerated || !window)
		return lose_by_mask(trace, point->choice, state);

	/* A loss far back hides all after it, so half of the states lose only among the latest
	 * writes. */
	const size_t from = draw(&seed, 2)
				    ? state->floor
				    : state->point - ej_min(window, UINT64_C(1) << draw(&seed, 7));
	const uint64_t kind = draw(&seed, 8);
	if (model->delay != EJ_DELAY_ANY)
		return delay_one(model, from, &seed, state);
	if (kind < 4)
		return lose_one(trace, from, kind == 0, matters, context, &seed, state);
	return lose_at_random(trace, from, (const uint64_t[]){ 1, 4, 8, 15 }[draw(&seed, 4)],
			      kind & 1, &seed, state);
}

struct ej_promises ej_state_promises(const struct ej_trace *trace,
				     const struct ej_crash_state *state)
{
	const struct ej_epoch *epoch = &trace->epochs.items[state->epoch];

	return state->point < epoch->end ? trace->writes.items[state->point].promises
					 : epoch->promises;
}

bool ej_state_next_kept(const struct ej_trace *trace, const struct ej_crash_state *state,
			struct ej_kept_cursor *cursor, struct ej_piece *piece)
{
	cursor->write = ej_max(cursor->write, state->floor);
	while (cursor->write < state->point) {
		const struct ej_piece *lost =
			cursor->lost < state->lost.count ? &state->lost.items[cursor->lost] : NULL;
		const bool is_torn = lost && lost->write == cursor->write;
		const uint64_t end =
			is_torn ? lost->first : ej_write_units(&trace->writes.items[cursor->write]);

		*piece = (struct ej_piece){ cursor->write, cursor->unit, end - cursor->unit };
		cursor->unit = is_torn ? lost->first + lost->count : 0;
		cursor->lost += is_torn;
		cursor->write += !is_torn;
		if (piece->count)
			return true;
	}
	return false;
}
