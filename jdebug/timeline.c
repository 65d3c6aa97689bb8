/* timeline.c - timeline and history. */
#include "cli/text.h"
#include "event_export.h"
#include "reading.h"

static void print_text(const struct filter *filter, const struct ej_event *event)
{
	const struct ej_step *step = &filter->history->steps.items[event->step];
	const struct ej_life *life = &filter->history->lives.items[event->life];
	const struct ej_permissions permissions = event->permissions;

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
	if (event->kind == EJ_EVENT_WRITE || event->differences)
		printf("  %s", event_changes(event).text);
	if (ej_cli.verbose && permissions.mode)
		printf("  [%04o %u:%u]", permissions.mode & 07777, permissions.user,
		       permissions.group);
	if (event->set_back)
		printf("  (%s)", event_set_back(event).text);
	printf("%s%s%s\n", event->circular ? "  (circular)" : "",
	       step->is_fast ? "  (fast commit)" : "", event->inferred ? "  (inferred)" : "");
}

static errcode_t print_event(void *context, const struct filter *filter,
			     const struct ej_event *event)
{
	struct event_export *export = context;

	if (export->form)
		return export_event(export, filter, event, NULL);
	print_text(filter, event);
	return 0;
}

static errcode_t print_events(const struct session *session, struct filter *filter,
			      struct event_export *export)
{
	const char *none = !filter->with_old && session->inspection->all->first_live
				   ? "no events in the live log; --all adds the old transactions"
				   : "no events";

	export_begin(export);
	EJ_TRY(filter_visit(filter, print_event, export));
	export_end(session, export, filter->matches ? NULL : none);
	return 0;
}

errcode_t run_timeline(struct session *session, const struct call *call)
{
	const bool with_old = option(call, "--all") != NULL;
	struct event_export export;
	struct filter filter;

	EJ_TRY(export_choose(call, false, &export));
	if (!with_old &&
	    (!session->inspection->history || session->inspection->image->journal_error))
		EJ_TRY(read_live(session));

	errcode_t err = filter_open(session, call, option(call, "--path"), &filter);
	filter.with_old = with_old;
	if (!err)
		err = print_events(session, &filter, &export);
	filter_free(&filter);
	return err;
}

errcode_t run_history(struct session *session, const struct call *call)
{
	struct event_export export;
	struct filter filter;

	EJ_TRY(export_choose(call, false, &export));

	errcode_t err = filter_open(session, call, NULL, &filter);
	if (!err)
		err = ej_history_select(session->inspection->history, call->operands.items[0],
					&filter.lives);
	if (!err)
		err = print_events(session, &filter, &export);
	filter_free(&filter);
	return err;
}
