#include "journal/log_steps.h"

errcode_t ej_log_link_record(struct ej_log *log, struct ej_map *newest, uint32_t index)
{
	struct ej_record *record = &log->records.items[index];
	const size_t known = newest->count;
	struct ej_map_entry *entry;

	EJ_TRY(ej_map_insert(newest, record->fs_block, &entry));
	record->previous = newest->count == known ? (uint32_t)entry->number : EJ_NO_RECORD;
	entry->number = index;
	return 0;
}

errcode_t ej_log_index(struct ej_log *log)
{
	for (uint32_t i = 0; i < log->records.count; i++) {
		struct ej_record *record = &log->records.items[i];

		if (log->txns.items[record->txn].state != EJ_TXN_INCOMPLETE) {
			EJ_TRY(ej_log_link_record(log, &log->newest, i));
			continue;
		}

		/* Nothing leads to it, but a delta still needs its base to be shown. */
		const struct ej_map_entry *newest = ej_map_find(&log->newest, record->fs_block);
		record->previous = newest ? (uint32_t)newest->number : EJ_NO_RECORD;
	}
	return 0;
}

static errcode_t walk_live(struct ej_log *log)
{
	struct ej_walker walker;
	errcode_t err = ej_walker_start(&walker, log);

	ej_walker_seek(&walker, log->head, log->next_tid, ej_ring_blocks(log->journal));
	for (bool more = log->head != 0; !err && more;)
		err = ej_walker_step(&walker, &more);
	ej_walker_end(&walker);
	return err;
}

static errcode_t fill(struct ej_log *log, const struct ej_progress *progress)
{
	const struct ej_log_format *format = log->journal->format;
	size_t end;

	EJ_TRY(walk_live(log));
	EJ_TRY(ej_log_check_overwriting(log));
	EJ_TRY(format->verify(log, progress));
	EJ_TRY(format->find_end(log, &end));
	ej_log_end_at(log, end);
	return ej_log_index(log);
}

errcode_t ej_log_read_from(const struct ej_image *image, const struct ej_journal *journal,
			   uint32_t start, uint32_t tid, const struct ej_progress *progress,
			   struct ej_log **out)
{
	struct ej_log *log = calloc(1, sizeof(*log));

	if (!log)
		return ENOMEM;
	*log = (struct ej_log){
		.image = image, .journal = journal, .next_tid = tid, .head = start
	};

	const errcode_t err = fill(log, progress);
	if (err) {
		ej_log_free(log);
		return err;
	}
	*out = log;
	return 0;
}

errcode_t ej_log_read(const struct ej_image *image, const struct ej_progress *progress,
		      struct ej_log **log)
{
	const struct ej_journal *journal = image->journal;

	EJ_TRY(ej_image_need_journal(image));
	return ej_log_read_from(image, journal, journal->jsb.start, journal->jsb.sequence, progress,
				log);
}

void ej_log_free(struct ej_log *log)
{
	if (!log)
		return;
	free(log->txns.items);
	free(log->records.items);
	free(log->dependencies.items);
	ej_map_clear(&log->newest);
	free(log);
}

static const struct ej_record *live_copy(const struct ej_log *log, uint64_t newest, size_t upto)
{
	for (uint64_t at = newest; at != EJ_NO_RECORD; at = log->records.items[at].previous) {
		const struct ej_record *record = &log->records.items[at];

		if (record->txn < upto)
			return record->revoke || record->unused || record->txn < log->first_live
				       ? NULL
				       : record;
	}
	return NULL;
}

const struct ej_record *ej_log_find(const struct ej_log *log, uint64_t fs_block, size_t upto)
{
	const struct ej_map_entry *entry = ej_map_find(&log->newest, fs_block);

	return entry ? live_copy(log, entry->number, upto) : NULL;
}

errcode_t ej_log_last_copies(const struct ej_log *log, size_t upto, ej_copies *copies)
{
	const struct ej_map_entry *entry;

	copies->count = 0;
	for (size_t cursor = 0; (entry = ej_map_next(&log->newest, &cursor));) {
		const struct ej_record *record = live_copy(log, entry->number, upto);

		if (record)
			EJ_TRY(EJ_PUSH(copies, (struct ej_copy){ record->fs_block, record }));
	}
	EJ_SORT_BY_KEY(copies);
	return 0;
}

struct ej_txn ej_log_next_txn(const struct ej_log *log)
{
	if (log->committed < log->txns.count)
		return log->txns.items[log->committed];
	return (struct ej_txn){ .format = log->journal->format,
				.tid = log->next_tid,
				.state = EJ_TXN_INCOMPLETE,
				.position = log->head };
}

errcode_t ej_log_find_tid(const struct ej_log *log, uint32_t tid, size_t *index)
{
	const size_t count = log->txns.count;

	for (*index = count; *index > 0;)
		if (log->txns.items[--*index].tid == tid)
			return 0;
	if (!count)
		return ej_fail(EJ_ET_NO_TRANSACTION, "there is no transaction %u: the log is empty",
			       tid);
	return ej_fail(EJ_ET_NO_TRANSACTION, "there is no transaction %u: the log has %u to %u",
		       tid, log->txns.items[0].tid, log->txns.items[count - 1].tid);
}
