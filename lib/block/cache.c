#include "block/cache.h"

#include "base/bytes.h"
#include "format/crc.h"

enum { CLEAN_BYTES = 8 * EJ_MIB, MAX_SPARE = 512, FEW_BLOCKS = 8 };

static void unlink_block(struct ej_cache *cache, const struct ej_cached *block)
{
	*(block->older ? &block->older->newer : &cache->oldest) = block->newer;
	*(block->newer ? &block->newer->older : &cache->newest) = block->older;
}

static void link_newest(struct ej_cache *cache, struct ej_cached *block)
{
	block->older = cache->newest;
	block->newer = NULL;
	*(cache->newest ? &cache->newest->newer : &cache->oldest) = block;
	cache->newest = block;
}

static void recycle(struct ej_cache *cache, struct ej_cached *block)
{
	if (cache->spare_count == MAX_SPARE) {
		free(block);
		return;
	}
	block->newer = cache->spare;
	cache->spare = block;
	cache->spare_count++;
}

static void evict(struct ej_cache *cache, struct ej_cached *block)
{
	ej_map_remove(&cache->blocks, block->number);
	unlink_block(cache, block);
	recycle(cache, block);
}

static errcode_t add_block(struct ej_cache *cache, uint64_t number, bool read,
			   struct ej_cached **out)
{
	struct ej_cached *block = cache->spare;
	const uint64_t doubts = cache->below->doubts;

	if (block) {
		cache->spare = block->newer;
		cache->spare_count--;
	} else if (!(block = malloc(sizeof(*block) + cache->store.block_size))) {
		return ENOMEM;
	}
	*block = (struct ej_cached){ .number = number };

	errcode_t err = read ? cache->below->read(cache->below, number, 1, block->data) : 0;
	if (!err)
		err = ej_map_put(&cache->blocks, number, block);
	if (err) {
		recycle(cache, block);
		return err;
	}
	block->is_doubtful = cache->below->doubts != doubts;
	link_newest(cache, block);
	*out = block;
	return 0;
}

struct ej_cached *ej_cache_find(const struct ej_cache *cache, uint64_t number)
{
	return ej_map_get(&cache->blocks, number);
}

errcode_t ej_cache_get(struct ej_cache *cache, uint64_t number, struct ej_cached **block)
{
	*block = ej_cache_find(cache, number);
	if (!*block)
		EJ_TRY(add_block(cache, number, true, block));
	(*block)->uses += (*block)->uses < 2;
	cache->store.doubts += (*block)->is_doubtful;
	return 0;
}

static errcode_t get_to_replace(struct ej_cache *cache, uint64_t number, struct ej_cached **block)
{
	*block = ej_cache_find(cache, number);
	if (!*block)
		EJ_TRY(add_block(cache, number, false, block));
	ej_cache_touch(cache, *block);
	(*block)->checked_as = 0;
	(*block)->due.at = 0;
	return 0;
}

errcode_t ej_cache_get_blank(struct ej_cache *cache, uint64_t number, struct ej_cached **block)
{
	EJ_TRY(get_to_replace(cache, number, block));
	memset((*block)->data, 0, cache->store.block_size);
	return 0;
}

void ej_cache_touch(struct ej_cache *cache, struct ej_cached *block)
{
	block->in_place = false;
	if (block->is_dirty || block->is_dropped)
		return;
	block->is_dirty = true;
	block->next_dirty = cache->dirty;
	cache->dirty = block;
	cache->dirty_count++;
}

errcode_t ej_cache_update(struct ej_cache *cache, uint64_t offset, const void *data, size_t length)
{
	const size_t within = offset % cache->store.block_size;
	struct ej_cached *block;

	EJ_TRY(ej_cache_get(cache, offset / cache->store.block_size, &block));
	if (memcmp(block->data + within, data, length) != 0) {
		ej_cache_touch(cache, block);
		memcpy(block->data + within, data, length);
	}
	return 0;
}

static void store_sum(struct ej_cached *block)
{
	if (block->due.at)
		ej_put_le32(block->data + block->due.at,
			    ej_crc32c(block->due.seed, block->data, block->due.length));
	block->due.at = 0;
}

bool ej_cached_is_checked(struct ej_cached *block, uint64_t as)
{
	if (block->checked_as != as)
		store_sum(block);
	return block->checked_as == as;
}

void ej_cache_pass(struct ej_cache *cache, struct ej_cached *block)
{
	/* If the caller was the only one to get it, nobody else has a pointer. */
	if (cache->blocks.count - cache->dirty_count > cache->limit && block == cache->newest &&
	    block->uses == 1 && !block->is_dirty)
		evict(cache, block);
}

