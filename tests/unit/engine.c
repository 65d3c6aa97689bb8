/* Handles, from many threads. CI runs this under ThreadSanitizer too. */
#include "unit.h"

#include <limits.h>
#include <stdatomic.h>
#include <unistd.h>

#include "base/bytes.h"
#include "create/create.h"
#include "device/copy.h"
#include "engine/engine.h"

/* The last blocks of a new 16 MiB filesystem, with 1 KiB blocks, are free. */
enum {
	SIZE = 1024,
	FIRST = 15000,
	ACCOUNTS = 400,
	THREADS = 8,
	ROUNDS = 400,
	OWN = FIRST + ACCOUNTS
};

struct fixture {
	char path[PATH_MAX];
	struct ej_target target;
	ej_engine *engine;
	pthread_mutex_t account_locks[ACCOUNTS];
	atomic_uint next_thread;
	atomic_long error;
	uint32_t synced_round[THREADS];
};

static int make_image(void **state)
{
	struct fixture *fixture = calloc(1, sizeof(*fixture));
	struct ej_journal_outcome outcome;

	*state = fixture;
	ej_format(fixture->path, sizeof(fixture->path), "%s/unit-%d.img", ej_temporary_folder(),
		  getpid());
	fixture->target.path = fixture->path;
	for (size_t i = 0; i < ACCOUNTS; i++)
		pthread_mutex_init(&fixture->account_locks[i], NULL);
	return ej_create_image(&fixture->target,
			       &(struct ej_format_request){ 16 * EJ_MIB, "ext4", NULL },
			       &(struct ej_journal_request){ .bytes = EJ_MIB }, &outcome) ||
	       outcome.block_size != SIZE;
}

static int remove_image(void **state)
{
	struct fixture *fixture = *state;

	unlink(fixture->path);
	free(fixture);
	return 0;
}

static errcode_t add_to(ej_handle *handle, uint64_t block, uint32_t amount)
{
	void *data;

	EJ_TRY(ej_handle_get_write_access(handle, block, &data));
	ej_put_le32(data, ej_get_le32(data) + amount);
	return ej_handle_mark_dirty(handle, block);
}

static errcode_t transfer(struct fixture *fixture, ej_handle *handle, uint32_t account,
			  uint32_t amount)
{
	pthread_mutex_lock(&fixture->account_locks[account]);
	const errcode_t err = add_to(handle, FIRST + account, amount);
	pthread_mutex_unlock(&fixture->account_locks[account]);
	return err;
}

/* Keeps the sum of the accounts at 0, and counts the round in the thread's own block. */
static errcode_t operate(struct fixture *fixture, ej_handle *handle, uint32_t thread,
			 uint64_t *seed)
{
	const uint8_t data[SIZE] = { 1 };
	const uint32_t amount = draw(seed, 1000);

	EJ_TRY(transfer(fixture, handle, draw(seed, ACCOUNTS), amount));
	EJ_TRY(add_to(handle, OWN + thread, 1));
	EJ_TRY(draw(seed, 2) ? ej_handle_revoke(handle, OWN + THREADS + thread)
			     : ej_handle_write_data(handle, OWN + THREADS + thread, 1, data));
	return transfer(fixture, handle, draw(seed, ACCOUNTS), -amount);
}

static errcode_t run_rounds(struct fixture *fixture, uint32_t thread)
{
	uint64_t seed = thread;

	for (uint32_t round = 1; round <= ROUNDS; round++) {
		ej_handle *handle;

		EJ_TRY(ej_handle_start(fixture->engine, 4 + draw(&seed, 60), &handle));

		const errcode_t err = operate(fixture, handle, thread, &seed);
		EJ_TRY(ej_first_error(err, ej_handle_stop(handle)));
		if (!draw(&seed, 20))
			EJ_TRY(draw(&seed, 10) ? ej_osync(fixture->engine)
					       : ej_checkpoint(fixture->engine));
		if (!draw(&seed, 100)) {
			EJ_TRY(ej_dsync(fixture->engine));
			fixture->synced_round[thread] = round;
		}
	}
	return 0;
}

static void *work(void *context)
{
	struct fixture *fixture = context;

	atomic_fetch_or(&fixture->error,
			run_rounds(fixture, atomic_fetch_add(&fixture->next_thread, 1)));
	return NULL;
}

