/* Power cuts under the engine: before each flush, with each write lost in turn. */
#include "test_image.h"

#include "base/bytes.h"
#include "journal/ring_scan.h"

enum { MOST_STEPS = 8, DATA = FIRST - 2 * MOST_STEPS, ALL_CREDITS = -1 };

enum ending { OSYNC, DSYNC, CHECKPOINT };
enum data { NO_DATA, NEW_DATA, UNLISTED_DATA, EARLIER_DATA_AGAIN };

/* A transaction that sets so many blocks, from FIRST, to its number, and may bring data. */
struct step {
	int32_t blocks;
	enum data data;
	enum ending ending;
};

struct run {
	const struct test_image *image;
	const struct step *steps;
	uint32_t count;
	enum ej_mode mode;
	uint32_t blocks[MOST_STEPS + 1];
	size_t synced_at[MOST_STEPS + 1], clean_at;
};

static void add_data(ej_handle *handle, enum data kind, uint32_t number)
{
	const uint8_t data[SIZE] = { (uint8_t)number };

	if (kind == NEW_DATA)
		assert_int_equal(write_value(handle, DATA + number, number), 0);
	if (kind == EARLIER_DATA_AGAIN) {
		const uint8_t again[SIZE] = { (uint8_t)(number - 1), [SIZE - 1] = 1 };

		assert_int_equal(ej_handle_write_data(handle, DATA + number - 1, 1, again), 0);
		assert_int_equal(write_value(handle, DATA + number, number), 0);
	}
	if (kind == UNLISTED_DATA)
		assert_false(ej_engine_write_home(handle->engine, DATA + number, 1, data) ||
			     ej_handle_depend_on_data(handle, NULL, 0));
}

static void take_step(struct run *run, ej_engine *engine, uint32_t number)
{
	errcode_t (*const endings[])(ej_engine *) = { ej_osync, ej_dsync, ej_checkpoint };
	const struct step *step = &run->steps[number - 1];
	const uint32_t blocks = (uint32_t)ej_min((uint32_t)step->blocks, engine->max_credits);
	uint8_t data[SIZE] = { (uint8_t)number };
	ej_handle *handle = start_handle(engine, blocks + (blocks < engine->max_credits));

	/* So that large steps fill a compact log too. */
	if (blocks > MOST_STEPS)
		memset(data, (int)number, SIZE);
	run->blocks[number] = blocks;
	for (uint32_t i = 0; i < blocks; i++)
		assert_int_equal(ej_handle_put_block(handle, FIRST + i, data), 0);
	add_data(handle, step->data, number);
	/* Checksums that do not fit beside the copies. */
	for (uint32_t i = 1; step->blocks == ALL_CREDITS && i < 400; i++)
		assert_int_equal(write_value(handle, FIRST + 1100 + i, 0), 0);
	assert_false(ej_handle_stop(handle) || endings[step->ending](engine));
	if (step->ending != OSYNC || run->mode != EJ_MODE_OPTIMISTIC)
		run->synced_at[number] = disk_moment();
}

/* Linux and e2fsck must neither discard a log, nor get at a private one. */
static void check_marks(const struct run *run)
{
	struct ej_image *image;

	assert_int_equal(ej_image_open(&run->image->target, EJ_READ, &image), 0);
	if (image->journal->jsb.start)
		assert_true(ej_super_needs_recovery(&image->super));
	if (ej_journal_is_private(image->journal))
		assert_true(EJ_HAS_INCOMPAT(&image->super, image->journal->format->fs_feature));
	assert_int_equal(ej_image_close(image), 0);
}

/* The next writer's log must not run on into a transaction that is still in the ring. */
static void check_numbers(const struct run *run)
{
	ej_ring_headers headers = { 0 };
	struct ej_image *image;

	assert_int_equal(ej_image_open(&run->image->target, EJ_READ, &image), 0);

	const struct ej_journal *journal = image->journal;
	assert_int_equal(
		ej_ring_scan(journal, journal->jsb.first, ej_ring_blocks(journal), &headers), 0);
	for (size_t i = 0; i < headers.count; i++)
		assert_false((headers.items[i].header.type == EJ_BLOCK_COMMIT ||
			      headers.items[i].header.type == EJ_BLOCK_COMPACT) &&
			     ej_tid_after(headers.items[i].header.tid, journal->jsb.sequence));
	free(headers.items);
	assert_int_equal(ej_image_close(image), 0);
}

static void check_prefix(void *context, size_t moment)
{
	static uint8_t home[1024][SIZE];
	const struct run *run = context;

	check_marks(run);
	assert_in_range(recover_image(run->image), EJ_CLEAN,
			moment < run->clean_at ? EJ_RECOVERED : EJ_CLEAN);
	check_numbers(run);
	read_home(run->image, FIRST, EJ_COUNT(home), home);

	const uint32_t done = home[0][0];
	for (uint32_t i = 0, last = done; i < EJ_COUNT(home); i++) {
		while (last && i >= run->blocks[last])
			last--;
		assert_int_equal(home[i][0], last);
	}
	for (uint32_t number = 1; number <= run->count; number++) {
		const bool was_synced = run->synced_at[number] && run->synced_at[number] <= moment;

		assert_true(number <= done || !was_synced);
		if (number <= done && run->steps[number - 1].data != NO_DATA &&
		    (run->mode != EJ_MODE_WRITEBACK || was_synced))
			assert_int_equal(value_at_home(run->image, DATA + number), number);
	}
}

