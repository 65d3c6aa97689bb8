/*
 * A name stays one field of one line, and no formula: a path starts with "/" or "<", and whatever a
 * reader might split at is escaped.
 */
#include "event_export.h"

#include <inttypes.h>

#include "base/period.h"
#include "cli/text.h"
#include "reading.h"

struct row {
	const struct filter *filter;
	const struct ej_event *event;
	const struct ej_deleted_file *file;
	const struct ej_step *step;
	const struct ej_life *life;
};

struct export_form {
	const char *name;
	errcode_t (*print)(const struct row *row);
	bool needs_time;
};

/* Where the comma is the decimal sign, spreadsheets split at semicolons, also within quotes. */
static const char *escape_of(char byte)
{
	switch (byte) {
	case '\\':
		return "\\\\";
	case ';':
		return "\\x3b";
	case '"':
		return "\"\"";
	case '|':
		return "%7C";
	default:
		return "%25";
	}
}

static const char in_csv[] = "\\;\"";
static const char in_body[] = "\\;|%";

static void print_escaped(FILE *out, const char *text, const char *special)
{
	while (*text) {
		const size_t length = strcspn(text, special);

		ej_print_text(out, text, length);
		text += length;
		if (*text)
			fputs(escape_of(*text++), out);
	}
}

/* All that a row says beyond its path and its numbers. */
static void print_summary(FILE *out, const struct row *row, const char *special)
{
	const struct ej_event *event = row->event;
	const struct event_words changes = event_changes(event);
	const struct event_words set_back = event_set_back(event);

	print_escaped(out, row->filter->path.items, special);
	fprintf(out, " (%s", row->file ? "deleted" : ej_event_kind_name(event->kind));
	if (event->kind == EJ_EVENT_RENAME) {
		fputs(" from ", out);
		print_escaped(out, row->filter->old_path.items, special);
	}
	if (row->file)
		fprintf(out, ", %s", ej_fate_name(row->file->worst.fate));
	fprintf(out, "%s%s%s%s%s, transaction %u)", *changes.text ? ", " : "", changes.text,
		*set_back.text ? ", " : "", set_back.text, event->inferred ? ", inferred" : "",
		row->step->tid);
}

/* Version 3 of The Sleuth Kit's format. mactime tells files apart by their name alone. */
static errcode_t print_body(const struct row *row)
{
	const struct ej_event *event = row->event;
	const uint16_t mode = event->permissions.mode ? (uint16_t)event->permissions.mode
						      : row->life->mode & LINUX_S_IFMT;
	const char type = "-pc-d-b-r-l-s---"[mode >> 12];
	int64_t times[EJ_STAMPS] = { 0 };

	for (enum ej_stamp stamp = 0; row->file && row->file->has_inode && stamp < EJ_STAMPS;
	     stamp++)
		times[stamp] = ej_inode_time(row->file->node.raw, stamp).tv_sec;
	times[event->kind == EJ_EVENT_CREATE  ? EJ_BORN
	      : event->kind == EJ_EVENT_WRITE ? EJ_MODIFIED
					      : EJ_CHANGED] = (int64_t)row->step->time.seconds;
	fputs("0|", stdout);
	print_summary(stdout, row, in_body);
	printf("|%u|%c/%c%s|%u|%u|%" PRIu64, row->life->inode, type, type, mode_text(mode).text + 1,
	       event->permissions.user, event->permissions.group,
	       event->has_size ? event->size : 0);
	for (enum ej_stamp stamp = 0; stamp < EJ_STAMPS; stamp++)
		printf("|%" PRId64, times[stamp]);
	putchar('\n');
	return 0;
}

static void print_cell(const char *text)
{
	putchar(',');
	if (!text || !*text)
		return;
	putchar('"');
	print_escaped(stdout, text, in_csv);
	putchar('"');
}

static void print_permission_cells(struct ej_permissions permissions)
{
	if (permissions.mode)
		printf(",%u,%u,%04o", permissions.user, permissions.group,
		       permissions.mode & 07777);
	else
		fputs(",,,", stdout);
}

