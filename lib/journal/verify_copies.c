/* verify_copies.c - checking every logged copy, on all cores. */
#include "base/bytes.h"
#include "format/crc.h"
#include "journal/log_steps.h"

/* Small enough to be still in the processor's cache when it is summed. */
enum { READ_BYTES = 256 * EJ_KIB, SLICES_AHEAD = 32 };

/* Records whose blocks come with one read. */
struct slice {
	uint32_t first, end;
	uint32_t blocks;
};

struct verification {
	struct ej_log *log;
	EJ_ARRAY(struct slice) slices;
};

static errcode_t cut_slices(struct verification *check, size_t first)
{
	const struct ej_log *log = check->log;
	const uint32_t most = READ_BYTES / log->journal->block_size;
	uint32_t start = 0;

	for (uint32_t i = (uint32_t)first; i < log->records.count; i++) {
		const struct ej_record *record = &log->records.items[i];

		if (record->verified || !ej_record_is_checkable(log, record))
			continue;

		struct slice *last =
			check->slices.count ? &check->slices.items[check->slices.count - 1] : NULL;
		const uint32_t blocks = record->position - start + 1;
		if (last && record->position > start && blocks > last->blocks && blocks <= most) {
			last->end = i + 1;
			last->blocks = blocks;
		} else {
			start = record->position;
			EJ_TRY(EJ_PUSH(&check->slices, (struct slice){ i, i + 1, 1 }));
		}
	}
	return 0;
}

static errcode_t verify_slice(void *context, size_t index, uint8_t *data)
{
	const struct verification *check = context;
	const struct ej_log *log = check->log;
	const struct ej_codec *codec = &log->journal->codec;
	const struct slice slice = check->slices.items[index];
	const uint32_t start = log->records.items[slice.first].position;

	if (log->journal->dev->is_remote && index + SLICES_AHEAD < check->slices.count) {
		const struct slice later = check->slices.items[index + SLICES_AHEAD];

		ej_journal_prefetch(log->journal, log->records.items[later.first].position,
				    later.blocks);
	}
	EJ_TRY(ej_journal_read(log->journal, start, slice.blocks, data));
	for (uint32_t i = slice.first; i < slice.end; i++) {
		struct ej_record *record = &log->records.items[i];

		if (!ej_record_is_checkable(log, record))
			continue;

		const uint8_t *block =
			data + (size_t)(record->position - start) * codec->block_size;
		const uint32_t tid = log->txns.items[record->txn].tid;
		record->corrupt = record->checksum != ej_data_checksum(codec, tid, block);
		record->verified = true;
		record->plain = !ej_block_looks_owned(block, codec->block_size);
	}
	return 0;
}

errcode_t ej_jbd2_verify_last(struct ej_log *log)
{
	struct verification check = { .log = log };

	if (!log->txns.count || log->journal->codec.checksum_version < 2)
		return 0;

	uint8_t *data = malloc(READ_BYTES);
	errcode_t err = data ? cut_slices(&check, log->txns.items[log->txns.count - 1].first_record)
			     : ENOMEM;
	for (size_t i = 0; !err && i < check.slices.count; i++)
		err = verify_slice(&check, i, data);
	free(check.slices.items);
	free(data);
	return err;
}

/* Version 1 has one sum for a transaction: over all but its revoke and commit blocks. */
static errcode_t verify_sum(void *context, size_t index, uint8_t *data)
{
	const struct ej_log *log = context;
	const struct ej_journal *journal = log->journal;
	struct ej_txn *txn = &log->txns.items[index];
	uint32_t position = txn->position;
	uint32_t sum = UINT32_MAX;

	if (!txn->has_commit || !txn->commit.has_sum)
		return 0;
	for (uint32_t left = txn->length - 1; left;) {
		const uint32_t count = (uint32_t)ej_min(left, READ_BYTES / journal->block_size);

		EJ_TRY(ej_journal_read(journal, position, count, data));
		for (size_t i = 0; i < count; i++) {
			const uint8_t *block = data + i * journal->block_size;

			if (ej_header_decode(block).type != EJ_BLOCK_REVOKE)
				sum = ej_crc32_be(sum, block, journal->block_size);
		}
		position = ej_ring_advance(journal, position, count);
		left -= count;
	}
	if (sum != txn->commit.sum)
		ej_txn_blame(txn, (struct ej_fault){ .kind = EJ_FAULT_SUM, .position = position });
	return 0;
}

static errcode_t verify_checksums(struct ej_log *log, const struct ej_progress *progress)
{
	const uint32_t version = log->journal->codec.checksum_version;
	struct ej_jobs jobs = {
		log->txns.count, verify_sum, log, READ_BYTES, progress, "verifying"
	};
	struct verification check = { .log = log };

	if (version < 2)
		return version ? ej_run_jobs(&jobs) : 0;

	errcode_t err = cut_slices(&check, 0);
	jobs.count = check.slices.count;
	jobs.run = verify_slice;
	jobs.context = &check;
	if (!err)
		err = ej_run_jobs(&jobs);
	free(check.slices.items);
	return err;
}

errcode_t ej_jbd2_verify(struct ej_log *log, const struct ej_progress *progress)
{
	EJ_TRY(verify_checksums(log, progress));
	return ej_log_check_targets(log);
}
