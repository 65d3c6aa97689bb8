#include "journal/batch.h"

#include "journal/image.h"

errcode_t ej_batch_from_map(struct ej_map *map, ej_batch *batch)
{
	const struct ej_map_entry *entry;

	*batch = (ej_batch){ 0 };
	EJ_TRY(EJ_RESERVE(batch, map->count));
	for (size_t cursor = 0; (entry = ej_map_next(map, &cursor));)
		batch->items[batch->count++] = (struct ej_change){ entry->key, entry->pointer };
	EJ_SORT_BY_KEY(batch);
	ej_map_clear(map);
	return 0;
}

void ej_batch_free(ej_batch *batch)
{
	for (size_t i = 0; i < batch->count; i++)
		free(batch->items[i].data);
	free(batch->items);
	*batch = (ej_batch){ 0 };
}

struct ext2_super_block *ej_batch_super(const ej_batch *batch, uint32_t block_size)
{
	const uint64_t home = ej_super_home(block_size);
	const size_t at = ej_lower_bound(batch->items, batch->count, sizeof(*batch->items), home);

	if (at == batch->count || batch->items[at].block != home)
		return NULL;
	return (struct ext2_super_block *)(batch->items[at].data + ej_super_offset(block_size));
}
