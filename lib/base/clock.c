#include "base/clock.h"

#include <stdlib.h>
#include <time.h>

static bool fixed_seconds(uint64_t *seconds)
{
	const char *text = getenv("SOURCE_DATE_EPOCH");
	char *end;

	if (!text || *text < '0' || *text > '9')
		return false;
	*seconds = strtoull(text, &end, 10);
	return !*end;
}

bool ej_clock_is_fixed(void)
{
	uint64_t seconds;

	return fixed_seconds(&seconds);
}

struct ej_time ej_now(void)
{
	uint64_t seconds;
	struct timespec now;

	if (fixed_seconds(&seconds))
		return (struct ej_time){ seconds, 0 };
	clock_gettime(CLOCK_REALTIME, &now);
	return (struct ej_time){ (uint64_t)now.tv_sec, (uint32_t)now.tv_nsec };
}

uint64_t ej_monotonic_ms(void)
{
	struct timespec now;

	clock_gettime(CLOCK_MONOTONIC, &now);
	return (uint64_t)now.tv_sec * 1000 + (uint64_t)now.tv_nsec / 1000000;
}
