/* What the engine refuses: bad arguments, blocks that are not its to write, and all after an abort.
 */
#include "test_image.h"

#include "engine/stage.h"
#include "journal/writer.h"

static const uint8_t zeroes[SIZE];

static int32_t recorded_error(const struct test_image *image)
{
	struct ej_image *opened;

	assert_int_equal(ej_image_open(&image->target, EJ_READ, &opened), 0);

	const int32_t error = opened->journal->jsb.error;
	assert_int_equal(ej_image_close(opened), 0);
	return error;
}

TEST(unknown_modes_and_flags_are_refused)
{
	const struct test_image *image = *state;
	ej_engine *engine;
	ej_report *report;

	assert_int_equal(ej_engine_open(&image->target, EJ_MODE_OPTIMISTIC + 1, 0, &engine),
			 EJ_ET_USAGE);
	assert_int_equal(ej_engine_open(&image->target, EJ_MODE_ORDERED, 4, &engine), EJ_ET_USAGE);
	assert_int_equal(ej_recover(&image->target, 8, &report), EJ_ET_USAGE);
}

TEST(a_filesystem_that_must_not_be_written_is_refused)
{
	static const struct {
		const char *change;
		errcode_t error;
		const char *cause;
	} cases[] = {
		{ "feature mmp", EJ_ET_FS_DAMAGED, "mmp block is damaged" },
		{ "feature read-only", EJ_ET_UNSUPPORTED, "read-only" },
		{ "feature shared_blocks", EJ_ET_UNSUPPORTED, "shared_blocks" },
		{ "ssv state 3", EJ_ET_FS_DAMAGED, "records an error" },
		{ "feature -has_journal", EJ_ET_NO_JOURNAL, "journal" },
	};
	struct test_image *image = *state;
	ej_engine *engine;

	for (size_t i = 0; i < EJ_COUNT(cases); i++) {
		format_image(image, INTERNAL, BLOCKS);
		run_debugfs(image, cases[i].change);
		assert_int_equal(ej_engine_open(&image->target, EJ_MODE_ORDERED, 0, &engine),
				 cases[i].error);
		assert_non_null(strstr(ej_strerror(cases[i].error), cases[i].cause));
		assert_int_equal(disk_moment(), 0);
	}
}

TEST(no_call_reaches_the_journal_or_past_the_end)
{
	for (enum ej_mode mode = EJ_MODE_ORDERED; mode <= EJ_MODE_JOURNAL; mode++) {
		ej_engine *engine = open_engine(*state, mode, 0);
		ej_handle *handle = start_handle(engine, 8);
		const uint64_t blocks[] = { engine->journal->owned.items->start, BLOCKS };
		uint8_t data[SIZE];
		struct ej_stage stage;

		ej_stage_init(&stage, engine, 0);
		for (size_t i = 0; i < EJ_COUNT(blocks); i++) {
			assert_int_equal(ej_handle_revoke(handle, blocks[i]), EJ_ET_FS_DAMAGED);
			assert_int_equal(write_value(handle, blocks[i], 9), EJ_ET_FS_DAMAGED);
			assert_int_equal(ej_stage_overwrite(&stage, blocks[i], zeroes),
					 EJ_ET_FS_DAMAGED);
		}
		ej_stage_end(&stage);
		assert_int_equal(ej_engine_read(engine, BLOCKS, 1, data), EJ_ET_FS_DAMAGED);
		assert_int_equal(ej_engine_write_home(engine, 1, 1, zeroes), EJ_ET_FS_DAMAGED);
		assert_false(ej_handle_stop(handle) || ej_engine_close(engine));
		assert_int_equal(disk_moment(), 0);
	}
}

TEST(after_an_abort_each_call_fails_and_the_cause_is_flushed)
{
	ej_engine *engine = open_engine(*state, EJ_MODE_OPTIMISTIC, 0);
	ej_handle *handle = start_handle(engine, 2);
	ej_handle *another;

	assert_int_equal(ej_engine_abort(engine, ENOSPC), ENOSPC);
	assert_int_equal(ej_handle_start(engine, 1, &another), ENOSPC);
	assert_int_equal(add_to(handle, FIRST, 1), ENOSPC);
	assert_int_equal(write_value(handle, FIRST + 1, 1), ENOSPC);
	assert_int_equal(ej_handle_stop(handle), ENOSPC);
	assert_int_equal(ej_handle_start(engine, 1, &another), ENOSPC);
	assert_int_equal(ej_osync(engine), ENOSPC);
	assert_int_equal(ej_engine_crash(engine), ENOSPC);
	assert_int_equal(recorded_error(*state), -ENOSPC);
	assert_true(disk_is_flushed());
}

