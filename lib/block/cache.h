/*
 * cache.h - the blocks of a store that are in use, and the changes that are not in it yet.
 *
 * Blocks are used in place. A pointer to one stays valid until the cache is trimmed, which its
 * owner does between operations. So a read that fails, or an operation that is dropped, has
 * nothing to give back.
 */
#ifndef EJ_BLOCK_CACHE_H
#define EJ_BLOCK_CACHE_H

#include "base/map.h"
#include "base/runs.h"
#include "block/store.h"

/* A CRC32C over a block's first bytes, stored in the block. `at` is 0 for none. */
struct ej_block_sum {
	uint32_t seed, length, at;
};

struct ej_cached {
	uint64_t number;
	uint64_t checked_as;	 /* what a reader has verified it to be; 0 for nothing */
	struct ej_block_sum due; /* worked out once, when the block leaves the cache's hands */
	uint32_t uses;
	bool is_dirty, is_dropped;
	bool is_doubtful;
	bool in_place; /* dirty file data that may bypass the log */
	struct ej_cached *older, *newer, *next_dirty;
	_Alignas(16) uint8_t data[];
};

struct ej_cache {
	struct ej_store store; /* sees the changes; its reads do not fill the cache */
	struct ej_store *below;
	struct ej_map blocks;
	size_t limit;
	struct ej_cached *oldest, *newest;
	struct ej_cached *dirty; /* has the dropped ones too */
	size_t dirty_count;
	struct ej_cached *dropped, *spare; /* chained by `newer` */
	size_t spare_count;
};

typedef EJ_ARRAY(struct ej_cached *) ej_cached_list;

void ej_cache_init(struct ej_cache *cache, struct ej_store *below);
void ej_cache_end(struct ej_cache *cache);

errcode_t ej_cache_get(struct ej_cache *cache, uint64_t number, struct ej_cached **block);
/* The same for a block whose old bytes do not matter. It is zeroed, and dirty. */
errcode_t ej_cache_get_blank(struct ej_cache *cache, uint64_t number, struct ej_cached **block);
/* NULL unless it is cached. */
struct ej_cached *ej_cache_find(const struct ej_cache *cache, uint64_t number);
/* Comes before each change to a block. */
void ej_cache_touch(struct ej_cache *cache, struct ej_cached *block);
/* Changes bytes within one block, unless they are the same already. */
errcode_t ej_cache_update(struct ej_cache *cache, uint64_t offset, const void *data, size_t length);
/* Whether it has been verified as this. If not, it is now ready for that. */
bool ej_cached_is_checked(struct ej_cached *block, uint64_t as);
/* For a long scan, which must not fill the memory: the caller's pointer ends here. */
void ej_cache_pass(struct ej_cache *cache, struct ej_cached *block);
/* Forgets these blocks, with their changes. */
errcode_t ej_cache_drop(struct ej_cache *cache, struct ej_run blocks);

/* Replaces *list by the dirty blocks, with their checksums; many are in block order. */
errcode_t ej_cache_list_dirty(struct ej_cache *cache, ej_cached_list *list);
/* These end all pointers. The changes are in the store below now; or they are forgotten. */
void ej_cache_accept(struct ej_cache *cache);
void ej_cache_revert(struct ej_cache *cache);
void ej_cache_trim(struct ej_cache *cache);

#endif
