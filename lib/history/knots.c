/*
 * knots.c - renames that depend on each other, or on directories that come or go in the same step.
 *
 * A step's renames happen in up to two rounds, and those of a round at once. Between the rounds,
 * directories are removed to free their names, and made to receive files. A file that must leave
 * before that, and can arrive only after it, has had a name that no transaction shows.
 */
#include "format/crc.h"
#include "history/tracer.h"

struct strand {
	uint64_t order; /* the phase, and below it the place within */
	struct ej_event event;
	struct strand *heir; /* takes the name that this one gives up */
	bool waits;	     /* it is some rename's heir */
	bool placed;
};

struct knot {
	struct ej_history *history;
	EJ_ARRAY(struct strand) strands;
	struct ej_map takers;  /* digest of a directory and a name in it -> strand */
	struct ej_map cleared; /* the lives of directories that go between the rounds */
};

static const struct ej_name *name_of(const struct knot *knot, uint32_t name)
{
	return name == EJ_NONE ? NULL : &knot->history->names.items[name];
}

static uint64_t digest_of(const struct knot *knot, const struct ej_name *name)
{
	const char *text = knot->history->texts.items + name->text;

	return (uint64_t)name->parent << 32 | ej_crc32c(~0U, text, strlen(text));
}

static bool is_rename(const struct strand *strand)
{
	return strand->event.kind == EJ_EVENT_RENAME;
}

static errcode_t find_heirs(struct knot *knot)
{
	for (size_t i = 0; i < knot->strands.count; i++) {
		struct strand *strand = &knot->strands.items[i];
		const struct ej_name *name = name_of(knot, strand->event.name);

		if (name && (is_rename(strand) || strand->event.phase == EJ_PHASE_MKDIR))
			EJ_TRY(ej_map_put(&knot->takers, digest_of(knot, name), strand));
	}
	for (size_t i = 0; i < knot->strands.count; i++) {
		struct strand *strand = &knot->strands.items[i];
		const struct ej_name *left = name_of(
			knot, strand->event.phase == EJ_PHASE_LATE_RMDIR ? strand->event.name
									 : strand->event.old_name);

		strand->heir = left ? ej_map_get(&knot->takers, digest_of(knot, left)) : NULL;
		if (strand->heir && is_rename(strand))
			strand->heir->waits = true;
	}
	return 0;
}

/* Moves a rename to the second round, with those that wait for its old name. */
static errcode_t postpone(const struct knot *knot, struct strand *strand)
{
	for (; strand && strand->event.phase == EJ_PHASE_RENAME; strand = strand->heir) {
		const struct ej_name *left = name_of(knot, strand->event.old_name);
		struct ej_map_entry *detour;

		strand->event.phase = EJ_PHASE_LATE_RENAME;
		EJ_TRY(ej_map_insert(&knot->history->late_names, strand->event.name, &detour));
		detour->number = left && (ej_map_find(&knot->cleared, left->parent) ||
					  (strand->heir && !is_rename(strand->heir)));
		if (detour->number)
			break;
	}
	return 0;
}

static errcode_t assign_rounds(struct knot *knot)
{
	struct strand *strands = knot->strands.items;

	/* Backwards, a directory comes before those in it. */
	for (size_t i = knot->strands.count; i-- > 0;) {
		struct ej_event *event = &strands[i].event;
		const struct ej_name *name = name_of(knot, event->name);

		if (event->phase != EJ_PHASE_LATE_RMDIR || !name ||
		    (!strands[i].heir && !ej_map_find(&knot->cleared, name->parent)))
			continue;
		event->phase = EJ_PHASE_RMDIR;
		EJ_TRY(ej_map_put(&knot->cleared, event->life, NULL));
	}
	for (size_t i = 0; i < knot->strands.count; i++) {
		const struct ej_event *event = &strands[i].event;
		const struct ej_name *name = name_of(knot, event->name);

		if (event->phase == EJ_PHASE_RMDIR)
			EJ_TRY(postpone(knot, strands[i].heir));
		else if (name && knot->history->lives.items[name->parent].born == event->step)
			EJ_TRY(postpone(knot, &strands[i]));
	}
	return 0;
}

