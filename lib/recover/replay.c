/* replay.c - copying each block's last version home, in block order, on all cores. */
#include "base/bytes.h"
#include "recover/steps.h"

enum { CHUNK_BYTES = 512 * EJ_KIB };

struct replay {
	const struct ej_plan *plan;
	const struct ej_copy *copies;
	size_t count;
	size_t per_chunk;
};

static errcode_t gather(const struct ej_journal *journal, const struct ej_copy *copies,
			size_t count, uint8_t *data)
{
	for (size_t done = 0, run; done < count; done += run) {
		const uint32_t position = copies[done].record->position;

		for (run = 1;
		     done + run < count && copies[done + run].record->position == position + run;)
			run++;
		EJ_TRY(ej_journal_read(journal, position, (uint32_t)run,
				       data + done * journal->block_size));
	}
	for (size_t i = 0; i < count; i++)
		if (copies[i].record->escaped)
			ej_data_unescape(data + i * journal->block_size);
	return 0;
}

static errcode_t replay_chunk(void *context, size_t index, uint8_t *data)
{
	const struct replay *replay = context;
	const struct ej_image *image = replay->plan->image;
	const struct ej_copy *copies = replay->copies + index * replay->per_chunk;
	const size_t count = ej_min(replay->per_chunk, replay->count - index * replay->per_chunk);
	const uint64_t size = image->block_size;

	EJ_TRY(gather(image->journal, copies, count, data));
	for (size_t done = 0, run; done < count; done += run) {
		const uint64_t block = copies[done].fs_block;

		for (run = 1; done + run < count && copies[done + run].fs_block == block + run;)
			run++;
		EJ_TRY(ej_dev_write(image->dev, block * size, data + done * size, run * size));
	}
	/* The disk works on this chunk while the next ones are copied. */
	ej_dev_start_writeback(image->dev, copies->fs_block * size,
			       (copies[count - 1].fs_block + 1 - copies->fs_block) * size);
	return 0;
}

static errcode_t replay_range(const struct ej_plan *plan, size_t from, size_t to)
{
	struct replay replay = { plan, EJ_FROM(&plan->copies, from), to - from,
				 CHUNK_BYTES / plan->image->block_size };

	return ej_run_jobs(&(struct ej_jobs){ ej_div_up(replay.count, replay.per_chunk),
					      replay_chunk, &replay, CHUNK_BYTES,
					      plan->options.progress, "replaying" });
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
