#include "filter.h"

#include <fnmatch.h>

#include "base/period.h"
#include "reading.h"

static errcode_t parse_time(const struct call *call, const char *name, bool is_end, uint64_t *time)
{
	struct ej_period period;

	if (!option(call, name))
		return 0;
	EJ_TRY(ej_parse_period(name, option(call, name), &period));
	*time = is_end ? period.last_us : period.first_us;
	return 0;
}

static errcode_t parse_tid(const struct call *call, const char *name, bool *given, uint32_t *tid)
{
	uint64_t number = 0;

	*given = option(call, name) != NULL;
	if (*given)
		EJ_TRY(parse_number(name, option(call, name), UINT32_MAX, &number));
	*tid = (uint32_t)number;
	return 0;
}

static errcode_t parse_kinds(const char *list, uint32_t *kinds)
{
	*kinds = list ? 0 : UINT32_MAX;
	for (const char *at = list; at; at = *at ? at + 1 : NULL) {
		const size_t length = strcspn(at, ",");
		enum ej_event_kind kind = 0;

		while (kind < EJ_EVENT_KINDS && (strlen(ej_event_kind_name(kind)) != length ||
						 memcmp(at, ej_event_kind_name(kind), length) != 0))
			kind++;
		if (kind == EJ_EVENT_KINDS)
			return ej_fail(EJ_ET_USAGE,
				       "--event takes create, delete, rename, link, write or attr, "
				       "not '%s'",
				       list);
		*kinds |= 1U << kind;
		at += length;
	}
	return 0;
}

errcode_t filter_open(struct session *session, const struct call *call, const char *path,
		      struct filter *filter)
{
	struct ej_moment moment;

	*filter = (struct filter){ .with_old = true, .until_us = UINT64_MAX };
	EJ_TRY(parse_time(call, "--since", false, &filter->since_us));
	EJ_TRY(parse_time(call, "--until", true, &filter->until_us));
	EJ_TRY(parse_tid(call, "--from", &filter->has_from, &filter->from_tid));
	EJ_TRY(parse_tid(call, "--to", &filter->has_to, &filter->to_tid));
	EJ_TRY(parse_kinds(option(call, "--event"), &filter->kinds));
	if (path)
		EJ_TRY(ej_path_normalize(path, &filter->pattern));
	EJ_TRY(moment_of(session, call, &moment));
	EJ_TRY(read_history(session));
	filter->history = session->inspection->history;
	return ej_inspection_find_step(session->inspection, moment, &filter->last_step);
}

void filter_free(struct filter *filter)
{
	free(filter->lives);
	free(filter->pattern.items);
	free(filter->path.items);
	free(filter->old_path.items);
}

bool filter_is_narrowed(const struct filter *filter)
{
	return filter->since_us || filter->until_us != UINT64_MAX || filter->has_from ||
	       filter->has_to || filter->pattern.items;
}

/* Only where the journal's numbers wrap can a small one be later than a large one. */
static bool is_later(const struct ej_history *history, uint32_t tid, uint32_t other)
{
	const bool wraps =
		history->steps.items[0].tid > history->steps.items[history->steps.count - 1].tid;

	return wraps ? ej_tid_after(tid, other) : tid > other;
}

bool filter_passes(const struct filter *filter, const struct ej_event *event)
{
	const struct ej_step *step = &filter->history->steps.items[event->step];
	const uint64_t time = ej_time_us(step->time);

	return (filter->with_old || !step->is_old) && event->step <= filter->last_step &&
	       time >= filter->since_us && time <= filter->until_us &&
	       !(filter->has_from && is_later(filter->history, filter->from_tid, step->tid)) &&
	       !(filter->has_to && is_later(filter->history, step->tid, filter->to_tid)) &&
	       filter->kinds >> event->kind & 1 && (!filter->lives || filter->lives[event->life]);
}

bool filter_passes_path(const struct filter *filter, const char *path)
{
	const char *pattern = filter->pattern.items;

	return !pattern || ej_path_is_under(path, pattern) ||
	       !fnmatch(pattern, path, FNM_LEADING_DIR);
}

errcode_t filter_visit(struct filter *filter, event_visitor *visit, void *context)
{
	const struct ej_history *history = filter->history;

	for (struct ej_event_cursor at = { 0 }; ej_event_next(&history->events, &at);) {
		const struct ej_event *event = &at.event;
		const bool is_rename = event->kind == EJ_EVENT_RENAME;

		if (!filter_passes(filter, event))
			continue;
		EJ_TRY((filter->former_paths ? ej_event_former_path
					     : ej_event_path)(history, event, &filter->path));
		if (is_rename)
			EJ_TRY(ej_event_old_path(history, event, &filter->old_path));
		if (!filter_passes_path(filter, filter->path.items) &&
		    !(is_rename && filter_passes_path(filter, filter->old_path.items)))
			continue;
		EJ_TRY(visit(context, filter, event));
		filter->matches++;
		EJ_TRY(check_output());
	}
	return 0;
}
