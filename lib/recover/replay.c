/* replay.c - copying each block's last version home, in block order, on all cores. */
#include "base/bytes.h"
#include "journal/mmp.h"
#include "journal/writer.h"
#include "recover/plan_steps.h"

enum {
	CHUNK_BYTES = 512 * EJ_KIB,
	MOST_PER_CHUNK = CHUNK_BYTES / EXT2_MIN_BLOCK_SIZE,
	GAP_BLOCKS = 3, /* reading past so few costs less than another call */
};

struct wanted {
	uint64_t position;
	size_t copy;
};

struct replay {
	const struct ej_plan *plan;
	const struct ej_copy *copies;
	size_t count;
	size_t per_chunk;
};

/* Linux logs neighbours close together, but in any order: so they are read in the log's. */
static errcode_t gather(const struct ej_journal *journal, const struct ej_copy *copies,
			const ej_batch *batch, uint8_t *data)
{
	const size_t size = journal->block_size;
	struct wanted order[MOST_PER_CHUNK];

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

static errcode_t replay_chunk(void *context, size_t index, uint8_t *data)
{
	const struct replay *replay = context;
	const struct ej_image *image = replay->plan->image;
	const struct ej_copy *copies = replay->copies + index * replay->per_chunk;
	const size_t count = ej_min(replay->per_chunk, replay->count - index * replay->per_chunk);
	const uint64_t size = image->block_size;
	struct ej_change changes[MOST_PER_CHUNK];
	const ej_batch batch = { changes, count, count };

	EJ_TRY(gather(image->journal, copies, &batch, data));
	EJ_TRY(ej_mmp_confirm(image));
	EJ_TRY(ej_batch_write_home(image->dev, image->block_size, &batch));
	/* The disk works on this chunk while the next ones are copied. */
	ej_dev_start_writeback(image->dev, copies->fs_block * size,
			       (copies[count - 1].fs_block + 1 - copies->fs_block) * size);
	return 0;
}

static errcode_t replay_range(const struct ej_plan *plan, size_t from, size_t to)
{
	struct replay replay = { plan, EJ_FROM(&plan->copies, from), to - from,
				 CHUNK_BYTES / plan->image->block_size };

	return ej_run_jobs(&(struct ej_jobs){
		ej_div_up(replay.count, replay.per_chunk), replay_chunk, &replay,
		(size_t)CHUNK_BYTES * (1 + GAP_BLOCKS), plan->options.progress, "replaying" });
}

errcode_t ej_replay_copies(const struct ej_plan *plan)
{
	const struct ej_image *image = plan->image;
	const ej_copies *copies = &plan->copies;
	const uint64_t super = ej_super_home(image->block_size);
	const size_t before =
		ej_lower_bound(copies->items, copies->count, sizeof(*copies->items), super);
	const size_t after =
		ej_lower_bound(copies->items, copies->count, sizeof(*copies->items), super + 1);

	for (size_t i = 0; i < copies->count; i++)
		EJ_TRY(ej_dev_announce(image->dev, copies->items[i].fs_block * image->block_size,
				       image->block_size));
	if (before)
		EJ_TRY(replay_range(plan, 0, before));
	return after < copies->count ? replay_range(plan, after, copies->count) : 0;
}
