#include "ext/name_cache.h"

#include <sys/random.h>

enum { FEW_BLOCKS = 8, FEW_SEARCHES = 4 };

#define IN_SEVERAL_BLOCKS UINT64_MAX

struct name_cache {
	uint32_t searches;
	bool is_filled;
	uint32_t seed[4];     /* random, so that no image can make its names collide */
	struct ej_map blocks; /* by a name's hash */
	ej_keys roomy;	      /* the blocks to try, from the last */
};

struct filling {
	const struct ej_file *directory;
	struct name_cache *cache;
};

static struct name_cache *filled_cache(const struct ej_file *directory)
{
	struct name_cache *cache = ej_map_get(&directory->volume->name_caches, directory->number);

	return cache && cache->is_filled ? cache : NULL;
}

static errcode_t hash_name(const struct ej_file *directory, const struct name_cache *cache,
			   const char *name, size_t length, uint64_t *key)
{
	uint32_t major, minor;

	EJ_TRY(ext2fs_dirhash2(
		EXT2_HASH_HALF_MD4, name, (int)length, directory->volume->fs->encoding,
		(int)(directory->inode->i_flags & EXT4_CASEFOLD_FL), cache->seed, &major, &minor));
	*key = (uint64_t)major << 32 | minor;
	return 0;
}

static errcode_t add_name(const struct ej_file *directory, struct name_cache *cache,
			  const char *name, size_t length, uint64_t physical)
{
	struct ej_map_entry *entry;
	uint64_t key;

	EJ_TRY(hash_name(directory, cache, name, length, &key));
	EJ_TRY(ej_map_insert(&cache->blocks, key, &entry));
	entry->number = entry->number ? IN_SEVERAL_BLOCKS : physical;
	return 0;
}

static errcode_t add_block(void *context, uint64_t physical, uint8_t *block, bool *done)
{
	const struct filling *filling = context;
	ext2_filsys fs = filling->directory->volume->fs;

	(void)done;
	for (uint32_t at = 0; at < fs->blocksize; at += ej_dirent_length(fs, block + at)) {
		const struct ext2_dir_entry *entry = (const struct ext2_dir_entry *)(block + at);

		if (entry->inode)
			EJ_TRY(add_name(filling->directory, filling->cache, entry->name,
					(size_t)ext2fs_dirent_name_len(entry), physical));
	}
	return EJ_PUSH(&filling->cache->roomy, physical);
}

static errcode_t count_search(const struct ej_file *directory)
{
	struct ej_map *caches = &directory->volume->name_caches;
	struct ej_map_entry *entry;

	if (EXT2_I_SIZE(directory->inode) / directory->volume->fs->blocksize <= FEW_BLOCKS)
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

	const errcode_t err =
		ej_dir_visit_blocks(directory, add_block, &(struct filling){ directory, cache });
	cache->is_filled = !err;
	if (err)
		ej_name_cache_drop(caches, directory->number);
	return err;
}

static errcode_t visit_block(const struct ej_file *directory, uint64_t physical,
			     ej_leaf_visitor *visit, void *context, bool *done)
{
	_Alignas(8) uint8_t block[EXT2_MAX_BLOCK_SIZE];

	EJ_TRY(ej_dir_block_read(directory, physical, block));
	return visit(context, physical, block, done);
}

errcode_t ej_name_cache_search(const struct ej_file *directory, const char *name,
			       ej_leaf_visitor *visit, void *context)
{
	uint64_t key;

	EJ_TRY(count_search(directory));

	const struct name_cache *cache = filled_cache(directory);
	if (!cache)
		return ej_dir_visit_blocks(directory, visit, context);
	EJ_TRY(hash_name(directory, cache, name, strlen(name), &key));

	const struct ej_map_entry *entry = ej_map_find(&cache->blocks, key);
	if (!entry)
		return 0;
	return entry->number == IN_SEVERAL_BLOCKS
		       ? ej_dir_visit_blocks(directory, visit, context)
		       : visit_block(directory, entry->number, visit, context, &(bool){ false });
}

errcode_t ej_name_cache_find_room(const struct ej_file *directory, ej_leaf_visitor *visit,
				  void *context)
{
	struct name_cache *cache = filled_cache(directory);

	if (!cache)
		return ej_dir_visit_blocks(directory, visit, context);
	for (bool done = false; !done && cache->roomy.count; cache->roomy.count -= !done)
		EJ_TRY(visit_block(directory, cache->roomy.items[cache->roomy.count - 1], visit,
				   context, &done));
	return 0;
}

errcode_t ej_name_cache_add(const struct ej_file *directory, const char *name, uint64_t physical)
{
	struct name_cache *cache = filled_cache(directory);

	return cache ? add_name(directory, cache, name, strlen(name), physical) : 0;
}

errcode_t ej_name_cache_add_room(const struct ej_file *directory, const char *name,
				 uint64_t physical)
{
	struct name_cache *cache = filled_cache(directory);
	uint64_t key;

	if (!cache)
		return 0;
	if (name) {
		EJ_TRY(hash_name(directory, cache, name, strlen(name), &key));

		const struct ej_map_entry *entry = ej_map_find(&cache->blocks, key);
		if (entry && entry->number == physical)
			ej_map_remove(&cache->blocks, key);
	}
	if (cache->roomy.count && cache->roomy.items[cache->roomy.count - 1] == physical)
		return 0;
	return EJ_PUSH(&cache->roomy, physical);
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
