/* log_steps.h - the steps of reading a log, shared inside this folder. */
#ifndef EJ_JOURNAL_LOG_STEPS_H
#define EJ_JOURNAL_LOG_STEPS_H

#include "journal/log_format.h"

/* The one walker: reads headers only, and leaves the logged blocks to the format's verify. */
struct ej_walker {
	struct ej_log *log;
	uint32_t position;
	uint32_t tid;
	uint32_t room; /* blocks that may still be walked, so that a ring is never lapped */

	uint8_t *window; /* a commit block is read together with the header that follows it */
	uint32_t window_position, window_blocks;
	uint32_t prefetched, until_probe; /* blocks ahead of `position` */
	EJ_ARRAY(struct ej_record) revokes;
};

errcode_t ej_walker_start(struct ej_walker *walker, struct ej_log *log);
void ej_walker_seek(struct ej_walker *walker, uint32_t position, uint32_t tid, uint32_t room);
/* Appends the transaction that is due, if any of it is there. Sets `more` if it has its commit. */
errcode_t ej_walker_step(struct ej_walker *walker, bool *more);
void ej_walker_end(struct ej_walker *walker);
/* For a format's walk: the block at the walker's position, a fault in it, and the step past it. */
errcode_t ej_walker_read(struct ej_walker *walker, const uint8_t **block);
void ej_walker_blame(const struct ej_walker *walker, struct ej_txn *txn, enum ej_fault_kind kind);
void ej_walker_pass(struct ej_walker *walker, struct ej_txn *txn);
/* Adds it to the transaction that is being walked. */
errcode_t ej_log_add_record(struct ej_log *log, struct ej_record record);
/* Makes a record its block's newest in that map, and points it at the one that was. */
errcode_t ej_log_link_record(struct ej_log *log, struct ej_map *newest, uint32_t index);

/* Keeps the first fault, but lets one in the structure replace one in the data. */
void ej_txn_blame(struct ej_txn *txn, struct ej_fault fault);
/* Whether it is a copy, in a transaction that has a commit block. */
static inline bool ej_record_is_checkable(const struct ej_log *log, const struct ej_record *record)
{
	return !record->revoke && log->txns.items[record->txn].has_commit;
}

/* After the walk of a log inside the fast-commit area: it is damaged if they have written over it.
 */
errcode_t ej_log_check_overwriting(struct ej_log *log);
/* Blames the transactions for their corrupt copies, and for those that belong in no proper place.
 */
errcode_t ej_log_check_targets(struct ej_log *log);
/* Ends the live log before that transaction. The faults of those before it are damage. */
void ej_log_end_at(struct ej_log *log, size_t end);
/* The checksums of the copies in the transaction that was walked last. */
errcode_t ej_jbd2_verify_last(struct ej_log *log);
errcode_t ej_log_index(struct ej_log *log);

/* The formats' operations: see log_format.h. */
errcode_t ej_jbd2_walk(struct ej_walker *walker, struct ej_txn *txn);
errcode_t ej_jbd2_verify(struct ej_log *log, const struct ej_progress *progress);
errcode_t ej_jbd2_find_end(struct ej_log *log, size_t *end);
errcode_t ej_jbd2_read_copy(const struct ej_log *log, const struct ej_record *record,
			    uint8_t *data);
errcode_t ej_optimistic_find_end(struct ej_log *log, size_t *end);
errcode_t ej_compact_walk(struct ej_walker *walker, struct ej_txn *txn);
errcode_t ej_compact_verify(struct ej_log *log, const struct ej_progress *progress);
errcode_t ej_compact_find_end(struct ej_log *log, size_t *end);
errcode_t ej_compact_read_copy(const struct ej_log *log, const struct ej_record *record,
			       uint8_t *data);
uint64_t ej_compact_length(const struct ej_codec *codec, uint64_t changes, uint64_t revokes,
			   uint64_t sums);
errcode_t ej_compact_write(struct ej_journal *journal, struct ej_txn_draft *draft);
errcode_t ej_ring_survey(const struct ej_log *log, bool thorough, struct ej_remnants *remnants);
errcode_t ej_ring_assume_remnants(const struct ej_log *log, bool thorough,
				  struct ej_remnants *remnants);

#endif
