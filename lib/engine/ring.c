/* ring.c - the engine's commits and checkpoints, and the room for them in the ring. */
#include "base/bytes.h"
#include "engine/engine.h"
#include "format/trace_format.h"
#include "journal/commit.h"
#include "journal/fast_area.h"
#include "journal/share.h"

/* A transaction, sorted into what the log holds of it. */
struct contents {
	ej_batch copies; /* which borrows the buffers' data */
	EJ_ARRAY(uint64_t) revokes;
	EJ_ARRAY(struct ej_data_sum) sums;
	bool data_first; /* its data must be durable before its commit block is written */
};

static uint32_t tid_of(const struct ej_engine *engine, uint64_t serial)
{
	return engine->tid_base + (uint32_t)serial;
}

/* Called with the lock held. A buffer replaces the one that its block had to checkpoint. */
static errcode_t pin(struct ej_engine *engine, struct ej_transaction *txn)
{
	struct ej_ring *ring = &engine->ring;

	for (; txn->buffers.count; txn->buffers.count--) {
		struct ej_buffer *buffer = txn->buffers.items[txn->buffers.count - 1];
		struct ej_buffer *replaced = ej_map_get(&ring->to_checkpoint, buffer->block);

		if (buffer->kind == EJ_BUFFER_FREED) {
			ej_map_remove(&ring->to_checkpoint, buffer->block);
			ej_engine_drop_buffer(engine, buffer);
		} else {
			EJ_TRY(ej_map_put(&ring->to_checkpoint, buffer->block, buffer));
			ring->copies_to_checkpoint += buffer->kind == EJ_BUFFER_COPY;
		}
		ring->copies_to_checkpoint -= replaced && replaced->kind == EJ_BUFFER_COPY;
		ej_engine_drop_buffer(engine, replaced);
	}
	engine->durable_serial = txn->serial;
	return 0;
}

errcode_t ej_ring_make_durable(struct ej_engine *engine)
{
	struct ej_ring *ring = &engine->ring;
	char mark[64];
	errcode_t err = 0;

	if (!ring->undurable.first)
		return 0;
	/* The commit point. Only its return allows checkpoints, and the reuse of freed blocks. */
	EJ_TRY(ej_flush_log(engine->image, ring->has_unflushed_data));
	ring->has_unflushed_data = false;
	ej_format(mark, sizeof(mark), EJ_MARK_DURABLE "%u", tid_of(engine, ring->written_serial));
	EJ_TRY(ej_recorder_mark(engine->recorder, mark));

	pthread_mutex_lock(&engine->lock);
	while (!err && ring->undurable.first) {
		struct ej_transaction *txn = ej_transactions_pop(&ring->undurable);

		err = pin(engine, txn);
		ej_transaction_free(engine, txn);
	}
	pthread_cond_broadcast(&engine->progress);
	pthread_mutex_unlock(&engine->lock);
	return err;
}

static errcode_t write_checkpoint(struct ej_engine *engine)
{
	struct ej_ring *ring = &engine->ring;
	const struct ej_map_entry *entry;
	ej_batch batch = { 0 };

	EJ_TRY(ej_mmp_confirm(engine->image));
	EJ_TRY(ej_ring_make_durable(engine));
	EJ_TRY(EJ_RESERVE(&batch, ring->to_checkpoint.count));
	for (size_t cursor = 0; (entry = ej_map_next(&ring->to_checkpoint, &cursor));) {
		const struct ej_buffer *buffer = entry->pointer;

		if (buffer->kind == EJ_BUFFER_COPY)
			batch.items[batch.count++] =
				(struct ej_change){ buffer->block, buffer->data };
	}
	EJ_SORT_BY_KEY(&batch);

	errcode_t err = ej_batch_write_home(engine->image->dev, engine->block_size, &batch);
	/* The blocks must be durable at home before the tail moves past their copies. */
	if (!err && batch.count)
		err = ej_flush_home(engine->image);
	free(batch.items);
	return err;
}

