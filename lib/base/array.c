#include "base/array.h"

#include <string.h>
#include <sys/mman.h>

enum { BULK_BYTES = 256 * 1024, HUGE_PAGE_BYTES = 2 * 1024 * 1024 };

void *ej_alloc_bulk(size_t count, size_t item_size)
{
	size_t bytes;

	if (__builtin_mul_overflow(count, item_size, &bytes) || bytes > SIZE_MAX / 2)
		return NULL;
	if (bytes < BULK_BYTES)
		return malloc(bytes ? bytes : 1);
	bytes = (bytes + HUGE_PAGE_BYTES - 1) / HUGE_PAGE_BYTES * HUGE_PAGE_BYTES;

	void *memory = aligned_alloc(HUGE_PAGE_BYTES, bytes);
	if (memory)
		madvise(memory, bytes, MADV_HUGEPAGE);
	return memory;
}

void *ej_array_grow(void *items, size_t *capacity, size_t needed, size_t item_size)
{
	if (items && needed <= *capacity)
		return items;

	size_t larger = *capacity ? *capacity * 2 : 8;
	if (larger < needed)
		larger = needed;
	if (larger >= BULK_BYTES / item_size && larger < HUGE_PAGE_BYTES / item_size)
		larger = HUGE_PAGE_BYTES / item_size;

	void *grown = ej_alloc_bulk(larger, item_size);
	if (!grown)
		return items;
	if (items)
		memcpy(grown, items, *capacity * item_size);
	free(items);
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
