#include "cli/verdict.h"

#include <inttypes.h>
#include <string.h>

#include "base/array.h"
#include "journal/image.h"

static void print_json(const char *image, const char *copy, const struct ej_report *report,
		       errcode_t err)
{
	json_object *object = ej_json_new();
	const char *failure = ej_is_damage(err) ? "damaged" : "error";

	ej_json_text(object, "image", image);
	ej_json_text(object, "verdict", err ? failure : ej_verdict_name(report->verdict));
	ej_json_number(object, "transactions", report->transactions);
	ej_json_bool(object, "fallback", report->fallback);
	if (err || report->reason[0])
		ej_json_text(object, "reason", err ? ej_strerror(err) : report->reason);
	if (report->warning[0])
		ej_json_text(object, "warning", report->warning);
	if (!err) {
		ej_json_number(object, "blocks", report->blocks);
		ej_json_number(object, "dropped_transactions", report->dropped_transactions);
		ej_json_number(object, "fast_commits", report->fast_commits);
		ej_json_number(object, "orphans_deleted", report->orphans_deleted);
		ej_json_number(object, "orphans_truncated", report->orphans_truncated);
		ej_json_bool(object, "written", report->written || report->verdict == EJ_REPAIRED);
	}
	if (!err)
		ej_json_members(object, &report->shared);
	if (copy)
		ej_json_text(object, "copy", copy);
	if (copy && report->copied_journal) {
		char journal[PATH_MAX];

		ej_journal_companion_path(copy, journal);
		ej_json_text(object, "copy_journal", journal);
	}
	ej_json_print(object);
	fflush(stdout);
}

static void describe_work(const struct ej_report *report, char *text, size_t size)
{
	const struct {
		uint64_t count;
		const char *noun, *done, *pending;
	} parts[] = {
		{ report->transactions, "transaction", "replayed", "to replay" },
		{ ej_cli.verbose ? report->blocks : 0, "block", "written", "to write" },
		{ report->dropped_transactions, "later transaction", "given up", "that cannot be" },
		{ report->fast_commits, "fast commit", "replayed", "to replay" },
		{ report->orphans_deleted, "orphan", "deleted", "to delete" },
		{ report->orphans_truncated, "truncation", "finished", "to finish" },
		{ report->finished_mkjfs, "interrupted journal change", "finished", "to finish" },
	};

	text[0] = '\0';
	for (size_t i = 0; i < EJ_COUNT(parts); i++) {
		const size_t used = strlen(text);

		if (parts[i].count)
			ej_format(text + used, size - used, "%s%" PRIu64 " %s%s %s",
				  used ? ", " : ": ", parts[i].count, parts[i].noun,
				  parts[i].count == 1 ? "" : "s",
				  report->written ? parts[i].done : parts[i].pending);
	}
	if (report->verdict == EJ_CLEAN && !report->has_journal)
		ej_format(text, size, " (no journal)");
}

static void print_text(const char *image, const struct ej_report *report, const char *advice)
{
	char work[512];

	if (report->warning[0])
		ej_cli_message(image, "warning: %s", report->warning);
	if (report->verdict == EJ_DAMAGED)
		ej_cli_message(image, "%s; %s", report->reason, advice);
	else if (report->verdict == EJ_NEEDS_RECOVERY && report->reason[0])
		ej_cli_message(image, "%s", report->reason);
	if (report->reason[0] && !report->written && !report->fallback)
		return;
	describe_work(report, work, sizeof(work));
	ej_cli_result(image, "%s%s",
		      report->verdict == EJ_NEEDS_RECOVERY ? "needs recovery"
							   : ej_verdict_name(report->verdict),
		      work);
}

int ej_print_verdict(const char *image, const char *copy, const struct ej_report *report,
		     errcode_t err, const char *advice)
{
	static const int statuses[] = {
		[EJ_CLEAN] = EJ_EXIT_OK,	   [EJ_RECOVERED] = EJ_EXIT_OK,
		[EJ_REPAIRED] = EJ_EXIT_CORRECTED, [EJ_NEEDS_RECOVERY] = EJ_EXIT_REMAINS,
		[EJ_DAMAGED] = EJ_EXIT_REMAINS,
	};

	if (err == EJ_ET_INTERRUPTED)
		ej_cli_message(image,
			       "interrupted; nothing is lost, and running this again finishes it");
	else if (err)
		ej_cli_message(image, "%s", ej_strerror(err));
	else
		print_text(image, report, advice);
	if (ej_cli.json)
		print_json(image, !err && report->written ? copy : NULL, report, err);
	return err ? ej_cli_status(err) : statuses[report->verdict];
}
