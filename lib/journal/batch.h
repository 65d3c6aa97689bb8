/* batch.h - whole new blocks, in block order. */
#ifndef EJ_JOURNAL_BATCH_H
#define EJ_JOURNAL_BATCH_H

#include "base/map.h"
#include "format/ext.h"

struct ej_change {
	uint64_t block;
	uint8_t *data;
};

/* Changed blocks that belong in one transaction, in block order. */
typedef EJ_ARRAY(struct ej_change) ej_batch;

/* Moves a map of block -> data into a batch. The map is left empty, on success. */
errcode_t ej_batch_from_map(struct ej_map *map, ej_batch *batch);
void ej_batch_free(ej_batch *batch);
/* The superblock inside the batch, or NULL. */
struct ext2_super_block *ej_batch_super(const ej_batch *batch, uint32_t block_size);

#endif
