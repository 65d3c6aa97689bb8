/* clock.h - the time that goes into images. */
#ifndef EJ_BASE_CLOCK_H
#define EJ_BASE_CLOCK_H

#include <stdbool.h>
#include <stdint.h>

struct ej_time {
	uint64_t seconds;
	uint32_t nanoseconds;
};

/* The wall clock, or SOURCE_DATE_EPOCH if that is set. */
struct ej_time ej_now(void);
/* Whether SOURCE_DATE_EPOCH asks for reproducible bytes. */
bool ej_clock_is_fixed(void);
/* For intervals. */
uint64_t ej_monotonic_ms(void);

#endif
