#include "crash/tester.h"

#include <limits.h>
#include <pthread.h>
#include <unistd.h>

#include "base/bytes.h"
#include "crash/scratch.h"
#include "device/copy.h"
#include "journal/share.h"
#include "recover/e2fsck.h"

enum { MOST_LANES = 8, SHRINKING_TRIES = 200 };

struct testing {
	struct ej_crash_base base;
	const struct ej_crash_test *test;
	struct ej_trace trace;
	struct ej_crash_model model;
	ej_crash_points points;
	pthread_t caller;

	pthread_mutex_t lock; /* over the rest */
	size_t next, first_failure;
	struct ej_crash_result *result;
};

static errcode_t prepare(struct testing *testing, struct ej_scratch *bench, size_t index,
			 struct ej_crash_state *state)
{
	const struct ej_crash_point *point = &testing->points.items[index];

	ej_state_locate(&testing->model, point, state);
	EJ_TRY(ej_scratch_raise_floor(bench, state->floor));
	return ej_state_draw_losses(&testing->model, point, ej_scratch_unit_matters, bench, state);
}

static void count(struct testing *testing, size_t index, const struct ej_crash_state *state,
		  const char *fault)
{
	const uint64_t depth = ej_state_reordering(&testing->trace, state);
	const size_t bucket =
		ej_min(depth ? 64 - (uint64_t)__builtin_clzll(depth) : 0, EJ_DEPTH_BUCKETS - 1);
	struct ej_crash_result *result = testing->result;

	pthread_mutex_lock(&testing->lock);
	const uint64_t tried = ++result->tried;
	result->tried_by_depth[bucket]++;
	if (*fault) {
		result->failed++;
		result->failed_by_depth[bucket]++;
		result->failed_by_cause[ej_state_cause(&testing->trace, testing->model.roles,
						       state)]++;
	}
	if (*fault && index < testing->first_failure) {
		testing->first_failure = index;
		ej_format(result->fault, sizeof(result->fault), "%s", fault);
	}
	pthread_mutex_unlock(&testing->lock);
	if (pthread_equal(pthread_self(), testing->caller))
		ej_progress_tell(testing->test->progress, "crashing", tried, testing->points.count);
}

static bool take_next(struct testing *testing, size_t *index, bool give_up)
{
	pthread_mutex_lock(&testing->lock);
	if (give_up)
		testing->next = testing->points.count;
	*index = testing->next++;
	pthread_mutex_unlock(&testing->lock);
	return *index < testing->points.count;
}

/* States come in the order of the run, so each lane's durable copy only moves forward. */
static errcode_t run_lane(void *context, size_t lane, uint8_t *scratch)
{
	struct testing *testing = context;
	struct ej_scratch bench = { 0 };
	struct ej_crash_state state = { 0 };
	char *fault = (char *)scratch;
	errcode_t err = 0;

	(void)lane;
	for (size_t index; take_next(testing, &index, err != 0);) {
		err = ej_check_interrupt();
		if (!err && !bench.base)
			err = ej_scratch_open(&testing->base, &testing->trace, testing->test->check,
					      &bench);
		if (!err)
			err = prepare(testing, &bench, index, &state);
		if (!err)
			err = ej_scratch_try(&bench, &state, fault);
		if (!err)
			count(testing, index, &state, fault);
	}
	ej_scratch_close(&bench);
	free(state.lost.items);
	return err;
}

/* Takes the candidate if it fails too. */
static errcode_t try_smaller(struct testing *testing, struct ej_scratch *bench,
			     const struct ej_crash_state *candidate, bool *fails)
{
	char fault[EJ_MESSAGE_MAX];

	EJ_TRY(ej_scratch_try(bench, candidate, fault));
	*fails = *fault != '\0';
	if (*fails)
		memcpy(testing->result->fault, fault, sizeof(fault));
	return 0;
}

