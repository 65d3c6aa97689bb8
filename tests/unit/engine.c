/* What handles, the editor and the io_manager do to blocks. */
#include "test_image.h"

#include "base/bytes.h"
#include "engine/stage.h"

TEST(misuse_is_an_error_and_never_a_deadlock)
{
	const struct test_image *image = *state;
	ej_handle *handle, *inner;
	ej_engine *engine;
	void *data;

	assert_int_equal(ej_engine_open(&image->target, EJ_MODE_ORDERED, 0, &engine), 0);

	const uint32_t most = ej_engine_max_credits(engine);
	assert_int_equal(ej_handle_start(engine, most + 1, &handle), EJ_ET_TOO_LARGE);
	assert_int_equal(ej_handle_start(engine, 1, &handle), 0);
	assert_int_equal(ej_dsync(engine), EDEADLK);
	assert_int_equal(ej_handle_start(engine, most, &inner), EJ_ET_TOO_LARGE);
	assert_int_equal(ej_handle_start(engine, most - 1, &inner), 0);
	assert_int_equal(ej_handle_mark_dirty(handle, FIRST), EJ_ET_USAGE);
	assert_int_equal(ej_handle_get_write_access(handle, 1 << 20, &data), EJ_ET_FS_DAMAGED);
	assert_int_equal(
		ej_handle_get_write_access(handle, engine->journal->owned.items->start, &data),
		EJ_ET_FS_DAMAGED);
	assert_int_equal(add_to(handle, FIRST, 1) | add_to(handle, FIRST, 1), 0);
	assert_int_equal(add_to(handle, FIRST + 1, 1), EJ_ET_TOO_LARGE);
	for (uint32_t i = 1; i < most; i++)
		assert_int_equal(add_to(inner, FIRST + i, i), 0);
	assert_int_equal(ej_handle_stop(inner) | ej_handle_stop(handle) | ej_dsync(engine) |
				 ej_engine_crash(engine),
			 0);

	assert_int_equal(ej_engine_open(&image->target, EJ_MODE_ORDERED, 0, &engine), 0);
	assert_int_equal(value_of(engine, FIRST), 2);
	assert_int_equal(value_of(engine, FIRST + most - 1), most - 1);
	assert_int_equal(ej_engine_close(engine), 0);
}

TEST(a_freed_block_is_not_overwritten_before_that_is_durable)
{
	const struct test_image *image = *state;
	const uint8_t data[SIZE] = { 9 };
	ej_handle *handle;
	ej_engine *engine;

	assert_int_equal(ej_engine_open(&image->target, EJ_MODE_ORDERED, 0, &engine), 0);
	ej_engine_set_commit_interval(engine, 600000);
	assert_int_equal(ej_handle_start(engine, 1, &handle), 0);
	assert_int_equal(
		ej_handle_revoke(handle, FIRST) | ej_handle_write_data(handle, FIRST, 1, data), 0);
	assert_int_equal(ej_handle_stop(handle), 0);
	assert_int_equal(value_of(engine, FIRST), 9);
	/* A small write waits in memory, where the crash would lose it. */
	assert_int_equal(ej_home_drain(&engine->home), 0);
	assert_int_equal(ej_engine_crash(engine), 0);

	assert_int_equal(ej_engine_open(&image->target, EJ_MODE_ORDERED, 0, &engine), 0);
	assert_int_equal(value_of(engine, FIRST), 0);
	assert_int_equal(ej_engine_close(engine), 0);
}

TEST(a_new_editor_does_not_reuse_what_the_last_one_freed)
{
	const struct test_image *image = *state;
	ej_editor *editor;
	ej_engine *engine;
	char text[4] = "";
	size_t got;

	assert_int_equal(ej_engine_open(&image->target, EJ_MODE_ORDERED, 0, &engine), 0);
	assert_int_equal(ej_editor_open(engine, &editor), 0);
	assert_false(ej_append(editor, "/a", "old", 3) || ej_dsync(engine) ||
		     ej_remove(editor, "/a", 0));
	ej_editor_close(editor);
	assert_int_equal(ej_editor_open(engine, &editor), 0);
	assert_int_equal(ej_append(editor, "/b", "new", 3), 0);
	ej_editor_close(editor);
	assert_int_equal(ej_engine_crash(engine), 0);

	assert_int_equal(ej_engine_open(&image->target, EJ_MODE_ORDERED, 0, &engine), 0);
	assert_int_equal(ej_editor_open(engine, &editor), 0);
	assert_int_equal(ej_read(editor, "/a", 0, text, 3, &got), ENOENT);
	ej_editor_close(editor);
	assert_int_equal(ej_engine_close(engine), 0);
}