errcode_t ej_ring_checkpoint(struct ej_engine *engine)
{
	struct ej_ring *ring = &engine->ring;
	const struct ej_map_entry *entry;

	if (!ring->used)
		return 0;
	EJ_TRY(write_checkpoint(engine));
	EJ_TRY(ej_journal_store_tail(engine->journal, ring->head,
				     tid_of(engine, ring->written_serial + 1)));
	engine->journal->released += ring->used;
	ring->used = 0;
	ej_logged_versions_clear(&ring->versions);
	/*
	 * Data is soon overwritten in place again, so no log that has its checksum may come back.
	 * Nor one with a copy of an unwritten block, as with bigalloc, whose data will go straight
	 * home.
	 */
	if (engine->sums_data &&
	    (engine->mode == EJ_MODE_ORDERED ||
	     EJ_HAS_RO_COMPAT(&engine->image->super, EXT4_FEATURE_RO_COMPAT_BIGALLOC)))
		EJ_TRY(ej_flush_log(engine->image, false));

	pthread_mutex_lock(&engine->lock);
	for (size_t cursor = 0; (entry = ej_map_next(&ring->to_checkpoint, &cursor));)
		ej_engine_drop_buffer(engine, entry->pointer);
	pthread_mutex_unlock(&engine->lock);
	ej_map_clear(&ring->to_checkpoint);
	ring->copies_to_checkpoint = 0;
	return 0;
}

static errcode_t sort_out(const struct ej_engine *engine, const struct ej_transaction *txn,
			  struct contents *contents)
{
	contents->data_first = txn->has_unsummed_data && engine->mode != EJ_MODE_WRITEBACK;
	for (size_t i = 0; i < txn->buffers.count; i++) {
		const struct ej_buffer *buffer = txn->buffers.items[i];

		if (buffer->kind == EJ_BUFFER_COPY)
			EJ_TRY(EJ_PUSH(&contents->copies,
				       (struct ej_change){ buffer->block, buffer->data }));
		else if (buffer->kind == EJ_BUFFER_FREED && buffer->needs_revoke)
			EJ_TRY(EJ_PUSH(&contents->revokes, buffer->block));
		else if (buffer->kind == EJ_BUFFER_SUM && !contents->data_first)
			EJ_TRY(EJ_PUSH(&contents->sums,
				       (struct ej_data_sum){ buffer->block, buffer->sum }));
	}
	EJ_SORT_BY_KEY(&contents->copies);
	EJ_SORT_BY_KEY(&contents->revokes);
	EJ_SORT_BY_KEY(&contents->sums);
	return 0;
}

static uint64_t length_of(const struct ej_engine *engine, const struct contents *contents)
{
	return engine->format->length(&engine->journal->codec, contents->copies.count,
				      contents->revokes.count, contents->sums.count);
}

/* A log cannot step over the fast-commit area, so it is emptied and begins anew. */
static errcode_t avoid_fast_area(struct ej_engine *engine, uint64_t length)
{
	struct ej_ring *ring = &engine->ring;
	const uint32_t position = ej_fast_area_avoid(&engine->journal->jsb, &engine->image->super,
						     ring->head, length);

	if (position == ring->head)
		return 0;
	ring->head = position;
	if (!engine->journal->jsb.start)
		return 0;
	EJ_TRY(ring->used ? ej_ring_checkpoint(engine)
			  : ej_journal_store_tail(engine->journal, position,
						  tid_of(engine, ring->written_serial + 1)));
	/* The old tail must be out of force before a transaction that it does not lead to. */
	return ej_flush_log(engine->image, false);
}

/* The copies alone always fit an empty log: the handles' credits see to that. */
static errcode_t make_room(struct ej_engine *engine, struct contents *contents)
{
	const struct ej_ring *ring = &engine->ring;
	const uint32_t size = ring->size;

	if (ring->used + length_of(engine, contents) >= size)
		EJ_TRY(ej_ring_checkpoint(engine));
	if (length_of(engine, contents) >= size) {
		/* An empty log has nothing to revoke, and a flush does for the checksums. */
		contents->data_first |= contents->sums.count > 0;
		contents->revokes.count = contents->sums.count = 0;
	}
	EJ_TRY(avoid_fast_area(engine, length_of(engine, contents)));
	/* The old tail must be out of force before its blocks are overwritten. */
	if (engine->journal->released + ring->used + length_of(engine, contents) > size)
		EJ_TRY(ej_flush_log(engine->image, false));
	return 0;
}

