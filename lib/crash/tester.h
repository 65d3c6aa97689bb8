/* tester.h - trying the states that a power cut during a recorded run could have left. */
#ifndef EJ_CRASH_TESTER_H
#define EJ_CRASH_TESTER_H

#include "base/parallel.h"
#include "crash/cause.h"

struct ej_crash_test {
	const char *trace_path;
	const ej_member_names *members; /* that shared the journal, as they were; may be NULL */
	uint64_t states, seed;
	uint64_t depth; /* see ej_crash_model */
	enum ej_delay delay;
	uint64_t drop_flush;	  /* see ej_trace_read() */
	const char *const *check; /* a command's words, or NULL */
	const char *save_path;	  /* for the smallest failing state; NULL to skip the search */
	const struct ej_progress *progress;
};

/* Bucket 0 is no reordering, and bucket n reordering by less than 2^n writes; the last takes the
 * rest. */
enum { EJ_DEPTH_BUCKETS = 10 };

struct ej_crash_result {
	uint64_t writes, flushes, epochs, exhaustive_epochs;
	uint64_t tried, failed;
	uint64_t failed_by_cause[EJ_CAUSES];
	uint64_t tried_by_depth[EJ_DEPTH_BUCKETS], failed_by_depth[EJ_DEPTH_BUCKETS];

	/* The earliest failing state, made as small as it would go. */
	char fault[EJ_MESSAGE_MAX];
	uint64_t fault_flushes, fault_writes, fault_lost_units;
};

/* `base` is the image as it was when the recording began. It is only read. */
errcode_t ej_crash_test(struct ej_image *base, const struct ej_crash_test *test,
			struct ej_crash_result *result);

#endif
