#include "base/array.h"

#include <string.h>
#include <sys/mman.h>

/* Pages cost nothing until they are touched, so a large array starts with room to grow. */
enum { FIRST_BULK_BYTES = 4 * EJ_HUGE_PAGE_BYTES };

void *ej_alloc_bulk(size_t count, size_t item_size)
{
	size_t bytes;

	if (__builtin_mul_overflow(count, item_size, &bytes) || bytes > SIZE_MAX / 2)
		return NULL;
	if (bytes < EJ_BULK_BYTES)
		return malloc(bytes ? bytes : 1);
	bytes = (bytes + EJ_HUGE_PAGE_BYTES - 1) / EJ_HUGE_PAGE_BYTES * EJ_HUGE_PAGE_BYTES;

	void *memory = aligned_alloc(EJ_HUGE_PAGE_BYTES, bytes);
	if (memory)
		madvise(memory, bytes, MADV_HUGEPAGE);
	return memory;
}

void *ej_array_enlarge(void *items, size_t *capacity, size_t needed, size_t item_size)
{
	size_t larger = *capacity ? *capacity * 2 : 8;
	if (larger < needed)
		larger = needed;
	if (larger >= EJ_BULK_BYTES / item_size && larger < FIRST_BULK_BYTES / item_size)
		larger = FIRST_BULK_BYTES / item_size;

	void *grown = ej_alloc_bulk(larger, item_size);
	if (!grown)
		return items;
	if (items)
		memcpy(grown, items, *capacity * item_size);
	free(items);
	*capacity = larger;
	return grown;
}

/* From this size on, malloc always maps, and realloc moves pages rather than bytes. */
enum { ALWAYS_MAPPED_BYTES = 32 * 1024 * 1024, LEAN_HEAP_BYTES = 64 * 1024 };

void *ej_array_stretch(void *items, size_t *capacity, size_t needed, size_t item_size)
{
	if (items && needed <= *capacity)
		return items;

	size_t larger = needed + needed / 2 + 8;
	if (larger > LEAN_HEAP_BYTES / item_size && larger <= ALWAYS_MAPPED_BYTES / item_size)
		larger = ALWAYS_MAPPED_BYTES / item_size + 1;

	void *grown = reallocarray(items, larger, item_size);
	if (!grown)
		return items;
	*capacity = larger;
	return grown;
}
