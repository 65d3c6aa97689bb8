/* journal_map.c - the ring, drawn in the terminal. */
#include <inttypes.h>
#include <unistd.h>

#include "base/bytes.h"
#include "base/size.h"
#include "history/ring_map.h"
#include "log_commands.h"
#include "reading.h"

enum { COLUMNS = 64, ROWS = 16 };

static const struct {
	char mark;
	const char *colour; /* a parameter of the terminal's SGR sequence */
} looks[] = {
	[EJ_STRETCH_FREE] = { '.', "2" },	 [EJ_STRETCH_OLD] = { 'o', "34" },
	[EJ_STRETCH_LIVE] = { '#', "32" },	 [EJ_STRETCH_FAST] = { 'f', "36" },
	[EJ_STRETCH_INCOMPLETE] = { '?', "33" }, [EJ_STRETCH_DAMAGED] = { 'X', "1;31" },
};

static bool wants_colour(void)
{
	const char *terminal = getenv("TERM");
	const char *refusal = getenv("NO_COLOR");

	return isatty(STDOUT_FILENO) && terminal && strcmp(terminal, "dumb") != 0 &&
	       !(refusal && *refusal);
}

static void print_mark(enum ej_stretch_kind kind, bool in_colour)
{
	if (in_colour)
		printf("\033[%sm%c\033[m", looks[kind].colour, looks[kind].mark);
	else
		putchar(looks[kind].mark);
}

/* Each cell shows the most notable of its blocks, so that one damaged transaction is never lost. */
static void draw(const struct ej_journal *ring, const ej_stretches *stretches)
{
	const uint64_t per_cell = ej_div_up(ring->jsb.block_count, COLUMNS * ROWS);
	const uint64_t count = ej_div_up(ring->jsb.block_count, per_cell);
	const bool in_colour = wants_colour();
	enum ej_stretch_kind cells[COLUMNS * ROWS] = { EJ_STRETCH_FREE };
	uint64_t totals[EJ_STRETCH_KINDS] = { 0 };

	for (size_t i = 0; i < stretches->count; i++) {
		const struct ej_stretch *stretch = &stretches->items[i];
		const uint64_t end =
			ej_div_up(stretch->blocks.start + stretch->blocks.count, per_cell);

		totals[stretch->kind] += stretch->blocks.count;
		for (uint64_t at = stretch->blocks.start / per_cell; at < ej_min(end, count); at++)
			cells[at] = stretch->kind > cells[at] ? stretch->kind : cells[at];
	}
	printf("%u blocks (%s), %" PRIu64 " to a cell\n", ring->jsb.block_count,
	       ej_size_text((uint64_t)ring->jsb.block_count * ring->block_size).text, per_cell);
	for (uint64_t at = 0; at < count; at++) {
		if (at % COLUMNS == 0)
			printf("%9" PRIu64 "  ", at * per_cell);
		print_mark(cells[at], in_colour);
		if (at % COLUMNS == COLUMNS - 1 || at + 1 == count)
			putchar('\n');
	}
	for (enum ej_stretch_kind kind = 0; kind < EJ_STRETCH_KINDS; kind++) {
		print_mark(kind, in_colour);
		printf(" %s %" PRIu64 "%s", ej_stretch_kind_name(kind), totals[kind],
		       kind + 1 < EJ_STRETCH_KINDS ? "   " : "\n");
	}
}

static void print_stretch(const struct ej_stretch *stretch)
{
	if (!ej_cli.json) {
		printf("%9" PRIu64 "-%-9" PRIu64 " %s", stretch->blocks.start,
		       stretch->blocks.start + stretch->blocks.count - 1,
		       ej_stretch_kind_name(stretch->kind));
		if (stretch->kind != EJ_STRETCH_FREE)
			printf(", transactions %u to %u", stretch->first_tid, stretch->last_tid);
		putchar('\n');
		return;
	}

	json_object *object = ej_json_new();
	ej_json_text(object, "state", ej_stretch_kind_name(stretch->kind));
	ej_json_number(object, "position", stretch->blocks.start);
	ej_json_number(object, "length", stretch->blocks.count);
	if (stretch->kind != EJ_STRETCH_FREE) {
		ej_json_number(object, "first_tid", stretch->first_tid);
		ej_json_number(object, "last_tid", stretch->last_tid);
	}
	ej_json_print(object);
}

errcode_t run_map(struct session *session, const struct call *call)
{
	const struct ej_inspection *inspection = session->inspection;
	ej_stretches stretches = { 0 };

	(void)call;
	EJ_TRY(read_all(session));

	const errcode_t err = ej_ring_map(inspection->all, &inspection->fast, &stretches);
	if (!err && !ej_cli.json)
		draw(inspection->all->journal, &stretches);
	for (size_t i = 0; !err && (ej_cli.json || ej_cli.verbose) && i < stretches.count; i++)
		print_stretch(&stretches.items[i]);
	free(stretches.items);
	return err;
}
