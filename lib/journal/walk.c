/* walk.c - following a log from header to header. */
#include "base/bytes.h"
#include "journal/log_steps.h"

enum {
	WINDOW_BLOCKS = 2,
	PROBE_BYTES = 2 * EJ_MIB,
	PREFETCH_BYTES = 32 * EJ_MIB,
	REMOTE_BYTES = 10 * EJ_MIB
};

void ej_txn_blame(struct ej_txn *txn, struct ej_fault fault)
{
	if (txn->fault.kind == EJ_FAULT_NONE ||
	    (txn->fault.kind == EJ_FAULT_DATA && fault.kind != EJ_FAULT_DATA))
		txn->fault = fault;
}

errcode_t ej_walker_start(struct ej_walker *walker, struct ej_log *log)
{
	*walker = (struct ej_walker){ .log = log };
	walker->window = malloc((size_t)WINDOW_BLOCKS * log->journal->block_size);
	return walker->window ? 0 : ENOMEM;
}

void ej_walker_seek(struct ej_walker *walker, uint32_t position, uint32_t tid, uint32_t room)
{
	walker->position = position;
	walker->tid = tid;
	walker->room = room;
	walker->prefetched = 0;
}

void ej_walker_end(struct ej_walker *walker)
{
	free(walker->window);
	free(walker->revokes.items);
}

/* From a cold disk, the headers would come one by one. This looks as far ahead as we have come. */
static void read_ahead(struct ej_walker *walker)
{
	const struct ej_journal *journal = walker->log->journal;
	const uint32_t step = PROBE_BYTES / journal->block_size;
	const uint32_t walked = ej_ring_blocks(journal) - walker->room;
	const uint64_t most = journal->dev->is_remote ? REMOTE_BYTES : PREFETCH_BYTES;
	const uint64_t reach =
		ej_min(walker->room, ej_min(walked + step, most / journal->block_size));

	if (walker->until_probe)
		return;
	walker->until_probe = step;
	for (; walker->prefetched + step <= reach; walker->prefetched += step)
		ej_journal_prefetch(journal,
				    ej_ring_advance(journal, walker->position, walker->prefetched),
				    step);
}

errcode_t ej_walker_read(struct ej_walker *walker, const uint8_t **block)
{
	const struct ej_journal *journal = walker->log->journal;
	uint32_t index = walker->position - walker->window_position;

	if (index >= walker->window_blocks) {
		read_ahead(walker);
		index = 0;
		walker->window_blocks = 0;
		EJ_TRY(ej_journal_read(journal, walker->position, WINDOW_BLOCKS, walker->window));
		walker->window_position = walker->position;
		walker->window_blocks =
			(uint32_t)ej_min(WINDOW_BLOCKS, journal->end - walker->position);
	}
	*block = walker->window + (size_t)index * journal->block_size;
	return 0;
}

void ej_walker_pass(struct ej_walker *walker, struct ej_txn *txn)
{
	walker->position = ej_ring_advance(walker->log->journal, walker->position, 1);
	walker->room--;
	walker->prefetched -= walker->prefetched > 0;
	walker->until_probe -= walker->until_probe > 0;
	txn->length++;
}

void ej_walker_blame(const struct ej_walker *walker, struct ej_txn *txn, enum ej_fault_kind kind)
{
	ej_txn_blame(txn, (struct ej_fault){ .kind = kind, .position = walker->position });
}

errcode_t ej_log_add_record(struct ej_log *log, struct ej_record record)
{
	if (log->records.count >= EJ_NO_RECORD)
		return ej_fail(EJ_ET_TOO_LARGE, "the log has more than 2^32 records");
	record.txn = (uint32_t)log->txns.count;
	record.previous = EJ_NO_RECORD;
	return EJ_PUSH(&log->records, record);
}

