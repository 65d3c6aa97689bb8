/* Handles, from many threads. CI runs this under ThreadSanitizer too. */
#include "test_image.h"

#include <unistd.h>

#include "base/bytes.h"

enum { ACCOUNTS = 400, THREADS = 8, ROUNDS = 400, OWN = FIRST + ACCOUNTS, CUTS = 24 };

struct bank {
	const struct test_image *image;
	ej_engine *engine;
	pthread_mutex_t account_locks[ACCOUNTS];
	atomic_uint next_thread;
	atomic_long error;
	size_t synced_at[THREADS][ROUNDS + 1]; /* the moment, if a dsync ended that round */
	uint32_t cuts_in_mid_flight;
};

/* A call that has to wait for a handle of the test's own thread. */
struct waiter {
	ej_engine *engine;
	atomic_bool *handle_has_stopped;
	pthread_t thread;
	bool waited;
};

static errcode_t transfer(struct bank *bank, ej_handle *handle, uint32_t account, uint32_t amount)
{
	pthread_mutex_lock(&bank->account_locks[account]);
	const errcode_t err = add_to(handle, FIRST + account, amount);
	pthread_mutex_unlock(&bank->account_locks[account]);
	return err;
}

/* Keeps the sum of the accounts at 0, and counts the round in the thread's own block. */
static errcode_t operate(struct bank *bank, ej_handle *handle, uint32_t thread, uint64_t *seed)
{
	const uint8_t data[SIZE] = { 1 };
	const uint32_t amount = draw(seed, 1000);

	EJ_TRY(transfer(bank, handle, draw(seed, ACCOUNTS), amount));
	EJ_TRY(add_to(handle, OWN + thread, 1));
	EJ_TRY(draw(seed, 2) ? ej_handle_revoke(handle, OWN + THREADS + thread)
			     : ej_handle_write_data(handle, OWN + THREADS + thread, 1, data));
	return transfer(bank, handle, draw(seed, ACCOUNTS), -amount);
}

static errcode_t run_rounds(struct bank *bank, uint32_t thread)
{
	uint64_t seed = thread;

	for (uint32_t round = 1; round <= ROUNDS; round++) {
		ej_handle *handle;

		EJ_TRY(ej_handle_start(bank->engine, 4 + draw(&seed, 60), &handle));

		const errcode_t err = operate(bank, handle, thread, &seed);
		EJ_TRY(ej_first_error(err, ej_handle_stop(handle)));
		if (!draw(&seed, 20))
			EJ_TRY(draw(&seed, 10) ? ej_osync(bank->engine)
					       : ej_checkpoint(bank->engine));
		if (!draw(&seed, 100)) {
			EJ_TRY(ej_dsync(bank->engine));
			bank->synced_at[thread][round] = disk_moment();
		}
	}
	return 0;
}

static void *work(void *context)
{
	struct bank *bank = context;

	atomic_fetch_or(&bank->error, run_rounds(bank, atomic_fetch_add(&bank->next_thread, 1)));
	return NULL;
}

static void check_books(void *context, size_t moment)
{
	struct bank *bank = context;
	uint32_t sum = 0;
	uint32_t rounds = 0;

	assert_in_range(recover_image(bank->image), EJ_CLEAN, EJ_RECOVERED);
	for (size_t i = 0; i < ACCOUNTS; i++)
		sum += value_at_home(bank->image, FIRST + i);
	assert_int_equal(sum, 0);
	for (size_t thread = 0; thread < THREADS; thread++) {
		const size_t *synced_at = bank->synced_at[thread];
		const uint32_t done = value_at_home(bank->image, OWN + thread);

		for (uint32_t lost = done + 1; lost <= ROUNDS; lost++)
			assert_true(!synced_at[lost] || synced_at[lost] > moment);
		rounds += done;
	}
	bank->cuts_in_mid_flight += rounds && rounds < THREADS * ROUNDS;
}

/* The cuts fall among the writes that were made while the threads ran. */
static void many_threads_and_power_cuts(struct test_image *image, enum ej_mode mode, uint32_t flags)
{
	pthread_t threads[THREADS];

	format_image(image, INTERNAL, BLOCKS);

	struct bank bank = { .image = image, .engine = open_engine(image, mode, flags) };
	ej_engine_set_commit_interval(bank.engine, 1);
	for (size_t i = 0; i < ACCOUNTS; i++)
		pthread_mutex_init(&bank.account_locks[i], NULL);
	for (size_t i = 0; i < THREADS; i++)
		assert_int_equal(pthread_create(&threads[i], NULL, work, &bank), 0);
	for (size_t i = 0; i < THREADS; i++)
		pthread_join(threads[i], NULL);
	assert_int_equal(atomic_load(&bank.error), 0);
	assert_int_equal(ej_engine_crash(bank.engine), 0);
	disk_cut_by_lot(CUTS, check_books, &bank);
	assert_true(bank.cuts_in_mid_flight > CUTS / 2);
}

TEST(handles_of_many_threads_are_atomic_at_a_power_cut)
{
	for (enum ej_mode mode = EJ_MODE_ORDERED; mode <= EJ_MODE_OPTIMISTIC; mode++)
		many_threads_and_power_cuts(*state, mode, 0);
	many_threads_and_power_cuts(*state, EJ_MODE_JOURNAL, EJ_ENGINE_ASYNC_COMMIT);
}

static void *call_osync(void *context)
{
	struct waiter *waiter = context;

	waiter->waited = !ej_osync(waiter->engine) && atomic_load(waiter->handle_has_stopped);
	return NULL;
}

static void *call_start(void *context)
{
	struct waiter *waiter = context;
	ej_handle *handle;

	if (ej_handle_start(waiter->engine, 1, &handle))
		return NULL;
	waiter->waited = atomic_load(waiter->handle_has_stopped);
	ej_handle_stop(handle);
	return NULL;
}

static bool is_closing(ej_engine *engine)
{
	pthread_mutex_lock(&engine->lock);
	const bool closing = !engine->running || engine->running->closing;
	pthread_mutex_unlock(&engine->lock);
	return closing;
}

TEST(a_closing_transaction_holds_up_osync_and_new_handles)
{
	ej_engine *engine = open_engine(*state, EJ_MODE_OPTIMISTIC, 0);
	ej_handle *handle = start_handle(engine, 1);
	atomic_bool stopped = false;
	struct waiter closer = { .engine = engine, .handle_has_stopped = &stopped };
	struct waiter latecomer = closer;

	assert_int_equal(pthread_create(&closer.thread, NULL, call_osync, &closer), 0);
	while (!is_closing(engine))
		usleep(100);
	assert_int_equal(pthread_create(&latecomer.thread, NULL, call_start, &latecomer), 0);
	usleep(30000); /* their chance to go wrong */
	assert_int_equal(add_to(handle, FIRST, 1), 0);
	atomic_store(&stopped, true);
	assert_int_equal(ej_handle_stop(handle), 0);
	pthread_join(closer.thread, NULL);
	pthread_join(latecomer.thread, NULL);
	assert_true(closer.waited);
	assert_true(latecomer.waited);
	assert_int_equal(ej_engine_close(engine), 0);
}

int test_engine_threads(void)
{
	static const struct CMUnitTest tests[] = {
		IMAGE_TEST(handles_of_many_threads_are_atomic_at_a_power_cut),
		IMAGE_TEST(a_closing_transaction_holds_up_osync_and_new_handles),
	};

	return cmocka_run_group_tests_name("engine threads", tests, NULL, NULL);
}
