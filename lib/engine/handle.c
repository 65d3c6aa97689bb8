/* handle.c - handles, and reading through all that is not at home yet. */
#include <inttypes.h>

#include "base/bytes.h"
#include "engine/engine.h"

bool ej_thread_has_handle(const struct ej_engine *engine)
{
	for (const struct ej_handle *handle = engine->handles; handle; handle = handle->next)
		if (pthread_equal(handle->thread, pthread_self()))
			return true;
	return false;
}

/* A flush takes as long as it has data, so an idle disk starts on that while more is coming. */
static bool is_worth_a_commit(const struct ej_engine *engine)
{
	return engine->fresh_data_bytes >= EJ_ENGINE_MEMORY_STEP / 2 && engine->writer_is_idle &&
	       !engine->flushes_late && !engine->reproducible;
}

/* Only the log writer and other threads' handles are waited for, and neither waits for us. */
static errcode_t wait_for_room(struct ej_engine *engine, uint32_t credits)
{
	const uint64_t backlog =
		ej_min(engine->max_credits, EJ_ENGINE_MEMORY_STEP / engine->block_size);

	if (ej_thread_has_handle(engine)) {
		if (engine->running->reserved + credits > engine->max_credits)
			return ej_fail(EJ_ET_TOO_LARGE, "the transaction of this thread's open "
							"handle has no room for another");
		return ej_engine_failure(engine);
	}
	for (;;) {
		const struct ej_transaction *txn = engine->running;

		EJ_TRY(ej_engine_failure(engine));
		if (txn && !txn->closing && txn->reserved &&
		    (txn->reserved + credits > engine->close_at || is_worth_a_commit(engine))) {
			ej_engine_close_running(engine);
			ej_engine_keep_in_step(engine);
		} else if ((txn && txn->closing) || engine->queue.blocks > backlog) {
			pthread_cond_wait(&engine->progress, &engine->lock);
		} else {
			return 0;
		}
	}
}

static errcode_t join_running(struct ej_engine *engine, struct ej_handle *handle)
{
	EJ_TRY(wait_for_room(engine, handle->credits));
	if (!engine->running) {
		engine->running = calloc(1, sizeof(*engine->running));
		if (!engine->running)
			return ENOMEM;
		engine->running->serial = engine->closed_serial + 1;
		engine->running->opened_ms = ej_monotonic_ms();
		if (!engine->flushes_late)
			pthread_cond_signal(&engine->work); /* to set its timer */
	}
	engine->running->reserved += handle->credits;
	handle->next = engine->handles;
	engine->handles = handle;
	return 0;
}

errcode_t ej_handle_start(ej_engine *engine, uint32_t credits, ej_handle **out)
{
	if (credits > engine->max_credits)
		return ej_fail(EJ_ET_TOO_LARGE,
			       "the change takes %u blocks, but the journal holds %u at once; make "
			       "smaller changes, or enlarge it with mkjfs --resize",
			       credits, engine->max_credits);

	struct ej_handle *handle = malloc(sizeof(*handle));
	if (!handle)
		return ENOMEM;
	*handle = (struct ej_handle){ engine, credits, pthread_self(), NULL };
	pthread_mutex_lock(&engine->lock);
	const errcode_t err = join_running(engine, handle);
	pthread_mutex_unlock(&engine->lock);
	if (err)
		free(handle);
	else
		*out = handle;
	return err;
}

errcode_t ej_handle_stop(ej_handle *handle)
{
	struct ej_engine *engine = handle->engine;
	struct ej_handle **link = &engine->handles;

	pthread_mutex_lock(&engine->lock);
	while (*link != handle)
		link = &(*link)->next;
	*link = handle->next;
	engine->running->reserved -= handle->credits;
	if (engine->running->closing)
		ej_engine_close_running(engine);
	const errcode_t err = ej_engine_failure(engine);
	pthread_mutex_unlock(&engine->lock);
	free(handle);
	return err;
}

uint64_t ej_handle_serial(const struct ej_handle *handle)
{
	return handle->engine->running->serial; /* which cannot change while a handle is open */
}

