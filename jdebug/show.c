/* show.c - one transaction in full. */
#include <inttypes.h>

#include "cli/text.h"
#include "history/describe.h"
#include "journal/log_format.h"
#include "log_commands.h"
#include "reading.h"

struct shown {
	const struct ej_log *log;
	struct ej_txn txn;
	const struct ej_fast_log *fast; /* NULL if it has none */
	ej_block_notes notes;		/* empty if the filesystem cannot be read */
};

static void add_note(json_object *object, const struct ej_block_note *note)
{
	ej_json_text(object, "kind", ej_block_kind_name(note->role));
	ej_json_text(object, "what", note->title);
	if (note->role < EJ_ZONE_KINDS)
		ej_json_number(object, "group", note->group);
	if (note->role == EJ_ZONE_INODE_TABLE) {
		ej_json_number(object, "first_inode", note->inodes.start);
		ej_json_number(object, "last_inode", note->inodes.start + note->inodes.count - 1);
	}
	if (note->path) {
		ej_json_number(object, "inode", note->inodes.start);
		ej_json_text(object, "path", note->path);
	}
	if (note->role == EJ_BLOCK_KIND_DATA || note->role == EJ_BLOCK_KIND_DIRECTORY)
		ej_json_number(object, "logical", note->logical);
	ej_json_bool(object, "has_previous", note->has_previous);

	json_object *changes = ej_json_array(object, "changes");
	for (size_t i = 0; i < note->changes.count; i++)
		ej_json_append_text(changes, note->changes.items[i]);
}

static void print_record(const struct ej_record *record, const struct ej_block_note *note)
{
	printf("  %s %-10" PRIu64 "  at %-6u", record->revoke ? "revoke" : "block ",
	       record->fs_block, record->position);
	if (note && (!record->revoke || note->role != EJ_BLOCK_KIND_UNKNOWN)) {
		printf("  ");
		ej_print_text(stdout, note->title, strlen(note->title));
	}
	if (record->bytes || record->is_delta)
		printf(", %s of %u bytes", record->is_delta ? "delta" : "base", record->bytes);
	printf("%s%s%s\n", record->escaped ? ", escaped" : "",
	       record->lacks_base ? ", whose base is overwritten"
	       : record->corrupt  ? ", fails its checksum"
				  : "",
	       note && !note->has_previous && !record->revoke && !record->corrupt
		       ? " (no earlier version)"
		       : "");
	for (size_t i = 0; note && i < note->changes.count; i++) {
		printf("      ");
		ej_print_text(stdout, note->changes.items[i], strlen(note->changes.items[i]));
		putchar('\n');
	}
}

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

static void print_json(const struct shown *shown)
{
	const struct ej_log *log = shown->log;
	const struct ej_txn *txn = &shown->txn;
	const struct ej_fast_log *fast = shown->fast;
	json_object *object = txn_to_json(txn);
	json_object *copies = ej_json_array(object, "copies");
	json_object *revokes = ej_json_array(object, "revokes");

	for (uint32_t i = 0; i < txn->copies + txn->revokes; i++) {
		const struct ej_record *record = &log->records.items[txn->first_record + i];
		json_object *copy = add_record(copies, revokes, record);

		if (record->revoke)
			continue;
		ej_json_bool(copy, "escaped", record->escaped);
		ej_json_bool(copy, "corrupt", record->corrupt);
		if (txn->format->has_deltas) {
			ej_json_number(copy, "bytes", record->bytes);
			ej_json_bool(copy, "delta", record->is_delta);
			ej_json_bool(copy, "lacks_base", record->lacks_base);
		}
		if (shown->notes.count)
			add_note(copy, &shown->notes.items[i]);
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
		ej_print_name(stdout, (const char *)record->bytes, record->length);
	}
	if (range->count)
		printf(", blocks %" PRIu64 "-%" PRIu64, range->logical,
		       range->logical + range->count - 1);
	if (range->physical)
		printf(" at %" PRIu64 "%s", range->physical,
		       range->unwritten ? " (unwritten)" : "");
	putchar('\n');
}

static void print_text(const struct shown *shown)
{
	const struct ej_log *log = shown->log;
	const struct ej_txn *txn = &shown->txn;
	const struct ej_fast_log *fast = shown->fast;
	char reason[EJ_MESSAGE_MAX];

	printf("Transaction %u: %s, time %s, %u blocks, %u revoked\n", txn->tid,
	       ej_txn_state_name(txn->state), ej_time_text(txn->commit.time).text, txn->copies,
	       txn->revokes);
	if (is_damaged(txn)) {
		ej_txn_describe_fault(txn, reason, sizeof(reason));
		printf("  %s\n", reason);
	}
	for (uint32_t i = 0; i < txn->copies + txn->revokes; i++)
		print_record(&log->records.items[txn->first_record + i],
			     shown->notes.count ? &shown->notes.items[i] : NULL);
	for (size_t i = 0; fast && i < fast->commits.count; i++) {
		const struct ej_fast_commit *commit = &fast->commits.items[i];

		printf("  fast commit %zu, at %u\n", i + 1, commit->position);
		for (size_t at = 0; at < commit->record_count; at++)
			print_fast_record(&fast->records.items[commit->first_record + at]);
	}
}

/* The numbers are still worth showing when the filesystem is too damaged to name them. */
static errcode_t describe(struct session *session, size_t index, ej_block_notes *notes)
{
	errcode_t err = ej_inspection_read_history(session->inspection);

	if (!err)
		err = ej_describe_txn(session->inspection->history, index, notes);
	if (!ej_is_damage(err) && err != EJ_ET_SHORT_IMAGE)
		return err;
	ej_cli_message(session->image, "the blocks cannot be named: %s", ej_strerror(err));
	session->status |= EJ_EXIT_REMAINS;
	ej_block_notes_free(notes);
	*notes = (ej_block_notes){ 0 };
	return 0;
}

errcode_t run_show(struct session *session, const struct call *call)
{
	const struct ej_fast_log *fast = &session->inspection->fast;
	uint64_t tid;

	EJ_TRY(parse_number("TID", call->operands.items[0], UINT32_MAX, &tid));
	EJ_TRY(read_all(session));

	const struct ej_log *log = session->inspection->all;
	struct shown shown = { .log = log, .txn = ej_log_next_txn(log), .fast = fast };
	size_t index = log->committed;
	if (!fast->commits.count || tid != fast->tid) {
		EJ_TRY(ej_log_find_tid(log, (uint32_t)tid, &index));
		shown.txn = log->txns.items[index];
		shown.fast = NULL;
	}

	const errcode_t err = index < log->txns.count ? describe(session, index, &shown.notes) : 0;
	if (!err)
		(ej_cli.json ? print_json : print_text)(&shown);
	ej_block_notes_free(&shown.notes);
	return err;
}
