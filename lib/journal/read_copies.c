/* read_copies.c - fetching logged blocks. */
#include "base/bytes.h"
#include "journal/log_steps.h"

/* Reading past so few costs less than another call. */
enum { GAP_BLOCKS = EJ_SPACE_PER_COPY - 1 };

/* The first is half of what the cache of a remote device holds. */
enum { PREFETCH_BYTES = 16 * EJ_MIB, WIDEST_GAP_BYTES = 128 * EJ_KIB };

struct wanted {
	uint64_t position;
	size_t copy;
};

errcode_t ej_jbd2_read_copy(const struct ej_log *log, const struct ej_record *record, uint8_t *data)
{
	EJ_TRY(ej_journal_read(log->journal, record->position, 1, data));
	if (record->escaped)
		ej_data_unescape(data);
	return 0;
}

errcode_t ej_log_read_copy(const struct ej_log *log, const struct ej_record *record, uint8_t *data)
{
	return log->txns.items[record->txn].format->read_copy(log, record, data);
}

/* Linux logs neighbours close together, but in any order: so they are read in the log's. */
static errcode_t gather(const struct ej_journal *journal, const struct ej_copy *copies,
			const ej_batch *batch, uint8_t *data)
{
	const size_t size = journal->block_size;
	struct wanted order[EJ_MOST_COPIES_AT_ONCE];

	for (size_t i = 0; i < batch->count; i++)
		order[i] = (struct wanted){ copies[i].record->position, i };
	ej_sort_by_key(order, batch->count, sizeof(*order));
	for (size_t at = 0, end; at < batch->count;) {
		const uint64_t first = order[at].position;

		for (end = at + 1; end < batch->count &&
				   order[end].position <= order[end - 1].position + 1 + GAP_BLOCKS;)
			end++;
		const uint64_t span = order[end - 1].position + 1 - first;

		EJ_TRY(ej_journal_read(journal, (uint32_t)first, (uint32_t)span, data));
		for (; at < end; at++) {
			const struct ej_copy *copy = &copies[order[at].copy];
			uint8_t *block = data + (order[at].position - first) * size;

			if (copy->record->escaped)
				ej_data_unescape(block);
			batch->items[order[at].copy] = (struct ej_change){ copy->fs_block, block };
		}
		data += span * size;
	}
	return 0;
}

errcode_t ej_log_read_copies(const struct ej_log *log, const struct ej_copy *copies,
			     const ej_batch *batch, uint8_t *space)
{
	if (!log->journal->format->has_deltas)
		return gather(log->journal, copies, batch, space);
	for (size_t i = 0; i < batch->count; i++, space += log->journal->block_size) {
		batch->items[i] = (struct ej_change){ copies[i].fs_block, space };
		EJ_TRY(ej_log_read_copy(log, copies[i].record, space));
	}
	return 0;
}

/* The end of the positions from `at` on that are read with one request. */
static size_t end_of_span(const uint64_t *positions, size_t count, size_t at, uint64_t gap)
{
	while (++at < count && positions[at] <= positions[at - 1] + 1 + gap)
		continue;
	return at;
}

/* A request costs a server more than the blocks between two: so gaps are as wide as there is room.
 */
static uint64_t choose_gap(const uint64_t *positions, size_t count, uint64_t widest, uint64_t room)
{
	for (uint64_t gap = widest; gap; gap /= 2) {
		uint64_t blocks = 0;

		for (size_t at = 0, end; at < count; at = end) {
			end = end_of_span(positions, count, at, gap);
			blocks += positions[end - 1] + 1 - positions[at];
		}
		if (blocks <= room)
			return gap;
	}
	return 0;
}

void ej_log_prefetch(const struct ej_log *log, const struct ej_copy *copies, size_t count)
{
	const struct ej_journal *journal = log->journal;
	uint64_t left = PREFETCH_BYTES / journal->block_size;

	count = ej_min(count, left);

	uint64_t *positions =
		journal->dev->is_remote && count ? malloc(count * sizeof(*positions)) : NULL;
	if (!positions)
		return;
	for (size_t i = 0; i < count; i++)
		positions[i] = copies[i].record->position;
	ej_sort_by_key(positions, count, sizeof(*positions));

	const uint64_t gap =
		choose_gap(positions, count, WIDEST_GAP_BYTES / journal->block_size, left);
	for (size_t at = 0, end; left && at < count; at = end) {
		end = end_of_span(positions, count, at, gap);

		const uint64_t span = ej_min(positions[end - 1] + 1 - positions[at], left);
		ej_journal_prefetch(journal, (uint32_t)positions[at], (uint32_t)span);
		left -= span;
	}
	free(positions);
}
