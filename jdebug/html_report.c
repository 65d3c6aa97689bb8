/* html_report.c - one web page: report.html, with the journal's data in it as JSON. */
#include <inttypes.h>
#include <sys/stat.h>

#include "cli/text.h"
#include "config.h"
#include "event_text.h"
#include "history/describe.h"
#include "history/ring_map.h"
#include "log_commands.h"
#include "reading.h"

enum { HOT_BLOCKS = 12 };

static const char page[] = {
#include "jdebug/report_page.h"
	0
};
static const char data_mark[] = "@DATA@";

/* With "<" escaped, nothing in a name can end the script element or open a comment in it. */
static errcode_t put_text(FILE *out, const char *text)
{
	char *shown = NULL;
	size_t length;
	FILE *stream = open_memstream(&shown, &length);

	if (!stream)
		return ENOMEM;
	ej_print_text(stream, text, strlen(text));

	const errcode_t err = fclose(stream) ? ENOMEM : 0;
	putc('"', out);
	for (size_t i = 0; !err && i < length; i++)
		if (strchr("<>&\"\\", shown[i]))
			fprintf(out, "\\u%04x", (unsigned int)shown[i]);
		else
			putc(shown[i], out);
	putc('"', out);
	free(shown);
	return err;
}

static uint64_t milliseconds(struct ej_time time)
{
	return time.seconds * 1000 + time.nanoseconds / 1000000;
}

static errcode_t put_ring(FILE *out, const struct ej_inspection *inspection)
{
	const struct ej_log *log = inspection->all;
	ej_stretches stretches = { 0 };
	const errcode_t err = ej_ring_map(log, &inspection->fast, &stretches);

	fprintf(out, ",\n\"blockSize\":%u,\"journalBlocks\":%u,\"stretches\":[",
		log->journal->block_size, log->journal->jsb.block_count);
	for (size_t i = 0; i < stretches.count; i++) {
		const struct ej_stretch *stretch = &stretches.items[i];

		fprintf(out, "%s[\"%s\",%" PRIu64 ",%" PRIu64 ",%u,%u]", i ? "," : "",
			ej_stretch_kind_name(stretch->kind), stretch->blocks.start,
			stretch->blocks.count, stretch->first_tid, stretch->last_tid);
	}
	free(stretches.items);
	fprintf(out, "],\n\"transactions\":[");
	for (size_t i = 0; i < log->txns.count; i++) {
		const struct ej_txn *txn = &log->txns.items[i];

		fprintf(out, "%s[%u,\"%s\",%" PRIu64 ",%u]", i ? "," : "", txn->tid,
			ej_stretch_kind_name(ej_txn_stretch_kind(txn)),
			milliseconds(txn->commit.time), txn->copies);
	}
	putc(']', out);
	return err;
}

static errcode_t put_hot_blocks(FILE *out, struct ej_history *history)
{
	const struct ej_record *records[HOT_BLOCKS];
	uint32_t copies[HOT_BLOCKS];
	const size_t count = ej_versions_hottest(history->versions, HOT_BLOCKS, records, copies);
	ej_block_notes notes = { 0 };
	errcode_t err = ej_describe_records(history, records, count, &notes);

	fprintf(out, ",\n\"hotBlocks\":[");
	for (size_t i = 0; !err && i < count; i++) {
		fprintf(out, "%s[%" PRIu64 ",%u,", i ? "," : "", records[i]->fs_block, copies[i]);
		err = put_text(out, notes.items[i].title);
		putc(']', out);
	}
	putc(']', out);
	ej_block_notes_free(&notes);
	return err;
}

static errcode_t put_event(void *context, const struct filter *filter, const struct ej_event *event)
{
	const struct ej_step *step = &filter->history->steps.items[event->step];
	FILE *out = context;

	fprintf(out, "%s\n[%u,%" PRIu64 ",\"%s\",%u,%d,", filter->matches ? "," : "", step->tid,
		milliseconds(step->time), ej_event_kind_name(event->kind),
		filter->history->lives.items[event->life].inode, event->inferred);
	EJ_TRY(put_text(out, filter->path.items));
	putc(',', out);
	if (event->kind == EJ_EVENT_RENAME)
		EJ_TRY(put_text(out, filter->old_path.items));
	else
		fputs("\"\"", out);
	fputs(",\"", out);
	if (event->permissions.mode)
		fprintf(out, "%04o %u:%u", event->permissions.mode & 07777, event->permissions.user,
			event->permissions.group);
	fprintf(out, "\",\"%s\",\"%s\"]", event_changes(event).text, event_set_back(event).text);
	return 0;
}

struct deleted_list {
	FILE *out;
	struct ej_reuse reuse;
	size_t count;
};

