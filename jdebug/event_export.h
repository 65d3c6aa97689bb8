/* event_export.h - events in the forms that other programs read, for --as and --json. */
#ifndef JDEBUG_EVENT_EXPORT_H
#define JDEBUG_EVENT_EXPORT_H

#include "event_text.h"

struct event_export {
	const struct export_form *form; /* NULL for a listing that people read */
	bool of_deleted;
	size_t timeless; /* events that the reader will pass over */
};

errcode_t export_choose(const struct call *call, bool of_deleted, struct event_export *export);
/* Comes before the first event, once nothing can be wrong with the command. */
void export_begin(const struct event_export *export);
/* `file` is NULL unless they are of deleted files. */
errcode_t export_event(struct event_export *export, const struct filter *filter,
		       const struct ej_event *event, const struct ej_deleted_file *file);
/* `remark` may be NULL. It goes where it cannot be taken for an event. */
void export_end(const struct session *session, const struct event_export *export,
		const char *remark);

#endif
