#include "engine/stage.h"

#include <inttypes.h>

#include "base/bytes.h"
#include "journal/share.h"

enum { PADDED_BYTES = 256 * EJ_KIB };

static errcode_t read_joined(struct ej_store *store, uint64_t block, uint64_t count, uint8_t *data)
{
	struct ej_engine *engine =
		((struct ej_stage *)((char *)store - offsetof(struct ej_stage, joined)))->engine;

	for (uint64_t done = 0, step; done < count; done += step) {
		step = ej_min(count - done, UINT16_MAX);
		EJ_TRY(ej_engine_read(engine, block + done, (uint32_t)step,
				      data + done * store->block_size));
	}
	return 0;
}

static errcode_t read_blocks(struct ej_store *store, uint64_t block, uint64_t count, uint8_t *data)
{
	struct ej_store *member = &((struct ej_stage *)store)->member.store;

	return member->read(member, block, count, data);
}

void ej_stage_init(struct ej_stage *stage, struct ej_engine *engine, uint32_t member)
{
	const struct ej_image *image =
		member ? engine->image->share->members[member].image : engine->image;

	*stage = (struct ej_stage){
		.submitted = { .block_size = image->block_size, .read = read_blocks },
		.engine = engine,
		.image = image,
		.joined = { .block_size = engine->block_size, .read = read_joined }
	};
	stage->member = ej_member_store(&stage->joined, ej_image_window(image));
	stage->cache = &stage->own_cache;
	ej_cache_init(stage->cache, &stage->submitted);
}

void ej_stage_drop(struct ej_stage *stage)
{
	if (stage->has_data)
		stage->engine->has_stray_data = true;
	stage->freed.count = stage->sums.count = 0;
	stage->has_data = stage->has_unsummed_data = false;
}

void ej_stage_end(struct ej_stage *stage)
{
	ej_cache_end(&stage->own_cache);
	free(stage->padded.items);
	free(stage->freed.items);
	free(stage->sums.items);
	free(stage->dirty.items);
}

static struct ej_run in_engine(const struct ej_stage *stage, uint64_t block, uint64_t count)
{
	const struct ej_window *window = &stage->member.window;

	return (struct ej_run){ ej_window_at(window, block), count * window->span };
}

static errcode_t check_range(const struct ej_stage *stage, uint64_t block, uint64_t count)
{
	const struct ej_journal *own = stage->image->journal;
	const struct ej_run run = in_engine(stage, block, count);

	EJ_TRY(ej_check_inside(stage->member.window.block_count, block, count));
	if (run.start != block && own && ej_runs_overlap(&own->owned, block, count))
		return ej_fail(EJ_ET_FS_DAMAGED,
			       "a write to block %" PRIu64 " would hit the journal", block);
	return ej_engine_check_range(stage->engine, run.start, run.count);
}

static uint64_t count_unlogged(const struct ej_stage *stage, uint64_t block, uint64_t count)
{
	const struct ej_run run = in_engine(stage, block, count);

	return ej_engine_unlogged(stage->engine, run.start, run.count) / stage->member.window.span;
}

/* Makes *data blocks of the engine's size. They last until the next call. */
static errcode_t pad(struct ej_stage *stage, uint64_t count, const uint8_t **data)
{
	const struct ej_window *window = &stage->member.window;

	if (!ej_window_pads(window))
		return 0;
	EJ_TRY(EJ_RESERVE(&stage->padded, count * window->log_block_size));
	*data = memcpy(stage->padded.items, *data, count * window->block_size);
	ej_window_pad(window, stage->padded.items, count);
	return 0;
}

static errcode_t keep_for_log(const struct ej_stage *stage, uint64_t block, const uint8_t *data)
{
	EJ_TRY(check_range(stage, block, 1));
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
	const uint32_t size = stage->engine->block_size;

	stage->has_data = true;
	stage->has_unsummed_data |=
		!stage->engine->sums_data || stage->sums.count + count > EJ_MAX_SUMS;
	for (uint64_t i = 0; !stage->has_unsummed_data && i < count; i++)
		EJ_TRY(EJ_PUSH(
			&stage->sums,
			(struct ej_data_sum){ block + i, ej_data_sum_of(data + i * size, size) }));
	return 0;
}

