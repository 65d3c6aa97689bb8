#include "format/extent_set.h"

#include <search.h>

#include "base/bytes.h"

static uint64_t end_of(const struct ej_extent *extent)
{
	return extent->logical + extent->count;
}

/* No two in the tree overlap, so overlapping can stand for equal. */
static int compare(const void *left, const void *right)
{
	const struct ej_extent *a = left;
	const struct ej_extent *b = right;

	return end_of(a) <= b->logical ? -1 : end_of(b) <= a->logical;
}

static struct ej_extent *find(const struct ej_extent_set *set, struct ej_run logical)
{
	const struct ej_extent key = { .logical = logical.start, .count = logical.count };
	struct ej_extent *const *node = logical.count ? tfind(&key, &set->root, compare) : NULL;

	return node ? *node : NULL;
}

const struct ej_extent *ej_extent_set_find(const struct ej_extent_set *set, struct ej_run logical)
{
	return find(set, logical);
}

static errcode_t insert(struct ej_extent_set *set, struct ej_extent extent)
{
	struct ej_extent *copy = malloc(sizeof(*copy));

	if (copy)
		*copy = extent;
	if (copy && tsearch(copy, &set->root, compare))
		return 0;
	free(copy);
	return ENOMEM;
}

errcode_t ej_extent_set_put(struct ej_extent_set *set, struct ej_extent range)
{
	for (struct ej_extent *old;
	     (old = find(set, (struct ej_run){ range.logical, range.count }));) {
		const struct ej_extent whole = *old;

		if (whole.logical < range.logical) {
			old->count = range.logical - whole.logical;
		} else {
			tdelete(old, &set->root, compare);
			free(old);
		}
		if (end_of(&whole) > end_of(&range))
			EJ_TRY(insert(set, ej_extent_from(whole, end_of(&range))));
	}
	return range.physical && range.count ? insert(set, range) : 0;
}

/* A search finds the overlap that is nearest to the root, so this recurses no deeper than the tree.
 */
errcode_t ej_extent_set_visit(const struct ej_extent_set *set, struct ej_run logical,
			      ej_extent_visitor *visit, void *context)
{
	const struct ej_extent *found = find(set, logical);
	const uint64_t end = logical.start + logical.count;

	if (!found)
		return 0;

	struct ej_extent part = ej_extent_from(*found, ej_max(found->logical, logical.start));
	part.count = ej_min(part.count, end - part.logical);
	EJ_TRY(ej_extent_set_visit(set,
				   (struct ej_run){ logical.start, part.logical - logical.start },
				   visit, context));
	EJ_TRY(visit(context, part));
	return ej_extent_set_visit(set, (struct ej_run){ end_of(&part), end - end_of(&part) },
				   visit, context);
}

static errcode_t append(void *extents, struct ej_extent extent)
{
	return ej_extents_append(extents, extent);
}

errcode_t ej_extent_set_list(const struct ej_extent_set *set, ej_extents *extents)
{
	extents->count = 0;
	return ej_extent_set_visit(set, (struct ej_run){ 0, UINT64_MAX }, append, extents);
}

void ej_extent_set_clear(struct ej_extent_set *set)
{
	tdestroy(set->root, free);
	set->root = NULL;
}
