/* show.c - one transaction in full. */
#include <inttypes.h>

#include "cli/text.h"
#include "log_commands.h"

static void add_fast_record(json_object *array, const struct ej_fast_record *record)
{
	json_object *object = ej_json_append_object(array);

	ej_json_text(object, "tag", ej_fast_tag_name(record->tag));
	ej_json_number(object, "inode", record->inode);
	if (record->parent) {
		ej_json_number(object, "parent", record->parent);
		ej_json_bytes(object, "name", (const char *)record->bytes, record->length);
	}
	if (record->range.count) {
		ej_json_number(object, "logical", record->range.logical);
		ej_json_number(object, "count", record->range.count);
	}
	if (record->range.physical) {
		ej_json_number(object, "physical", record->range.physical);
		ej_json_bool(object, "unwritten", record->range.unwritten);
	}
}

static void print_json(const struct ej_log *log, const struct ej_txn *txn,
		       const struct ej_fast_log *fast)
{
	json_object *object = txn_to_json(txn);
	json_object *copies = ej_json_array(object, "copies");
	json_object *revokes = ej_json_array(object, "revokes");

	for (uint32_t i = 0; i < txn->copies + txn->revokes; i++) {
		const struct ej_record *record = &log->records.items[txn->first_record + i];

		if (record->revoke) {
			ej_json_append_number(revokes, record->fs_block);
			continue;
		}

		json_object *copy = ej_json_append_object(copies);
		ej_json_number(copy, "block", record->fs_block);
		ej_json_number(copy, "position", record->position);
		ej_json_bool(copy, "escaped", record->escaped);
		ej_json_bool(copy, "corrupt", record->corrupt);
	}
	if (fast) {
		ej_json_number(object, "fast_commits", fast->commits.count);

		json_object *records = ej_json_array(object, "fast_records");
		for (size_t i = 0; i < fast->records.count; i++)
			add_fast_record(records, &fast->records.items[i]);
	}
	ej_json_print(object);
}

static void print_fast_record(const struct ej_fast_record *record)
{
	const struct ej_extent *range = &record->range;

	printf("    %-9s  inode %u", ej_fast_tag_name(record->tag), record->inode);
	if (record->parent) {
		printf(", in directory %u: ", record->parent);
		ej_print_text(stdout, (const char *)record->bytes, record->length);
	}
	if (range->count)
		printf(", blocks %" PRIu64 "-%" PRIu64, range->logical,
		       range->logical + range->count - 1);
	if (range->physical)
		printf(" at %" PRIu64 "%s", range->physical,
		       range->unwritten ? " (unwritten)" : "");
	putchar('\n');
}

static void print_text(const struct ej_log *log, const struct ej_txn *txn,
		       const struct ej_fast_log *fast)
{
	char reason[EJ_MESSAGE_MAX];

	printf("Transaction %u: %s, time %s, %u blocks, %u revoked\n", txn->tid,
	       ej_txn_state_name(txn->state), ej_time_text(txn->commit.time).text, txn->copies,
	       txn->revokes);
	if (txn->state == EJ_TXN_DAMAGED) {
		ej_txn_describe_fault(txn, reason, sizeof(reason));
		printf("  %s\n", reason);
	}
	for (uint32_t i = 0; i < txn->copies + txn->revokes; i++) {
		const struct ej_record *record = &log->records.items[txn->first_record + i];

		printf("  %s %-10" PRIu64 "  at %u%s%s\n", record->revoke ? "revoke" : "block ",
		       record->fs_block, record->position, record->escaped ? ", escaped" : "",
		       record->corrupt ? ", fails its checksum" : "");
	}
	for (size_t i = 0; fast && i < fast->commits.count; i++) {
		const struct ej_fast_commit *commit = &fast->commits.items[i];

		printf("  fast commit %zu, at %u\n", i + 1, commit->position);
		for (size_t at = 0; at < commit->record_count; at++)
			print_fast_record(&fast->records.items[commit->first_record + at]);
	}
}

errcode_t run_show(struct session *session, const struct call *call)
{
	uint64_t tid;
	size_t index;

	EJ_TRY(parse_number("TID", call->operands.items[0], UINT32_MAX, &tid));
	EJ_TRY(ej_subject_read_log(session->subject));

	const struct ej_log *log = session->subject->log;
	const struct ej_fast_log *fast = &session->subject->fast;
	struct ej_txn txn = ej_log_next_txn(log);
	if (!fast->commits.count || tid != fast->tid) {
		fast = NULL;
		EJ_TRY(ej_log_find_tid(log, (uint32_t)tid, &index));
		txn = log->txns.items[index];
	}
	(ej_cli.json ? print_json : print_text)(log, &txn, fast);
	return 0;
}
