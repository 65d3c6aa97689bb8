/* filter.h - which events a command's options ask for. */
#ifndef JDEBUG_FILTER_H
#define JDEBUG_FILTER_H

#include "command.h"

struct filter {
	const struct ej_history *history;
	bool former_paths; /* of deletions: from before any rename in their transaction */
	bool with_old;
	bool *lives; /* if set, a flag for each life; freed with the filter */

	uint64_t since_us, until_us;
	bool has_from, has_to;
	uint32_t from_tid, to_tid;
	uint32_t last_step;
	uint32_t kinds; /* a bit for each ej_event_kind */
	ej_text pattern;

	/* Of the event that is being visited. */
	ej_text path, old_path;
	size_t matches;
};

/* Reads the history too. `path` may be NULL. The caller frees *filter in any case. */
errcode_t filter_open(struct session *session, const struct call *call, const char *path,
		      struct filter *filter);
void filter_free(struct filter *filter);

/* By a time, a range of transactions or a path. */
bool filter_is_narrowed(const struct filter *filter);
/* Whether all but the path speaks for the event; and whether a path does. */
bool filter_passes(const struct filter *filter, const struct ej_event *event);
bool filter_passes_path(const struct filter *filter, const char *path);

typedef errcode_t event_visitor(void *context, const struct filter *filter,
				const struct ej_event *event);
errcode_t filter_visit(struct filter *filter, event_visitor *visit, void *context);

#endif
