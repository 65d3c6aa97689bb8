/* event_list.h - events, in order. Each is stored as what differs from the one before it. */
#ifndef EJ_HISTORY_EVENT_LIST_H
#define EJ_HISTORY_EVENT_LIST_H

#include "base/array.h"
#include "history/inode_diff.h"

enum ej_event_kind {
	EJ_EVENT_CREATE,
	EJ_EVENT_DELETE,
	EJ_EVENT_RENAME,
	EJ_EVENT_LINK,
	EJ_EVENT_WRITE,
	EJ_EVENT_ATTR,
	EJ_EVENT_KINDS,
};

/* The order of events within a step. knots.c explains the two rounds of renames. */
enum ej_phase {
	EJ_PHASE_DELETE,
	EJ_PHASE_RENAME,
	EJ_PHASE_RMDIR,
	EJ_PHASE_MKDIR,
	EJ_PHASE_LATE_RENAME,
	EJ_PHASE_LATE_RMDIR,
	EJ_PHASE_REST,
};

/* It has no padding, and the fields that most often differ come first. */
struct ej_event {
	uint64_t size; /* afterwards; for a deletion, before */
	uint32_t life;
	uint32_t name, old_name; /* either may be unknown */
	uint32_t step;
	uint8_t kind;	     /* an ej_event_kind */
	uint8_t phase;	     /* an ej_phase */
	uint8_t differences; /* ej_difference bits */
	uint8_t set_back;    /* a bit for each ej_stamp */
	bool inferred;	     /* from times and counts, as no earlier version survives */
	bool has_size;
	bool is_last;			   /* of a deletion: the file is gone with it */
	bool circular;			   /* of a rename: it and others take each other's names */
	struct ej_permissions permissions; /* as `size` */
	struct ej_permissions old_permissions; /* before the step */
	bool steps_aside; /* of a rename: to a name that did not last until the commit */
	uint8_t unused[7];
	struct ej_time_shift shifts[EJ_STAMPS]; /* only those in `set_back` have a meaning */
};

typedef EJ_ARRAY(struct ej_event) ej_events;

/* A zeroed one is empty; free(list.bytes.items) ends one. */
struct ej_event_list {
	EJ_ARRAY(uint8_t) bytes;
	struct ej_event last;
};

/* A zeroed one stands before the first event. */
struct ej_event_cursor {
	struct ej_event event;
	size_t offset;
};

errcode_t ej_event_append(struct ej_event_list *list, const struct ej_event *event);
/* False at the end. */
bool ej_event_next(const struct ej_event_list *list, struct ej_event_cursor *cursor);

#endif
