/* fleet.h - many images, a few at a time. */
#ifndef JFSCK_FLEET_H
#define JFSCK_FLEET_H

#include "base/error.h"

/* Calls `check` for each image, in up to `jobs` threads, and returns the or of the statuses. */
int run_fleet(char *const *images, size_t count, size_t jobs,
	      int (*check)(const char *image, const void *context), const void *context);

#endif
