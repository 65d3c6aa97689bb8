#include "engine/stage.h"

#include "base/bytes.h"

static errcode_t read_blocks(struct ej_store *store, uint64_t block, uint64_t count, uint8_t *data)
{
	struct ej_engine *engine = ((struct ej_stage *)store)->engine;

	for (uint64_t done = 0, step; done < count; done += step) {
		step = ej_min(count - done, UINT16_MAX);
		EJ_TRY(ej_engine_read(engine, block + done, (uint32_t)step,
				      data + done * store->block_size));
	}
	return 0;
}

void ej_stage_init(struct ej_stage *stage, struct ej_engine *engine)
{
	*stage = (struct ej_stage){ .submitted = { .block_size = engine->block_size,
						   .read = read_blocks },
				    .engine = engine };
	stage->cache = &stage->own_cache;
	ej_cache_init(stage->cache, &stage->submitted);
}

void ej_stage_drop(struct ej_stage *stage)
{
	stage->freed.count = stage->sums.count = 0;
	stage->has_data = stage->has_unsummed_data = false;
}

void ej_stage_end(struct ej_stage *stage)
{
	ej_cache_end(&stage->own_cache);
	free(stage->freed.items);
	free(stage->sums.items);
	free(stage->dirty.items);
}

static errcode_t keep_for_log(const struct ej_stage *stage, uint64_t block, const uint8_t *data)
{
	EJ_TRY(ej_engine_check_range(stage->engine, block, 1));
	return stage->cache->store.write(&stage->cache->store, block, data);
}

errcode_t ej_stage_overwrite(struct ej_stage *stage, uint64_t block, const uint8_t *data)
{
	const enum ej_mode mode = stage->engine->mode;
	const struct ej_cached *before = ej_cache_find(stage->cache, block);
	const bool in_place = (mode == EJ_MODE_ORDERED || mode == EJ_MODE_WRITEBACK) &&
			      (!before || !before->is_dirty || before->in_place);

	EJ_TRY(keep_for_log(stage, block, data));
	ej_cache_find(stage->cache, block)->in_place = in_place;
	return 0;
}

static errcode_t note_sums(struct ej_stage *stage, uint64_t block, uint64_t count,
			   const uint8_t *data)
{
	const uint32_t size = stage->submitted.block_size;

	stage->has_data = true;
	stage->has_unsummed_data |=
		!stage->engine->sums_data || stage->sums.count + count > EJ_MAX_SUMS;
	for (uint64_t i = 0; !stage->has_unsummed_data && i < count; i++)
		EJ_TRY(EJ_PUSH(
			&stage->sums,
			(struct ej_data_sum){ block + i, ej_data_sum_of(data + i * size, size) }));
	return 0;
}

static bool is_staged(const struct ej_stage *stage, uint64_t block)
{
	const struct ej_cached *cached = ej_cache_find(stage->cache, block);

	return cached && cached->is_dirty;
}

errcode_t ej_stage_write_new(struct ej_stage *stage, uint64_t block, uint64_t count,
			     const uint8_t *data)
{
	for (uint64_t done = 0, step; done < count; done += step ? step : 1) {
		const uint8_t *from = data + done * stage->submitted.block_size;
		const uint64_t unlogged =
			ej_engine_unlogged(stage->engine, block + done, count - done);

		for (step = 0; step < unlogged && !is_staged(stage, block + done + step);)
			step++;
		if (!step) {
			EJ_TRY(keep_for_log(stage, block + done, from));
			continue;
		}
		EJ_TRY(ej_cache_drop(stage->cache, (struct ej_run){ block + done, step }));
		EJ_TRY(ej_engine_write_home(stage->engine, block + done, step, from));
		EJ_TRY(note_sums(stage, block + done, step, from));
	}
	return 0;
}

/* A block that the log still has cannot be overwritten in place. */
static errcode_t count_credits(const struct ej_stage *stage, uint64_t *credits)
{
	*credits = 0;
	for (size_t i = 0; i < stage->dirty.count; i++) {
		struct ej_cached *block = stage->dirty.items[i];

		EJ_TRY(ej_engine_check_range(stage->engine, block->number, 1));
		block->in_place =
			block->in_place && ej_engine_unlogged(stage->engine, block->number, 1);
		*credits += !block->in_place;
	}
	return 0;
}

static errcode_t fill_handle(const struct ej_stage *stage, struct ej_handle *handle)
{
	if (stage->has_data)
		EJ_TRY(ej_handle_depend_on_data(handle,
						stage->has_unsummed_data ? NULL : stage->sums.items,
						stage->sums.count));
	for (size_t i = 0; i < stage->freed.count; i++)
		EJ_TRY(ej_handle_forget(handle, stage->freed.items[i]));
	for (size_t i = 0; i < stage->dirty.count; i++) {
		const struct ej_cached *block = stage->dirty.items[i];

		EJ_TRY(block->in_place ? ej_handle_write_data(handle, block->number, 1, block->data)
				       : ej_handle_put_block(handle, block->number, block->data));
	}
	return 0;
}

errcode_t ej_stage_submit(struct ej_stage *stage, uint64_t *serial)
{
	struct ej_handle *handle;
	uint64_t credits;

	EJ_TRY(ej_cache_list_dirty(stage->cache, &stage->dirty));
	EJ_TRY(count_credits(stage, &credits));
	EJ_TRY(ej_handle_start(stage->engine, (uint32_t)ej_min(credits, UINT32_MAX), &handle));
	*serial = ej_handle_serial(handle);

	const errcode_t err = fill_handle(stage, handle);
	/* A part of an operation must never commit. */
	if (err)
		ej_engine_abort(stage->engine, err);
	return ej_handle_stop(handle);
}
