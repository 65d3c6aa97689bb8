/*
 * name_cache.h - which block of a large directory without an index holds a name, or has room.
 *
 * Without it, a run of changes to such a directory takes quadratic time. A cache is made once a
 * directory has been searched a few times; until then, these functions visit all blocks.
 */
#ifndef EJ_EXT_NAME_CACHE_H
#define EJ_EXT_NAME_CACHE_H

#include "ext/dirblock.h"

/* Visits the blocks in which the name can be. */
errcode_t ej_name_cache_search(struct ej_inode *directory, const char *name, ej_area_visitor *visit,
			       void *context);
/* Visits blocks that may have room, until one has. */
errcode_t ej_name_cache_find_room(struct ej_inode *directory, ej_area_visitor *visit,
				  void *context);
/* Must be told of every name that is added. */
errcode_t ej_name_cache_add(struct ej_inode *directory, const char *name, uint64_t index);
/* Notes room in a block. `name`, if not NULL, was removed from it. */
errcode_t ej_name_cache_add_room(struct ej_inode *directory, const char *name, uint64_t index);
void ej_name_cache_drop(struct ej_map *caches, uint32_t directory);
void ej_name_caches_clear(struct ej_map *caches);

#endif
