#include "base/map.h"

#include <stdlib.h>
#include <string.h>

#include "base/bytes.h"

#define FREE_KEY UINT64_MAX

/* Block numbers come in strides, so every bit of the key must reach the low bits. */
static size_t home_of(const struct ej_map *map, uint64_t key)
{
	key *= 0x9E3779B97F4A7C15ULL;
	key ^= key >> 32;
	key *= 0xD6E8FEB86659FD93ULL;
	return (size_t)(key >> 32) & (map->capacity - 1);
}

static struct ej_map_entry *probe(const struct ej_map *map, uint64_t key)
{
	size_t at = home_of(map, key);

	while (map->entries[at].key != key && map->entries[at].key != FREE_KEY)
		at = (at + 1) & (map->capacity - 1);
	return &map->entries[at];
}

static struct ej_map_entry *side_entry(const struct ej_map *map)
{
	return map->has_last_key ? (struct ej_map_entry *)&map->last_key : NULL;
}

struct ej_map_entry *ej_map_find(const struct ej_map *map, uint64_t key)
{
	if (key == FREE_KEY)
		return side_entry(map);
	if (!map->capacity)
		return NULL;

	struct ej_map_entry *entry = probe(map, key);
	return entry->key == key ? entry : NULL;
}

static errcode_t grow(struct ej_map *map)
{
	struct ej_map_entry *old = map->entries;
	const size_t old_capacity = map->capacity;
	size_t capacity = old_capacity ? old_capacity * 2 : 16;

	if (capacity >= EJ_BULK_BYTES / sizeof(*old))
		capacity = ej_max(capacity, EJ_HUGE_PAGE_BYTES / sizeof(*old));
	struct ej_map_entry *entries = ej_alloc_bulk(capacity, sizeof(*entries));

	if (!entries)
		return ENOMEM;
	memset(entries, 0xFF, capacity * sizeof(*entries));
	map->entries = entries;
	map->capacity = capacity;
	for (size_t i = 0; i < old_capacity; i++)
		if (old[i].key != FREE_KEY)
			*probe(map, old[i].key) = old[i];
	free(old);
	return 0;
}

errcode_t ej_map_insert(struct ej_map *map, uint64_t key, struct ej_map_entry **entry)
{
	*entry = ej_map_find(map, key);
	if (*entry)
		return 0;
	if ((map->count + 1) * 4 > map->capacity * 3)
		EJ_TRY(grow(map));
	map->has_last_key |= key == FREE_KEY;
	*entry = key == FREE_KEY ? &map->last_key : probe(map, key);
	**entry = (struct ej_map_entry){ .key = key };
	map->count++;
	return 0;
}

void ej_map_remove(struct ej_map *map, uint64_t key)
{
	const struct ej_map_entry *entry = ej_map_find(map, key);
	const size_t mask = map->capacity - 1;

	if (!entry)
		return;
	map->count--;
	if (key == FREE_KEY) {
		map->has_last_key = false;
		return;
	}

	/* Later entries of the same probe sequence move up, so that no search ends at the gap. */
	size_t gap = (size_t)(entry - map->entries);
	for (size_t at = (gap + 1) & mask; map->entries[at].key != FREE_KEY; at = (at + 1) & mask) {
		const size_t home = home_of(map, map->entries[at].key);

		if (((at - home) & mask) >= ((at - gap) & mask)) {
			map->entries[gap] = map->entries[at];
			gap = at;
		}
	}
	map->entries[gap].key = FREE_KEY;
}

struct ej_map_entry *ej_map_next(const struct ej_map *map, size_t *cursor)
{
	while (*cursor < map->capacity) {
		struct ej_map_entry *entry = &map->entries[(*cursor)++];

		if (entry->key != FREE_KEY)
			return entry;
	}
	return (*cursor)++ == map->capacity ? side_entry(map) : NULL;
}

errcode_t ej_map_keys_in(const struct ej_map *map, uint64_t start, uint64_t count, ej_keys *keys)
{
	const struct ej_map_entry *entry;

	if (count < map->capacity) {
		for (uint64_t i = 0; i < count; i++)
			if (ej_map_find(map, start + i))
				EJ_TRY(EJ_PUSH(keys, start + i));
		return 0;
	}
	for (size_t cursor = 0; (entry = ej_map_next(map, &cursor));)
		if (entry->key - start < count)
			EJ_TRY(EJ_PUSH(keys, entry->key));
	return 0;
}

void ej_map_clear(struct ej_map *map)
{
	free(map->entries);
	*map = (struct ej_map){ 0 };
}

void *ej_map_get(const struct ej_map *map, uint64_t key)
{
	const struct ej_map_entry *entry = ej_map_find(map, key);

	return entry ? entry->pointer : NULL;
}

errcode_t ej_map_put(struct ej_map *map, uint64_t key, void *pointer)
{
	struct ej_map_entry *entry;

	EJ_TRY(ej_map_insert(map, key, &entry));
	entry->pointer = pointer;
	return 0;
}

void ej_map_free_values(struct ej_map *map)
{
	const struct ej_map_entry *entry;

	for (size_t cursor = 0; (entry = ej_map_next(map, &cursor));)
		free(entry->pointer);
	ej_map_clear(map);
}