TEST(a_failed_flush_is_reported_by_the_call_that_waits_for_it)
{
	errcode_t (*const calls[])(ej_engine *) = { ej_dsync, ej_checkpoint, ej_engine_close };

	for (size_t i = 0; i < EJ_COUNT(calls); i++) {
		format_image(*state, INTERNAL, BLOCKS);

		ej_engine *engine = open_engine(*state, EJ_MODE_ORDERED, 0);
		count_up(engine, FIRST, 1);
		if (calls[i] != ej_dsync)
			assert_int_equal(ej_dsync(engine), 0);
		disk_fail_flush_after(0);
		assert_int_equal(calls[i](engine), EIO);
		if (calls[i] != ej_engine_close)
			assert_int_equal(ej_engine_close(engine), EIO);
		assert_int_equal(recorded_error(*state), -EIO);
	}
}

TEST(an_abort_is_not_recorded_in_a_destroyed_journal)
{
	ej_engine *engine = open_engine(*state, EJ_MODE_ORDERED, 0);

	assert_int_equal(ej_journal_write(engine->journal, 0, 1, zeroes), 0);

	const size_t moment = disk_moment();
	assert_int_equal(ej_engine_abort(engine, EIO), EIO);
	assert_int_equal(ej_engine_close(engine), EIO);
	assert_int_equal(disk_moment(), moment);
}

TEST(a_block_number_is_not_cut_to_fit_a_tag)
{
	const struct test_image *image = *state;
	uint8_t data[SIZE] = { 0 };
	const ej_batch batch = { &(struct ej_change){ UINT64_C(1) << 32, data }, 1, 1 };
	struct ej_txn_draft draft = { .tid = 1, .position = 1, .changes = &batch };
	struct ej_image *opened;

	assert_int_equal(ej_image_open(&image->target, EJ_WRITE, &opened), 0);
	assert_int_equal(ej_txn_write_whole(opened->journal, &draft), EJ_ET_LOG_DAMAGED);
	assert_int_equal(ej_image_close(opened), 0);
	assert_int_equal(disk_moment(), 0);
}

TEST(the_io_manager_refuses_what_it_cannot_honour)
{
	const struct test_image *image = *state;
	io_channel channel;

	assert_int_equal(ej_io_manager()->open(image->path, 0, &channel), EXT2_ET_RO_FILSYS);
	assert_int_equal(ej_io_manager()->open(image->path, IO_FLAG_RW, &channel), 0);
	assert_int_equal(io_channel_set_options(channel, "offset"), EXT2_ET_INVALID_ARGUMENT);
	assert_int_equal(io_channel_set_options(channel, "offset=x"), EXT2_ET_INVALID_ARGUMENT);
	assert_int_equal(io_channel_set_blksize(channel, SIZE), 0);
	assert_int_equal(io_channel_set_options(channel, "offset=0"), EXT2_ET_INVALID_ARGUMENT);
	assert_int_equal(io_channel_set_options(channel, "cache=off"), 0);

	/* The image stays open, and locked, for the channel's last user. */
	ej_engine *engine;
	io_channel_bumpcount(channel);
	assert_int_equal(io_channel_close(channel), 0);
	assert_int_equal(ej_engine_open(&image->target, EJ_MODE_ORDERED, 0, &engine), EJ_ET_IN_USE);
	assert_int_equal(io_channel_close(channel), 0);
}

int test_engine_refusals(void)
{
	static const struct CMUnitTest tests[] = {
		IMAGE_TEST(unknown_modes_and_flags_are_refused),
		IMAGE_TEST(a_filesystem_that_must_not_be_written_is_refused),
		IMAGE_TEST(no_call_reaches_the_journal_or_past_the_end),
		IMAGE_TEST(after_an_abort_each_call_fails_and_the_cause_is_flushed),
		IMAGE_TEST(a_failed_flush_is_reported_by_the_call_that_waits_for_it),
		IMAGE_TEST(an_abort_is_not_recorded_in_a_destroyed_journal),
		IMAGE_TEST(a_block_number_is_not_cut_to_fit_a_tag),
		IMAGE_TEST(the_io_manager_refuses_what_it_cannot_honour),
	};

	return cmocka_run_group_tests_name("engine refusals", tests, NULL, NULL);
}
