/*
 * view.h - the filesystem as a replay would leave it, with further writes kept in memory.
 *
 * Invariant: nothing done through a view reaches the image.
 */
#ifndef EJ_BLOCK_VIEW_H
#define EJ_BLOCK_VIEW_H

#include "block/store.h"
#include "journal/batch.h"
#include "journal/log.h"

struct ej_view {
	struct ej_store store;
	const struct ej_image *image;
	const struct ej_log *log; /* may be NULL */
	size_t upto;		  /* the transactions before this one are applied */
	uint64_t block_count;

	struct ej_map dirty;   /* block -> data, changed since the last batch */
	struct ej_map batched; /* block -> data, in the newest batch that has it */
	EJ_ARRAY(ej_batch) batches;
};

errcode_t ej_view_new(const struct ej_image *image, const struct ej_log *log, size_t upto,
		      struct ej_view **view_out);
void ej_view_free(struct ej_view *view);
/* Makes the changes so far a batch, unless there are none. */
errcode_t ej_view_end_batch(struct ej_view *view);
/* Forgets the changes since the last batch. */
void ej_view_discard(struct ej_view *view);

/*
 * A filesystem block as the transaction with this index in `log` logged it, or else left it; with
 * EJ_AFTER_REPLAY, as a replay would leave it. *source is the copy, or NULL for the block's home.
 */
#define EJ_AFTER_REPLAY SIZE_MAX
errcode_t ej_block_read_as_logged(const struct ej_log *log, uint64_t block, size_t txn,
				  uint8_t *data, const struct ej_record **source);

#endif