static uint32_t value_of(ej_engine *engine, uint64_t block)
{
	uint8_t data[SIZE];

	assert_int_equal(ej_engine_read(engine, block, 1, data), 0);
	return ej_get_le32(data);
}

static void many_threads_then_a_crash(struct fixture *fixture, enum ej_mode mode, uint32_t flags)
{
	pthread_t threads[THREADS];
	uint32_t before[THREADS];
	uint32_t sum = 0;

	assert_int_equal(ej_engine_open(&fixture->target, mode, flags, &fixture->engine), 0);
	ej_engine_set_commit_interval(fixture->engine, 1);
	atomic_store(&fixture->next_thread, 0);
	for (size_t i = 0; i < THREADS; i++)
		before[i] = value_of(fixture->engine, OWN + i);
	for (size_t i = 0; i < THREADS; i++)
		assert_int_equal(pthread_create(&threads[i], NULL, work, fixture), 0);
	for (size_t i = 0; i < THREADS; i++)
		pthread_join(threads[i], NULL);
	assert_int_equal(atomic_load(&fixture->error), 0);
	assert_int_equal(ej_engine_crash(fixture->engine), 0);

	assert_int_equal(ej_engine_open(&fixture->target, mode, flags, &fixture->engine), 0);
	for (size_t i = 0; i < ACCOUNTS; i++)
		sum += value_of(fixture->engine, FIRST + i);
	assert_int_equal(sum, 0);
	for (size_t i = 0; i < THREADS; i++)
		assert_in_range(value_of(fixture->engine, OWN + i) - before[i],
				fixture->synced_round[i], ROUNDS);
	assert_int_equal(ej_engine_close(fixture->engine), 0);
}

static void handles_of_many_threads_are_atomic(void **state)
{
	for (enum ej_mode mode = EJ_MODE_ORDERED; mode <= EJ_MODE_OPTIMISTIC; mode++)
		many_threads_then_a_crash(*state, mode, 0);
	many_threads_then_a_crash(*state, EJ_MODE_JOURNAL, EJ_ENGINE_ASYNC_COMMIT);
}

static void misuse_is_an_error_and_never_a_deadlock(void **state)
{
	struct fixture *fixture = *state;
	ej_handle *handle, *inner;
	ej_engine *engine;
	void *data;

	assert_int_equal(ej_engine_open(&fixture->target, EJ_MODE_ORDERED, 0, &engine), 0);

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

	assert_int_equal(ej_engine_open(&fixture->target, EJ_MODE_ORDERED, 0, &engine), 0);
	assert_int_equal(value_of(engine, FIRST), 2);
	assert_int_equal(value_of(engine, FIRST + most - 1), most - 1);
	assert_int_equal(ej_engine_close(engine), 0);
}

static void a_freed_block_is_not_overwritten_before_that_is_durable(void **state)
{
	struct fixture *fixture = *state;
	const uint8_t data[SIZE] = { 9 };
	ej_handle *handle;
	ej_engine *engine;

	assert_int_equal(ej_engine_open(&fixture->target, EJ_MODE_ORDERED, 0, &engine), 0);
	ej_engine_set_commit_interval(engine, 600000);
	assert_int_equal(ej_handle_start(engine, 1, &handle), 0);
	assert_int_equal(
		ej_handle_revoke(handle, FIRST) | ej_handle_write_data(handle, FIRST, 1, data), 0);
	assert_int_equal(ej_handle_stop(handle), 0);
	assert_int_equal(value_of(engine, FIRST), 9);
	assert_int_equal(ej_engine_crash(engine), 0);

	assert_int_equal(ej_engine_open(&fixture->target, EJ_MODE_ORDERED, 0, &engine), 0);
	assert_int_equal(value_of(engine, FIRST), 0);
	assert_int_equal(ej_engine_close(engine), 0);
}

