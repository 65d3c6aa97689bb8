/* map.h - a hash table from 64-bit keys to a number or a pointer. A zeroed one is empty. */
#ifndef EJ_BASE_MAP_H
#define EJ_BASE_MAP_H

#include "base/array.h"

struct ej_map_entry {
	uint64_t key;
	union {
		uint64_t number;
		void *pointer;
	};
};

struct ej_map {
	struct ej_map_entry *entries;
	size_t capacity; /* a power of two */
	size_t count;
	/* All bits set marks a free entry, so that key is kept on the side. */
	struct ej_map_entry last_key;
	bool has_last_key;
};

/* Entries move when the map changes. */
struct ej_map_entry *ej_map_find(const struct ej_map *map, uint64_t key);
/* Finds the key, or adds it with a zero value. */
errcode_t ej_map_insert(struct ej_map *map, uint64_t key, struct ej_map_entry **entry);
void ej_map_remove(struct ej_map *map, uint64_t key);
/* Visits every entry in no order, starting from *cursor = 0. NULL at the end. */
struct ej_map_entry *ej_map_next(const struct ej_map *map, size_t *cursor);
void ej_map_clear(struct ej_map *map);

typedef EJ_ARRAY(uint64_t) ej_keys;

/* Appends the keys in a range, in no order, at the cost of the smaller of range and map. */
errcode_t ej_map_keys_in(const struct ej_map *map, uint64_t start, uint64_t count, ej_keys *keys);

/* For maps of pointers. */
void *ej_map_get(const struct ej_map *map, uint64_t key);
errcode_t ej_map_put(struct ej_map *map, uint64_t key, void *pointer);
void ej_map_free_values(struct ej_map *map);

#endif
