/* compact_writer.c - putting one transaction into a compact log. */
#include "base/bytes.h"
#include "format/compact_blocks.h"
#include "journal/log_steps.h"

enum { BUFFER_BYTES = 2 * EJ_MIB, UNIT_BYTES = EJ_KIB, PREFETCH_BLOCKS = 64 };

/* A transaction's bytes, before they are cut into blocks. */
struct payload {
	EJ_ARRAY(uint8_t) bytes;
	uint32_t entries; /* so far */
};

uint64_t ej_compact_length(const struct ej_codec *codec, uint64_t changes, uint64_t revokes,
			   uint64_t sums)
{
	return ej_compact_blocks(codec,
				 (changes + revokes + sums) * EJ_COMPACT_ENTRY_BYTES +
					 changes * (codec->block_size + EJ_RANGE_HEADER_BYTES));
}

static void add_entry(struct payload *payload, struct ej_compact_entry entry)
{
	ej_compact_entry_encode(
		payload->bytes.items + (size_t)payload->entries++ * EJ_COMPACT_ENTRY_BYTES, entry);
	payload->bytes.count += entry.bytes;
}

static errcode_t add_change(struct payload *payload, const struct ej_codec *codec,
			    const struct ej_txn_draft *draft, struct ej_change change)
{
	const uint32_t size = codec->block_size;
	const uint8_t *before = ej_map_get(&draft->versions->data, change.block);
	struct ej_compact_entry entry = { EJ_ENTRY_DELTA, change.block,
					  ej_compact_checksum(codec, draft->tid, change.data),
					  size };
	struct ej_map_entry *deltas;

	EJ_TRY(EJ_RESERVE(&payload->bytes, payload->bytes.count + size + EJ_RANGE_HEADER_BYTES));
	EJ_TRY(ej_map_insert(&draft->versions->deltas, change.block, &deltas));

	uint8_t *ranges = payload->bytes.items + payload->bytes.count;
	if (before && deltas->number++ < EJ_MAX_DELTAS)
		entry.bytes = ej_ranges_encode(before, change.data, size, ranges);
	if (entry.bytes >= size) {
		entry.kind = EJ_ENTRY_BASE;
		entry.bytes = ej_ranges_encode(NULL, change.data, size, ranges);
		deltas->number = 0;
	}
	add_entry(payload, entry);
	return ej_map_put(&draft->versions->data, change.block, change.data);
}

static errcode_t fill(struct payload *payload, const struct ej_codec *codec,
		      const struct ej_txn_draft *draft)
{
	const size_t entry_bytes =
		(draft->changes->count + draft->revoke_count + draft->sum_count) *
		EJ_COMPACT_ENTRY_BYTES;

	EJ_TRY(EJ_RESERVE(&payload->bytes, entry_bytes + 1));
	payload->bytes.count = entry_bytes;
	for (size_t i = 0; i < draft->changes->count; i++)
		EJ_TRY(add_change(payload, codec, draft, draft->changes->items[i]));
	for (size_t i = 0; i < draft->revoke_count; i++) {
		add_entry(payload, (struct ej_compact_entry){ .kind = EJ_ENTRY_REVOKE,
							      .fs_block = draft->revokes[i] });
		ej_map_remove(&draft->versions->data, draft->revokes[i]);
	}
	for (size_t i = 0; i < draft->sum_count; i++)
		add_entry(payload, (struct ej_compact_entry){ EJ_ENTRY_SUM, draft->sums[i].fs_block,
							      draft->sums[i].sum, 0 });
	return 0;
}

/* Of the last block, only the units that count are written. */
static errcode_t emit(struct ej_journal *journal, struct ej_txn_draft *draft,
		      const struct payload *payload, uint8_t *buffer)
{
	const struct ej_codec *codec = &journal->codec;
	const size_t step = ej_compact_payload(codec);
	const uint64_t blocks = ej_compact_blocks(codec, payload->bytes.count);
	struct ej_compact_header header = { .tid = draft->tid,
					    .entries = payload->entries,
					    .bytes = payload->bytes.count,
					    .time = draft->commit.time,
					    .first_undurable = draft->commit.first_undurable };

	while (header.index < blocks) {
		const uint32_t position = ej_ring_advance(journal, draft->position, header.index);
		size_t used = 0;

		for (; header.index < blocks && used < BUFFER_BYTES; header.index++) {
			const size_t done = header.index * step;

			memcpy(buffer + used + EJ_COMPACT_HEADER_BYTES, payload->bytes.items + done,
			       ej_min(step, payload->bytes.count - done));
			used += ej_compact_encode(codec, buffer + used, &header);
		}

		const size_t padded = ej_div_up(used, UNIT_BYTES) * UNIT_BYTES;
		memset(buffer + used, 0, padded - used);
		EJ_TRY(ej_journal_write_bytes(journal, position, buffer, padded));
	}
	draft->commit_position = ej_ring_advance(journal, draft->position, blocks - 1);
	/* The next such write should not have to wait for the rest of its page to be read. */
	ej_journal_prefetch(journal, ej_ring_advance(journal, draft->position, blocks + 1),
			    PREFETCH_BLOCKS);
	return 0;
}

errcode_t ej_compact_write(struct ej_journal *journal, struct ej_txn_draft *draft)
{
	struct payload payload = { 0 };
	errcode_t err = fill(&payload, &journal->codec, draft);
	uint8_t *buffer = malloc(
		ej_min(BUFFER_BYTES, ej_compact_blocks(&journal->codec, payload.bytes.count) *
					     journal->block_size));

	if (!err)
		err = buffer ? emit(journal, draft, &payload, buffer) : ENOMEM;
	free(buffer);
	free(payload.bytes.items);
	return err;
}
