/* period.h - a time as a person types it. It is read as it was meant, or refused. */
#ifndef EJ_BASE_PERIOD_H
#define EJ_BASE_PERIOD_H

#include <stdint.h>

#include "base/clock.h"
#include "base/error.h"

enum { EJ_MICROSECONDS = 1000000 };

/* All that the text names, such as a whole day for a date. In microseconds since 1970. */
struct ej_period {
	uint64_t first_us, last_us;
};

static inline uint64_t ej_time_us(struct ej_time time)
{
	return time.seconds < INT64_MAX / EJ_MICROSECONDS
		       ? time.seconds * EJ_MICROSECONDS + time.nanoseconds / 1000
		       : UINT64_MAX;
}

/* `what` is for messages. */
errcode_t ej_parse_period(const char *what, const char *text, struct ej_period *period);

#endif