static void a_new_editor_does_not_reuse_what_the_last_one_freed(void **state)
{
	struct fixture *fixture = *state;
	ej_editor *editor;
	ej_engine *engine;
	char text[4] = "";
	size_t got;

	assert_int_equal(ej_engine_open(&fixture->target, EJ_MODE_ORDERED, 0, &engine), 0);
	assert_int_equal(ej_editor_open(engine, &editor), 0);
	assert_false(ej_append(editor, "/a", "old", 3) || ej_dsync(engine) ||
		     ej_remove(editor, "/a", 0));
	ej_editor_close(editor);
	assert_int_equal(ej_editor_open(engine, &editor), 0);
	assert_int_equal(ej_append(editor, "/b", "new", 3), 0);
	ej_editor_close(editor);
	assert_int_equal(ej_engine_crash(engine), 0);

	assert_int_equal(ej_engine_open(&fixture->target, EJ_MODE_ORDERED, 0, &engine), 0);
	assert_int_equal(ej_editor_open(engine, &editor), 0);
	assert_int_equal(ej_read(editor, "/a", 0, text, 3, &got), ENOENT);
	ej_editor_close(editor);
	assert_int_equal(ej_engine_close(engine), 0);
}

static void libext2fs_commits_at_its_close_or_says_why_not(void **state)
{
	const struct fixture *fixture = *state;
	const uint8_t data[SIZE] = { 1 };
	ext2_ino_t inode;
	ext2_filsys fs;

	assert_int_equal(ext2fs_open(fixture->path, EXT2_FLAG_RW | EXT2_FLAG_64BITS, 0, 0,
				     ej_io_manager(), &fs),
			 0);
	assert_int_equal(ext2fs_unlink(fs, EXT2_ROOT_INO, "lost+found", 0, 0), 0);
	ext2fs_free(fs);

	assert_int_equal(ext2fs_open(fixture->path, EXT2_FLAG_RW | EXT2_FLAG_64BITS, 0, 0,
				     ej_io_manager(), &fs),
			 0);
	assert_int_equal(ext2fs_namei(fs, EXT2_ROOT_INO, EXT2_ROOT_INO, "lost+found", &inode), 0);
	for (uint32_t group = 0; group < 2; group++)
		for (uint32_t i = 0; i < fs->inode_blocks_per_group; i++)
			assert_int_equal(
				io_channel_write_blk64(
					fs->io, ext2fs_inode_table_loc(fs, group) + i, 1, data),
				0);
	assert_int_equal(ext2fs_close_free(&fs), EJ_ET_TOO_LARGE);
}

static void a_second_editor_is_refused(void **state)
{
	struct fixture *fixture = *state;
	ej_editor *first, *second;
	ej_engine *engine;

	assert_int_equal(ej_engine_open(&fixture->target, EJ_MODE_ORDERED, 0, &engine), 0);
	assert_int_equal(ej_editor_open(engine, &first), 0);
	assert_int_equal(ej_editor_open(engine, &second), EBUSY);
	ej_editor_close(first);
	assert_int_equal(ej_editor_open(engine, &second), 0);
	ej_editor_close(second);
	assert_int_equal(ej_engine_close(engine), 0);
}

static void data_that_waits_is_read_but_not_written_after_an_abort(void **state)
{
	struct fixture *fixture = *state;
	uint8_t written[2 * SIZE], read[3 * SIZE];
	ej_engine *engine;

	memset(written, 'x', sizeof(written));
	assert_int_equal(ej_engine_open(&fixture->target, EJ_MODE_ORDERED, 0, &engine), 0);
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

int test_engine(void)
{
	static const struct CMUnitTest tests[] = {
		cmocka_unit_test_setup_teardown(handles_of_many_threads_are_atomic, make_image,
						remove_image),
		cmocka_unit_test_setup_teardown(misuse_is_an_error_and_never_a_deadlock, make_image,
						remove_image),
		cmocka_unit_test_setup_teardown(
			a_freed_block_is_not_overwritten_before_that_is_durable, make_image,
			remove_image),
		cmocka_unit_test_setup_teardown(a_new_editor_does_not_reuse_what_the_last_one_freed,
						make_image, remove_image),
		cmocka_unit_test_setup_teardown(a_second_editor_is_refused, make_image,
						remove_image),
		cmocka_unit_test_setup_teardown(
			data_that_waits_is_read_but_not_written_after_an_abort, make_image,
			remove_image),
		cmocka_unit_test_setup_teardown(libext2fs_commits_at_its_close_or_says_why_not,
						make_image, remove_image),
	};

	return cmocka_run_group_tests_name("engine", tests, NULL, NULL);
}