TEST(libext2fs_commits_at_its_close_or_says_why_not)
{
	const struct test_image *image = *state;
	const uint8_t data[SIZE] = { 1 };
	ext2_ino_t inode;
	ext2_filsys fs;

	/* More blocks than the journal holds. */
	run_debugfs(image, "write /dev/null large");
	run_debugfs(image, "fallocate large 0 1099");
	assert_int_equal(ext2fs_open(image->path, EXT2_FLAG_RW | EXT2_FLAG_64BITS, 0, 0,
				     ej_io_manager(), &fs),
			 0);
	assert_int_equal(ext2fs_unlink(fs, EXT2_ROOT_INO, "lost+found", 0, 0), 0);
	ext2fs_free(fs);

	assert_int_equal(ext2fs_open(image->path, EXT2_FLAG_RW | EXT2_FLAG_64BITS, 0, 0,
				     ej_io_manager(), &fs),
			 0);
	assert_int_equal(ext2fs_namei(fs, EXT2_ROOT_INO, EXT2_ROOT_INO, "lost+found", &inode), 0);
	assert_int_equal(ext2fs_namei(fs, EXT2_ROOT_INO, EXT2_ROOT_INO, "large", &inode), 0);
	for (blk64_t logical = 0, block; logical < 1100; logical++)
		assert_false(ext2fs_bmap2(fs, inode, NULL, NULL, 0, logical, NULL, &block) ||
			     io_channel_write_blk64(fs->io, block, 1, data));
	assert_int_equal(ext2fs_close_free(&fs), EJ_ET_TOO_LARGE);
}

TEST(a_second_editor_is_refused)
{
	const struct test_image *image = *state;
	ej_editor *first, *second;
	ej_engine *engine;

	assert_int_equal(ej_engine_open(&image->target, EJ_MODE_ORDERED, 0, &engine), 0);
	assert_int_equal(ej_editor_open(engine, &first), 0);
	assert_int_equal(ej_editor_open(engine, &second), EBUSY);
	ej_editor_close(first);
	assert_int_equal(ej_editor_open(engine, &second), 0);
	ej_editor_close(second);
	assert_int_equal(ej_engine_close(engine), 0);
}

TEST(data_that_waits_is_read_but_not_written_after_an_abort)
{
	const struct test_image *image = *state;
	uint8_t written[2 * SIZE], read[3 * SIZE];
	ej_engine *engine;

	memset(written, 'x', sizeof(written));
	assert_int_equal(ej_engine_open(&image->target, EJ_MODE_ORDERED, 0, &engine), 0);
	assert_int_equal(ej_engine_write_home(engine, FIRST, 2, written), 0);
	ej_engine_abort(engine, EIO);
	assert_int_equal(ej_engine_read(engine, FIRST + 1, 3, read), 0);
	assert_memory_equal(read, written, SIZE);
	assert_true(ej_is_zero(read + SIZE, 2 * SIZE));
	assert_int_equal(
		ej_dev_read(engine->image->dev, (uint64_t)FIRST * SIZE, read, sizeof(read)), 0);
	assert_true(ej_is_zero(read, sizeof(read)));
	assert_int_equal(ej_engine_close(engine), EIO);
}

