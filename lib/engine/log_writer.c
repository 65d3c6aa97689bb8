/* log_writer.c - the thread that decides when to commit, flush and checkpoint. */
#include "engine/engine.h"

enum task { TASK_NONE, TASK_COMMIT, TASK_FLUSH, TASK_CHECKPOINT };

#define NO_DEADLINE UINT64_MAX

/* An optimistic transaction ends only at an osync, so there the timer is for the flush. */
static uint64_t deadline_of(const struct ej_engine *engine)
{
	if (engine->reproducible || engine->paused)
		return NO_DEADLINE;
	if (engine->ring.undurable.first)
		return engine->ring.undurable_since_ms + engine->interval_ms;
	if (!engine->flushes_late && engine->running && !engine->running->closing)
		return engine->running->opened_ms + engine->interval_ms;
	return NO_DEADLINE;
}

static enum task choose_task(struct ej_engine *engine)
{
	const struct ej_ring *ring = &engine->ring;
	const uint64_t step = EJ_ENGINE_MEMORY_STEP / engine->block_size;
	const bool is_due = ej_monotonic_ms() >= deadline_of(engine);
	const bool is_awaited = engine->wanted_serial > engine->durable_serial &&
				engine->wanted_serial <= ring->written_serial;

	if (ring->undurable.first && (is_due || is_awaited || ring->undurable.blocks > step))
		return TASK_FLUSH;
	if (is_due)
		ej_engine_close_running(engine);
	if (engine->checkpoints_wanted > engine->checkpoints_done ||
	    ring->copies_to_checkpoint > step ||
	    ring->to_checkpoint.count > 4 * (uint64_t)EJ_MAX_SUMS)
		return TASK_CHECKPOINT;
	return engine->queue.first ? TASK_COMMIT : TASK_NONE;
}

static void wait_for_work(struct ej_engine *engine)
{
	const uint64_t deadline = deadline_of(engine);
	const struct timespec until = { (time_t)(deadline / 1000),
					(long)(deadline % 1000) * 1000000 };

	engine->writer_is_idle = true;
	pthread_cond_broadcast(&engine->progress);
	if (deadline == NO_DEADLINE)
		pthread_cond_wait(&engine->work, &engine->lock);
	else
		pthread_cond_clockwait(&engine->work, &engine->lock, CLOCK_MONOTONIC, &until);
	engine->writer_is_idle = false;
}

static void perform(struct ej_engine *engine, enum task task)
{
	struct ej_transaction *txn =
		task == TASK_COMMIT ? ej_transactions_pop(&engine->queue) : NULL;
	const uint64_t ticket = engine->checkpoints_wanted;
	errcode_t err;

	pthread_cond_broadcast(&engine->progress);
	pthread_mutex_unlock(&engine->lock);
	if (txn)
		err = ej_ring_commit(engine, txn);
	else
		err = task == TASK_FLUSH ? ej_ring_make_durable(engine)
					 : ej_ring_checkpoint(engine);
	if (err)
		ej_engine_abort(engine, err);
	pthread_mutex_lock(&engine->lock);
	if (task == TASK_CHECKPOINT)
		engine->checkpoints_done = ticket;
}

void *ej_log_writer(void *context)
{
	struct ej_engine *engine = context;

	pthread_mutex_lock(&engine->lock);
	while (!engine->error) {
		const enum task task = choose_task(engine);

		if (task != TASK_NONE)
			perform(engine, task);
		else if (engine->stopping)
			break;
		else
			wait_for_work(engine);
	}
	const errcode_t err = engine->error;
	pthread_mutex_unlock(&engine->lock);
	if (err)
		ej_ring_record_abort(engine, err);
	return NULL;
}