/* A directory cannot wait in its old place if the first round moves that place into it. */
static bool is_inside_itself(const struct knot *knot, const struct ej_event *event)
{
	uint32_t life = event->life;

	for (uint32_t depth = 0; depth < EJ_MAX_DEPTH; depth++) {
		const struct ej_name *name =
			name_of(knot, ej_name_between_rounds(knot->history, life, event->step));

		if (!name)
			break;
		life = name->parent;
		if (life == event->life)
			return true;
	}
	return false;
}

static errcode_t add_detours(struct knot *knot)
{
	for (size_t i = 0, count = knot->strands.count; i < count; i++) {
		struct ej_event *event = &knot->strands.items[i].event;

		if (event->phase != EJ_PHASE_LATE_RENAME)
			continue;

		struct ej_map_entry *detour = ej_map_find(&knot->history->late_names, event->name);
		detour->number |= is_inside_itself(knot, event);
		if (!detour->number)
			continue;
		event->inferred = true;

		struct strand away = { (uint64_t)EJ_PHASE_RENAME << 32, .event = *event };
		away.event.phase = EJ_PHASE_RENAME;
		away.event.name = event->old_name = EJ_NONE;
		away.event.steps_aside = true;
		EJ_TRY(EJ_PUSH(&knot->strands, away));
	}
	return 0;
}

/* A rename follows the one that frees its name. What is then left over goes in circles. */
static void put_in_order(const struct knot *knot)
{
	uint32_t place = 0;

	for (int circular = 0; circular <= 1; circular++)
		for (size_t i = 0; i < knot->strands.count; i++) {
			struct strand *strand = &knot->strands.items[i];

			if (!circular && is_rename(strand) && strand->waits)
				continue;
			while (strand && !strand->placed) {
				strand->placed = true;
				strand->order = (uint64_t)strand->event.phase << 32 | ++place;
				strand->event.circular = circular;
				strand =
					is_rename(strand) && strand->heir && is_rename(strand->heir)
						? strand->heir
						: NULL;
			}
		}
}

static errcode_t untie(struct knot *knot)
{
	bool has_rename = false;

	for (size_t i = 0; i < knot->strands.count; i++)
		has_rename |= is_rename(&knot->strands.items[i]);
	if (!has_rename)
		return 0;

	errcode_t err = find_heirs(knot);
	if (!err)
		err = assign_rounds(knot);
	ej_map_clear(&knot->takers);
	ej_map_clear(&knot->cleared);
	EJ_TRY(err);
	put_in_order(knot);
	EJ_TRY(add_detours(knot));
	EJ_SORT_BY_KEY(&knot->strands);
	return 0;
}

static errcode_t untie_all(struct knot *knot, const struct ej_event_list *tied)
{
	struct ej_event_cursor at = { 0 };

	for (bool more = ej_event_next(tied, &at); more;) {
		knot->strands.count = 0;
		for (const uint32_t step = at.event.step; more && at.event.step == step;
		     more = ej_event_next(tied, &at))
			EJ_TRY(EJ_PUSH_LEAN(&knot->strands, (struct strand){ .event = at.event }));
		EJ_TRY(untie(knot));
		for (size_t i = 0; i < knot->strands.count; i++)
			EJ_TRY(ej_event_append(&knot->history->events,
					       &knot->strands.items[i].event));
	}
	return 0;
}

errcode_t ej_history_untie_renames(struct ej_history *history)
{
	const struct ej_event_list tied = history->events;
	struct knot knot = { .history = history };

	history->events = (struct ej_event_list){ 0 };

	const errcode_t err = untie_all(&knot, &tied);
	free(knot.strands.items);
	free(tied.bytes.items);
	return err;
}
