/* block.c - one filesystem block, and its versions. */
#include <inttypes.h>

#include "log_commands.h"
#include "reading.h"

enum { ROW_BYTES = 16 };

struct shown {
	const struct ej_log *log;
	uint64_t block;
	const struct ej_record *source;
	const uint8_t *data;
	uint32_t size;
};

static uint32_t tid_of(const struct ej_log *log, const struct ej_record *record)
{
	return log->txns.items[record->txn].tid;
}

static void print_json(const struct shown *shown)
{
	const struct ej_log *log = shown->log;
	json_object *object = ej_json_new();

	ej_json_number(object, "block", shown->block);
	ej_json_text(object, "source", shown->source ? "log" : "home");
	if (shown->source)
		ej_json_number(object, "tid", tid_of(log, shown->source));

	json_object *versions = ej_json_array(object, "versions");
	for (size_t i = 0; i < log->records.count; i++) {
		const struct ej_record *record = &log->records.items[i];

		if (record->fs_block != shown->block)
			continue;

		json_object *version = ej_json_append_object(versions);
		ej_json_number(version, "tid", tid_of(log, record));
		ej_json_text(version, "state",
			     ej_txn_state_name(log->txns.items[record->txn].state));
		ej_json_number(version, "position", record->position);
		ej_json_bool(version, "revoke", record->revoke);
		ej_json_bool(version, "corrupt", record->corrupt);
	}
	ej_json_hex(object, "hex", shown->data, shown->size);
	ej_json_print(object);
}

static void dump(const uint8_t *data, uint32_t size)
{
	bool skipping = false;

	for (uint32_t at = 0; at < size; at += ROW_BYTES) {
		const bool repeats = at && !memcmp(data + at, data + at - ROW_BYTES, ROW_BYTES);

		if (repeats && !skipping)
			puts("*");
		skipping = repeats;
		if (repeats)
			continue;
		printf("%04x ", at);
		for (uint32_t i = at; i < at + ROW_BYTES; i++)
			printf("%s%02x", i % 8 ? " " : "  ", data[i]);
		printf("  |");
		for (uint32_t i = at; i < at + ROW_BYTES; i++)
			putchar(data[i] >= ' ' && data[i] <= '~' ? data[i] : '.');
		puts("|");
	}
}

static void print_text(const struct shown *shown)
{
	const struct ej_log *log = shown->log;

	for (size_t i = 0; i < log->records.count; i++) {
		const struct ej_record *record = &log->records.items[i];

		if (record->fs_block == shown->block)
			printf("%s in transaction %u (%s), at %u%s\n",
			       record->revoke ? "Revoked" : "Logged", tid_of(log, record),
			       ej_txn_state_name(log->txns.items[record->txn].state),
			       record->position,
			       record->lacks_base ? "; its base is overwritten"
			       : record->corrupt  ? "; fails its checksum"
						  : "");
	}
	if (shown->source)
		printf("Block %" PRIu64 ", from transaction %u:\n", shown->block,
		       tid_of(log, shown->source));
	else
		printf("Block %" PRIu64 ", from its home:\n", shown->block);
	dump(shown->data, shown->size);
}

errcode_t run_block(struct session *session, const struct call *call)
{
	struct ej_inspection *inspection = session->inspection;
	struct shown shown = { .size = inspection->image->block_size };
	size_t txn = EJ_AFTER_REPLAY;
	const char *when = option(call, "--tid") ? option(call, "--tid") : session->at;
	struct ej_moment moment;

	EJ_TRY(parse_number("N", call->operands.items[0], UINT64_MAX, &shown.block));
	if (when) {
		EJ_TRY(find_moment(session, when == session->at ? "--at" : "--tid", when, &moment));
		EJ_TRY(ej_inspection_find_tid(inspection, moment.tid, &shown.log, &txn));
	} else {
		EJ_TRY(ej_inspection_read_log(inspection));
		shown.log = inspection->log;
	}

	uint8_t *data = malloc(shown.size);
	const errcode_t err =
		data ? ej_block_read_as_logged(shown.log, shown.block, txn, data, &shown.source)
		     : ENOMEM;
	shown.data = data;
	if (!err && option(call, "--raw"))
		fwrite(data, 1, shown.size, stdout);
	else if (!err)
		(ej_cli.json ? print_json : print_text)(&shown);
	if (!err && shown.source && shown.source->corrupt) {
		ej_cli_message(session->image, "this copy fails its checksum");
		session->status |= EJ_EXIT_REMAINS;
	}
	free(data);
	return err;
}