errcode_t ej_engine_check_range(const struct ej_engine *engine, uint64_t block, uint64_t count)
{
	EJ_TRY(ej_check_inside(engine->block_count, block, count));
	if (ej_runs_overlap(&engine->journal->owned, block, count))
		return ej_fail(EJ_ET_FS_DAMAGED,
			       "a write to block %" PRIu64 " would hit the journal", block);
	if (engine->image->mmp && engine->mmp_block - block < count)
		return ej_fail(EJ_ET_FS_DAMAGED,
			       "a write to block %" PRIu64 " would hit the mmp block", block);
	return 0;
}

static const uint8_t *copy_in_memory(const struct ej_engine *engine, uint64_t block)
{
	const struct ej_buffer *buffer = ej_map_get(&engine->latest, block);

	return buffer && buffer->kind == EJ_BUFFER_COPY ? buffer->data : NULL;
}

errcode_t ej_engine_read(ej_engine *engine, uint64_t block, uint32_t count, void *data)
{
	const size_t size = engine->block_size;

	EJ_TRY(ej_check_inside(engine->block_count, block, count));
	for (size_t done = 0, at_home; done < count; done += at_home) {
		const uint8_t *copy;

		pthread_mutex_lock(&engine->lock);
		for (; done < count && (copy = copy_in_memory(engine, block + done)); done++)
			memcpy((uint8_t *)data + done * size, copy, size);
		for (at_home = 0;
		     done + at_home < count && !copy_in_memory(engine, block + done + at_home);)
			at_home++;
		pthread_mutex_unlock(&engine->lock);
		if (at_home)
			EJ_TRY(ej_home_read(&engine->home, (block + done) * size,
					    (uint8_t *)data + done * size, at_home * size));
	}
	return 0;
}

static struct ej_buffer *running_buffer(const struct ej_engine *engine, uint64_t block)
{
	struct ej_buffer *buffer = ej_map_get(&engine->latest, block);

	return buffer && buffer->serial == engine->running->serial ? buffer : NULL;
}

/* A new buffer says nothing yet: the caller gives it its kind. */
static errcode_t own_buffer(struct ej_engine *engine, uint64_t block, struct ej_buffer **out)
{
	struct ej_transaction *txn = engine->running;
	const struct ej_buffer *earlier = ej_map_get(&engine->latest, block);

	*out = running_buffer(engine, block);
	if (*out)
		return 0;
	EJ_TRY(EJ_RESERVE(&txn->buffers, txn->buffers.count + 1));

	struct ej_buffer *buffer = malloc(sizeof(*buffer));
	if (!buffer || ej_map_put(&engine->latest, block, buffer)) {
		free(buffer);
		return ENOMEM;
	}
	*buffer = (struct ej_buffer){ .block = block,
				      .serial = txn->serial,
				      .kind = EJ_BUFFER_FREED,
				      .shadows = earlier,
				      .needs_revoke = earlier && earlier->kind != EJ_BUFFER_FREED };
	*out = txn->buffers.items[txn->buffers.count++] = buffer;
	return 0;
}

/* The running transaction's copy of the block. A new one takes over *contents,
 * and costs a credit. */
static errcode_t own_copy(struct ej_handle *handle, uint64_t block, uint8_t **contents,
			  struct ej_buffer **out)
{
	struct ej_engine *engine = handle->engine;
	struct ej_buffer *buffer = running_buffer(engine, block);

	EJ_TRY(ej_engine_failure(engine));
	if (!buffer || !buffer->data) {
		if (!handle->credits)
			return ej_fail(EJ_ET_TOO_LARGE,
				       "the handle has no credit left for block %" PRIu64, block);
		EJ_TRY(own_buffer(engine, block, &buffer));
		handle->credits--;
		buffer->data = *contents;
		*contents = NULL;
	}
	/* It replaces a revoke or a checksum of this same transaction, so it has to be logged. */
	buffer->dirty |= buffer->kind == EJ_BUFFER_SUM || buffer->was_freed;
	buffer->kind = EJ_BUFFER_COPY;
	*out = buffer;
	return 0;
}

