/* ring.c - all the engine's writes to the journal and to the blocks' homes, in their order. */
#include "base/bytes.h"
#include "engine/engine.h"
#include "format/trace_format.h"
#include "journal/fast_area.h"
#include "journal/writer.h"

/* Version 1's checksum leaves revoke blocks out,
 * so only one that cannot be torn may go unordered. */
enum { REVOKES_IN_A_SECTOR = (512 - 16) / 8 };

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

static errcode_t flush_journal(struct ej_engine *engine)
{
	EJ_TRY(ej_dev_flush(engine->journal->dev));
	engine->ring.released = 0;
	return 0;
}

static errcode_t flush_image(struct ej_engine *engine)
{
	return engine->journal->external ? ej_dev_flush(engine->image->dev) : flush_journal(engine);
}

static errcode_t store_start(struct ej_engine *engine, uint32_t start, uint32_t tid)
{
	engine->journal->jsb.start = start;
	engine->journal->jsb.sequence = tid;
	return ej_journal_store(engine->journal);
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
	if (ring->has_unflushed_data && engine->journal->external)
		EJ_TRY(flush_image(engine));
	EJ_TRY(flush_journal(engine));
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
		err = flush_image(engine);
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
	EJ_TRY(store_start(engine, ring->head, tid_of(engine, ring->written_serial + 1)));
	ring->released += ring->used;
	ring->used = 0;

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
	const bool optimistic = engine->mode == EJ_MODE_OPTIMISTIC;

	contents->data_first = optimistic ? txn->has_unsummed_data
					  : txn->has_data && engine->mode != EJ_MODE_WRITEBACK;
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
	return ej_txn_length(&engine->journal->codec, contents->copies.count,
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
	if (!ring->live)
		return 0;
	EJ_TRY(ring->used
		       ? ej_ring_checkpoint(engine)
		       : store_start(engine, position, tid_of(engine, ring->written_serial + 1)));
	/* The old tail must be out of force before a transaction that it does not lead to. */
	return flush_journal(engine);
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
	if (ring->released + ring->used + length_of(engine, contents) > size)
		EJ_TRY(flush_journal(engine));
	return 0;
}

/*
 * The log's first transactions may reach the disk while its start does not. So the empty journal
 * first moves past their numbers, or the next writer's log could run on into them.
 */
static errcode_t prepare_log(struct ej_engine *engine, uint32_t tid)
{
	const bool optimistic = engine->mode == EJ_MODE_OPTIMISTIC;
	struct ext2_super_block super = engine->image->super;
	bool mended;

	/* The flush before the log's start does for this too. */
	EJ_TRY(ej_fast_area_mend(engine->journal, &super, &mended));
	ej_super_mark_live(&super, optimistic);
	EJ_TRY(ej_image_write_super(engine->image, &super));
	return store_start(engine, 0, tid + (optimistic ? ej_ring_blocks(engine->journal) : 0));
}

static errcode_t write_ordered(struct ej_engine *engine, struct ej_txn_draft *draft,
			       bool data_first)
{
	struct ej_ring *ring = &engine->ring;
	const bool is_first = !ring->live;

	/* Linux takes tid 0 for "no end found", and would replay it even if it is torn. */
	if (engine->async_commit && draft->tid && !is_first && !data_first &&
	    draft->revoke_count <= REVOKES_IN_A_SECTOR)
		return ej_txn_write_whole(engine->journal, draft);
	if (is_first)
		EJ_TRY(prepare_log(engine, draft->tid));
	EJ_TRY(ej_txn_write_body(engine->journal, draft));
	/*
	 * A commit block vouches for the log blocks and the data before it. And a log must not have
	 * a start before needs_recovery is durable, or Linux would discard it.
	 */
	if ((data_first || is_first) && engine->journal->external)
		EJ_TRY(flush_image(engine));
	EJ_TRY(flush_journal(engine));
	if (is_first)
		EJ_TRY(store_start(engine, draft->position, draft->tid));
	return ej_txn_write_commit(engine->journal, draft);
}

static errcode_t write_optimistic(struct ej_engine *engine, struct ej_txn_draft *draft,
				  bool data_first)
{
	struct ej_jsb *jsb = &engine->journal->jsb;
	const bool is_first = !engine->ring.live;

	if (is_first)
		EJ_TRY(prepare_log(engine, draft->tid));
	/* Other programs must be locked out before there is a log; data without checksums goes
	 * first. */
	if (is_first || data_first)
		EJ_TRY(flush_image(engine));
	if (is_first) {
		if (engine->journal->external)
			EJ_TRY(flush_journal(engine)); /* for its new sequence */
		jsb->incompat |= EJ_JINCOMPAT_OPTIMISTIC;
		jsb->optimistic_version = EJ_OPTIMISTIC_VERSION;
		EJ_TRY(store_start(engine, draft->position, draft->tid));
	}
	return ej_txn_write_whole(engine->journal, draft);
}

static errcode_t write_to_log(struct ej_engine *engine, const struct ej_transaction *txn,
			      struct contents *contents)
{
	struct ej_ring *ring = &engine->ring;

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
	};
	/* If the clock stepped back, damage would pass for a stale leftover. */
	ring->last_seconds = draft.commit.time.seconds =
		ej_max(draft.commit.time.seconds, ring->last_seconds);
	EJ_TRY((engine->mode == EJ_MODE_OPTIMISTIC ? write_optimistic : write_ordered)(
		engine, &draft, contents->data_first));
	ring->live = true;
	ring->head = ej_ring_advance(engine->journal, draft.commit_position, 1);
	ring->used += (uint32_t)length_of(engine, contents);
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
	return err || engine->mode == EJ_MODE_OPTIMISTIC ? err : ej_ring_make_durable(engine);
}

errcode_t ej_ring_shut(struct ej_engine *engine)
{
	struct ej_journal *journal = engine->journal;
	struct ext2_super_block super;

	if (!engine->ring.live)
		return 0;
	EJ_TRY(write_checkpoint(engine));
	EJ_TRY(ej_dev_read(engine->image->dev, SUPERBLOCK_OFFSET, &super, sizeof(super)));
	if (journal->codec.optimistic)
		ej_journal_choose_features(journal, &super);
	journal->jsb.head = engine->ring.head;
	EJ_TRY(ej_journal_move_tail(journal, 0, tid_of(engine, engine->ring.written_serial + 1)));
	ej_super_mark_idle(&super);
	ej_super_set_write_time(&super, ej_now().seconds);
	EJ_TRY(ej_image_write_super(engine->image, &super));
	/* Success promises a filesystem that is durably clean. */
	EJ_TRY(flush_image(engine));
	return ej_recorder_mark(engine->recorder, EJ_MARK_CLOSED);
}

/*
 * Only the error changes in the superblock as the disk has it: ours may be ahead of what is
 * durable. If this fails too, the log is still good.
 */
void ej_ring_record_abort(struct ej_engine *engine, errcode_t err)
{
	struct ej_journal *journal = engine->journal;

	if (ej_journal_load(journal))
		return;
	journal->jsb.error = ej_is_system_error(err) ? (int32_t)-err : -EIO;
	/* So that whoever recovers the image learns of it. */
	if (!ej_journal_store(journal))
		flush_journal(engine);
}
