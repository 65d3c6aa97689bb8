/* order.c - a transaction has no order inside, so its events are given one that could have been. */
#include "history/tracer.h"

enum rank {
	RANK_DELETE,
	RANK_DELETE_DIRECTORY,
	RANK_CREATE_FOR_RENAME,
	RANK_RENAME,
	RANK_DELETE_AFTER_RENAME,
	RANK_CREATE,
	RANK_LINK,
	RANK_CHANGE,
};

static const enum ej_phase phases[] = {
	[RANK_DELETE] = EJ_PHASE_DELETE,
	[RANK_DELETE_DIRECTORY] = EJ_PHASE_DELETE,
	[RANK_CREATE_FOR_RENAME] = EJ_PHASE_MKDIR,
	[RANK_RENAME] = EJ_PHASE_RENAME,
	[RANK_DELETE_AFTER_RENAME] = EJ_PHASE_LATE_RMDIR,
	[RANK_CREATE] = EJ_PHASE_REST,
	[RANK_LINK] = EJ_PHASE_REST,
	[RANK_CHANGE] = EJ_PHASE_REST,
};

struct ranked {
	enum rank rank;
	int depth;
	struct timespec time;
	size_t place;
};

/* Counts the directories above a name that this step made or removed, and may mark them. */
static int climb(const struct ej_tracer *tracer, uint32_t name, bool marks)
{
	const struct ej_history *history = tracer->history;
	int depth = 0;

	for (; name != EJ_NONE && depth < EJ_MAX_DEPTH; depth++) {
		const uint32_t parent = history->names.items[name].parent;
		const struct ej_life *life = &history->lives.items[parent];

		if (life->born != tracer->step && life->died != tracer->step)
			break;

		struct ej_inode_change *change = marks ? ej_tracer_change_of(tracer, parent) : NULL;
		if (change)
			change->on_rename_path = true;
		name = life->last_name;
	}
	return depth;
}

static struct ranked rank_event(const struct ej_tracer *tracer, size_t place)
{
	const struct ej_event *event = &tracer->events.items[place];
	const struct ej_inode_change *change = ej_tracer_change_of(tracer, event->life);
	struct ranked ranked = { RANK_CHANGE, 0, change->time, place };

	if (event->kind == EJ_EVENT_DELETE) {
		ranked.rank = RANK_DELETE;
		if (LINUX_S_ISDIR(tracer->history->lives.items[event->life].mode)) {
			ranked.rank = change->on_rename_path ? RANK_DELETE_AFTER_RENAME
							     : RANK_DELETE_DIRECTORY;
			ranked.depth = -climb(tracer, event->name, false);
		}
	} else if (event->kind == EJ_EVENT_CREATE) {
		ranked.rank = change->on_rename_path ? RANK_CREATE_FOR_RENAME : RANK_CREATE;
		ranked.depth = climb(tracer, event->name, false);
	} else if (event->kind < EJ_EVENT_WRITE) {
		ranked.rank = event->kind == EJ_EVENT_RENAME ? RANK_RENAME : RANK_LINK;
	}
	return ranked;
}

static int compare_ranked(const void *left_item, const void *right_item)
{
	const struct ranked *left = left_item;
	const struct ranked *right = right_item;
	const int by_time = ej_compare_times(left->time, right->time);

	if (left->rank != right->rank)
		return (int)left->rank - (int)right->rank;
	if (left->depth != right->depth)
		return left->depth - right->depth;
	return by_time ? by_time : (left->place > right->place) - (left->place < right->place);
}

errcode_t ej_tracer_order(struct ej_tracer *tracer)
{
	struct ej_event *events = tracer->events.items;
	const size_t count = tracer->events.count;
	errcode_t err = 0;

	if (!count)
		return 0;

	struct ranked *ranked = calloc(count, sizeof(*ranked));
	if (!ranked)
		return ENOMEM;
	for (size_t i = 0; i < count; i++)
		if (events[i].kind == EJ_EVENT_RENAME) {
			climb(tracer, events[i].name, true);
			climb(tracer, events[i].old_name, true);
		}
	for (size_t i = 0; i < count; i++)
		ranked[i] = rank_event(tracer, i);
	ej_sort(ranked, count, sizeof(*ranked), compare_ranked);
	for (size_t i = 0; !err && i < count; i++) {
		struct ej_event *event = &events[ranked[i].place];

		event->phase = (uint8_t)phases[ranked[i].rank];
		err = ej_event_append(&tracer->history->events, event);
	}
	free(ranked);
	return err;
}