/* First the fewest writes begun. */
static errcode_t shrink_point(struct testing *testing, struct ej_scratch *bench,
			      struct ej_crash_state *state)
{
	size_t lowest = ej_max(state->floor, testing->trace.epochs.items[state->epoch].first);

	while (lowest < state->point) {
		struct ej_crash_state candidate = *state;
		bool fails;

		candidate.point = lowest + (state->point - lowest) / 2;
		while (candidate.lost.count &&
		       candidate.lost.items[candidate.lost.count - 1].write >= candidate.point)
			candidate.lost.count--;
		EJ_TRY(try_smaller(testing, bench, &candidate, &fails));
		if (fails)
			*state = candidate;
		else
			lowest = candidate.point + 1;
	}
	return 0;
}

/* Then the fewest losses: ever smaller groups of them are given back. */
static errcode_t shrink_losses(struct testing *testing, struct ej_scratch *bench,
			       struct ej_crash_state *state, struct ej_piece *spare)
{
	uint32_t tries = 0;

	for (size_t group = state->lost.count; group; group /= 2)
		for (size_t at = 0; at < state->lost.count && tries++ < SHRINKING_TRIES;) {
			const size_t end = ej_min(at + group, state->lost.count);
			struct ej_crash_state candidate = *state;
			bool fails;

			candidate.lost.items =
				memcpy(spare, state->lost.items, at * sizeof(*spare));
			memcpy(spare + at, state->lost.items + end,
			       (state->lost.count - end) * sizeof(*spare));
			candidate.lost.count -= end - at;
			EJ_TRY(try_smaller(testing, bench, &candidate, &fails));
			if (fails) {
				state->lost.count = candidate.lost.count;
				memcpy(state->lost.items, spare,
				       state->lost.count * sizeof(*spare));
			} else {
				at = end;
			}
		}
	return 0;
}

/* And last, of each loss as little as will do. */
static errcode_t shrink_pieces(struct testing *testing, struct ej_scratch *bench,
			       struct ej_crash_state *state)
{
	uint32_t tries = 0;

	for (size_t i = 0; i < state->lost.count; i++)
		for (bool fails = true;
		     fails && state->lost.items[i].count > 1 && tries++ < SHRINKING_TRIES;) {
			struct ej_piece *piece = &state->lost.items[i];
			const struct ej_piece whole = *piece;

			piece->count /= 2;
			EJ_TRY(try_smaller(testing, bench, state, &fails));
			if (fails)
				continue;
			*piece = (struct ej_piece){ whole.write, whole.first + piece->count,
						    whole.count - piece->count };
			EJ_TRY(try_smaller(testing, bench, state, &fails));
			if (!fails)
				*piece = whole;
		}
	return 0;
}

static errcode_t save_disk(const struct ej_dev *state, const char *path)
{
	struct ej_dev *copy = NULL;

	EJ_TRY(ej_dev_create(path, &copy));

	const errcode_t err = ej_dev_copy(state, copy, NULL);
	return ej_first_error(err, ej_dev_close(copy));
}

static errcode_t shrink_and_save(struct testing *testing, struct ej_scratch *bench,
				 struct ej_crash_state *state)
{
	struct ej_crash_result *result = testing->result;
	char journal_path[PATH_MAX];

	EJ_TRY(ej_scratch_open(&testing->base, &testing->trace, testing->test->check, bench));
	EJ_TRY(prepare(testing, bench, testing->first_failure, state));
	EJ_TRY(shrink_point(testing, bench, state));

