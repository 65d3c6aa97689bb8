/* timeline.c - timeline and history. */
#include <inttypes.h>

#include "cli/text.h"
#include "filter.h"
#include "reading.h"

static errcode_t print_json(void *context, const struct filter *filter,
			    const struct ej_event *event)
{
	json_object *object = event_to_json(filter, event);

	(void)context;
	if (event->kind == EJ_EVENT_DELETE)
		ej_json_bool(object, "last_name", event->is_last);
	if (event->kind == EJ_EVENT_RENAME)
		ej_json_bool(object, "circular", event->circular);
	if (event->kind == EJ_EVENT_ATTR) {
		json_object *changed = ej_json_array(object, "changed");

		for (uint32_t bits = event->differences; bits; bits &= bits - 1)
			ej_json_append_text(changed, ej_difference_name(bits));
	}
	ej_json_print(object);
	return 0;
}

static errcode_t print_text(void *context, const struct filter *filter,
			    const struct ej_event *event)
{
	const struct ej_step *step = &filter->history->steps.items[event->step];
	const struct ej_life *life = &filter->history->lives.items[event->life];
	const char *separator = "  ";

	(void)context;
	if (!filter->matches && !ej_cli.quiet)
		printf("%10s  %-27s  %-6s  %8s  %s\n", "TID", "TIME", "EVENT", "INODE", "PATH");
	printf("%10u  %-27s  %-6s  %8u  ", step->tid, ej_time_text(step->time).text,
	       ej_event_kind_name(event->kind), life->inode);
	if (event->kind == EJ_EVENT_RENAME) {
		print_name(filter->old_path.items);
		printf(" -> ");
	}
	print_name(filter->path.items);
	if (LINUX_S_ISDIR(life->mode) && filter->path.count > 1)
		putchar('/');
	if (event->kind == EJ_EVENT_WRITE)
		printf("  size %" PRIu64, event->size);
	for (uint32_t bits = event->differences; bits; bits &= bits - 1, separator = ", ")
		printf("%s%s", separator, ej_difference_name(bits));
	printf("%s%s%s\n", event->circular ? "  (circular)" : "",
	       step->is_fast ? "  (fast commit)" : "", event->inferred ? "  (inferred)" : "");
	return 0;
}

static errcode_t print_events(const struct session *session, struct filter *filter)
{
	const bool hides_some = !filter->with_old && session->inspection->all->first_live;

	EJ_TRY(filter_visit(filter, ej_cli.json ? print_json : print_text, NULL));
	if (!filter->matches)
		ej_cli_result(session->image, "no events%s",
			      hides_some ? " in the live log; --all adds the old transactions"
					 : "");
	return 0;
}

errcode_t run_timeline(struct session *session, const struct call *call)
{
	const bool with_old = option(call, "--all") != NULL;
	struct filter filter;

	if (!with_old &&
	    (!session->inspection->history || session->inspection->image->journal_error))
		EJ_TRY(read_live(session));

	errcode_t err = filter_open(session, call, option(call, "--path"), &filter);
	filter.with_old = with_old;
	if (!err)
		err = print_events(session, &filter);
	filter_free(&filter);
	return err;
}

errcode_t run_history(struct session *session, const struct call *call)
{
	struct filter filter;
	errcode_t err = filter_open(session, call, NULL, &filter);

	if (!err)
		err = ej_history_select(session->inspection->history, call->operands.items[0],
					&filter.lives);
	if (!err)
		err = print_events(session, &filter);
	filter_free(&filter);
	return err;
}
