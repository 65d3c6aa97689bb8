/* sync.c - waiting for the log writer, and aborting. */
#include "engine/engine.h"
#include "format/trace_format.h"

errcode_t ej_engine_failure(const struct ej_engine *engine)
{
	return engine->error ? ej_fail(engine->error, "%s", engine->error_message) : 0;
}

errcode_t ej_engine_check(struct ej_engine *engine)
{
	pthread_mutex_lock(&engine->lock);
	const errcode_t err = ej_engine_failure(engine);
	pthread_mutex_unlock(&engine->lock);
	return err;
}

errcode_t ej_engine_abort(struct ej_engine *engine, errcode_t err)
{
	pthread_mutex_lock(&engine->lock);
	if (!engine->error) {
		engine->error = err;
		ej_format(engine->error_message, sizeof(engine->error_message),
			  "the journal is aborted: %s", ej_strerror(err));
	}
	pthread_cond_signal(&engine->work);
	pthread_cond_broadcast(&engine->progress);
	err = ej_engine_failure(engine);
	pthread_mutex_unlock(&engine->lock);
	return err;
}

/* Closes the running transaction if its serial is at most `serial`. */
static errcode_t close_up_to(struct ej_engine *engine, uint64_t serial)
{
	if (ej_thread_has_handle(engine))
		return ej_fail(EDEADLK,
			       "a thread cannot wait for the journal while it holds a handle");
	if (engine->running && engine->running->serial <= serial)
		ej_engine_close_running(engine);

	const uint64_t closing = engine->running ? engine->running->serial : 0;
	while (!engine->error && engine->running && engine->running->serial == closing &&
	       engine->running->closing)
		pthread_cond_wait(&engine->progress, &engine->lock);
	return ej_engine_failure(engine);
}

static void wake_writer(struct ej_engine *engine)
{
	engine->writer_is_idle = false;
	pthread_cond_signal(&engine->work);
}

static errcode_t await(struct ej_engine *engine, uint64_t serial)
{
	EJ_TRY(close_up_to(engine, serial));
	if (serial > engine->closed_serial)
		serial = engine->closed_serial;
	if (serial > engine->wanted_serial) {
		engine->wanted_serial = serial;
		wake_writer(engine);
	}
	while (!engine->error && engine->durable_serial < serial)
		pthread_cond_wait(&engine->progress, &engine->lock);
	ej_engine_keep_in_step(engine);
	return ej_engine_failure(engine);
}

/* The log writer has had nothing to do yet, and gets nothing while the lock is held. */
static errcode_t advance_sequence(struct ej_engine *engine)
{
	struct ej_journal stored = *engine->journal; /* without the features that we chose */

	EJ_TRY(ej_mmp_confirm(engine->image));
	EJ_TRY(ej_journal_load(&stored));
	engine->journal->jsb.sequence = engine->tid_base + 1;
	EJ_TRY(ej_journal_store_tail(&stored, 0, engine->journal->jsb.sequence));
	/* Or a power cut could keep the data and lose this, and `undelete` would vouch for it. */
	return ej_dev_flush(stored.dev);
}

errcode_t ej_engine_announce(struct ej_engine *engine)
{
	if (engine->is_announced || engine->error)
		return ej_engine_failure(engine);
	if (!engine->closed_serial) {
		EJ_TRY(advance_sequence(engine));
	} else if (!engine->durable_serial) {
		engine->wanted_serial += !engine->wanted_serial;
		wake_writer(engine);
		while (!engine->error && !engine->durable_serial)
			pthread_cond_wait(&engine->progress, &engine->lock);
		ej_engine_keep_in_step(engine);
	}
	engine->is_announced = true;
	return ej_engine_failure(engine);
}

errcode_t ej_engine_await(struct ej_engine *engine, uint64_t serial)
{
	pthread_mutex_lock(&engine->lock);
	const errcode_t err = await(engine, serial);
	pthread_mutex_unlock(&engine->lock);
	return err;
}

uint64_t ej_engine_durable_serial(struct ej_engine *engine)
{
	pthread_mutex_lock(&engine->lock);
	const uint64_t serial = engine->durable_serial;
	pthread_mutex_unlock(&engine->lock);
	return serial;
}

errcode_t ej_dsync(ej_engine *engine)
{
	EJ_TRY(ej_engine_await(engine, UINT64_MAX));
	return ej_recorder_mark(engine->recorder, EJ_MARK_DSYNC);
}

errcode_t ej_osync(ej_engine *engine)
{
	if (!engine->flushes_late)
		return ej_engine_await(engine, UINT64_MAX);
	pthread_mutex_lock(&engine->lock);
	const errcode_t err = close_up_to(engine, UINT64_MAX);
	ej_engine_keep_in_step(engine);
	pthread_mutex_unlock(&engine->lock);
	return err;
}

errcode_t ej_checkpoint(ej_engine *engine)
{
	pthread_mutex_lock(&engine->lock);
	errcode_t err = await(engine, UINT64_MAX);
	if (!err) {
		const uint64_t ticket = ++engine->checkpoints_wanted;

		wake_writer(engine);
		while (!engine->error && engine->checkpoints_done < ticket)
			pthread_cond_wait(&engine->progress, &engine->lock);
		err = ej_engine_failure(engine);
	}
	pthread_mutex_unlock(&engine->lock);
	return err;
}

void ej_engine_pause(struct ej_engine *engine, bool paused)
{
	pthread_mutex_lock(&engine->lock);
	engine->paused = paused;
	pthread_cond_signal(&engine->work);
	while (paused && !engine->writer_is_idle && !engine->error)
		pthread_cond_wait(&engine->progress, &engine->lock);
	pthread_mutex_unlock(&engine->lock);
}

void ej_engine_set_commit_interval(ej_engine *engine, uint32_t milliseconds)
{
	pthread_mutex_lock(&engine->lock);
	engine->interval_ms = milliseconds;
	pthread_cond_signal(&engine->work);
	pthread_mutex_unlock(&engine->lock);
}
