#include "block/view.h"

#include <inttypes.h>

#include "base/bytes.h"
#include "journal/share.h"

static const uint8_t *changed_data(const struct ej_view *view, uint64_t block)
{
	const uint8_t *data = ej_map_get(&view->dirty, block);

	return data ? data : ej_map_get(&view->batched, block);
}

static const struct ej_record *logged_copy(const struct ej_view *view, uint64_t block)
{
	return view->log ? ej_log_find(view->log, block, view->upto) : NULL;
}

static errcode_t read_blocks(struct ej_store *store, uint64_t block, uint64_t count, uint8_t *data)
{
	const struct ej_view *view = (struct ej_view *)store;
	const size_t size = store->block_size;

	EJ_TRY(ej_check_inside(view->block_count, block, count));
	for (uint64_t done = 0, step; done < count; done += step) {
		const uint64_t at = block + done;
		const uint8_t *changed = changed_data(view, at);
		const struct ej_record *copy = changed ? NULL : logged_copy(view, at);

		step = 1;
		if (changed) {
			memcpy(data + done * size, changed, size);
		} else if (copy) {
			EJ_TRY(ej_log_read_copy(view->log, copy, data + done * size));
		} else {
			while (done + step < count && !changed_data(view, at + step) &&
			       !logged_copy(view, at + step))
				step++;
			EJ_TRY(ej_dev_read(view->image->dev, at * size, data + done * size,
					   step * size));
		}
	}
	return 0;
}

static errcode_t write_block(struct ej_store *store, uint64_t block, const uint8_t *data)
{
	struct ej_view *view = (struct ej_view *)store;
	const struct ej_journal *journal = view->image->journal;
	uint8_t *kept = ej_map_get(&view->dirty, block);

	if (kept) {
		memcpy(kept, data, store->block_size);
		return 0;
	}
	if (journal && ej_runs_overlap(&journal->owned, block, 1))
		return ej_fail(EJ_ET_FS_DAMAGED, "block %" PRIu64 " is also a part of the journal",
			       block);

	kept = malloc(store->block_size);
	errcode_t err = kept ? read_blocks(store, block, 1, kept) : ENOMEM;
	if (!err && memcmp(kept, data, store->block_size) != 0) {
		memcpy(kept, data, store->block_size);
		err = ej_map_put(&view->dirty, block, kept);
		if (!err)
			return 0;
	}
	free(kept);
	return err;
}

errcode_t ej_view_new(const struct ej_image *image, const struct ej_log *log, size_t upto,
		      struct ej_view **out)
{
	struct ej_view *view = malloc(sizeof(*view));
	struct ext2_super_block super;

	if (!view)
		return ENOMEM;
	*view = (struct ej_view){ .store = { image->block_size, read_blocks, write_block, 0 },
				  .image = image,
				  .log = log,
				  .upto = upto,
				  .block_count = image->block_count };

	const errcode_t err =
		ej_store_read_bytes(&view->store, SUPERBLOCK_OFFSET, &super, sizeof(super));
	if (err) {
		free(view);
		return err;
	}
	view->block_count = image->share ? ej_image_reach(image) : ej_super_block_count(&super);
	*out = view;
	return 0;
}

errcode_t ej_view_end_batch(struct ej_view *view)
{
	if (!view->dirty.count)
		return 0;
	EJ_TRY(EJ_RESERVE(&view->batches, view->batches.count + 1));

	ej_batch *batch = &view->batches.items[view->batches.count];
	EJ_TRY(ej_batch_from_map(&view->dirty, batch));
	view->batches.count++;
	for (size_t i = 0; i < batch->count; i++)
		EJ_TRY(ej_map_put(&view->batched, batch->items[i].block, batch->items[i].data));
	return 0;
}

void ej_view_discard(struct ej_view *view)
{
	ej_map_free_values(&view->dirty);
}

void ej_view_free(struct ej_view *view)
{
	if (!view)
		return;
	ej_view_discard(view);
	ej_map_clear(&view->batched);
	for (size_t i = 0; i < view->batches.count; i++)
		ej_batch_free(&view->batches.items[i]);
	free(view->batches.items);
	free(view);
}

/* A transaction shows its own copy even if it is damaged or incomplete. */
static const struct ej_record *find_copy(const struct ej_log *log, uint64_t block, size_t txn)
{
	const struct ej_map_entry *newest = ej_map_find(&log->newest, block);

	if (txn == EJ_AFTER_REPLAY)
		return ej_log_find(log, block, log->intact);

	const struct ej_record *copies = EJ_FROM(&log->records, log->txns.items[txn].first_record);
	for (uint32_t i = log->txns.items[txn].copies; i-- > 0;)
		if (copies[i].fs_block == block)
			return &copies[i];
	if (txn >= log->first_live)
		return ej_log_find(log, block, ej_min(txn + 1, log->intact));
	for (uint64_t at = newest ? newest->number : EJ_NO_RECORD; at != EJ_NO_RECORD;
	     at = log->records.items[at].previous)
		if (log->records.items[at].txn <= txn)
			return log->records.items[at].revoke ? NULL : &log->records.items[at];
	return NULL;
}

errcode_t ej_block_read_as_logged(const struct ej_log *log, uint64_t block, size_t txn,
				  uint8_t *data, const struct ej_record **source)
{
	const struct ej_image *image = log->image;

	*source = find_copy(log, block, txn);
	if (*source)
		return ej_log_read_copy(log, *source, data);
	if (block >= ej_image_reach(image))
		return ej_fail(ERANGE, "there is no block %" PRIu64 ": the filesystem has %" PRIu64,
			       block, image->block_count);
	return ej_dev_read(image->dev, block * image->block_size, data, image->block_size);
}