TEST(data_over_a_logged_block_outlasts_the_replay)
{
	ej_engine *engine = open_engine(*state, EJ_MODE_ORDERED, 0);
	const uint8_t data[SIZE] = { 9 };
	struct ej_stage stage;
	uint64_t serial;

	count_up(engine, FIRST, 3);
	assert_int_equal(ej_dsync(engine), 0);

	ej_handle *handle = start_handle(engine, 1);
	assert_false(write_value(handle, FIRST, 9) || ej_handle_stop(handle) || ej_dsync(engine));
	ej_stage_init(&stage, engine, 0);
	assert_false(ej_stage_write_new(&stage, FIRST + 1, 1, data) ||
		     ej_stage_overwrite(&stage, FIRST + 2, data) ||
		     ej_stages_submit(&(struct ej_stage *){ &stage }, 1, &serial) ||
		     ej_dsync(engine));
	ej_stage_end(&stage);
	assert_int_equal(ej_engine_crash(engine), 0);
	assert_int_equal(recover_image(*state), EJ_RECOVERED);
	for (uint32_t i = 0; i < 3; i++)
		assert_int_equal(value_at_home(*state, FIRST + i), 9);
}

TEST(only_an_optimistic_log_keeps_checksums_of_data)
{
	ej_engine *engine = open_engine(*state, EJ_MODE_WRITEBACK, 0);
	const uint8_t data[SIZE] = { 9 };
	struct ej_stage stage;
	uint64_t serial;

	ej_stage_init(&stage, engine, 0);
	assert_false(ej_stage_write_new(&stage, FIRST, 1, data) ||
		     ej_stages_submit(&(struct ej_stage *){ &stage }, 1, &serial));
	ej_stage_end(&stage);
	assert_int_equal(ej_engine_unlogged(engine, FIRST, 1), 1);
	assert_int_equal(ej_engine_close(engine), 0);
}

TEST(a_revoked_block_is_not_replayed)
{
	ej_engine *engine = open_engine(*state, EJ_MODE_ORDERED, 0);

	count_up(engine, FIRST, 1);
	assert_int_equal(ej_dsync(engine), 0);

	ej_handle *handle = start_handle(engine, 1);
	assert_int_equal(ej_handle_revoke(handle, FIRST), 0);
	assert_int_equal(ej_handle_mark_dirty(handle, FIRST), EJ_ET_USAGE);
	assert_false(ej_handle_stop(handle) || ej_dsync(engine));
	handle = start_handle(engine, 1);
	assert_false(write_value(handle, FIRST, 9) || ej_handle_stop(handle) || ej_dsync(engine) ||
		     ej_engine_crash(engine));
	assert_int_equal(recover_image(*state), EJ_RECOVERED);
	assert_int_equal(value_at_home(*state, FIRST), 9);
}

TEST(an_unchanged_copy_is_logged_only_in_place_of_a_revoke_or_checksum)
{
	ej_engine *engine = open_engine(*state, EJ_MODE_OPTIMISTIC, 0);
	ej_handle *handle = start_handle(engine, 3);
	void *data;

	assert_false(ej_handle_revoke(handle, FIRST) || write_value(handle, FIRST + 1, 9));
	for (uint32_t i = 0; i < 3; i++)
		assert_int_equal(ej_handle_get_write_access(handle, FIRST + i, &data), 0);
	assert_false(ej_handle_stop(handle) || ej_dsync(engine));
	assert_int_equal(ej_engine_unlogged(engine, FIRST, 1), 0);
	assert_int_equal(ej_engine_unlogged(engine, FIRST + 1, 1), 0);
	assert_int_equal(ej_engine_unlogged(engine, FIRST + 2, 1), 1);
	assert_int_equal(ej_engine_close(engine), 0);
}

TEST(data_reaches_home_in_the_order_in_which_it_came)
{
	enum { LARGE = 100, MANY = 600 };
	static const uint8_t zeroes[LARGE * SIZE];
	ej_engine *engine = open_engine(*state, EJ_MODE_ORDERED, 0);
	ej_handle *handle = start_handle(engine, 0);

	for (uint32_t i = 0; i < MANY; i++)
		assert_int_equal(write_value(handle, FIRST + i, i + 1), 0);
	assert_false(ej_handle_write_data(handle, FIRST + MANY - LARGE, LARGE, zeroes) ||
		     ej_handle_stop(handle) || ej_dsync(engine));
	assert_true(disk_is_flushed());
	for (uint32_t i = 0; i < MANY; i++)
		assert_int_equal(value_at_home(*state, FIRST + i), i < MANY - LARGE ? i + 1 : 0);
	assert_int_equal(ej_engine_close(engine), 0);
}

