/* extent_set.h - extents that change in any order, each change in logarithmic time. */
#ifndef EJ_FORMAT_EXTENT_SET_H
#define EJ_FORMAT_EXTENT_SET_H

#include "format/blockmap.h"

/* A zeroed one is empty. */
struct ej_extent_set {
	void *root;
};

typedef errcode_t ej_extent_visitor(void *context, struct ej_extent extent);

/* Maps a range anew, or with a physical block of 0, unmaps it. */
errcode_t ej_extent_set_put(struct ej_extent_set *set, struct ej_extent range);
/* Any extent that overlaps these logical blocks, or NULL. */
const struct ej_extent *ej_extent_set_find(const struct ej_extent_set *set, struct ej_run logical);
/* Visits what is mapped of these logical blocks, in order. The set must not change meanwhile. */
errcode_t ej_extent_set_visit(const struct ej_extent_set *set, struct ej_run logical,
			      ej_extent_visitor *visit, void *context);
/* Replaces *extents by all of them. */
errcode_t ej_extent_set_list(const struct ej_extent_set *set, ej_extents *extents);
void ej_extent_set_clear(struct ej_extent_set *set);

#endif
