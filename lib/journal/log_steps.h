/* log_steps.h - the steps of reading a log, shared inside this folder. */
#ifndef EJ_JOURNAL_LOG_STEPS_H
#define EJ_JOURNAL_LOG_STEPS_H

#include "journal/log.h"

/* The one walker: reads headers only, and leaves the logged blocks to ej_log_verify(). */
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
/* The second half of ej_log_verify(). */
errcode_t ej_log_check_targets(struct ej_log *log);
/* Checks the checksum and the target of every checkable record. */
errcode_t ej_log_verify(struct ej_log *log, const struct ej_progress *progress);
/* Optimistic logs: how many transactions a later commit block shows to have been durable. */
size_t ej_log_proven_durable(const struct ej_log *log);
/* Optimistic logs: blames the first transaction that cannot stand, for want of data at home. */
errcode_t ej_log_check_dependencies(struct ej_log *log);
/* Decides where the live log ends, and which of its faults are damage. */
void ej_log_find_end(struct ej_log *log);
errcode_t ej_log_index(struct ej_log *log);

#endif
