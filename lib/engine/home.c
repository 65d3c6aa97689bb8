#include "engine/home.h"

#include <stdlib.h>

#include "base/bytes.h"
#include "base/parallel.h"

enum { BATCH_BYTES = 256 * EJ_KIB };

void ej_home_init(struct ej_home *home, struct ej_dev *dev, bool may_have_thread)
{
	*home = (struct ej_home){ .dev = dev,
				  .may_have_thread = may_have_thread,
				  .lock = PTHREAD_MUTEX_INITIALIZER,
				  .changed = PTHREAD_COND_INITIALIZER };
}

void ej_home_end(struct ej_home *home)
{
	if (home->has_thread) {
		pthread_mutex_lock(&home->lock);
		home->is_ending = true;
		pthread_cond_broadcast(&home->changed);
		pthread_mutex_unlock(&home->lock);
		pthread_join(home->thread, NULL);
	}
	free(home->in_flight.data);
	free(home->waiting.data);
}

static errcode_t write_now(const struct ej_home *home, uint64_t offset, const void *data,
			   size_t length)
{
	EJ_TRY(ej_dev_write(home->dev, offset, data, length));
	/* So that the commit's flush has less to wait for. */
	if (length >= BATCH_BYTES / 2)
		ej_dev_start_writeback(home->dev, offset, length);
	return 0;
}

static void lose(struct ej_home *home, struct ej_home_batch *batch)
{
	if (batch->length)
		home->lost[batch == &home->in_flight] =
			(struct ej_home_batch){ .offset = batch->offset, .length = batch->length };
	batch->length = 0;
}

static void end_batch(struct ej_home *home, struct ej_home_batch *batch, errcode_t err)
{
	if (!err) {
		batch->length = 0;
		return;
	}
	lose(home, batch);
	home->error = err;
	ej_format(home->error_message, sizeof(home->error_message), "%s", ej_strerror(err));
}

static errcode_t failure(const struct ej_home *home)
{
	return home->error ? ej_fail(home->error, "%s", home->error_message) : 0;
}

static void *write_batches(void *context)
{
	struct ej_home *home = context;

	pthread_mutex_lock(&home->lock);
	while (!home->is_ending) {
		const struct ej_home_batch batch = home->in_flight;

		if (!batch.length) {
			pthread_cond_wait(&home->changed, &home->lock);
			continue;
		}
		pthread_mutex_unlock(&home->lock);

		const errcode_t err = write_now(home, batch.offset, batch.data, batch.length);
		pthread_mutex_lock(&home->lock);
		end_batch(home, &home->in_flight, err);
		pthread_cond_broadcast(&home->changed);
	}
	pthread_mutex_unlock(&home->lock);
	return NULL;
}

/* Leaves nothing waiting. Only if `may_linger` may it still be in flight. */
static errcode_t drain(struct ej_home *home, bool may_linger)
{
	while (home->in_flight.length)
		pthread_cond_wait(&home->changed, &home->lock);

	const struct ej_home_batch batch = home->waiting;
	may_linger &= home->may_have_thread && batch.length >= BATCH_BYTES / 2;
	if (may_linger && !home->has_thread)
		home->has_thread = !ej_start_thread(&home->thread, write_batches, home);
	if (home->error || !batch.length) {
		lose(home, &home->waiting);
	} else if (may_linger && home->has_thread) {
		home->waiting = home->in_flight;
		home->in_flight = batch;
		pthread_cond_broadcast(&home->changed);
	} else {
		end_batch(home, &home->waiting,
			  write_now(home, batch.offset, batch.data, batch.length));
	}
	return failure(home);
}

static errcode_t keep(struct ej_home *home, uint64_t offset, const void *data, size_t length)
{
	struct ej_home_batch *batch = &home->waiting;

	EJ_TRY(failure(home));
	if (offset != batch->offset + batch->length || batch->length + length > BATCH_BYTES) {
		EJ_TRY(drain(home, true));
		batch->offset = offset;
	}
	if (!batch->data)
		batch->data = malloc(BATCH_BYTES);
	if (!batch->data)
		return ENOMEM;
	memcpy(batch->data + batch->length, data, length);
	batch->length += length;
	return 0;
}

errcode_t ej_home_write(struct ej_home *home, uint64_t offset, const void *data, size_t length)
{
	const bool is_small = length <= BATCH_BYTES / 2;

	pthread_mutex_lock(&home->lock);

	const errcode_t err = is_small ? keep(home, offset, data, length) : drain(home, false);
	pthread_mutex_unlock(&home->lock);
	return err || is_small ? err : write_now(home, offset, data, length);
}

/* Returns whether the batch has any of these bytes. With `data`, copies them there. */
static bool overlay(const struct ej_home_batch *batch, uint64_t offset, uint8_t *data,
		    size_t length)
{
	const uint64_t from = ej_max(offset, batch->offset);
	const uint64_t to = ej_min(offset + length, batch->offset + batch->length);

	if (data && from < to)
		memcpy(data + (from - offset), batch->data + (from - batch->offset), to - from);
	return from < to;
}

errcode_t ej_home_read(struct ej_home *home, uint64_t offset, void *data, size_t length)
{
	pthread_mutex_lock(&home->lock);

	const bool is_pending = overlay(&home->in_flight, offset, NULL, length) ||
				overlay(&home->waiting, offset, NULL, length);
	const bool is_lost = overlay(&home->lost[0], offset, NULL, length) ||
			     overlay(&home->lost[1], offset, NULL, length);
	errcode_t err = is_lost ? failure(home) : 0;
	if (!err && is_pending) {
		err = ej_dev_read(home->dev, offset, data, length);
		overlay(&home->in_flight, offset, data, length);
		overlay(&home->waiting, offset, data, length);
	}
	pthread_mutex_unlock(&home->lock);
	return err || is_pending ? err : ej_dev_read(home->dev, offset, data, length);
}

errcode_t ej_home_drain(struct ej_home *home)
{
	pthread_mutex_lock(&home->lock);

	const errcode_t err = drain(home, false);
	pthread_mutex_unlock(&home->lock);
	return err;
}