	struct ej_piece *spare = calloc(state->lost.count + 1, sizeof(*spare));
	const errcode_t err = spare ? shrink_losses(testing, bench, state, spare) : ENOMEM;
	free(spare);
	EJ_TRY(err);
	EJ_TRY(shrink_pieces(testing, bench, state));
	result->fault_flushes = state->epoch;
	result->fault_writes = state->point;
	for (size_t i = 0; i < state->lost.count; i++)
		result->fault_lost_units += state->lost.items[i].count;
	EJ_TRY(ej_scratch_build(bench, state));
	ej_journal_companion_path(testing->test->save_path, journal_path);
	if (bench->state[EJ_DISK_JOURNAL])
		EJ_TRY(save_disk(bench->state[EJ_DISK_JOURNAL], journal_path));
	for (size_t i = 1; i < testing->base.count; i++) {
		ej_member_companion_path(testing->test->save_path, testing->base.images[i],
					 journal_path);
		if (bench->state[EJ_DISK_JOURNAL + i])
			EJ_TRY(save_disk(bench->state[EJ_DISK_JOURNAL + i], journal_path));
	}
	return save_disk(bench->state[EJ_DISK_IMAGE], testing->test->save_path);
}

static errcode_t run(struct testing *testing)
{
	const struct ej_crash_test *test = testing->test;
	struct ej_crash_result *result = testing->result;
	size_t exhaustive;

	EJ_TRY(test->save_path ? ej_check_name_is_free(test->save_path) : 0);
	EJ_TRY(ej_trace_read(test->trace_path, test->drop_flush, &testing->trace));
	EJ_TRY(ej_e2fsck_probe());
	EJ_TRY(ej_writes_classify(testing->base.images[0], &testing->trace, &testing->model.roles));
	EJ_TRY(ej_choose_points(&testing->model, test->states, test->seed, &testing->points,
				&exhaustive));
	*result = (struct ej_crash_result){ .writes = testing->trace.writes.count,
					    .flushes = testing->trace.flushes,
					    .epochs = testing->trace.epochs.count,
					    .exhaustive_epochs = exhaustive };
	/* Lanes beyond the number of threads find nothing left to do. */
	EJ_TRY(ej_run_jobs(&(struct ej_jobs){ (size_t)4 * MOST_LANES, run_lane, testing,
					      EJ_MESSAGE_MAX, NULL, NULL }));
	if (!result->failed || !test->save_path)
		return 0;

	struct ej_scratch bench = { 0 };
	struct ej_crash_state state = { 0 };
	const errcode_t err = shrink_and_save(testing, &bench, &state);
	ej_scratch_close(&bench);
	free(state.lost.items);
	return err;
}

static errcode_t open_members(struct testing *testing, struct ej_image *images[EJ_MAX_MEMBERS])
{
	const ej_member_names *names = testing->test->members;
	struct ej_crash_base *base = &testing->base;

	if (images[0]->share)
		return ej_fail(EJ_ET_NOT_CLEAN, "it shares its journal, so no recording began with "
						"it; give the image as it was before");
	for (size_t i = 0; names && i < names->count; i++, base->count++) {
		const errcode_t err = ej_member_open(names->items[i].target, images, base->count,
						     EJ_READ, &images[base->count]);

		if (err)
			return ej_fail_in(err, "%s", names->items[i].name);
		base->images[base->count] = images[base->count];
	}
	return 0;
}

errcode_t ej_crash_test(struct ej_image *base, const struct ej_crash_test *test,
			struct ej_crash_result *result)
{
	struct testing testing = { .base = { { base }, 1 },
				   .test = test,
				   .caller = pthread_self(),
				   .lock = PTHREAD_MUTEX_INITIALIZER,
				   .first_failure = SIZE_MAX,
				   .result = result };

	testing.model =
		(struct ej_crash_model){ &testing.trace, NULL, base->block_size / EJ_UNIT_BYTES,
					 test->delay, test->depth };

	struct ej_image *images[EJ_MAX_MEMBERS] = { base };
	errcode_t err = open_members(&testing, images);
	if (!err)
		err = run(&testing);
	for (size_t i = 1; i < EJ_MAX_MEMBERS; i++)
		ej_image_close(images[i]);
	ej_trace_free(&testing.trace);
	free(testing.model.roles);
	free(testing.points.items);
	return err;
}