static errcode_t take_descriptor(struct ej_walker *walker, struct ej_txn *txn, const uint8_t *block)
{
	const struct ej_codec *codec = &walker->log->journal->codec;
	struct ej_tag tag;

	/* A bad descriptor is still followed:
	 * only a commit block shows that it was not just torn. */
	if (!ej_tail_ok(codec, block))
		ej_walker_blame(walker, txn, EJ_FAULT_DESCRIPTOR);
	ej_walker_pass(walker, txn);
	for (uint32_t cursor = 0; walker->room && ej_tag_next(codec, block, &cursor, &tag);) {
		EJ_TRY(ej_log_add_record(walker->log,
					 (struct ej_record){ .fs_block = tag.fs_block,
							     .position = walker->position,
							     .checksum = tag.checksum,
							     .escaped = tag.escaped }));
		txn->copies++;
		ej_walker_pass(walker, txn);
	}
	return 0;
}

static errcode_t take_revokes(struct ej_walker *walker, struct ej_txn *txn, const uint8_t *block)
{
	const struct ej_codec *codec = &walker->log->journal->codec;
	uint32_t count = 0;

	if (!ej_tail_ok(codec, block))
		ej_walker_blame(walker, txn, EJ_FAULT_REVOKE);
	else if (!ej_revoke_count(codec, block, &count))
		ej_walker_blame(walker, txn, EJ_FAULT_REVOKE_COUNT);
	for (uint32_t i = 0; i < ej_sums_count(codec, block); i++)
		EJ_TRY(EJ_PUSH(&walker->log->dependencies,
			       (struct ej_dependency){ ej_sums_entry(block, i),
						       (uint32_t)walker->log->txns.count, false }));
	for (uint32_t i = 0; i < count; i++)
		EJ_TRY(EJ_PUSH(&walker->revokes,
			       (struct ej_record){ .fs_block = ej_revoke_entry(codec, block, i),
						   .position = walker->position,
						   .revoke = true }));
	ej_walker_pass(walker, txn);
	return 0;
}

static void take_commit(struct ej_walker *walker, struct ej_txn *txn, const uint8_t *block)
{
	txn->has_commit = true;
	txn->commit = ej_commit_decode(&walker->log->journal->codec, block);
	if (txn->commit.state == EJ_COMMIT_BAD)
		ej_walker_blame(walker, txn, EJ_FAULT_COMMIT);
	ej_walker_pass(walker, txn);
}

errcode_t ej_jbd2_walk(struct ej_walker *walker, struct ej_txn *txn)
{
	/* What a server has just sent is still at hand, and later would have to come again. */
	if (walker->log->journal->dev->is_remote)
		EJ_TRY(ej_jbd2_verify_last(walker->log));
	while (walker->room && !txn->has_commit) {
		const uint8_t *block;

		EJ_TRY(ej_walker_read(walker, &block));

		const struct ej_header header = ej_header_decode(block);
		if (header.tid != txn->tid)
			break;
		if (header.type == EJ_BLOCK_DESCRIPTOR)
			EJ_TRY(take_descriptor(walker, txn, block));
		else if (header.type == EJ_BLOCK_REVOKE)
			EJ_TRY(take_revokes(walker, txn, block));
		else if (header.type == EJ_BLOCK_COMMIT)
			take_commit(walker, txn, block);
		else
			break;
	}
	return 0;
}

errcode_t ej_walker_step(struct ej_walker *walker, bool *more)
{
	struct ej_log *log = walker->log;
	struct ej_txn txn = {
		.format = log->journal->format,
		.tid = walker->tid,
		.state = EJ_TXN_INCOMPLETE,
		.position = walker->position,
		.first_record = (uint32_t)log->records.count,
	};

	EJ_TRY(ej_check_interrupt());
	walker->revokes.count = 0;
	EJ_TRY(txn.format->walk(walker, &txn));
	/* A revoke also cancels the copies in its own transaction, so it goes after them. */
	for (; txn.revokes < walker->revokes.count; txn.revokes++)
		EJ_TRY(ej_log_add_record(log, walker->revokes.items[txn.revokes]));
	*more = txn.has_commit;
	walker->tid += txn.has_commit;
	return txn.length ? EJ_PUSH(&log->txns, txn) : 0;
}