TEST(dsync_flushes_data_that_comes_without_metadata)
{
	ej_engine *engine = open_engine(*state, EJ_MODE_ORDERED, 0);
	ej_handle *handle = start_handle(engine, 0);

	assert_false(write_value(handle, FIRST, 9) || ej_handle_stop(handle) || ej_dsync(engine));
	assert_int_equal(value_at_home(*state, FIRST), 9);
	assert_true(disk_is_flushed());
	assert_int_equal(ej_engine_close(engine), 0);
}

TEST(a_transaction_that_needs_data_past_the_end_never_stands)
{
	ej_engine *engine = open_engine(*state, EJ_MODE_OPTIMISTIC, 0);
	ej_handle *handle = start_handle(engine, 1);

	assert_false(add_to(handle, FIRST, 1) ||
		     ej_handle_depend_on_data(handle, &(struct ej_data_sum){ BLOCKS, 0 }, 1) ||
		     ej_handle_stop(handle) || ej_osync(engine) || ej_engine_crash(engine));
	assert_int_equal(recover_image(*state), EJ_RECOVERED);
	assert_int_equal(value_at_home(*state, FIRST), 0);
}

TEST(a_journal_superblock_of_version_1_is_upgraded_for_its_features)
{
	const struct test_image *image = *state;
	struct ej_image *opened;

	assert_int_equal(ej_image_open(&image->target, EJ_WRITE, &opened), 0);
	opened->journal->jsb.type = EJ_BLOCK_SUPER_V1;
	assert_false(ej_journal_store(opened->journal) || ej_image_close(opened));

	ej_engine *engine = open_engine(image, EJ_MODE_ORDERED, 0);
	count_up(engine, FIRST, 2);
	assert_false(ej_dsync(engine) || ej_engine_crash(engine));
	assert_int_equal(recover_image(image), EJ_RECOVERED);
	assert_int_equal(value_at_home(image, FIRST + 1), 1);
}

TEST(an_engine_without_work_writes_nothing)
{
	ej_engine *engine = open_engine(*state, EJ_MODE_ORDERED, 0);

	assert_false(ej_dsync(engine) || ej_checkpoint(engine) || ej_engine_close(engine) ||
		     ej_engine_close(NULL));
	assert_int_equal(disk_moment(), 0);
}

int test_engine(void)
{
	static const struct CMUnitTest tests[] = {
		IMAGE_TEST(misuse_is_an_error_and_never_a_deadlock),
		IMAGE_TEST(a_freed_block_is_not_overwritten_before_that_is_durable),
		IMAGE_TEST(a_new_editor_does_not_reuse_what_the_last_one_freed),
		IMAGE_TEST(libext2fs_commits_at_its_close_or_says_why_not),
		IMAGE_TEST(a_second_editor_is_refused),
		IMAGE_TEST(data_that_waits_is_read_but_not_written_after_an_abort),
		IMAGE_TEST(data_over_a_logged_block_outlasts_the_replay),
		IMAGE_TEST(only_an_optimistic_log_keeps_checksums_of_data),
		IMAGE_TEST(a_revoked_block_is_not_replayed),
		IMAGE_TEST(an_unchanged_copy_is_logged_only_in_place_of_a_revoke_or_checksum),
		IMAGE_TEST(data_reaches_home_in_the_order_in_which_it_came),
		IMAGE_TEST(dsync_flushes_data_that_comes_without_metadata),
		IMAGE_TEST(a_transaction_that_needs_data_past_the_end_never_stands),
		IMAGE_TEST(a_journal_superblock_of_version_1_is_upgraded_for_its_features),
		IMAGE_TEST(an_engine_without_work_writes_nothing),
	};

	return cmocka_run_group_tests_name("engine", tests, NULL, NULL);
}
