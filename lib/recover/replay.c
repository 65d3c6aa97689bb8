/* replay.c - copying each block's last version home, in block order, on all cores. */
#include "base/bytes.h"
#include "journal/mmp.h"
#include "journal/writer.h"
#include "recover/plan_steps.h"

enum { CHUNK_BYTES = EJ_MOST_COPIES_AT_ONCE * EXT2_MIN_BLOCK_SIZE };

enum { CHUNKS_AHEAD = 4 };

struct replay {
	const struct ej_plan *plan;
	const struct ej_copy *copies;
	size_t count;
	size_t per_chunk;
};

static errcode_t replay_chunk(void *context, size_t index, uint8_t *data)
{
	const struct replay *replay = context;
	const struct ej_image *image = replay->plan->image;
	const struct ej_copy *copies = replay->copies + index * replay->per_chunk;
	const size_t count = ej_min(replay->per_chunk, replay->count - index * replay->per_chunk);
	const uint64_t size = image->block_size;
	struct ej_change changes[EJ_MOST_COPIES_AT_ONCE];
	const ej_batch batch = { changes, count, count };

	ej_log_prefetch(replay->plan->log, copies,
			ej_min(CHUNKS_AHEAD * replay->per_chunk,
			       replay->count - index * replay->per_chunk));
	EJ_TRY(ej_log_read_copies(replay->plan->log, copies, &batch, data));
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
		(size_t)CHUNK_BYTES * EJ_SPACE_PER_COPY, plan->options.progress, "replaying" });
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
