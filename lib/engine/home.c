#include "engine/home.h"

#include <stdlib.h>

#include "base/bytes.h"

enum { BATCH_BYTES = 256 * EJ_KIB };

void ej_home_init(struct ej_home *home, struct ej_dev *dev)
{
	*home = (struct ej_home){ .dev = dev, .lock = PTHREAD_MUTEX_INITIALIZER };
}

void ej_home_end(struct ej_home *home)
{
	free(home->waiting);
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

static errcode_t drain(struct ej_home *home)
{
	if (!home->error && home->length)
		home->error = write_now(home, home->offset, home->waiting, home->length);
	home->length = 0;
	return home->error;
}

static errcode_t keep(struct ej_home *home, uint64_t offset, const void *data, size_t length)
{
	if (offset != home->offset + home->length || home->length + length > BATCH_BYTES) {
		EJ_TRY(drain(home));
		home->offset = offset;
	}
	if (!home->waiting)
		home->waiting = malloc(BATCH_BYTES);
	if (!home->waiting)
		return ENOMEM;
	memcpy(home->waiting + home->length, data, length);
	home->length += length;
	return home->error;
}

errcode_t ej_home_write(struct ej_home *home, uint64_t offset, const void *data, size_t length)
{
	const bool is_small = length <= BATCH_BYTES / 4;

	pthread_mutex_lock(&home->lock);
	const errcode_t err = is_small ? keep(home, offset, data, length) : drain(home);

	pthread_mutex_unlock(&home->lock);
	return err || is_small ? err : write_now(home, offset, data, length);
}

errcode_t ej_home_read(struct ej_home *home, uint64_t offset, void *data, size_t length)
{
	pthread_mutex_lock(&home->lock);
	const uint64_t from = ej_max(offset, home->offset);
	const uint64_t to = ej_min(offset + length, home->offset + home->length);
	errcode_t err = home->error;

	if (!err && from < to) {
		err = ej_dev_read(home->dev, offset, data, length);
		memcpy((uint8_t *)data + (from - offset), home->waiting + (from - home->offset),
		       to - from);
	}
	pthread_mutex_unlock(&home->lock);
	return err || from < to ? err : ej_dev_read(home->dev, offset, data, length);
}

errcode_t ej_home_drain(struct ej_home *home)
{
	pthread_mutex_lock(&home->lock);
	const errcode_t err = drain(home);

	pthread_mutex_unlock(&home->lock);
	return err;
}
