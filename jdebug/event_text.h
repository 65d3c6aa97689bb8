/* event_text.h - an event in words, and as JSON. */
#ifndef JDEBUG_EVENT_TEXT_H
#define JDEBUG_EVENT_TEXT_H

#include "filter.h"
#include "history/deleted_file.h"

/* Nothing in it comes from a name. */
struct event_words {
	char text[320];
};

/* Such as "size 12", or "mode 0644 to 0600, flags". It may be empty. */
struct event_words event_changes(const struct ej_event *event);
/* Such as "mtime set back to 2001-01-01T00:00:00Z". It may be empty. */
struct event_words event_set_back(const struct ej_event *event);
/* "live", "old" or "fast". */
const char *event_source(const struct ej_step *step);

uint64_t recoverable_bytes(const struct ej_deleted_file *file);
/* In percent, rounded down, so that 100 is all of it. */
uint64_t recoverable_share(const struct ej_deleted_file *file);

/* With `file`, as `deleted` has it; else as `timeline`. */
json_object *event_to_json(const struct filter *filter, const struct ej_event *event,
			   const struct ej_deleted_file *file);
void add_deleted_file(json_object *object, const struct ej_deleted_file *file);

#endif
