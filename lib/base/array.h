/* array.h - growable arrays. A zeroed one is empty; free(array.items) ends one. */
#ifndef EJ_BASE_ARRAY_H
#define EJ_BASE_ARRAY_H

#include <stdlib.h>

#include "base/error.h"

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

/* The items from `index` on. C forbids adding even 0 to an empty array's null pointer. */
#define EJ_FROM(array, index) ((array)->items ? (array)->items + (index) : NULL)

#define EJ_SORT(array, compare) \
	ej_sort((array)->items, (array)->count, sizeof(*(array)->items), (compare))

/* malloc for what will be filled at once: on huge pages if it is large, which saves the faults. */
void *ej_alloc_bulk(size_t count, size_t item_size);
/* Returns the storage, unchanged if it could not grow. */
void *ej_array_grow(void *items, size_t *capacity, size_t needed, size_t item_size);
void ej_sort(void *items, size_t count, size_t item_size,
	     int (*compare)(const void *, const void *));
/* Orders items whose first member is a uint64_t. */
int ej_compare_u64(const void *left, const void *right);
/* In an array sorted that way: the index of the first item whose key is at least `key`. */
size_t ej_lower_bound(const void *items, size_t count, size_t item_size, uint64_t key);

#endif