static errcode_t print_csv(const struct row *row)
{
	const struct ej_event *event = row->event;
	const struct ej_time_text time = ej_time_text(row->step->time);

	printf("%s,%u,%s,%u", strcmp(time.text, "-") ? time.text : "", row->step->tid,
	       ej_event_kind_name(event->kind), row->life->inode);
	print_cell(row->filter->path.items);
	print_cell(ej_mode_type_name(row->life->mode));
	putchar(',');
	if (event->has_size)
		printf("%" PRIu64, event->size);
	print_permission_cells(event->permissions);
	printf(",%s,%s", event->inferred ? "true" : "false", event_source(row->step));
	if (row->file) {
		printf(",%s,%" PRIu64 ",%" PRIu64, ej_fate_name(row->file->worst.fate),
		       recoverable_bytes(row->file), row->file->doubtful_bytes);
		print_cell(row->file->worst.reason);
	} else {
		print_cell(event->kind == EJ_EVENT_RENAME ? row->filter->old_path.items : NULL);
		print_permission_cells(event->old_permissions);
		print_cell(event->kind == EJ_EVENT_ATTR ? event_changes(event).text : NULL);
		print_cell(event_set_back(event).text);
	}
	putchar('\n');
	return 0;
}

static errcode_t print_json(const struct row *row)
{
	ej_json_print(event_to_json(row->filter, row->event, row->file));
	return 0;
}

static errcode_t print_timesketch(const struct row *row)
{
	static const char *const meanings[] = {
		[EJ_EVENT_CREATE] = "Creation committed",
		[EJ_EVENT_DELETE] = "Deletion committed",
		[EJ_EVENT_RENAME] = "Rename committed",
		[EJ_EVENT_LINK] = "Link committed",
		[EJ_EVENT_WRITE] = "Write committed",
		[EJ_EVENT_ATTR] = "Change of attributes committed",
	};
	const struct ej_time_text time = ej_time_text(row->step->time);
	/* One date that is not of four digits would fail the whole import. */
	const bool has_time = strcspn(time.text, "-") == 4;
	char datetime[sizeof(time.text) + 8];
	char *message = NULL;
	size_t length;
	FILE *stream = open_memstream(&message, &length);

	if (!stream)
		return ENOMEM;
	print_summary(stream, row, "\\;");
	if (fclose(stream)) {
		free(message);
		return ENOMEM;
	}
	ej_format(datetime, sizeof(datetime), "%.19s.%06u+00:00",
		  has_time ? time.text : "1970-01-01T00:00:00",
		  has_time ? row->step->time.nanoseconds / 1000 % EJ_MICROSECONDS : 0);

	json_object *object = event_to_json(row->filter, row->event, row->file);
	ej_json_text(object, "message", message);
	ej_json_text(object, "datetime", datetime);
	ej_json_number(object, "timestamp", has_time ? ej_time_us(row->step->time) : 0);
	ej_json_text(object, "timestamp_desc",
		     has_time ? meanings[row->event->kind] : "Not a time");
	ej_json_text(object, "data_type", "fs:ext:journal");
	ej_json_print(object);
	free(message);
	return 0;
}

static const struct export_form json_form = { "json", print_json, false };
static const struct export_form forms[] = {
	{ "body", print_body, true },
	{ "csv", print_csv, false },
	{ "timesketch", print_timesketch, false },
};

errcode_t export_choose(const struct call *call, bool of_deleted, struct event_export *export)
{
	const char *name = option(call, "--as");

	*export = (struct event_export){ ej_cli.json ? &json_form : NULL, of_deleted, 0 };
	if (!name)
		return 0;
	if (ej_cli.json)
		return ej_fail(EJ_ET_USAGE, "--as and --json exclude each other");
	for (size_t i = 0; i < EJ_COUNT(forms); i++)
		if (!strcmp(name, forms[i].name))
			export->form = &forms[i];
	return export->form
		       ? 0
		       : ej_fail(EJ_ET_USAGE, "--as takes body, csv or timesketch, not '%s'", name);
}

void export_begin(const struct event_export *export)
{
	if (export->form && export->form->print == print_csv)
		printf("time,tid,event,inode,path,type,size,uid,gid,mode,inferred,source,%s\n",
		       export->of_deleted ? "state,recoverable,doubtful,reason"
					  : "old_path,old_uid,old_gid,old_mode,changed,set_back");
}

errcode_t export_event(struct event_export *export, const struct filter *filter,
		       const struct ej_event *event, const struct ej_deleted_file *file)
{
	const struct row row = { filter, event, file, &filter->history->steps.items[event->step],
				 &filter->history->lives.items[event->life] };

	export->timeless += export->form->needs_time && !row.step->time.seconds;
	return export->form->print(&row);
}

void export_end(const struct session *session, const struct event_export *export,
		const char *remark)
{
	if (export->timeless)
		ej_cli_message(
			session->image,
			"warning: mactime will leave out the events that have no commit time "
			"(%zu); --as csv has them all",
			export->timeless);
	if (remark && !export->form)
		ej_cli_result(session->image, "%s", remark);
	else if (remark && !ej_cli.json && !ej_cli.quiet)
		ej_cli_message(session->image, "%s", remark);
}
