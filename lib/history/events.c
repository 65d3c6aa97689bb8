/* events.c - making events of what one step did to a file's inode and to its names. */
#include "base/bytes.h"
#include "history/tracer.h"

const char *ej_event_kind_name(enum ej_event_kind kind)
{
	static const char *const names[] = {
		[EJ_EVENT_CREATE] = "create", [EJ_EVENT_DELETE] = "delete",
		[EJ_EVENT_RENAME] = "rename", [EJ_EVENT_LINK] = "link",
		[EJ_EVENT_WRITE] = "write",   [EJ_EVENT_ATTR] = "attr",
	};

	return names[kind];
}

struct ej_inode_change *ej_tracer_change_of(const struct ej_tracer *tracer, uint32_t life)
{
	const struct ej_map_entry *place = ej_map_find(&tracer->places, life);

	return place ? &tracer->changes.items[place->number] : NULL;
}

errcode_t ej_tracer_change(struct ej_tracer *tracer, uint32_t life, struct ej_inode_change **change)
{
	struct ej_map_entry *place;

	*change = ej_tracer_change_of(tracer, life);
	if (*change)
		return 0;
	EJ_TRY(EJ_PUSH_LEAN(&tracer->changes, (struct ej_inode_change){ .life = life,
									.names_before = 1,
									.names_after = 1,
									.unseen = true }));
	EJ_TRY(ej_map_insert(&tracer->places, life, &place));
	place->number = tracer->changes.count - 1;
	*change = &tracer->changes.items[place->number];
	return 0;
}

errcode_t ej_tracer_move(struct ej_tracer *tracer, struct ej_move move,
			 const struct ej_entry *entry)
{
	ej_text *texts = &tracer->move_texts;

	EJ_TRY(EJ_RESERVE(texts, texts->count + entry->length + 1));
	move.inode = entry->inode;
	move.text_at = texts->count;
	memcpy(texts->items + texts->count, entry->name, entry->length);
	texts->count += entry->length;
	texts->items[texts->count++] = '\0';
	return EJ_PUSH(&tracer->moves, move);
}

static int compare_names(const struct ej_move *left, const struct ej_move *right)
{
	if (left->life != right->life)
		return left->life < right->life ? -1 : 1;
	if (left->parent != right->parent)
		return left->parent < right->parent ? -1 : 1;
	return strcmp(left->text, right->text);
}

static int compare_moves(const void *left, const void *right)
{
	const int order = compare_names(left, right);

	return order ? order
		     : (int)((const struct ej_move *)left)->kind -
			       (int)((const struct ej_move *)right)->kind;
}

/* One life in one step. */
struct settlement {
	struct ej_tracer *tracer;
	struct ej_inode_change *change;
	struct ej_move *moves;
	size_t count;
	int64_t tally[EJ_CANCELLED + 1];
	size_t cursors[EJ_CANCELLED];
};

static void set_kind(struct settlement *file, struct ej_move *move, enum ej_move_kind kind)
{
	file->tally[move->kind]--;
	file->tally[kind]++;
	move->kind = kind;
}

/* A name that is there before and after has only moved, within its block or to another. */
static void cancel_pairs(struct settlement *file)
{
	for (size_t i = 0; i < file->count; i++)
		file->tally[file->moves[i].kind]++;
	for (size_t first = 0, end; first < file->count; first = end) {
		struct ej_move *moves = file->moves;
		size_t removed = first;

		for (end = first; end < file->count && !compare_names(&moves[first], &moves[end]);
		     end++) {
			if (moves[end].kind == EJ_MAYBE_REMOVED && end > first) {
				set_kind(file, &moves[end], EJ_CANCELLED);
			} else if (moves[end].kind != EJ_REMOVED &&
				   moves[removed].kind == EJ_REMOVED) {
				set_kind(file, &moves[removed++], EJ_CANCELLED);
				set_kind(file, &moves[end], EJ_CANCELLED);
			}
		}
	}
}

static struct ej_move *next_move(struct settlement *file, enum ej_move_kind kind)
{
	while (file->cursors[kind] < file->count)
		if (file->moves[file->cursors[kind]++].kind == kind)
			return &file->moves[file->cursors[kind] - 1];
	return NULL;
}

/* By how many names the file gained, going by its link count, or else by the least surprise. */
static int64_t expected_gain(const struct settlement *file)
{
	const struct ej_inode_change *change = file->change;
	const int64_t seen = file->tally[EJ_ADDED] - file->tally[EJ_REMOVED];
	const int64_t after = change->names_after;

	if (change->names_before != EJ_NONE)
		return after - change->names_before;
	if (!after)
		return seen < 0 ? seen : -1;
	if (seen > 0)
		return seen < after ? seen : after - 1;
	return seen + file->tally[EJ_MAYBE_ADDED] < 0 ? seen + file->tally[EJ_MAYBE_ADDED] : 0;
}

/* Believes as many doubtful moves as the count calls for. Returns the gain that is unexplained. */
static int64_t promote(struct settlement *file)
{
	int64_t missing = expected_gain(file) - file->tally[EJ_ADDED] + file->tally[EJ_REMOVED];
	struct ej_move *move;

	for (; missing > 0 && (move = next_move(file, EJ_MAYBE_ADDED)); missing--) {
		/* All names of a new file are new. */
		move->inferred &= file->change->names_before != 0;
		set_kind(file, move, EJ_ADDED);
	}
	for (; missing < 0 && (move = next_move(file, EJ_MAYBE_REMOVED)); missing++)
		set_kind(file, move, EJ_REMOVED);
	return missing;
}

