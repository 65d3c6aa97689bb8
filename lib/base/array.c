#include "base/array.h"

#include <string.h>

void *ej_array_grow(void *items, size_t *capacity, size_t needed, size_t item_size)
{
	if (items && needed <= *capacity)
		return items;

	size_t larger = *capacity ? *capacity * 2 : 8;
	if (larger < needed)
		larger = needed;
	void *grown = reallocarray(items, larger, item_size);
	if (!grown)
		return items;
	*capacity = larger;
	return grown;
}

void ej_sort(void *items, size_t count, size_t item_size,
	     int (*compare)(const void *, const void *))
{
	if (count > 1) /* qsort must not be given the NULL of an empty array */
		qsort(items, count, item_size, compare);
}

static uint64_t key_of(const void *item)
{
	uint64_t key;

	memcpy(&key, item, sizeof(key));
	return key;
}

int ej_compare_u64(const void *left, const void *right)
{
	return (key_of(left) > key_of(right)) - (key_of(left) < key_of(right));
}

size_t ej_lower_bound(const void *items, size_t count, size_t item_size, uint64_t key)
{
	size_t low = 0;
	size_t high = count;

	while (low < high) {
		const size_t middle = low + (high - low) / 2;

		if (key_of((const char *)items + middle * item_size) < key)
			low = middle + 1;
		else
			high = middle;
	}
	return low;
}
