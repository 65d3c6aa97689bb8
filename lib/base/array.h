/* array.h - growable arrays. A zeroed one is empty; free(array.items) ends one. */
#ifndef EJ_BASE_ARRAY_H
#define EJ_BASE_ARRAY_H

#include <stdlib.h>

#include "base/error.h"
#include "base/sort.h"

#define EJ_COUNT(fixed_array) (sizeof(fixed_array) / sizeof((fixed_array)[0]))

#define EJ_ARRAY(type)           \
	struct {                 \
		type *items;     \
		size_t count;    \
		size_t capacity; \
	}

/* Evaluates to 0 once there is room for `needed` items, or to ENOMEM. */
#define EJ_RESERVE(array, needed)                                                     \
	((array)->items = ej_array_grow((array)->items, &(array)->capacity, (needed), \
					sizeof(__typeof__(*(array)->items))),         \
	 (array)->items && (array)->capacity >= (needed) ? (errcode_t)0 : (errcode_t)ENOMEM)

/* Appends an item; evaluates to 0 or ENOMEM. */
#define EJ_PUSH(array, ...)                    \
	(EJ_RESERVE(array, (array)->count + 1) \
		 ? (errcode_t)ENOMEM           \
		 : ((array)->items[(array)->count++] = (__VA_ARGS__), (errcode_t)0))

/*
 * The same for an array that may become a large part of the process. It is not copied as it grows,
 * and has no huge pages, so it costs what it holds.
 */
#define EJ_RESERVE_LEAN(array, needed)                                                   \
	((array)->items = ej_array_stretch((array)->items, &(array)->capacity, (needed), \
					   sizeof(__typeof__(*(array)->items))),         \
	 (array)->items && (array)->capacity >= (needed) ? (errcode_t)0 : (errcode_t)ENOMEM)
#define EJ_PUSH_LEAN(array, ...)                    \
	(EJ_RESERVE_LEAN(array, (array)->count + 1) \
		 ? (errcode_t)ENOMEM                \
		 : ((array)->items[(array)->count++] = (__VA_ARGS__), (errcode_t)0))

/* The items from `index` on. C forbids adding even 0 to an empty array's null pointer. */
#define EJ_FROM(array, index) ((array)->items ? (array)->items + (index) : NULL)

/* From EJ_BULK_BYTES on, memory comes in huge pages, which saves the faults. */
enum { EJ_BULK_BYTES = 256 * 1024, EJ_HUGE_PAGE_BYTES = 2 * 1024 * 1024 };

/* malloc for what will be filled at once. */
void *ej_alloc_bulk(size_t count, size_t item_size);
/* Returns the storage, unchanged if it could not grow. */
void *ej_array_enlarge(void *items, size_t *capacity, size_t needed, size_t item_size);
void *ej_array_stretch(void *items, size_t *capacity, size_t needed, size_t item_size);

static inline void *ej_array_grow(void *items, size_t *capacity, size_t needed, size_t item_size)
{
	return items && needed <= *capacity ? items
					    : ej_array_enlarge(items, capacity, needed, item_size);
}

#endif
