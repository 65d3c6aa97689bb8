/* times.h - a time as a person types it. It is read as it was meant, or refused. */
#ifndef JDEBUG_TIMES_H
#define JDEBUG_TIMES_H

#include <stdint.h>

#include "base/error.h"

enum { MICROSECONDS = 1000000 };

/* All that the text names, such as a whole day for a date. In microseconds since 1970. */
struct period {
	uint64_t first_us, last_us;
};

/* `what` is for messages. */
errcode_t parse_period(const char *what, const char *text, struct period *period);

#endif
