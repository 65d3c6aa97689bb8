#include "engine/stage.h"

#include "base/bytes.h"

struct ej_staged {
	bool in_place;
	_Alignas(8) uint8_t data[];
};

static errcode_t read_blocks(struct ej_store *store, uint64_t block, uint64_t count, uint8_t *data)
{
	const struct ej_stage *stage = (struct ej_stage *)store;

	for (uint64_t done = 0, step; done < count; done += step) {
		const struct ej_staged *staged = ej_map_get(&stage->blocks, block + done);

		step = 1;
		if (staged) {
			memcpy(data + done * store->block_size, staged->data, store->block_size);
			continue;
		}
		while (done + step < count && step < UINT16_MAX &&
		       !ej_map_find(&stage->blocks, block + done + step))
			step++;
		EJ_TRY(ej_engine_read(stage->engine, block + done, (uint32_t)step,
				      data + done * store->block_size));
	}
	return 0;
}

static errcode_t keep(struct ej_stage *stage, uint64_t block, const uint8_t *data, bool in_place)
{
	struct ej_staged *staged = ej_map_get(&stage->blocks, block);

	if (!staged) {
		EJ_TRY(ej_engine_check_range(stage->engine, block, 1));
		staged = stage->spare_count ? stage->spare[--stage->spare_count]
					    : malloc(sizeof(*staged) + stage->store.block_size);
		if (!staged || ej_map_put(&stage->blocks, block, staged)) {
			free(staged);
			return ENOMEM;
		}
		staged->in_place = true;
	}
	staged->in_place &= in_place;
	memcpy(staged->data, data, stage->store.block_size);
	return 0;
}

static errcode_t write_block(struct ej_store *store, uint64_t block, const uint8_t *data)
{
	return keep((struct ej_stage *)store, block, data, false);
}

void ej_stage_init(struct ej_stage *stage, struct ej_engine *engine)
{
	*stage = (struct ej_stage){ .store = { engine->block_size, read_blocks, write_block },
				    .engine = engine };
}

void ej_stage_drop(struct ej_stage *stage)
{
	const struct ej_map_entry *entry;

	for (size_t cursor = 0; (entry = ej_map_next(&stage->blocks, &cursor));)
		if (stage->spare_count < EJ_SPARE_BLOCKS)
			stage->spare[stage->spare_count++] = entry->pointer;
		else
			free(entry->pointer);
	ej_map_clear(&stage->blocks);
	stage->freed.count = stage->sums.count = 0;
	stage->has_data = stage->has_unsummed_data = false;
}

void ej_stage_end(struct ej_stage *stage)
{
	ej_map_free_values(&stage->blocks);
	while (stage->spare_count)
		free(stage->spare[--stage->spare_count]);
	free(stage->freed.items);
	free(stage->sums.items);
}

errcode_t ej_stage_overwrite(struct ej_stage *stage, uint64_t block, const uint8_t *data)
{
	const enum ej_mode mode = stage->engine->mode;

	return keep(stage, block, data, mode == EJ_MODE_ORDERED || mode == EJ_MODE_WRITEBACK);
}

static errcode_t note_sums(struct ej_stage *stage, uint64_t block, uint64_t count,
			   const uint8_t *data)
{
	const uint32_t size = stage->store.block_size;

	stage->has_data = true;
	stage->has_unsummed_data |=
		!stage->engine->sums_data || stage->sums.count + count > EJ_MAX_SUMS;
	for (uint64_t i = 0; !stage->has_unsummed_data && i < count; i++)
		EJ_TRY(EJ_PUSH(
			&stage->sums,
			(struct ej_data_sum){ block + i, ej_data_sum_of(data + i * size, size) }));
	return 0;
}

errcode_t ej_stage_write_new(struct ej_stage *stage, uint64_t block, uint64_t count,
			     const uint8_t *data)
{
	for (uint64_t done = 0, step; done < count; done += step ? step : 1) {
		const uint8_t *from = data + done * stage->store.block_size;
		const uint64_t unlogged =
			ej_engine_unlogged(stage->engine, block + done, count - done);

		for (step = 0;
		     step < unlogged && !ej_map_find(&stage->blocks, block + done + step);)
			step++;
		if (!step) {
			EJ_TRY(keep(stage, block + done, from, false));
			continue;
		}
		EJ_TRY(ej_engine_write_home(stage->engine, block + done, step, from));
		EJ_TRY(note_sums(stage, block + done, step, from));
	}
	return 0;
}

errcode_t ej_stage_free(struct ej_stage *stage, struct ej_run blocks)
{
	ej_keys staged = { 0 };
	const errcode_t err = ej_map_keys_in(&stage->blocks, blocks.start, blocks.count, &staged);

	for (size_t i = 0; i < staged.count; i++) {
		free(ej_map_get(&stage->blocks, staged.items[i]));
		ej_map_remove(&stage->blocks, staged.items[i]);
	}
	free(staged.items);
	return err ? err : ej_runs_add(&stage->freed, blocks.start, blocks.count);
}

/* A block that the log still has cannot be overwritten in place. */
static uint64_t count_credits(const struct ej_stage *stage, const ej_keys *blocks)
{
	uint64_t credits = 0;

	for (size_t i = 0; i < blocks->count; i++) {
		struct ej_staged *staged = ej_map_get(&stage->blocks, blocks->items[i]);

		staged->in_place =
			staged->in_place && ej_engine_unlogged(stage->engine, blocks->items[i], 1);
		credits += !staged->in_place;
	}
	return credits;
}

static errcode_t fill_handle(const struct ej_stage *stage, const ej_keys *blocks,
			     struct ej_handle *handle)
{
	if (stage->has_data)
		EJ_TRY(ej_handle_depend_on_data(handle,
						stage->has_unsummed_data ? NULL : stage->sums.items,
						stage->sums.count));
	for (size_t i = 0; i < stage->freed.count; i++)
		EJ_TRY(ej_handle_forget(handle, stage->freed.items[i]));
	for (size_t i = 0; i < blocks->count; i++) {
		const struct ej_staged *staged = ej_map_get(&stage->blocks, blocks->items[i]);

		EJ_TRY(staged->in_place
			       ? ej_handle_write_data(handle, blocks->items[i], 1, staged->data)
			       : ej_handle_put_block(handle, blocks->items[i], staged->data));
	}
	return 0;
}

errcode_t ej_stage_submit(struct ej_stage *stage, uint64_t *serial)
{
	struct ej_handle *handle = NULL;
	ej_keys blocks = { 0 };
	errcode_t err = ej_map_keys_in(&stage->blocks, 0, UINT64_MAX, &blocks);

	EJ_SORT_BY_KEY(&blocks);
	if (!err)
		err = ej_handle_start(stage->engine,
				      (uint32_t)ej_min(count_credits(stage, &blocks), UINT32_MAX),
				      &handle);
	if (!err) {
		*serial = ej_handle_serial(handle);
		err = fill_handle(stage, &blocks, handle);
		/* A part of an operation must never commit. */
		if (err)
			ej_engine_abort(stage->engine, err);
		err = ej_handle_stop(handle);
	}
	free(blocks.items);
	return err;
}
