/* log_list.c - listing and verifying the transactions. */
#include <inttypes.h>

#include "cli/text.h"
#include "journal/log_format.h"
#include "log_commands.h"
#include "reading.h"

bool is_damaged(const struct ej_txn *txn)
{
	return txn->state != EJ_TXN_INCOMPLETE && txn->fault.kind != EJ_FAULT_NONE;
}

json_object *txn_to_json(const struct ej_txn *txn)
{
	json_object *object = ej_json_new();
	char reason[EJ_MESSAGE_MAX];

	ej_json_number(object, "tid", txn->tid);
	ej_json_text(object, "state", ej_txn_state_name(txn->state));
	ej_json_text(object, "format", txn->format->name);
	ej_json_time(object, txn->commit.time);
	ej_json_number(object, "blocks", txn->copies);
	ej_json_number(object, "revoked", txn->revokes);
	ej_json_number(object, "position", txn->position);
	ej_json_number(object, "length", txn->length);
	if (txn->partial)
		ej_json_bool(object, "partial", true);
	if (is_damaged(txn)) {
		ej_txn_describe_fault(txn, reason, sizeof(reason));
		ej_json_text(object, "reason", reason);
	}
	return object;
}

json_object *add_record(json_object *copies, json_object *revokes, const struct ej_record *record)
{
	if (record->revoke) {
		ej_json_append_number(revokes, record->fs_block);
		return NULL;
	}

	json_object *copy = ej_json_append_object(copies);
	ej_json_number(copy, "block", record->fs_block);
	ej_json_number(copy, "position", record->position);
	return copy;
}

static void add_records(json_object *object, const struct ej_log *log, const struct ej_txn *txn)
{
	json_object *copies = ej_json_array(object, "copies");
	json_object *revokes = ej_json_array(object, "revokes");

	for (uint32_t i = 0; i < txn->copies + txn->revokes; i++)
		add_record(copies, revokes, &log->records.items[txn->first_record + i]);
}

static void print_records(const struct ej_log *log, const struct ej_txn *txn)
{
	for (uint32_t i = 0; i < txn->copies + txn->revokes; i++) {
		const struct ej_record *record = &log->records.items[txn->first_record + i];

		printf("%12sblock %" PRIu64 " %s at %u\n", "", record->fs_block,
		       record->revoke ? "revoked" : "logged", record->position);
	}
}

/* With a log, its blocks too. */
static void print_row(const struct ej_txn *txn, size_t fast_commits, const struct ej_log *log)
{
	char reason[EJ_MESSAGE_MAX];

	if (ej_cli.json) {
		json_object *object = txn_to_json(txn);

		if (fast_commits)
			ej_json_number(object, "fast_commits", fast_commits);
		if (log)
			add_records(object, log, txn);
		ej_json_print(object);
		return;
	}
	printf("%10u  %-10s  %-27s  %7u  %7u  %8u", txn->tid, ej_txn_state_name(txn->state),
	       ej_time_text(txn->commit.time).text, txn->copies, txn->revokes, txn->position);
	if (txn->partial)
		printf(txn->format->has_deltas ? "  some of what it builds on is overwritten"
					       : "  its start may be overwritten");
	if (fast_commits)
		printf("  %zu fast commit%s", fast_commits, fast_commits == 1 ? "" : "s");
	if (is_damaged(txn)) {
		ej_txn_describe_fault(txn, reason, sizeof(reason));
		printf("  %s", reason);
	}
	putchar('\n');
	if (log)
		print_records(log, txn);
}

errcode_t run_log(struct session *session, const struct call *call)
{
	const bool all = option(call, "--all") || option(call, "-O");

	EJ_TRY(all ? read_all(session) : read_live(session));

	const struct ej_log *log = all ? session->inspection->all : session->inspection->log;
	const size_t fast_commits = session->inspection->fast.commits.count;
	if (!log->txns.count && !fast_commits)
		ej_cli_result(session->image, "the log is empty%s",
			      all ? "" : "; log --all looks for old transactions");
	else if (!ej_cli.json && !ej_cli.quiet)
		printf("%10s  %-10s  %-27s  %7s  %7s  %8s\n", "TID", "STATE", "TIME", "BLOCKS",
		       "REVOKED", "POSITION");
	for (size_t i = 0; i < log->txns.count; i++)
		print_row(&log->txns.items[i], i == log->committed ? fast_commits : 0,
			  option(call, "-a") ? log : NULL);
	if (fast_commits && log->committed == log->txns.count) {
		const struct ej_txn unwritten = ej_log_next_txn(log);

		print_row(&unwritten, fast_commits, option(call, "-a") ? log : NULL);
	}
	return 0;
}

/* Reports each fault, keeps the first in `first`, and returns their number. */
static size_t report_faults(const struct session *session, const struct ej_log *log,
			    char first[EJ_MESSAGE_MAX])
{
	size_t count = 0;

	if (!log->journal->jsb.checksum_ok) {
		ej_format(first, EJ_MESSAGE_MAX, "the journal superblock fails its checksum");
		ej_cli_message(session->image, "%s", first);
		count++;
	}
	for (size_t i = log->intact; i < log->committed; i++) {
		char reason[EJ_MESSAGE_MAX];

		if (log->txns.items[i].state != EJ_TXN_DAMAGED)
			continue;
		ej_txn_describe_fault(&log->txns.items[i], reason, sizeof(reason));
		ej_cli_message(session->image, "%s", reason);
		if (!count++)
			memcpy(first, reason, sizeof(reason));
	}
	return count;
}

errcode_t run_verify(struct session *session, const struct call *call)
{
	char reason[EJ_MESSAGE_MAX];
	size_t copies = 0;

	(void)call;
	EJ_TRY(ej_inspection_read_log(session->inspection));

	const struct ej_log *log = session->inspection->log;
	const size_t faults = report_faults(session, log, reason);
	const size_t count = log->committed - log->first_live;
	const size_t fast_commits = session->inspection->fast.commits.count;
	const uint32_t version = log->journal->codec.checksum_version;
	for (size_t i = log->first_live; i < log->committed; i++)
		copies += log->txns.items[i].copies;
	session->status |= faults ? EJ_EXIT_REMAINS : 0;
	ej_cli_result(session->image, "%s: %zu transaction%s, %zu block%s, %zu fast commit%s%s",
		      faults ? "damaged" : "intact", count, count == 1 ? "" : "s", copies,
		      copies == 1 ? "" : "s", fast_commits, fast_commits == 1 ? "" : "s",
		      version || !count
			      ? ""
			      : "; this log has no checksums, so only its structure was checked");
	if (!ej_cli.json)
		return 0;

	json_object *object = ej_json_new();
	ej_json_text(object, "image", session->image);
	ej_json_text(object, "verdict",
		     faults		       ? "damaged"
		     : log->journal->jsb.start ? "needs_recovery"
					       : "clean");
	ej_json_number(object, "transactions", count);
	ej_json_number(object, "blocks", copies);
	ej_json_number(object, "fast_commits", fast_commits);
	ej_json_number(object, "checksum_version", version);
	ej_json_number(object, "faults", faults);
	if (faults)
		ej_json_text(object, "reason", reason);
	ej_json_print(object);
	return 0;
}