static errcode_t write_to_log(struct ej_engine *engine, const struct ej_transaction *txn,
			      struct contents *contents)
{
	struct ej_ring *ring = &engine->ring;

	EJ_TRY(ej_mmp_confirm(engine->image));
	EJ_TRY(ej_home_drain(&engine->home));
	EJ_TRY(sort_out(engine, txn, contents));
	EJ_TRY(make_room(engine, contents));

	struct ej_txn_draft draft = {
		.tid = tid_of(engine, txn->serial),
		.position = ring->head,
		.commit = { .time = ej_now(),
			    .first_undurable = tid_of(
				    engine, ring->undurable.first ? ring->undurable.first->serial
								  : txn->serial) },
		.changes = &contents->copies,
		.revokes = contents->revokes.items,
		.revoke_count = contents->revokes.count,
		.sums = contents->sums.items,
		.sum_count = contents->sums.count,
		.versions = &ring->versions,
		.data_first = contents->data_first,
	};
	/* If the clock stepped back, damage would pass for a stale leftover. */
	ring->last_seconds = draft.commit.time.seconds =
		ej_max(draft.commit.time.seconds, ring->last_seconds);
	EJ_TRY(engine->format->commit(engine->format, engine->image, &draft));
	ring->head = ej_ring_advance(engine->journal, draft.commit_position, 1);
	ring->used += ej_ring_distance(engine->journal, draft.position, draft.commit_position) + 1;
	ring->written_serial = txn->serial;
	ring->has_unflushed_data |= txn->has_data && !contents->data_first;
	return 0;
}

errcode_t ej_ring_commit(struct ej_engine *engine, struct ej_transaction *txn)
{
	struct ej_ring *ring = &engine->ring;
	struct contents contents = { 0 };
	const errcode_t err = write_to_log(engine, txn, &contents);

	free(contents.copies.items);
	free(contents.revokes.items);
	free(contents.sums.items);
	if (!ring->undurable.first)
		ring->undurable_since_ms = ej_monotonic_ms();
	ej_transactions_push(&ring->undurable, txn);
	return err || engine->flushes_late ? err : ej_ring_make_durable(engine);
}

static errcode_t close_log(struct ej_engine *engine)
{
	struct ej_journal *journal = engine->journal;
	struct ext2_super_block super;

	EJ_TRY(write_checkpoint(engine));
	EJ_TRY(ej_dev_read(engine->image->dev, SUPERBLOCK_OFFSET, &super, sizeof(super)));
	if (ej_journal_is_private(journal))
		ej_journal_choose_features(journal, &super);
	journal->jsb.head = engine->ring.head;
	/* A number that is left out tells `undelete` of writes that are in no transaction. */
	EJ_TRY(ej_journal_move_tail(
		journal, 0,
		tid_of(engine, engine->ring.written_serial + 1 + engine->has_stray_data)));
	ej_super_mark_idle(&super);
	ej_super_set_write_time(&super, ej_now().seconds);
	EJ_TRY(ej_image_write_super(engine->image, &super));
	/* Success promises a filesystem that is durably clean. */
	return ej_flush_home(engine->image);
}

errcode_t ej_ring_shut(struct ej_engine *engine)
{
	const bool has_log = engine->journal->jsb.start;

	if (has_log)
		EJ_TRY(close_log(engine));
	if (engine->image->share)
		EJ_TRY(ej_share_end(engine->image->share));
	return has_log ? ej_recorder_mark(engine->recorder, EJ_MARK_CLOSED) : 0;
}

/*
 * Only the error changes in the superblock as the disk has it: ours may be ahead of what is
 * durable. If this fails too, the log is still good.
 */
void ej_ring_record_abort(struct ej_engine *engine, errcode_t err)
{
	struct ej_journal *journal = engine->journal;

	if (ej_mmp_confirm(engine->image) || ej_journal_load(journal))
		return;
	journal->jsb.error = ej_is_system_error(err) ? (int32_t)-err : -EIO;
	/* So that whoever recovers the image learns of it. */
	if (!ej_journal_store(journal))
		ej_flush_log(engine->image, false);
}
