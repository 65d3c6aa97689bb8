/* What the engine waits for, and what it keeps in memory. A slow disk shows a wait that is missing.
 */
#include "test_image.h"

#include <unistd.h>

#include "engine/stage.h"

enum { SLOW_MS = 10 };

/* The engine's state, between two steps of the log writer. */
struct glance {
	bool is_idle;
	uint64_t closed_serial, durable_serial, queued_blocks;
};

static struct glance glance_at(ej_engine *engine)
{
	pthread_mutex_lock(&engine->lock);
	const struct glance glance = { engine->writer_is_idle, engine->closed_serial,
				       engine->durable_serial, engine->queue.blocks };
	pthread_mutex_unlock(&engine->lock);
	return glance;
}

TEST(a_checkpoint_returns_with_the_blocks_at_home)
{
	ej_engine *engine = open_engine(*state, EJ_MODE_ORDERED, 0);

	disk_delay_flushes(SLOW_MS);
	count_up(engine, FIRST, 1);
	assert_int_equal(ej_checkpoint(engine), 0);
	assert_int_equal(ej_engine_unlogged(engine, FIRST, 1), 1);
	assert_int_equal(value_at_home(*state, FIRST), 1);
	assert_int_equal(ej_engine_close(engine), 0);
}

TEST(a_pause_lets_the_writer_finish_and_holds_the_timer)
{
	ej_engine *engine = open_engine(*state, EJ_MODE_OPTIMISTIC, 0);

	disk_delay_flushes(SLOW_MS);
	count_up(engine, FIRST, 1);
	assert_int_equal(ej_osync(engine), 0);
	ej_engine_pause(engine, true);
	assert_true(glance_at(engine).is_idle);
	ej_engine_set_commit_interval(engine, 1);
	usleep(4 * SLOW_MS * 1000);
	assert_int_equal(glance_at(engine).durable_serial, 0);
	assert_int_equal(ej_engine_close(engine), 0);
}

TEST(with_a_fixed_clock_nothing_goes_on_behind_the_caller)
{
	setenv("SOURCE_DATE_EPOCH", "1900000000", 1);
	disk_delay_flushes(SLOW_MS);

	ej_engine *engine = open_engine(*state, EJ_MODE_OPTIMISTIC, 0);
	count_up(engine, FIRST, 1);
	assert_int_equal(ej_osync(engine), 0);
	assert_true(glance_at(engine).is_idle);
	assert_int_equal(ej_engine_close(engine), 0);

	engine = open_engine(*state, EJ_MODE_ORDERED, 0);
	ej_engine_set_commit_interval(engine, 1);
	count_up(engine, FIRST, engine->close_at);
	usleep(SLOW_MS * 1000);
	assert_int_equal(glance_at(engine).closed_serial, 0);
	count_up(engine, FIRST, 1);
	assert_int_equal(glance_at(engine).durable_serial, 1);
	assert_int_equal(ej_engine_close(engine), 0);
}

TEST(handles_wait_while_the_queue_is_long)
{
	ej_engine *engine = open_engine(*state, EJ_MODE_OPTIMISTIC, 0);

	disk_delay_flushes(SLOW_MS);
	for (uint32_t round = 0; round < 8; round++) {
		count_up(engine, FIRST, 600);
		assert_in_range(glance_at(engine).queued_blocks, 0, ej_engine_max_credits(engine));
		assert_int_equal(ej_osync(engine), 0);
	}
	assert_int_equal(ej_engine_close(engine), 0);
}

/* Checksums of blocks that need not exist, in one transaction. */
static void log_sums(ej_engine *engine, uint64_t block, uint32_t count)
{
	ej_handle *handle = start_handle(engine, 0);

	for (uint32_t i = 0; i < count; i++)
		assert_int_equal(
			ej_handle_depend_on_data(handle, &(struct ej_data_sum){ block + i, 0 }, 1),
			0);
	assert_int_equal(ej_handle_stop(handle), 0);
}

TEST(a_transaction_lists_only_so_many_checksums)
{
	static const uint8_t data[SIZE];
	struct ej_stage stage;

	disk_reset();

	ej_engine *engine = open_engine(*state, EJ_MODE_OPTIMISTIC, 0);
	log_sums(engine, FIRST, EJ_MAX_SUMS + 1);
	assert_true(engine->running->has_unsummed_data);
	ej_stage_init(&stage, engine, 0);
	for (uint32_t i = 0; i <= EJ_MAX_SUMS; i++)
		assert_int_equal(ej_stage_write_new(&stage, FIRST - 1, 1, data), 0);
	assert_true(stage.has_unsummed_data);
	ej_stage_end(&stage);
	assert_int_equal(ej_engine_close(engine), 0);
}

TEST(a_large_journal_is_checkpointed_before_it_fills_the_memory)
{
	const struct test_image *image = *state;
	const uint32_t step = EJ_ENGINE_MEMORY_STEP / SIZE;

	format_image(*state, NO_JOURNAL, 64 * 1024);
	disk_reset();
	setenv("SOURCE_DATE_EPOCH", "1900000000", 1); /* so that dsync waits for what follows it */
	assert_int_equal(ej_add_journal(&image->target, 2 * EJ_ENGINE_MEMORY_STEP, 0), 0);

	ej_engine *engine = open_engine(image, EJ_MODE_OPTIMISTIC, 0);
	uint64_t block = FIRST;
	for (uint32_t copies = 0; copies <= step; block++) {
		if (ej_engine_check_range(engine, block, 1))
			continue;
		count_up(engine, block, 1);
		copies++;
	}
	assert_int_equal(ej_dsync(engine), 0);
	assert_true(glance_at(engine).is_idle);
	assert_int_equal(engine->ring.to_checkpoint.count, 0);

	for (uint64_t round = 0; round < 5; round++) {
		log_sums(engine, round * EJ_MAX_SUMS, EJ_MAX_SUMS);
		assert_int_equal(ej_dsync(engine), 0);
	}
	assert_true(glance_at(engine).is_idle);
	assert_int_equal(engine->ring.to_checkpoint.count, 0);
	assert_int_equal(ej_engine_crash(engine), 0);
}

int test_engine_waits(void)
{
	static const struct CMUnitTest tests[] = {
		IMAGE_TEST(a_checkpoint_returns_with_the_blocks_at_home),
		IMAGE_TEST(a_pause_lets_the_writer_finish_and_holds_the_timer),
		IMAGE_TEST(with_a_fixed_clock_nothing_goes_on_behind_the_caller),
		IMAGE_TEST(handles_wait_while_the_queue_is_long),
		IMAGE_TEST(a_transaction_lists_only_so_many_checksums),
		IMAGE_TEST(a_large_journal_is_checkpointed_before_it_fills_the_memory),
	};

	return cmocka_run_group_tests_name("engine waits", tests, NULL, NULL);
}
