#include "recover/fast_claims.h"

#include "base/bytes.h"

/* How many files may have had a block, on average, before its last owner. */
enum { MAX_EARLIER_OWNERS = 16 };

struct comparison {
	struct ej_claims *claims;
	uint32_t inode;
	uint64_t shift; /* from the extent's logical blocks to its physical ones */
	struct ej_extent_set *ranges;
	bool *dropped;
};

void ej_claims_free(struct ej_claims *claims)
{
	ej_extent_set_clear(&claims->latest);
}

errcode_t ej_claims_add(struct ej_claims *claims, ext2_filsys fs, size_t record)
{
	const struct ej_extent *range = &claims->fast->records.items[record].range;
	const uint64_t start = EXT2FS_C2B(fs, EXT2FS_B2C(fs, range->physical));
	const uint64_t end = EXT2FS_C2B(fs, EXT2FS_B2C(fs, range->physical + range->count - 1) + 1);

	claims->comparisons_left += MAX_EARLIER_OWNERS;
	return ej_extent_set_put(&claims->latest, (struct ej_extent){ start, start + record + 1,
								      end - start, false });
}

/* With bigalloc, the blocks of one logical cluster all lie in one physical cluster. */
static errcode_t clear_if_moved(ext2_filsys fs, struct ej_extent_set *ranges,
				const struct ej_extent *range, uint64_t logical)
{
	const struct ej_run cluster = { EXT2FS_C2B(fs, EXT2FS_B2C(fs, logical)),
					(uint64_t)EXT2FS_CLUSTER_RATIO(fs) };
	const struct ej_extent *old = ej_extent_set_find(ranges, cluster);

	if (!old || old->physical - old->logical == range->physical - range->logical)
		return 0;
	return ej_extent_set_put(
		ranges, (struct ej_extent){ .logical = cluster.start, .count = cluster.count });
}

errcode_t ej_claims_apply(ext2_filsys fs, struct ej_extent_set *ranges, struct ej_extent range)
{
	if (range.physical) {
		EJ_TRY(clear_if_moved(fs, ranges, &range, range.logical));
		EJ_TRY(clear_if_moved(fs, ranges, &range, range.logical + range.count - 1));
	}
	return ej_extent_set_put(ranges, range);
}

static errcode_t drop(const struct comparison *comparison, uint64_t logical, uint64_t count)
{
	*comparison->dropped = true;
	return ej_extent_set_put(comparison->ranges,
				 (struct ej_extent){ .logical = logical, .count = count });
}

static errcode_t drop_if_lost(void *context, struct ej_extent claim)
{
	const struct comparison *comparison = context;
	const struct ej_fast_record *record =
		&comparison->claims->fast->records.items[claim.physical - claim.logical - 1];

	if (!comparison->claims->comparisons_left--)
		return ej_fail(EJ_ET_FS_DAMAGED, "the same blocks are given away too often");
	if (record->inode == comparison->inode &&
	    record->range.physical - record->range.logical == comparison->shift)
		return 0;
	return drop(comparison, claim.logical - comparison->shift, claim.count);
}

errcode_t ej_claims_drop_stale(struct ej_claims *claims, uint32_t inode,
			       struct ej_extent_set *ranges, uint64_t limit, bool *dropped)
{
	struct comparison comparison = { claims, inode, 0, ranges, dropped };
	ej_extents extents = { 0 };
	errcode_t err = ej_extent_set_list(ranges, &extents);

	*dropped = false;
	for (size_t i = 0; !err && i < extents.count; i++) {
		const struct ej_extent extent = extents.items[i];
		const uint64_t from = ej_max(extent.logical, limit);

		claims->comparisons_left++;
		comparison.shift = extent.physical - extent.logical;
		err = ej_extent_set_visit(&claims->latest,
					  (struct ej_run){ extent.physical, extent.count },
					  drop_if_lost, &comparison);
		if (!err && !extent.unwritten && from < ej_extent_end(extent))
			err = drop(&comparison, from, ej_extent_end(extent) - from);
	}
	free(extents.items);
	return err;
}
