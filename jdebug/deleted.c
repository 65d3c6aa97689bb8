/* deleted.c - deleted and undelete. */
#include <inttypes.h>

#include "base/name.h"
#include "base/size.h"
#include "cli/text.h"
#include "event_export.h"
#include "history/undelete.h"
#include "reading.h"

struct listing {
	struct ej_reuse reuse;
	struct event_export export;
	size_t count;
};

static void print_row(const struct filter *filter, const struct ej_event *event,
		      const struct ej_deleted_file *remains, bool is_first)
{
	const struct ej_step *step = &filter->history->steps.items[event->step];
	const struct ej_life *life = &filter->history->lives.items[event->life];
	const uint64_t size = remains->size;
	char size_text[24] = "-";

	if (is_first && !ej_cli.quiet)
		printf("%10s  %-27s  %8s  %12s  %4s  %-8s  %s\n", "TID", "DELETED", "INODE", "SIZE",
		       "LEFT", "STATE", "PATH");
	if (remains->has_inode)
		ej_format(size_text, sizeof(size_text), "%" PRIu64, size);
	printf("%10u  %-27s  %8u  %12s  %3" PRIu64 "%%  %-8s  ", step->tid,
	       ej_time_text(step->time).text, life->inode, size_text, recoverable_share(remains),
	       ej_fate_name(remains->worst.fate));
	print_name(filter->path.items);
	printf("%s%s\n", LINUX_S_ISDIR(life->mode) ? "/" : "",
	       event->inferred ? "  (inferred)" : "");
}

static errcode_t list_one(void *context, const struct filter *filter, const struct ej_event *event)
{
	struct listing *listing = context;
	struct ej_deleted_file remains;

	if (!event->is_last)
		return 0;

	errcode_t err = ej_deleted_file_open(&listing->reuse, event, &remains);
	if (!err && listing->export.form) {
		struct ej_event whole = *event;

		/* A file may have grown after its last name was gone. */
		whole.size = remains.has_inode ? remains.size : whole.size;
		err = export_event(&listing->export, filter, &whole, &remains);
	} else if (!err) {
		print_row(filter, event, &remains, !listing->count);
	}
	listing->count++;
	ej_deleted_file_close(&remains);
	return err;
}

errcode_t run_deleted(struct session *session, const struct call *call)
{
	struct listing listing = { 0 };
	struct filter filter;

	EJ_TRY(export_choose(call, true, &listing.export));

	errcode_t err = filter_open(
		session, call,
		call->operands.count ? call->operands.items[0] : option(call, "--path"), &filter);
	listing.reuse.history = filter.history;
	filter.kinds = 1U << EJ_EVENT_DELETE;
	filter.former_paths = true;
	if (!err) {
		export_begin(&listing.export);
		err = filter_visit(&filter, list_one, &listing);
	}
	if (!err)
		export_end(session, &listing.export,
			   listing.count ? NULL : "the journal shows no deleted files");
	ej_reuse_free(&listing.reuse);
	filter_free(&filter);
	return err;
}

struct outcome {
	struct session *session;
	struct filter filter;
	uint64_t flawed;
};

static void print_losses(const struct session *session, const char *path,
			 const struct ej_deleted_file *remains)
{
	static const char *const explanations[] = {
		[EJ_FATE_DOUBTFUL] = "may have been overwritten, so check them",
		[EJ_FATE_REUSED] = "were reused, and are left as zeroes",
		[EJ_FATE_UNMAPPED] =
			"are lost with the block that mapped them, and are left as zeroes",
	};

	if (remains->worst.fate != EJ_FATE_INTACT && !remains->losses.count)
		ej_cli_message(session->image, "%s: %s: %s", ej_word(path).text,
			       remains->has_inode ? "restored, but check its bytes"
						  : "not restored",
			       remains->worst.reason);
	if (remains->lost_xattrs)
		ej_cli_message(session->image, "%s: its block of extended attributes was reused",
			       ej_word(path).text);
	for (size_t i = 0; i < remains->losses.count; i++) {
		const struct ej_loss *loss = &remains->losses.items[i];

		ej_cli_message(session->image, "%s: bytes %" PRIu64 "-%" PRIu64 " %s: %s",
			       ej_word(path).text, loss->offset, loss->offset + loss->length - 1,
			       explanations[loss->fate], loss->reason);
	}
}

static void report_file(void *context, const char *path, const struct ej_event *deletion,
			const struct ej_deleted_file *remains, bool written)
{
	struct outcome *outcome = context;
	const struct ej_history *history = outcome->session->inspection->history;

	outcome->flawed += remains->worst.fate != EJ_FATE_INTACT || remains->lost_xattrs;
	print_losses(outcome->session, path, remains);
	if (!ej_cli.json)
		return;

	json_object *object = ej_json_new();
	ej_json_text(object, "path", path);
	ej_json_number(object, "inode", history->lives.items[deletion->life].inode);
	ej_json_number(object, "tid", history->steps.items[deletion->step].tid);
	ej_json_number(object, "size", remains->size);
	ej_json_bool(object, "restored", written);
	add_deleted_file(object, remains);
	ej_json_print(object);
}

static void print_summary(const struct outcome *outcome, const struct ej_exporter *exporter,
			  const char *out)
{
	struct session *session = outcome->session;

	if (exporter->files || exporter->directories)
		ej_cli_result(session->image, "%" PRIu64 " file%s (%s) restored to %s%s",
			      exporter->files, exporter->files == 1 ? "" : "s",
			      ej_size_text(exporter->bytes).text, out,
			      outcome->flawed ? ", with losses or doubts" : "");
}

static bool accepts(void *context, const struct ej_event *deletion, const char *path)
{
	const struct filter *filter = &((const struct outcome *)context)->filter;

	return filter_passes(filter, deletion) && filter_passes_path(filter, path);
}

errcode_t run_undelete(struct session *session, const struct call *call)
{
	const struct ej_concerns concerns = session_concerns(session);
	struct ej_exporter exporter = { .concerns = &concerns };
	struct outcome outcome = { .session = session };
	errcode_t err = filter_open(session, call, option(call, "--path"), &outcome.filter);
	const struct ej_undelete request = { .history = outcome.filter.history,
					     .accepts = accepts,
					     .is_filtered = filter_is_narrowed(&outcome.filter),
					     .exporter = &exporter,
					     .report = report_file,
					     .context = &outcome };

	if (!err)
		err = ej_undelete(&request, call->operands.items[0], call->operands.items[1]);
	session->status |= outcome.flawed ? EJ_EXIT_REMAINS : 0;
	if (!err)
		print_summary(&outcome, &exporter, call->operands.items[1]);
	ej_export_end(&exporter);
	filter_free(&outcome.filter);
	return err;
}
