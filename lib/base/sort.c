#include "base/sort.h"

#include <string.h>

#include "base/array.h"

enum { FEW_ITEMS = 64 };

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

static inline void sort_by_byte(const char *from, char *to, size_t count, size_t item_size,
				uint32_t shift)
{
	size_t places[256] = { 0 };

	for (size_t i = 0; i < count; i++)
		places[key_of(from + i * item_size) >> shift & 0xFF]++;
	for (size_t value = 0, before = 0; value < 256; value++) {
		before += places[value];
		places[value] = before - places[value];
	}
	for (const char *item = from; count--; item += item_size)
		memcpy(to + places[key_of(item) >> shift & 0xFF]++ * item_size, item, item_size);
}

/* A radix sort: block numbers differ in few of their bytes. */
void ej_sort_by_key(void *items, size_t count, size_t item_size)
{
	char *spare = count > FEW_ITEMS ? ej_alloc_bulk(count, item_size) : NULL;
	char *sorted = items;
	uint64_t differing = 0;

	if (!spare) {
		ej_sort(items, count, item_size, ej_compare_u64);
		return;
	}
	for (size_t i = 1; i < count; i++)
		differing |= key_of(sorted) ^ key_of(sorted + i * item_size);
	for (uint32_t shift = 0; shift < 64; shift += 8) {
		char *other = sorted == spare ? items : spare;

		if (!(differing >> shift & 0xFF))
			continue;
		sort_by_byte(sorted, other, count, item_size, shift);
		sorted = other;
	}
	if (sorted == spare)
		memcpy(items, spare, count * item_size);
	free(spare);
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