/* `from` and `to` are NULL where a name is unknown, or plays no part. */
static errcode_t emit(struct settlement *file, enum ej_event_kind kind, const struct ej_move *from,
		      const struct ej_move *to)
{
	struct ej_history *history = file->tracer->history;
	const struct ej_inode_change *change = file->change;
	const bool removes = kind == EJ_EVENT_DELETE || kind == EJ_EVENT_RENAME;
	const bool adds = kind != EJ_EVENT_DELETE && kind < EJ_EVENT_WRITE;
	struct ej_event event = {
		.size = change->size,
		.has_size = change->has_size,
		.step = file->tracer->step,
		.life = change->life,
		.name = EJ_NONE,
		.old_name = EJ_NONE,
		.kind = (uint8_t)kind,
		.permissions = change->permissions,
		.inferred = change->inferred || (from ? from->inferred : removes) ||
			    (to ? to->inferred : adds),
	};

	if (change->names_before)
		event.old_permissions = change->old_permissions;
	if (kind == EJ_EVENT_CREATE || kind == EJ_EVENT_ATTR) {
		event.set_back = change->set_back;
		memcpy(event.shifts, change->shifts, sizeof(event.shifts));
	}
	file->tracer->has_renames |= kind == EJ_EVENT_RENAME;
	if (from)
		EJ_TRY(ej_name_remove(history, from, event.step,
				      kind == EJ_EVENT_RENAME ? &event.old_name : &event.name));
	if (to)
		EJ_TRY(ej_name_add(history, to, event.step, &event.name));
	if (kind >= EJ_EVENT_WRITE || (kind == EJ_EVENT_DELETE && !from && !change->names_after))
		event.name = ej_name_current(history, change->life);
	if (kind == EJ_EVENT_ATTR)
		event.differences = (uint8_t)(change->differences & ~(uint32_t)EJ_DIFFERS_CONTENT);
	history->lives.items[change->life].wanted |= event.name == EJ_NONE;
	return EJ_PUSH_LEAN(&file->tracer->events, event);
}

static errcode_t emit_names(struct settlement *file)
{
	const ej_events *events = &file->tracer->events;
	const struct ej_inode_change *change = file->change;
	const int64_t missing = promote(file);
	/* Without a sign in the inode, only what pairs up is believed. */
	int64_t removals = file->tally[EJ_REMOVED] + (missing < 0 && !change->unseen);
	int64_t additions = file->tally[EJ_ADDED] + (missing > 0 && !change->unseen);
	bool is_first = change->names_before == 0;

	for (; removals && additions; removals--, additions--) {
		const struct ej_move *from = next_move(file, EJ_REMOVED);

		EJ_TRY(emit(file, EJ_EVENT_RENAME, from, next_move(file, EJ_ADDED)));
	}
	if (change->unseen)
		return 0;
	for (; additions; additions--, is_first = false)
		EJ_TRY(emit(file, is_first ? EJ_EVENT_CREATE : EJ_EVENT_LINK, NULL,
			    next_move(file, EJ_ADDED)));
	for (; removals; removals--) {
		EJ_TRY(emit(file, EJ_EVENT_DELETE, next_move(file, EJ_REMOVED), NULL));
		events->items[events->count - 1].is_last = removals == 1 && !change->names_after;
	}
	return 0;
}

static errcode_t settle_file(struct settlement *file)
{
	struct ej_history *history = file->tracer->history;
	struct ej_inode_change *change = file->change;
	const size_t events = file->tracer->events.count;

	change->settled = true;
	cancel_pairs(file);
	/* A birth that only the times suggest, and no directory bears out, was none. */
	if (change->inferred && !change->names_before && !file->tally[EJ_ADDED] &&
	    !file->tally[EJ_MAYBE_ADDED]) {
		history->lives.items[change->life].born = 0;
		return 0;
	}
	/* One that a directory's earlier version bears out is certain. */
	for (size_t i = 0; !change->names_before && i < file->count; i++)
		change->inferred &= file->moves[i].kind != EJ_ADDED || file->moves[i].inferred;
	EJ_TRY(emit_names(file));
	if (!change->names_after)
		return 0;
	if (change->differences & EJ_DIFFERS_CONTENT)
		EJ_TRY(emit(file, EJ_EVENT_WRITE, NULL, NULL));
	if (change->names_before && (change->differences & ~(uint32_t)EJ_DIFFERS_CONTENT ||
				     (change->touched && file->tracer->events.count == events)))
		EJ_TRY(emit(file, EJ_EVENT_ATTR, NULL, NULL));
	return 0;
}

errcode_t ej_tracer_conclude(struct ej_tracer *tracer)
{
	struct ej_move *moves = tracer->moves.items;

	for (size_t i = 0; i < tracer->moves.count; i++)
		moves[i].text = tracer->move_texts.items + moves[i].text_at;
	EJ_SORT(&tracer->moves, compare_moves);
	for (size_t first = 0, end; first < tracer->moves.count; first = end) {
		struct settlement file = { .tracer = tracer, .moves = moves + first };

		for (end = first;
		     end < tracer->moves.count && moves[end].life == moves[first].life;)
			end++;
		file.count = end - first;
		EJ_TRY(ej_tracer_change(tracer, moves[first].life, &file.change));
		EJ_TRY(settle_file(&file));
	}
	for (size_t i = 0; i < tracer->changes.count; i++)
		if (!tracer->changes.items[i].settled)
			EJ_TRY(settle_file(&(struct settlement){
				.tracer = tracer, .change = &tracer->changes.items[i] }));
	EJ_TRY(ej_tracer_order(tracer));
	for (size_t i = 0; i < tracer->changes.count; i++)
		ej_map_remove(&tracer->places, tracer->changes.items[i].life);
	tracer->events.count = 0;
	tracer->changes.count = tracer->moves.count = tracer->move_texts.count = 0;
	return 0;
}