errcode_t ej_handle_get_write_access(ej_handle *handle, uint64_t block, void **data)
{
	struct ej_engine *engine = handle->engine;
	struct ej_buffer *buffer;

	EJ_TRY(ej_engine_check_range(engine, block, 1));
	pthread_mutex_lock(&engine->lock);
	buffer = running_buffer(engine, block);
	const bool has_copy = buffer && buffer->data;
	const uint8_t *earlier = has_copy ? NULL : copy_in_memory(engine, block);
	uint8_t *contents = has_copy ? NULL : malloc(engine->block_size);
	errcode_t err = has_copy || contents ? 0 : ENOMEM;
	if (contents && earlier) {
		memcpy(contents, earlier, engine->block_size);
	} else if (contents) {
		/* If another handle gets there first meanwhile, its copy is the one that counts. */
		pthread_mutex_unlock(&engine->lock);
		err = ej_home_read(&engine->home, block * engine->block_size, contents,
				   engine->block_size);
		pthread_mutex_lock(&engine->lock);
	}
	if (!err)
		err = own_copy(handle, block, &contents, &buffer);
	if (!err)
		*data = buffer->data;
	pthread_mutex_unlock(&engine->lock);
	free(contents);
	return err;
}

errcode_t ej_handle_mark_dirty(ej_handle *handle, uint64_t block)
{
	struct ej_engine *engine = handle->engine;

	pthread_mutex_lock(&engine->lock);
	struct ej_buffer *buffer = running_buffer(engine, block);
	const bool has_access = buffer && buffer->kind == EJ_BUFFER_COPY;
	if (has_access)
		buffer->dirty = true;
	pthread_mutex_unlock(&engine->lock);
	return has_access
		       ? 0
		       : ej_fail(EJ_ET_USAGE,
				 "block %" PRIu64 " is marked dirty without write access", block);
}

errcode_t ej_handle_put_block(struct ej_handle *handle, uint64_t block, const uint8_t *data)
{
	struct ej_engine *engine = handle->engine;
	uint8_t *contents = NULL;
	struct ej_buffer *buffer;

	EJ_TRY(ej_engine_check_range(engine, block, 1));
	pthread_mutex_lock(&engine->lock);
	buffer = running_buffer(engine, block);
	const bool has_copy = buffer && buffer->data;
	if (!has_copy)
		contents = malloc(engine->block_size);
	const errcode_t err =
		has_copy || contents ? own_copy(handle, block, &contents, &buffer) : ENOMEM;
	if (!err) {
		memcpy(buffer->data, data, engine->block_size);
		buffer->dirty = true;
	}
	pthread_mutex_unlock(&engine->lock);
	free(contents);
	return err;
}

static errcode_t free_block(struct ej_engine *engine, uint64_t block)
{
	struct ej_buffer *buffer;

	EJ_TRY(own_buffer(engine, block, &buffer));
	buffer->kind = EJ_BUFFER_FREED;
	buffer->was_freed = true;
	return 0;
}

errcode_t ej_handle_revoke(ej_handle *handle, uint64_t block)
{
	struct ej_engine *engine = handle->engine;

	EJ_TRY(ej_engine_check_range(engine, block, 1));
	pthread_mutex_lock(&engine->lock);
	const errcode_t err = free_block(engine, block);
	pthread_mutex_unlock(&engine->lock);
	return err;
}

errcode_t ej_handle_forget(struct ej_handle *handle, struct ej_run blocks)
{
	struct ej_engine *engine = handle->engine;
	ej_keys known = { 0 };

	pthread_mutex_lock(&engine->lock);
	errcode_t err = ej_map_keys_in(&engine->latest, blocks.start, blocks.count, &known);
	for (size_t i = 0; !err && i < known.count; i++)
		err = free_block(engine, known.items[i]);
	pthread_mutex_unlock(&engine->lock);
	free(known.items);
	return err;
}