/* Without a close, the recovery follows at once, while the last writes are still unflushed. */
static void cut_steps(struct test_image *image, struct run run, uint32_t flags, bool closes)
{
	run.image = image;
	/* The fixed clock makes the order of the writes the same in each run. */
	setenv("SOURCE_DATE_EPOCH", "1900000000", 1);
	for (enum journal_place place = INTERNAL; place <= EXTERNAL; place++) {
		format_image(image, place, BLOCKS);

		ej_engine *engine = open_engine(image, run.mode, flags);
		for (uint32_t number = 1; number <= run.count; number++)
			take_step(&run, engine, number);
		assert_int_equal((closes ? ej_engine_close : ej_engine_crash)(engine), 0);
		assert_int_equal(recover_image(image), closes ? EJ_CLEAN : EJ_RECOVERED);
		run.clean_at = run.synced_at[run.count] = disk_moment();
		disk_cut_everywhere(check_prefix, &run);
	}
}

#define STEPS(in_mode, list) \
	((struct run){ .steps = (list), .count = EJ_COUNT(list), .mode = (in_mode) })

static const struct step small_steps[] = {
	{ 3, NO_DATA, OSYNC },	     { 4, NEW_DATA, DSYNC }, { 3, NO_DATA, CHECKPOINT },
	{ 4, UNLISTED_DATA, OSYNC }, { 6, NEW_DATA, OSYNC },
};

TEST(a_power_cut_leaves_a_prefix_with_all_that_was_synced)
{
	for (enum ej_mode mode = EJ_MODE_ORDERED; mode <= EJ_MODE_OPTIMISTIC; mode++)
		cut_steps(*state, STEPS(mode, small_steps), 0, true);
	cut_steps(*state, STEPS(EJ_MODE_ORDERED, small_steps), EJ_ENGINE_ASYNC_COMMIT, true);
}

TEST(so_does_a_power_cut_in_the_recovery_of_an_unflushed_log)
{
	cut_steps(*state, STEPS(EJ_MODE_OPTIMISTIC, small_steps), 0, false);
	cut_steps(*state, STEPS(EJ_MODE_OPTIMISTIC, small_steps), EJ_ENGINE_COMPACT, false);
}

TEST(so_does_a_power_cut_while_the_ring_is_reused)
{
	static const struct step steps[] = {
		{ 100, NO_DATA, OSYNC },	  { 300, NO_DATA, OSYNC },
		{ 500, NO_DATA, OSYNC },	  { 300, NO_DATA, CHECKPOINT },
		{ ALL_CREDITS, NEW_DATA, DSYNC },
	};

	cut_steps(*state, STEPS(EJ_MODE_OPTIMISTIC, steps), 0, true);
	cut_steps(*state, STEPS(EJ_MODE_OPTIMISTIC, steps), EJ_ENGINE_COMPACT, true);
}

TEST(so_does_a_power_cut_under_a_compact_log)
{
	for (enum ej_mode mode = EJ_MODE_ORDERED; mode <= EJ_MODE_OPTIMISTIC; mode++)
		cut_steps(*state, STEPS(mode, small_steps), EJ_ENGINE_COMPACT, true);
}

TEST(a_power_cut_after_an_overwrite_spares_the_transaction_that_has_its_old_checksum)
{
	static const struct step steps[] = {
		{ 2, NEW_DATA, DSYNC },
		{ 3, EARLIER_DATA_AGAIN, CHECKPOINT },
		{ 4, EARLIER_DATA_AGAIN, DSYNC },
	};

	cut_steps(*state, STEPS(EJ_MODE_ORDERED, steps), EJ_ENGINE_COMPACT, true);
}

static uint32_t flushes_of_dsync(ej_engine *engine)
{
	const uint32_t before = disk_flushes();

	assert_int_equal(ej_dsync(engine), 0);
	return disk_flushes() - before;
}

/* Our own recovery would survive these, so only the count can tell. */
TEST(an_asynchronous_commit_flushes_first_where_linux_could_not_see_it_torn)
{
	enum { REVOKES = 63 };
	const struct test_image *image = *state;
	struct ej_image *opened;

	assert_int_equal(ej_image_open(&image->target, EJ_WRITE, &opened), 0);
	opened->journal->jsb.sequence = UINT32_MAX - 1;
	assert_false(ej_journal_store(opened->journal) || ej_image_close(opened));

	ej_engine *engine = open_engine(image, EJ_MODE_ORDERED, EJ_ENGINE_ASYNC_COMMIT);
	for (uint32_t tid = UINT32_MAX; tid != 2; tid++) {
		count_up(engine, FIRST, REVOKES);
		assert_int_equal(flushes_of_dsync(engine), tid == 1 ? 1 : 2);
	}

	ej_handle *handle = start_handle(engine, 0);
	for (uint32_t i = 0; i < REVOKES; i++)
		assert_int_equal(ej_handle_revoke(handle, FIRST + i), 0);
	assert_int_equal(ej_handle_stop(handle), 0);
	assert_int_equal(flushes_of_dsync(engine), 2);
	assert_int_equal(ej_engine_close(engine), 0);
}

int test_engine_cuts(void)
{
	static const struct CMUnitTest tests[] = {
		IMAGE_TEST(a_power_cut_leaves_a_prefix_with_all_that_was_synced),
		IMAGE_TEST(so_does_a_power_cut_in_the_recovery_of_an_unflushed_log),
		IMAGE_TEST(so_does_a_power_cut_while_the_ring_is_reused),
		IMAGE_TEST(so_does_a_power_cut_under_a_compact_log),
		IMAGE_TEST(
			a_power_cut_after_an_overwrite_spares_the_transaction_that_has_its_old_checksum),
		IMAGE_TEST(an_asynchronous_commit_flushes_first_where_linux_could_not_see_it_torn),
	};

	return cmocka_run_group_tests_name("engine cuts", tests, NULL, NULL);
}
