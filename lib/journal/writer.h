/* writer.h - putting one transaction into a journal, and its blocks at their homes. */
#ifndef EJ_JOURNAL_WRITER_H
#define EJ_JOURNAL_WRITER_H

#include "journal/batch.h"
#include "journal/log.h"

/* What the log has of each block since its tail, for a format that logs deltas on that. */
struct ej_logged_versions {
	struct ej_map
		data; /* block -> its last version, borrowed until that is replaced or revoked */
	struct ej_map deltas; /* block -> how many it has had since its base */
};

/* For when the tail moves. */
void ej_logged_versions_clear(struct ej_logged_versions *versions);

struct ej_txn_draft {
	uint32_t tid;
	uint32_t position;
	struct ej_commit commit; /* its sum is filled in */
	const ej_batch *changes;
	const uint64_t *revokes;
	size_t revoke_count;
	const struct ej_data_sum *sums;
	size_t sum_count;
	struct ej_logged_versions *versions; /* is kept up to date; JBD2 needs none */
	bool data_first; /* it has data at home that must be durable before it commits */

	uint32_t commit_position; /* its last block; set in the writing */
};

/* Journal blocks, the commit block among them. */
uint64_t ej_txn_length(const struct ej_codec *codec, uint64_t changes, uint64_t revokes,
		       uint64_t sums);
/* Writes all but the commit block, and zeroes where that will be. None of these flushes. */
errcode_t ej_txn_write_body(struct ej_journal *journal, struct ej_txn_draft *draft);
errcode_t ej_txn_write_commit(struct ej_journal *journal, const struct ej_txn_draft *draft);
/* Both at once, for when a checksum or a later write stands in for their order. */
errcode_t ej_txn_write_whole(struct ej_journal *journal, struct ej_txn_draft *draft);

/* Writes the blocks home, in as few calls as can be. Does not flush. */
errcode_t ej_batch_write_home(struct ej_dev *dev, uint32_t block_size, const ej_batch *batch);
/* Gives an empty journal the features that Linux would choose for this filesystem. */
void ej_journal_choose_features(struct ej_journal *journal, const struct ext2_super_block *super);
/*
 * Durably makes the log begin at `start` with `tid`, or with a start of 0 empties it. All that the
 * log held before must be durable at home.
 */
errcode_t ej_journal_move_tail(struct ej_journal *journal, uint32_t start, uint32_t tid);

#endif
