/* moment.h - a point in a journal's past, named by a transaction or by the clock. */
#ifndef EJ_HISTORY_MOMENT_H
#define EJ_HISTORY_MOMENT_H

#include "journal/fast_log.h"

/* Just after a transaction, or else the present: what recovery would leave. */
struct ej_moment {
	bool is_past;
	uint32_t tid;
	bool is_time; /* `time_us` stands for the transaction, until it is resolved */
	uint64_t time_us;
	bool omits_fast; /* some fast commits were made by then, but they count only together */
};

/* A bare number is a transaction. A time stands for its end: a date, for that of the day. */
errcode_t ej_moment_parse(const char *what, const char *text, struct ej_moment *moment);
/* Turns a time into the transaction that committed last by then. */
errcode_t ej_moment_resolve(const struct ej_log *log, const struct ej_fast_log *fast,
			    struct ej_moment *moment);

#endif
