#include "ext/name_cache.h"

#include <sys/random.h>

enum { FEW_BLOCKS = 8, FEW_SEARCHES = 4 };

#define IN_SEVERAL_BLOCKS UINT64_MAX

struct name_cache {
	uint32_t searches;
	bool is_filled;
	bool is_broken;	      /* some entries cannot be read, or may be from later */
	uint32_t seed[4];     /* random, so that no image can make its names collide */
	struct ej_map blocks; /* by a name's hash: the block's index, plus 1 */
	ej_keys roomy;	      /* the blocks to try, from the last */
};

struct filling {
	struct ej_inode *directory;
	struct name_cache *cache;
};

static struct name_cache *filled_cache(struct ej_inode *directory)
{
	struct name_cache *cache = ej_map_get(&directory->volume->name_caches, directory->number);

	return cache && cache->is_filled && !cache->is_broken ? cache : NULL;
}

static errcode_t hash_name(struct ej_inode *directory, const struct name_cache *cache,
			   const char *name, size_t length, uint64_t *key)
{
	return ej_dir_hash(directory, EXT2_HASH_HALF_MD4, cache->seed, name, length, key);
}

static errcode_t add_name(struct ej_inode *directory, struct name_cache *cache, const char *name,
			  size_t length, uint64_t index)
{
	struct ej_map_entry *entry;
	uint64_t key;

	EJ_TRY(hash_name(directory, cache, name, length, &key));
	EJ_TRY(ej_map_insert(&cache->blocks, key, &entry));
	entry->number = entry->number ? IN_SEVERAL_BLOCKS : index + 1;
	return 0;
}

static errcode_t add_block(void *context, const struct ej_dir_area *area, bool *done)
{
	const struct filling *filling = context;
	struct ej_entry_reader reader = ej_dir_area_reader(area);
	struct ej_entry entry;

	(void)done;
	while (ej_entry_next(&reader, &entry))
		EJ_TRY(add_name(filling->directory, filling->cache, entry.name, entry.length,
				area->index));
	filling->cache->is_broken |= reader.broken;
	return EJ_PUSH(&filling->cache->roomy, area->index);
}

static errcode_t count_search(struct ej_inode *directory)
{
	struct ej_map *caches = &directory->volume->name_caches;
	struct ej_map_entry *entry;

	if (ej_inode_size(directory) / directory->volume->fs->blocksize <= FEW_BLOCKS ||
	    ej_dir_is_inline(directory))
		return 0;
	EJ_TRY(ej_map_insert(caches, directory->number, &entry));
	if (!entry->pointer)
		entry->pointer = calloc(1, sizeof(struct name_cache));

	struct name_cache *cache = entry->pointer;
	if (!cache)
		return ENOMEM;
	if (cache->is_filled || ++cache->searches <= FEW_SEARCHES)
		return 0;
	/* Any seed gives the right answers. */
	if (getrandom(cache->seed, sizeof(cache->seed), GRND_NONBLOCK) < 0)
		cache->seed[0] = directory->number;

	const uint64_t doubts = directory->volume->cache.store.doubts;
	const errcode_t err =
		ej_dir_visit_areas(directory, 0, add_block, &(struct filling){ directory, cache });
	cache->is_broken |= directory->volume->cache.store.doubts != doubts;
	cache->is_filled = !err;
	if (err)
		ej_name_cache_drop(caches, directory->number);
	return err;
}

static errcode_t visit_block(struct ej_inode *directory, uint64_t index, ej_area_visitor *visit,
			     void *context, bool *done)
{
	struct ej_dir_area area;

	EJ_TRY(ej_dir_area_get(directory, index, &area));
	return visit(context, &area, done);
}

errcode_t ej_name_cache_search(struct ej_inode *directory, const char *name, ej_area_visitor *visit,
			       void *context)
{
	uint64_t key;

	EJ_TRY(count_search(directory));

	const struct name_cache *cache = filled_cache(directory);
	if (!cache)
		return ej_dir_visit_areas(directory, 0, visit, context);
	EJ_TRY(hash_name(directory, cache, name, strlen(name), &key));

	const struct ej_map_entry *entry = ej_map_find(&cache->blocks, key);
	if (!entry)
		return 0;
	return entry->number == IN_SEVERAL_BLOCKS ? ej_dir_visit_areas(directory, 0, visit, context)
						  : visit_block(directory, entry->number - 1, visit,
								context, &(bool){ false });
}

errcode_t ej_name_cache_find_room(struct ej_inode *directory, ej_area_visitor *visit, void *context)
{
	struct name_cache *cache = filled_cache(directory);

	if (!cache)
		return ej_dir_visit_areas(directory, 0, visit, context);
	for (bool done = false; !done && cache->roomy.count; cache->roomy.count -= !done)
		EJ_TRY(visit_block(directory, cache->roomy.items[cache->roomy.count - 1], visit,
				   context, &done));
	return 0;
}

errcode_t ej_name_cache_add(struct ej_inode *directory, const char *name, uint64_t index)
{
	struct name_cache *cache = filled_cache(directory);

	return cache ? add_name(directory, cache, name, strlen(name), index) : 0;
}

errcode_t ej_name_cache_add_room(struct ej_inode *directory, const char *name, uint64_t index)
{
	struct name_cache *cache = filled_cache(directory);
	uint64_t key;

	if (!cache)
		return 0;
	if (name) {
		EJ_TRY(hash_name(directory, cache, name, strlen(name), &key));

		const struct ej_map_entry *entry = ej_map_find(&cache->blocks, key);
		if (entry && entry->number == index + 1)
			ej_map_remove(&cache->blocks, key);
	}
	if (cache->roomy.count && cache->roomy.items[cache->roomy.count - 1] == index)
		return 0;
	return EJ_PUSH(&cache->roomy, index);
}

static void free_cache(struct name_cache *cache)
{
	if (!cache)
		return;
	ej_map_clear(&cache->blocks);
	free(cache->roomy.items);
	free(cache);
}

void ej_name_cache_drop(struct ej_map *caches, uint32_t directory)
{
	free_cache(ej_map_get(caches, directory));
	ej_map_remove(caches, directory);
}

void ej_name_caches_clear(struct ej_map *caches)
{
	const struct ej_map_entry *entry;

	for (size_t cursor = 0; (entry = ej_map_next(caches, &cursor));)
		free_cache(entry->pointer);
	ej_map_clear(caches);
}
