/* unit.h - what all unit tests share. */
#ifndef UNIT_H
#define UNIT_H

#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>

#include <cmocka.h>

/* Property tests draw from this, so that every run is the same. */
static inline uint32_t draw(uint64_t *seed, uint32_t below)
{
	*seed = *seed * 6364136223846793005ULL + 1442695040888963407ULL;
	return (uint32_t)(*seed >> 33) % below;
}

#define TEST(name) static void name(__attribute__((unused)) void **state)

/* Each runs a file's tests, and returns how many failed. */
int test_base(void);
int test_compact(void);
int test_engine(void);
int test_engine_cuts(void);
int test_engine_refusals(void);
int test_engine_threads(void);
int test_engine_waits(void);
int test_format(void);
int test_limits(void);
int test_recovery_cuts(void);

#endif
