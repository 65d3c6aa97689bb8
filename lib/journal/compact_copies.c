/*
 * compact_copies.c - rebuilding blocks from a compact log's ranges.
 *
 * Invariant: the home block plays no part. A chain of deltas starts from a base in the same log, so
 * a home block that is torn, already checkpointed or reused changes nothing.
 */
#include "base/bytes.h"
#include "format/compact_blocks.h"
#include "journal/log_steps.h"

/* A record's ranges may be a little longer than a block, and start at the end of one. */
enum { RANGE_BLOCKS = 3, CHAINS_PER_JOB = 64 };

struct chains {
	struct ej_log *log;
	EJ_ARRAY(uint32_t) starts;
	uint32_t *next; /* for each record, the delta that builds on it, or 0 */
};

static bool has_ranges(const struct ej_log *log, const struct ej_record *record)
{
	return !record->revoke && log->txns.items[record->txn].format->has_deltas;
}

/* What a record builds on, or NULL for zeroes. */
static const struct ej_record *base_of(const struct ej_log *log, const struct ej_record *record)
{
	const struct ej_record *base = record->is_delta && record->previous != EJ_NO_RECORD
					       ? &log->records.items[record->previous]
					       : NULL;

	return base && has_ranges(log, base) ? base : NULL;
}

static errcode_t apply(const struct ej_journal *journal, const struct ej_record *record,
		       uint8_t *scratch, uint8_t *data, bool *fits)
{
	const size_t payload = ej_compact_payload(&journal->codec);
	const uint64_t blocks =
		record->bytes ? ej_div_up(record->offset + record->bytes, payload) : 0;
	uint8_t *joined = scratch + EJ_COMPACT_HEADER_BYTES;

	EJ_TRY(ej_journal_read(journal, record->position, (uint32_t)blocks, scratch));
	for (size_t i = 1; i < blocks; i++)
		memmove(joined + i * payload, joined + i * journal->block_size, payload);
	*fits = ej_ranges_apply(joined + record->offset, record->bytes, data, journal->block_size);
	return 0;
}

/* As in JBD2, a corrupt copy is no failure here: the record says so. */
errcode_t ej_compact_read_copy(const struct ej_log *log, const struct ej_record *record,
			       uint8_t *data)
{
	const struct ej_record *chain[EJ_MAX_DELTAS + 1];
	uint8_t *scratch = malloc((size_t)RANGE_BLOCKS * log->journal->block_size);
	errcode_t err = scratch ? 0 : ENOMEM;
	size_t count = 0;
	bool fits;

	for (; record && count < EJ_COUNT(chain); record = base_of(log, record))
		chain[count++] = record;
	memset(data, 0, log->journal->block_size);
	while (!err && count)
		err = apply(log->journal, chain[--count], scratch, data, &fits);
	free(scratch);
	return err;
}

static errcode_t verify_chain(const struct chains *chains, uint32_t at, uint8_t *data)
{
	const struct ej_log *log = chains->log;
	const struct ej_codec *codec = &log->journal->codec;
	uint32_t deltas = 0;

	memset(data, 0, codec->block_size);
	do {
		struct ej_record *record = &log->records.items[at];
		const uint32_t tid = log->txns.items[record->txn].tid;
		bool fits;

		EJ_TRY(apply(log->journal, record, data + codec->block_size, data, &fits));
		record->corrupt = !fits || deltas++ > EJ_MAX_DELTAS ||
				  record->checksum != ej_compact_checksum(codec, tid, data);
		record->plain = !ej_block_looks_owned(data, codec->block_size);
		at = chains->next[at];
	} while (at);
	return 0;
}

static errcode_t verify_chains(void *context, size_t index, uint8_t *scratch)
{
	const struct chains *chains = context;
	const size_t end = ej_min((index + 1) * CHAINS_PER_JOB, chains->starts.count);

	for (size_t i = index * CHAINS_PER_JOB; i < end; i++)
		EJ_TRY(verify_chain(chains, chains->starts.items[i], scratch));
	return 0;
}

/* The log's own index comes later, when it is known which transactions count. */
static errcode_t link_chains(struct chains *chains, struct ej_map *newest)
{
	struct ej_log *log = chains->log;

	for (uint32_t i = 0; i < log->records.count; i++) {
		struct ej_record *record = &log->records.items[i];

		EJ_TRY(ej_log_link_record(log, newest, i));
		if (!has_ranges(log, record) || !ej_record_is_checkable(log, record))
			continue;
		if (base_of(log, record))
			chains->next[record->previous] = i;
		else
			EJ_TRY(EJ_PUSH(&chains->starts, i));
	}
	return 0;
}

/* The ring overwrites a base before its deltas, which is no damage once they are all old. */
static void excuse_old_deltas(struct ej_log *log)
{
	for (size_t i = 0; i < log->records.count; i++) {
		struct ej_record *record = &log->records.items[i];
		struct ej_txn *txn = &log->txns.items[record->txn];

		record->lacks_base =
			record->corrupt && record->is_delta && txn->state == EJ_TXN_OLD;
		txn->partial |= record->lacks_base;
	}
}

errcode_t ej_compact_verify(struct ej_log *log, const struct ej_progress *progress)
{
	struct chains chains = { .log = log,
				 .next = calloc(log->records.count + 1, sizeof(*chains.next)) };
	struct ej_map newest = { 0 };
	errcode_t err = chains.next ? link_chains(&chains, &newest) : ENOMEM;

	ej_map_clear(&newest);
	if (!err)
		err = ej_run_jobs(&(struct ej_jobs){
			ej_div_up(chains.starts.count, CHAINS_PER_JOB), verify_chains, &chains,
			(size_t)(1 + RANGE_BLOCKS) * log->journal->block_size, progress,
			"verifying" });
	free(chains.starts.items);
	free(chains.next);
	EJ_TRY(err);
	excuse_old_deltas(log);
	return ej_log_check_targets(log);
}
