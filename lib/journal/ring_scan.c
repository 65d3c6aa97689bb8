#include "journal/ring_scan.h"

#include "base/bytes.h"
#include "journal/log_steps.h"

enum { READ_BYTES = 256 * EJ_KIB };

static errcode_t scan_chunk(const struct ej_journal *journal, uint32_t position, uint32_t count,
			    uint8_t *data, ej_ring_headers *headers)
{
	EJ_TRY(ej_check_interrupt());
	EJ_TRY(ej_journal_read(journal, position, count, data));
	for (size_t i = 0; i < count; i++) {
		const struct ej_header header = ej_header_decode(data + i * journal->block_size);

		if (header.type == EJ_BLOCK_DESCRIPTOR || header.type == EJ_BLOCK_REVOKE ||
		    header.type == EJ_BLOCK_COMMIT || header.type == EJ_BLOCK_COMPACT)
			EJ_TRY(EJ_PUSH(headers,
				       (struct ej_ring_header){
					       ej_ring_advance(journal, position, i), header }));
	}
	return 0;
}

errcode_t ej_ring_scan(const struct ej_journal *journal, uint32_t position, uint32_t count,
		       ej_ring_headers *headers)
{
	const uint32_t step = READ_BYTES / journal->block_size;
	uint8_t *data = malloc(READ_BYTES);
	errcode_t err = data ? 0 : ENOMEM;

	for (uint64_t done = 0; !err && done < count; done += step)
		err = scan_chunk(journal, ej_ring_advance(journal, position, done),
				 (uint32_t)ej_min(step, count - done), data, headers);
	free(data);
	return err;
}

static errcode_t survey(const struct ej_log *log, uint32_t position, uint32_t count,
			struct ej_remnants *remnants)
{
	/* A ring cannot hold more transactions than blocks, so a number further on is foreign. */
	const uint32_t reach = ej_ring_blocks(log->journal);
	ej_ring_headers headers = { 0 };
	const errcode_t err = ej_ring_scan(log->journal, position, count, &headers);

	for (size_t i = 0; !err && i < headers.count; i++) {
		const struct ej_header header = headers.items[i].header;

		if (header.tid == log->next_tid && header.type == EJ_BLOCK_COMMIT) {
			remnants->has_commit = true;
			remnants->commit = headers.items[i].position;
		}
		if (header.tid - remnants->unused_tid < reach) {
			remnants->stranded = true;
			remnants->unused_tid = header.tid + 1;
		}
	}
	free(headers.items);
	return err;
}

errcode_t ej_ring_survey(const struct ej_log *log, bool thorough, struct ej_remnants *remnants)
{
	const struct ej_journal *journal = log->journal;
	const struct ej_txn *torn =
		log->committed < log->txns.count ? &log->txns.items[log->committed] : NULL;
	const uint32_t ring = ej_ring_blocks(journal);

	/* If a lost header ended the walk, the next one is at most a descriptor's span away. */
	if (!thorough)
		EJ_TRY(survey(log, ej_ring_advance(journal, log->head, torn ? torn->length - 1 : 0),
			      (uint32_t)ej_min(ej_tags_per_block(&journal->codec) + 4, ring),
			      remnants));
	return thorough || remnants->stranded ? survey(log, log->head, ring, remnants) : 0;
}

/* In an unordered log later transactions are normal, and there are fewer of them than blocks. */
errcode_t ej_ring_assume_remnants(const struct ej_log *log, bool thorough,
				  struct ej_remnants *remnants)
{
	(void)thorough;
	remnants->unused_tid += ej_ring_blocks(log->journal);
	return 0;
}

errcode_t ej_log_find_remnants(const struct ej_log *log, bool thorough,
			       struct ej_remnants *remnants)
{
	*remnants = (struct ej_remnants){ .unused_tid = log->next_tid + 1 };
	return log->head ? log->journal->format->find_remnants(log, thorough, remnants) : 0;
}