uint64_t ej_engine_unlogged(struct ej_engine *engine, uint64_t block, uint64_t count)
{
	uint64_t unlogged = 0;

	pthread_mutex_lock(&engine->lock);
	while (unlogged < count && !ej_map_find(&engine->latest, block + unlogged))
		unlogged++;
	pthread_mutex_unlock(&engine->lock);
	return unlogged;
}

errcode_t ej_engine_write_home(struct ej_engine *engine, uint64_t block, uint64_t count,
			       const uint8_t *data)
{
	const uint64_t offset = block * engine->block_size;
	const uint64_t length = count * engine->block_size;

	EJ_TRY(ej_engine_check_range(engine, block, count));
	if (block <= ej_super_home(engine->block_size))
		return ej_fail(EJ_ET_FS_DAMAGED, "the superblock cannot hold file data");
	pthread_mutex_lock(&engine->lock);
	errcode_t err = ej_engine_announce(engine);
	engine->fresh_data_bytes += length;
	pthread_mutex_unlock(&engine->lock);
	if (!err)
		err = ej_mmp_confirm(engine->image);
	if (!err)
		err = ej_home_write(&engine->home, offset, data, length);
	return err ? ej_engine_abort(engine, err) : 0;
}

errcode_t ej_handle_depend_on_data(struct ej_handle *handle, const struct ej_data_sum *sums,
				   size_t count)
{
	struct ej_engine *engine = handle->engine;
	errcode_t err = 0;

	pthread_mutex_lock(&engine->lock);
	struct ej_transaction *txn = engine->running;
	txn->has_data = true;
	txn->has_unsummed_data |= !sums || txn->sums + count > EJ_MAX_SUMS;
	for (size_t i = 0; !err && sums && !txn->has_unsummed_data && i < count; i++) {
		struct ej_buffer *buffer;

		err = own_buffer(engine, sums[i].fs_block, &buffer);
		if (!err) {
			buffer->kind = EJ_BUFFER_SUM;
			buffer->sum = sums[i].sum;
			txn->sums++;
		}
	}
	pthread_mutex_unlock(&engine->lock);
	return err;
}

static errcode_t write_unlogged(struct ej_handle *handle, uint64_t block, uint64_t count,
				const uint8_t *data)
{
	struct ej_engine *engine = handle->engine;

	EJ_TRY(ej_engine_write_home(engine, block, count, data));
	if (!engine->sums_data)
		return ej_handle_depend_on_data(handle, NULL, 0);
	for (uint64_t i = 0; i < count; i++) {
		const struct ej_data_sum sum = {
			block + i, ej_data_sum_of(data + i * engine->block_size, engine->block_size)
		};

		EJ_TRY(ej_handle_depend_on_data(handle, &sum, 1));
	}
	return 0;
}

/* Whether all that the log will say of the block is a checksum, which can still be replaced. */
static bool is_only_summed(struct ej_engine *engine, uint64_t block)
{
	pthread_mutex_lock(&engine->lock);
	const struct ej_buffer *buffer = running_buffer(engine, block);
	const bool is_summed = buffer && buffer->kind == EJ_BUFFER_SUM;
	pthread_mutex_unlock(&engine->lock);
	return is_summed;
}

/*
 * A block that the log still has, or that was freed by a transaction that is not durable yet, goes
 * through the log: at home it would be overwritten by a replay, or destroy what a crash brings
 * back.
 */
errcode_t ej_handle_write_data(ej_handle *handle, uint64_t block, uint32_t count, const void *data)
{
	struct ej_engine *engine = handle->engine;

	for (uint64_t done = 0, step; done < count; done += step ? step : 1) {
		const uint8_t *from = (const uint8_t *)data + done * engine->block_size;

		step = engine->mode == EJ_MODE_JOURNAL
			       ? 0
			       : ej_engine_unlogged(engine, block + done, count - done);
		if (!step && engine->mode == EJ_MODE_ORDERED)
			step = is_only_summed(engine, block + done);
		EJ_TRY(step ? write_unlogged(handle, block + done, step, from)
			    : ej_handle_put_block(handle, block + done, from));
	}
	return 0;
}
