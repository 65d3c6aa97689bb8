/* parallel.h - numbered jobs, spread over the processor's cores. */
#ifndef EJ_BASE_PARALLEL_H
#define EJ_BASE_PARALLEL_H

#include <pthread.h>

#include "base/error.h"

/* Told how far long work has come; always called in the thread that asked for the work. */
struct ej_progress {
	void (*report)(void *context, const char *phase, uint64_t done, uint64_t total);
	void *context;
};

/* `progress` may be NULL. */
void ej_progress_tell(const struct ej_progress *progress, const char *phase, uint64_t done,
		      uint64_t total);

struct ej_jobs {
	size_t count;
	/* `scratch` is the thread's own. Jobs start in order. */
	errcode_t (*run)(void *context, size_t index, uint8_t *scratch);
	void *context;
	size_t scratch_bytes;
	const struct ej_progress *progress; /* may be NULL */
	const char *phase;
};

/* Ends at the first failure or interrupt, once the running jobs are done. */
errcode_t ej_run_jobs(const struct ej_jobs *jobs);
uint32_t ej_core_count(void);
/* Starts a thread that gets no signals: they are for the caller's threads. */
errcode_t ej_start_thread(pthread_t *thread, void *(*run)(void *), void *context);

#endif
