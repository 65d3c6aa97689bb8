/*
 * home.h - data that bypasses the log. Small writes that follow each other are made one.
 *
 * Invariant: data is written in the order in which it came, and before any commit. Reads see what
 * is still waiting. Any thread may call these.
 */
#ifndef EJ_ENGINE_HOME_H
#define EJ_ENGINE_HOME_H

#include <pthread.h>

#include "device/device.h"

struct ej_home_batch {
	uint64_t offset;
	size_t length;
	uint8_t *data;
};

struct ej_home {
	struct ej_dev *dev;
	pthread_t thread; /* writes full batches, while the next one is gathered */
	bool may_have_thread;

	pthread_mutex_t lock; /* over the rest */
	pthread_cond_t changed;
	struct ej_home_batch in_flight, waiting;
	bool has_thread, is_ending;
	struct ej_home_batch lost[2]; /* after an error: only their places cannot be read */
	errcode_t error; /* once set, the waiting data is lost and nothing may commit */
	char error_message[EJ_MESSAGE_MAX];
};

void ej_home_init(struct ej_home *home, struct ej_dev *dev, bool may_have_thread);
/* Starts no further write. */
void ej_home_end(struct ej_home *home);

errcode_t ej_home_write(struct ej_home *home, uint64_t offset, const void *data, size_t length);
errcode_t ej_home_read(struct ej_home *home, uint64_t offset, void *data, size_t length);
/* Writes what is waiting. Does not flush. */
errcode_t ej_home_drain(struct ej_home *home);

#endif
