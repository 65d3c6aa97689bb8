/* transaction.c - the life of transactions in memory. */
#include "engine/engine.h"

/* Beside its copies, a transaction has at least a descriptor and a commit block. */
static uint64_t weight(const struct ej_transaction *txn)
{
	return txn->reserved + txn->sums / 32 + 2;
}

void ej_transactions_push(struct ej_transactions *list, struct ej_transaction *txn)
{
	txn->next = NULL;
	*(list->first ? &list->last->next : &list->first) = txn;
	list->last = txn;
	list->blocks += weight(txn);
}

struct ej_transaction *ej_transactions_pop(struct ej_transactions *list)
{
	struct ej_transaction *txn = list->first;

	if (txn) {
		list->first = txn->next;
		list->blocks -= weight(txn);
	}
	return txn;
}

void ej_engine_drop_buffer(struct ej_engine *engine, struct ej_buffer *buffer)
{
	if (!buffer)
		return;
	if (ej_map_get(&engine->latest, buffer->block) == buffer)
		ej_map_remove(&engine->latest, buffer->block);
	free(buffer->data);
	free(buffer);
}

void ej_transaction_free(struct ej_engine *engine, struct ej_transaction *txn)
{
	if (!txn)
		return;
	for (size_t i = 0; i < txn->buffers.count; i++)
		ej_engine_drop_buffer(engine, txn->buffers.items[i]);
	free(txn->buffers.items);
	free(txn);
}

/* No version of the superblock may take the marks away while the log is live. */
static void stamp_super(const struct ej_engine *engine, const struct ej_buffer *buffer)
{
	struct ext2_super_block *super =
		(struct ext2_super_block *)(buffer->data + ej_super_offset(engine->block_size));

	ej_super_mark_live(super, engine->format->fs_feature);
	ej_super_set_checksum(super);
}

static void finish_buffers(struct ej_engine *engine, struct ej_transaction *txn)
{
	size_t kept = 0;

	for (size_t i = 0; i < txn->buffers.count; i++) {
		struct ej_buffer *buffer = txn->buffers.items[i];

		/* An unchanged copy goes, unless it is what now leads to an earlier version. */
		if (buffer->kind == EJ_BUFFER_COPY && !buffer->dirty && !buffer->shadows) {
			ej_engine_drop_buffer(engine, buffer);
			continue;
		}
		if (buffer->kind == EJ_BUFFER_COPY &&
		    buffer->block == ej_super_home(engine->block_size))
			stamp_super(engine, buffer);
		txn->buffers.items[kept++] = buffer;
	}
	txn->buffers.count = kept;
}

/* With handles open, the last of them to stop calls this again. */
void ej_engine_close_running(struct ej_engine *engine)
{
	struct ej_transaction *txn = engine->running;

	if (!txn)
		return;
	txn->closing = true;
	if (engine->handles)
		return;
	finish_buffers(engine, txn);
	engine->running = NULL;
	engine->fresh_data_bytes = 0;
	if (txn->buffers.count || txn->has_data) {
		engine->closed_serial = txn->serial;
		ej_transactions_push(&engine->queue, txn);
		engine->writer_is_idle = false;
		pthread_cond_signal(&engine->work);
	} else {
		ej_transaction_free(engine, txn);
	}
	pthread_cond_broadcast(&engine->progress);
}

void ej_engine_keep_in_step(struct ej_engine *engine)
{
	while (engine->reproducible && !engine->writer_is_idle && !engine->error)
		pthread_cond_wait(&engine->progress, &engine->lock);
}
