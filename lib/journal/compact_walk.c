/* compact_walk.c - following a compact log from block to block, and over the breaks in it. */
#include "base/bytes.h"
#include "format/compact_blocks.h"
#include "journal/log_steps.h"

/* After so many blocks with no sign of the log, it has ended. */
enum { REACH_BLOCKS = 64 };

/* What follows a break, in blocks from it. */
struct sequel {
	uint32_t own;	/* up to the last that bears the broken transaction's number */
	uint32_t ahead; /* to the start of a later transaction */
	uint32_t later; /* by how many numbers; 0 if there is none */
};

/* A leftover from an earlier life of this journal, whose number happens to fit. */
static bool is_stale(const struct ej_log *log, const struct ej_txn *txn,
		     const struct ej_compact_header *header)
{
	const struct ej_txn *before =
		log->txns.count ? &log->txns.items[log->txns.count - 1] : NULL;

	return before && before->tid + 1 == txn->tid &&
	       header->time.seconds < before->commit.time.seconds;
}

static errcode_t find_sequel(const struct ej_walker *walker, const struct ej_txn *txn,
			     uint8_t *block, struct sequel *sequel)
{
	const struct ej_journal *journal = walker->log->journal;
	struct ej_compact_header header;

	ej_journal_prefetch(journal, walker->position,
			    (uint32_t)ej_min(REACH_BLOCKS, walker->room));
	for (uint32_t ahead = 0, seen = 0; ahead < walker->room && ahead - seen < REACH_BLOCKS;
	     ahead++) {
		EJ_TRY(ej_journal_read(journal, ej_ring_advance(journal, walker->position, ahead),
				       1, block));

		const bool is_sound = ej_compact_decode(&journal->codec, block, &header);
		const uint32_t later = header.tid - txn->tid;
		/* Each transaction takes a block at least. */
		if (ej_header_decode(block).type != EJ_BLOCK_COMPACT ||
		    is_stale(walker->log, txn, &header) ||
		    later > ej_min(REACH_BLOCKS, (uint64_t)txn->length + ahead))
			continue;
		seen = ahead;
		if (!later) {
			sequel->own = ahead + 1;
		} else if (is_sound && !header.index) {
			sequel->ahead = ahead;
			sequel->later = later;
			break;
		}
	}
	return 0;
}

/* A later transaction may show that this one was durable, and so is damaged rather than torn. */
static errcode_t pass_break(struct ej_walker *walker, struct ej_txn *txn)
{
	struct sequel sequel = { 0 };
	uint8_t *block = malloc(walker->log->journal->block_size);
	const errcode_t err = block ? find_sequel(walker, txn, block, &sequel) : ENOMEM;

	free(block);
	ej_walker_blame(walker, txn, EJ_FAULT_BROKEN);
	txn->commit.state = EJ_COMMIT_BAD;
	txn->has_commit = sequel.later > 0;
	for (uint32_t left = sequel.later == 1 ? sequel.ahead : sequel.own;
	     left || (txn->has_commit && !txn->length); left -= left > 0)
		ej_walker_pass(walker, txn);
	return err;
}

/* *at is where in the transaction the next ranges are. */
static errcode_t take_entry(struct ej_walker *walker, struct ej_txn *txn,
			    const struct ej_compact_header *header, struct ej_compact_entry entry,
			    uint64_t *at)
{
	struct ej_log *log = walker->log;
	const uint32_t payload = ej_compact_payload(&log->journal->codec);
	const bool is_copy = entry.kind == EJ_ENTRY_BASE || entry.kind == EJ_ENTRY_DELTA;
	const uint64_t most = is_copy ? log->journal->block_size + EJ_RANGE_HEADER_BYTES : 0;

	if (entry.kind == EJ_ENTRY_UNKNOWN || entry.bytes > ej_min(most, header->bytes - *at)) {
		ej_walker_blame(walker, txn, EJ_FAULT_ENTRY);
		return 0;
	}
	if (entry.kind == EJ_ENTRY_SUM)
		return EJ_PUSH(&log->dependencies,
			       (struct ej_dependency){ { entry.fs_block, entry.checksum },
						       (uint32_t)log->txns.count,
						       false });
	if (entry.kind == EJ_ENTRY_REVOKE)
		return EJ_PUSH(&walker->revokes, (struct ej_record){ .fs_block = entry.fs_block,
								     .position = walker->position,
								     .revoke = true });

	const struct ej_record record = {
		.fs_block = entry.fs_block,
		.position = entry.bytes
				    ? ej_ring_advance(log->journal, txn->position, *at / payload)
				    : walker->position,
		.checksum = entry.checksum,
		.offset = (uint16_t)(*at % payload),
		.bytes = entry.bytes,
		.is_delta = entry.kind == EJ_ENTRY_DELTA,
	};
	*at += entry.bytes;
	txn->copies++;
	return ej_log_add_record(log, record);
}

errcode_t ej_compact_walk(struct ej_walker *walker, struct ej_txn *txn)
{
	const struct ej_codec *codec = &walker->log->journal->codec;
	struct ej_compact_header first = { 0 }, header;
	uint64_t at = 0;

	while (walker->room && !txn->has_commit) {
		const uint8_t *block;

		EJ_TRY(ej_walker_read(walker, &block));
		if (!ej_compact_decode(codec, block, &header) || header.tid != txn->tid ||
		    header.index != txn->length || is_stale(walker->log, txn, &header) ||
		    (header.index ? header.bytes != first.bytes || header.entries != first.entries
				  : ej_compact_blocks(codec, header.bytes) > walker->room))
			return pass_break(walker, txn);
		if (!header.index) {
			first = header;
			at = (uint64_t)first.entries * EJ_COMPACT_ENTRY_BYTES;
			txn->commit.time = first.time;
			txn->commit.first_undurable = first.first_undurable;
		}
		for (uint32_t i = 0; i < ej_compact_entry_count(codec, &header); i++)
			EJ_TRY(take_entry(walker, txn, &header, ej_compact_entry_decode(block, i),
					  &at));
		txn->has_commit = header.index + 1 == ej_compact_blocks(codec, header.bytes);
		if (txn->has_commit && at != header.bytes)
			ej_walker_blame(walker, txn, EJ_FAULT_ENTRY);
		ej_walker_pass(walker, txn);
	}
	return 0;
}