static errcode_t write_home(struct ej_stage *stage, uint64_t block, uint64_t count,
			    const uint8_t *data)
{
	const struct ej_window *window = &stage->member.window;
	const uint64_t most =
		ej_window_pads(window) ? PADDED_BYTES / window->log_block_size : count;

	EJ_TRY(check_range(stage, block, count));
	if (block <= ej_super_home(window->block_size))
		return ej_fail(EJ_ET_FS_DAMAGED, "the superblock cannot hold file data");
	for (uint64_t done = 0; done < count; done += most) {
		const uint64_t step = ej_min(most, count - done);
		const struct ej_run run = in_engine(stage, block + done, step);
		const uint8_t *from = data + done * window->block_size;

		EJ_TRY(pad(stage, step, &from));
		EJ_TRY(ej_engine_write_home(stage->engine, run.start, run.count, from));
		EJ_TRY(note_sums(stage, run.start, run.count, from));
	}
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
		const uint64_t unlogged = count_unlogged(stage, block + done, count - done);

		for (step = 0; step < unlogged && !is_staged(stage, block + done + step);)
			step++;
		if (!step) {
			EJ_TRY(keep_for_log(stage, block + done, from));
			continue;
		}
		EJ_TRY(ej_cache_drop(stage->cache, (struct ej_run){ block + done, step }));
		EJ_TRY(write_home(stage, block + done, step, from));
	}
	return 0;
}

/* A block that the log still has cannot be overwritten in place. */
static errcode_t add_credits(struct ej_stage *stage, uint64_t *credits)
{
	EJ_TRY(ej_cache_list_dirty(stage->cache, &stage->dirty));
	for (size_t i = 0; i < stage->dirty.count; i++) {
		struct ej_cached *block = stage->dirty.items[i];

		EJ_TRY(check_range(stage, block->number, 1));
		block->in_place = block->in_place && count_unlogged(stage, block->number, 1);
		*credits += block->in_place ? 0 : stage->member.window.span;
	}
	return 0;
}

static errcode_t put_block(struct ej_stage *stage, struct ej_handle *handle,
			   const struct ej_cached *block)
{
	const struct ej_run run = in_engine(stage, block->number, 1);
	const uint8_t *data = block->data;

	EJ_TRY(pad(stage, 1, &data));
	if (block->in_place)
		return ej_handle_write_data(handle, run.start, (uint32_t)run.count, data);
	for (uint64_t i = 0; i < run.count; i++)
		EJ_TRY(ej_handle_put_block(handle, run.start + i,
					   data + i * stage->engine->block_size));
	return 0;
}

static errcode_t fill_handle(struct ej_stage *stage, struct ej_handle *handle)
{
	if (stage->has_data)
		EJ_TRY(ej_handle_depend_on_data(handle,
						stage->has_unsummed_data ? NULL : stage->sums.items,
						stage->sums.count));
	stage->has_data = false;
	for (size_t i = 0; i < stage->freed.count; i++)
		EJ_TRY(ej_handle_forget(handle, in_engine(stage, stage->freed.items[i].start,
							  stage->freed.items[i].count)));
	for (size_t i = 0; i < stage->dirty.count; i++)
		EJ_TRY(put_block(stage, handle, stage->dirty.items[i]));
	return 0;
}

errcode_t ej_stages_submit(struct ej_stage *const *stages, size_t count, uint64_t *serial)
{
	struct ej_engine *engine = stages[0]->engine;
	struct ej_handle *handle;
	uint64_t credits = 0;
	errcode_t err = 0;

	for (size_t i = 0; i < count; i++)
		EJ_TRY(add_credits(stages[i], &credits));
	EJ_TRY(ej_handle_start(engine, (uint32_t)ej_min(credits, UINT32_MAX), &handle));
	*serial = ej_handle_serial(handle);
	for (size_t i = 0; !err && i < count; i++)
		err = fill_handle(stages[i], handle);
	/* A part of an operation must never commit. */
	if (err)
		ej_engine_abort(engine, err);
	return ej_handle_stop(handle);
}
