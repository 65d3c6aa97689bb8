#include "base/parallel.h"

#include <pthread.h>
#include <sched.h>
#include <signal.h>
#include <stdatomic.h>
#include <stdlib.h>

#include "base/array.h"
#include "base/bytes.h"

/* Beyond this, memory bandwidth is the limit. */
enum { MAX_THREADS = 8, JOBS_WORTH_A_THREAD = 4 };

struct pool {
	const struct ej_jobs *jobs;
	atomic_size_t next;
	atomic_long error;
	char message[EJ_MESSAGE_MAX];
};

uint32_t ej_core_count(void)
{
	cpu_set_t cores;

	return sched_getaffinity(0, sizeof(cores), &cores) ? 1 : (uint32_t)CPU_COUNT(&cores);
}

void ej_progress_tell(const struct ej_progress *progress, const char *phase, uint64_t done,
		      uint64_t total)
{
	if (progress && progress->report)
		progress->report(progress->context, phase, done, total);
}

static void work(struct pool *pool, const struct ej_progress *progress)
{
	const struct ej_jobs *jobs = pool->jobs;
	void *scratch = ej_alloc_bulk(1, jobs->scratch_bytes);
	errcode_t err = scratch ? 0 : ENOMEM;
	long none = 0;

	while (!err && !atomic_load(&pool->error)) {
		const size_t index = atomic_fetch_add(&pool->next, 1);

		if (index >= jobs->count)
			break;
		ej_progress_tell(progress, jobs->phase, index, jobs->count);
		err = ej_check_interrupt();
		if (!err)
			err = jobs->run(jobs->context, index, scratch);
	}
	if (err && atomic_compare_exchange_strong(&pool->error, &none, err))
		ej_format(pool->message, sizeof(pool->message), "%s", ej_strerror(err));
	free(scratch);
}

static void *work_in_thread(void *pool)
{
	work(pool, NULL);
	return NULL;
}

errcode_t ej_run_jobs(const struct ej_jobs *jobs)
{
	const uint64_t wanted =
		ej_min(ej_min(ej_core_count(), MAX_THREADS), jobs->count / JOBS_WORTH_A_THREAD);
	struct pool pool = { .jobs = jobs };
	pthread_t threads[MAX_THREADS];
	size_t started = 0;

	/* A thread that cannot start only makes the work slower. */
	while (started + 1 < wanted &&
	       !pthread_create(&threads[started], NULL, work_in_thread, &pool))
		started++;
	work(&pool, jobs->progress);
	while (started)
		pthread_join(threads[--started], NULL);

	const errcode_t err = atomic_load(&pool.error);
	if (err)
		return ej_fail(err, "%s", pool.message);
	if (jobs->count)
		ej_progress_tell(jobs->progress, jobs->phase, jobs->count, jobs->count);
	return 0;
}

errcode_t ej_start_thread(pthread_t *thread, void *(*run)(void *), void *context)
{
	sigset_t all, before;

	sigfillset(&all);
	pthread_sigmask(SIG_SETMASK, &all, &before);
	const int err = pthread_create(thread, NULL, run, context);
	pthread_sigmask(SIG_SETMASK, &before, NULL);
	return err ? ej_fail(err, "cannot start a thread: %s", strerror(err)) : 0;
}
