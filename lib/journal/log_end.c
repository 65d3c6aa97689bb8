/* log_end.c - telling the end of a log from damage in it, by Linux's rules (docs/format.md). */
#include <inttypes.h>

#include "journal/log_steps.h"

static bool is_last_commit(const struct ej_log *log, size_t index)
{
	return index + 1 == log->txns.count || !log->txns.items[index + 1].has_commit;
}

/* Whether a fault shows that the transaction was never committed, rather than damaged since. */
static bool ends_log(const struct ej_log *log, size_t index, uint64_t previous_seconds)
{
	const struct ej_codec *codec = &log->journal->codec;
	const struct ej_txn *txn = &log->txns.items[index];
	/* A leftover from an earlier life of this journal, whose number happens to fit. */
	const bool stale = txn->commit.time.seconds < previous_seconds;

	switch (txn->fault.kind) {
	case EJ_FAULT_DESCRIPTOR:
	case EJ_FAULT_REVOKE:
		return stale;
	case EJ_FAULT_COMMIT:
	case EJ_FAULT_SUM:
		if (stale)
			return true;
		return codec->async_commit &&
		       (codec->checksum_version > 1 || is_last_commit(log, index));
	default:
		return false;
	}
}

errcode_t ej_jbd2_find_end(struct ej_log *log, size_t *end)
{
	uint64_t previous_seconds = 0;

	for (*end = 0; *end < log->txns.count; ++*end) {
		struct ej_txn *txn = &log->txns.items[*end];

		/* Only the last write before a crash can be torn. */
		if (txn->commit.state == EJ_COMMIT_PARTIAL && !is_last_commit(log, *end))
			ej_txn_blame(txn, (struct ej_fault){ .kind = EJ_FAULT_COMMIT,
							     .position = ej_ring_advance(
								     log->journal, txn->position,
								     txn->length - 1) });
		if (!txn->has_commit || ends_log(log, *end, previous_seconds))
			break;
		if (txn->commit.state == EJ_COMMIT_GOOD)
			previous_seconds = txn->commit.time.seconds;
	}
	return 0;
}

void ej_log_end_at(struct ej_log *log, size_t end)
{
	for (; log->committed < end; log->committed++) {
		struct ej_txn *txn = &log->txns.items[log->committed];

		txn->state = txn->fault.kind == EJ_FAULT_NONE ? EJ_TXN_COMMITTED : EJ_TXN_DAMAGED;
		if (txn->state == EJ_TXN_COMMITTED && log->intact == log->committed)
			log->intact++;
		log->next_tid = txn->tid + 1;
		log->head = ej_ring_advance(log->journal, txn->position, txn->length);
	}
	if (end + 1 < log->txns.count) {
		log->records.count = log->txns.items[end + 1].first_record;
		log->txns.count = end + 1;
	}
}

const char *ej_txn_state_name(enum ej_txn_state state)
{
	static const char *const names[] = {
		[EJ_TXN_COMMITTED] = "committed",
		[EJ_TXN_INCOMPLETE] = "incomplete",
		[EJ_TXN_DAMAGED] = "damaged",
		[EJ_TXN_OLD] = "old",
	};

	return names[state];
}

void ej_txn_describe_fault(const struct ej_txn *txn, char *text, size_t size)
{
	static const struct {
		bool names_block;
		const char *what;
	} faults[] = {
		[EJ_FAULT_NONE] = { false, "nothing is wrong" },
		[EJ_FAULT_DATA] = { true, "fails its checksum" },
		[EJ_FAULT_DESCRIPTOR] = { false, "a descriptor block fails its checksum" },
		[EJ_FAULT_REVOKE] = { false, "a revoke block fails its checksum" },
		[EJ_FAULT_REVOKE_COUNT] = { false, "a revoke block claims more than it can hold" },
		[EJ_FAULT_COMMIT] = { false, "the commit block fails its checksum" },
		[EJ_FAULT_SUM] = { false, "its blocks fail the checksum in the commit block" },
		[EJ_FAULT_OUTSIDE] = { true, "belongs outside the filesystem" },
		[EJ_FAULT_IN_JOURNAL] = { true, "would overwrite the journal itself" },
		[EJ_FAULT_SUPER] = { true, "is not a possible superblock" },
		[EJ_FAULT_HOME_DATA] = { false, "its data did not reach the disk" },
		[EJ_FAULT_OVERWRITTEN] = { false, "Linux wrote fast commits over it" },
		[EJ_FAULT_BROKEN] = { false, "a block of it is missing or fails its checksum" },
		[EJ_FAULT_ENTRY] = { false, "it has an impossible entry" },
	};
	const struct ej_fault *fault = &txn->fault;
	char subject[64] = "";

	if (faults[fault->kind].names_block)
		ej_format(subject, sizeof(subject), "the copy of block %" PRIu64 " ",
			  fault->fs_block);
	ej_format(text, size, "transaction %u is damaged: %s%s (journal block %u)", txn->tid,
		  subject, faults[fault->kind].what, fault->position);
}