static errcode_t put_deleted_row(struct deleted_list *list, const struct filter *filter,
				 const struct ej_event *event, const struct ej_deleted_file *file)
{
	const struct ej_step *step = &filter->history->steps.items[event->step];
	const struct ej_life *life = &filter->history->lives.items[event->life];
	FILE *out = list->out;

	fprintf(out, "%s\n[%u,%" PRIu64 ",\"%s\",%u,%d,", list->count++ ? "," : "", step->tid,
		milliseconds(step->time), ej_fate_name(file->worst.fate), life->inode,
		event->inferred);
	EJ_TRY(put_text(out, filter->path.items));
	putc(',', out);
	EJ_TRY(put_text(out, file->worst.reason ? file->worst.reason : ""));
	fprintf(out, ",%d,%" PRIu64 ",", LINUX_S_ISDIR(life->mode), recoverable_share(file));
	if (file->has_inode)
		fprintf(out, "%" PRIu64 "]", file->size);
	else
		fputs("null]", out);
	return 0;
}

static errcode_t put_deleted(void *context, const struct filter *filter,
			     const struct ej_event *event)
{
	static const struct ej_deleted_file illegible = {
		.worst = { EJ_FATE_UNMAPPED,
			   "what describes it is damaged, or outside the image" }
	};
	struct deleted_list *list = context;
	struct ej_deleted_file file;

	if (!event->is_last)
		return 0;

	errcode_t err = ej_deleted_file_open(&list->reuse, event, &file);
	if (!err || ej_is_damage(err) || err == EJ_ET_SHORT_IMAGE)
		err = put_deleted_row(list, filter, event, err ? &illegible : &file);
	ej_deleted_file_close(&file);
	return err;
}

static errcode_t put_deleted_files(FILE *out, struct filter *filter)
{
	struct deleted_list list = { .out = out, .reuse.history = filter->history };
	const uint32_t kinds = filter->kinds;

	fprintf(out, ",\n\"deleted\":[");
	filter->kinds = 1U << EJ_EVENT_DELETE;
	filter->former_paths = true;

	const errcode_t err = filter_visit(filter, put_deleted, &list);
	filter->kinds = kinds;
	filter->former_paths = false;
	filter->matches = 0;
	putc(']', out);
	ej_reuse_free(&list.reuse);
	return err;
}

static errcode_t put_page(FILE *out, struct session *session, struct filter *filter)
{
	const struct ext2_super_block *super = &session->inspection->image->super;
	const char *mark = strstr(page, data_mark);

	fwrite(page, 1, (size_t)(mark - page), out);
	fprintf(out, "{\"image\":");
	EJ_TRY(put_text(out, session->image));
	fprintf(out, ",\"state\":\"%s\",\"uuid\":\"%s\",\"version\":\"%s %s\"",
		ej_super_state_name(super), ej_uuid_text(super->s_uuid).text, PACKAGE_NAME,
		PACKAGE_VERSION);
	EJ_TRY(put_ring(out, session->inspection));
	EJ_TRY(put_hot_blocks(out, session->inspection->history));
	EJ_TRY(put_deleted_files(out, filter));
	fprintf(out, ",\n\"events\":[");
	EJ_TRY(filter_visit(filter, put_event, out));
	fprintf(out, "]}%s", mark + strlen(data_mark));
	return 0;
}

/* A slip of the arguments must not cost the image, or any other file but an earlier report. */
static errcode_t check_replaceable(const char *path)
{
	const size_t length = (size_t)(strstr(page, "<title>") - page);
	struct stat status;
	size_t same = 0;

	if (stat(path, &status) || S_ISCHR(status.st_mode) || S_ISFIFO(status.st_mode) ||
	    S_ISDIR(status.st_mode) || (S_ISREG(status.st_mode) && !status.st_size))
		return 0;

	FILE *file = fopen(path, "re");
	if (!file)
		return ej_fail_errno("cannot open %s", path);
	while (same < length && getc(file) == page[same])
		same++;
	fclose(file);
	return same == length
		       ? 0
		       : ej_fail(EEXIST, "%s exists, and is not a report; name another file", path);
}

static errcode_t write_report(struct session *session, struct filter *filter, const char *path)
{
	FILE *out = fopen(path, "we");

	if (!out)
		return ej_fail_errno("cannot create %s", path);

	const errcode_t err = put_page(out, session, filter);
	const bool failed = ferror(out);
	if ((fclose(out) || failed) && !err)
		return ej_fail_errno("cannot write %s", path);
	return err;
}

errcode_t run_report(struct session *session, const struct call *call)
{
	const char *path = call->operands.items[0];
	struct filter filter;

	EJ_TRY(check_replaceable(path));

	errcode_t err = filter_open(session, call, NULL, &filter);
	if (!err)
		err = write_report(session, &filter, path);
	filter_free(&filter);
	EJ_TRY(err);

	const size_t count = session->inspection->all->txns.count;
	ej_cli_result(session->image, "%zu transaction%s and %zu event%s written to %s", count,
		      count == 1 ? "" : "s", filter.matches, filter.matches == 1 ? "" : "s", path);
	if (!ej_cli.json)
		return 0;

	json_object *object = ej_json_new();
	ej_json_text(object, "out", path);
	ej_json_number(object, "transactions", session->inspection->all->txns.count);
	ej_json_number(object, "events", filter.matches);
	ej_json_print(object);
	return 0;
}