static void drop_block(struct ej_cache *cache, struct ej_cached *block)
{
	if (!block)
		return;
	ej_map_remove(&cache->blocks, block->number);
	unlink_block(cache, block);
	block->is_dropped = true;
	cache->dirty_count -= block->is_dirty;
	if (block->is_dirty)
		return;
	block->newer = cache->dropped;
	cache->dropped = block;
}

errcode_t ej_cache_drop(struct ej_cache *cache, struct ej_run blocks)
{
	ej_keys cached = { 0 };
	const errcode_t err = ej_map_keys_in(&cache->blocks, blocks.start, blocks.count, &cached);

	for (size_t i = 0; i < cached.count; i++)
		drop_block(cache, ej_cache_find(cache, cached.items[i]));
	free(cached.items);
	return err;
}

static int by_number(const void *left, const void *right)
{
	return ej_compare_u64(*(struct ej_cached *const *)left, *(struct ej_cached *const *)right);
}

errcode_t ej_cache_list_dirty(struct ej_cache *cache, ej_cached_list *list)
{
	list->count = 0;
	EJ_TRY(EJ_RESERVE(list, cache->dirty_count));
	for (struct ej_cached *block = cache->dirty; block; block = block->next_dirty) {
		if (block->is_dropped)
			continue;
		store_sum(block);
		list->items[list->count++] = block;
	}
	if (list->count > FEW_BLOCKS)
		ej_sort(list->items, list->count, sizeof(struct ej_cached *), by_number);
	return 0;
}

static void end_changes(struct ej_cache *cache, bool keep)
{
	while (cache->dirty) {
		struct ej_cached *block = cache->dirty;

		cache->dirty = block->next_dirty;
		block->is_dirty = false;
		if (block->is_dropped)
			recycle(cache, block);
		else if (!keep)
			evict(cache, block);
	}
	cache->dirty_count = 0;
	ej_cache_trim(cache);
}

void ej_cache_accept(struct ej_cache *cache)
{
	end_changes(cache, true);
}

void ej_cache_revert(struct ej_cache *cache)
{
	end_changes(cache, false);
}

void ej_cache_trim(struct ej_cache *cache)
{
	while (cache->dropped) {
		struct ej_cached *block = cache->dropped;

		cache->dropped = block->newer;
		recycle(cache, block);
	}
	/* A block that was used again gets a second round. */
	while (cache->blocks.count - cache->dirty_count > cache->limit) {
		struct ej_cached *block = cache->oldest;

		if (block->uses < 2 && !block->is_dirty) {
			evict(cache, block);
			continue;
		}
		block->uses = 1;
		unlink_block(cache, block);
		link_newest(cache, block);
	}
}

static errcode_t read_blocks(struct ej_store *store, uint64_t first, uint64_t count, uint8_t *data)
{
	const struct ej_cache *cache = (struct ej_cache *)store;

	for (uint64_t done = 0, step; done < count; done += step) {
		struct ej_cached *block = ej_cache_find(cache, first + done);
		uint8_t *to = data + done * store->block_size;
		const uint64_t doubts = cache->below->doubts;

		step = 1;
		if (block) {
			store_sum(block);
			memcpy(to, block->data, store->block_size);
			store->doubts += block->is_doubtful;
			continue;
		}
		while (done + step < count && !ej_cache_find(cache, first + done + step))
			step++;
		EJ_TRY(cache->below->read(cache->below, first + done, step, to));
		store->doubts += cache->below->doubts - doubts;
	}
	return 0;
}

static errcode_t write_block(struct ej_store *store, uint64_t number, const uint8_t *data)
{
	struct ej_cached *block;

	EJ_TRY(get_to_replace((struct ej_cache *)store, number, &block));
	memcpy(block->data, data, store->block_size);
	return 0;
}

void ej_cache_init(struct ej_cache *cache, struct ej_store *below)
{
	*cache = (struct ej_cache){ .store = { below->block_size, read_blocks, write_block, 0 },
				    .below = below,
				    .limit = CLEAN_BYTES / below->block_size };
}

static void free_chain(struct ej_cached *block)
{
	for (struct ej_cached *next; block; block = next) {
		next = block->newer;
		free(block);
	}
}

void ej_cache_end(struct ej_cache *cache)
{
	ej_cache_revert(cache);
	free_chain(cache->oldest);
	free_chain(cache->spare);
	ej_map_clear(&cache->blocks);
}
