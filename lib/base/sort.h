/* sort.h - sorting and searching arrays. An item's key is its first member, a uint64_t. */
#ifndef EJ_BASE_SORT_H
#define EJ_BASE_SORT_H

#include <stddef.h>
#include <stdint.h>

#define EJ_SORT(array, compare) \
	ej_sort((array)->items, (array)->count, sizeof(*(array)->items), (compare))
#define EJ_SORT_BY_KEY(array) \
	ej_sort_by_key((array)->items, (array)->count, sizeof(*(array)->items))

void ej_sort(void *items, size_t count, size_t item_size,
	     int (*compare)(const void *, const void *));
void ej_sort_by_key(void *items, size_t count, size_t item_size);
int ej_compare_u64(const void *left, const void *right);
/* In an array sorted by key: the index of the first item whose key is at least `key`. */
size_t ej_lower_bound(const void *items, size_t count, size_t item_size, uint64_t key);

#endif
