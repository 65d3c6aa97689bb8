#include "recover/fast_claims.h"

#include "base/bytes.h"

/* Keeps each list short, since ranges come in any order. */
enum { WINDOW_BLOCKS = 4096 };

static errcode_t claim_in_window(struct ej_claims *claims, struct ej_extent claim)
{
	struct ej_map_entry *entry;

	EJ_TRY(ej_map_insert(&claims->windows, claim.logical / WINDOW_BLOCKS, &entry));
	if (!entry->pointer)
		entry->pointer = calloc(1, sizeof(ej_extents));
	return entry->pointer ? ej_extents_set(entry->pointer, claim) : ENOMEM;
}

void ej_claims_free(struct ej_claims *claims)
{
	const struct ej_map_entry *entry;

	for (size_t cursor = 0; (entry = ej_map_next(&claims->windows, &cursor));)
		if (entry->pointer)
			free(((ej_extents *)entry->pointer)->items);
	ej_map_free_values(&claims->windows);
}

errcode_t ej_claims_add(struct ej_claims *claims, ext2_filsys fs, size_t record)
{
	const struct ej_extent *range = &claims->fast->records.items[record].range;
	const uint64_t start = EXT2FS_C2B(fs, EXT2FS_B2C(fs, range->physical));
	const uint64_t end = EXT2FS_C2B(fs, EXT2FS_B2C(fs, range->physical + range->count - 1) + 1);

	for (uint64_t at = start, count; at < end; at += count) {
		count = ej_min(end - at, WINDOW_BLOCKS - at % WINDOW_BLOCKS);
		EJ_TRY(claim_in_window(claims,
				       (struct ej_extent){ at, at + record + 1, count, false }));
	}
	return 0;
}

/* With bigalloc, the blocks of one logical cluster all lie in one physical cluster. */
static errcode_t clear_if_moved(struct ej_file *file, const struct ej_extent *range,
				uint64_t logical)
{
	ext2_filsys fs = file->volume->fs;
	ej_extents *extents = &file->map.extents;
	const struct ej_extent cluster = { .logical = EXT2FS_C2B(fs, EXT2FS_B2C(fs, logical)),
					   .count = (uint64_t)EXT2FS_CLUSTER_RATIO(fs) };
	const size_t at = ej_extents_seek(extents, cluster.logical);

	if (at == extents->count || extents->items[at].physical - extents->items[at].logical ==
					    range->physical - range->logical)
		return 0;
	return extents->items[at].logical < cluster.logical + cluster.count
		       ? ej_extents_set(extents, cluster)
		       : 0;
}

errcode_t ej_claims_apply(struct ej_file *file, struct ej_extent range)
{
	if (range.physical) {
		EJ_TRY(clear_if_moved(file, &range, range.logical));
		EJ_TRY(clear_if_moved(file, &range, range.logical + range.count - 1));
	}
	return ej_extents_set(&file->map.extents, range);
}

static errcode_t list_lost(const struct ej_claims *claims, uint64_t window, uint32_t inode,
			   const struct ej_extent *extent, ej_runs *stale)
{
	const ej_extents *latest = ej_map_get(&claims->windows, window);
	const uint64_t end = extent->physical + extent->count;
	const uint64_t shift = extent->physical - extent->logical;

	if (!latest)
		return 0;
	for (size_t i = ej_extents_seek(latest, extent->physical);
	     i < latest->count && latest->items[i].logical < end; i++) {
		const struct ej_extent *claim = &latest->items[i];
		const struct ej_fast_record *record =
			&claims->fast->records.items[claim->physical - claim->logical - 1];
		const uint64_t from = ej_max(extent->physical, claim->logical);
		const uint64_t to = ej_min(end, claim->logical + claim->count);

		if (record->inode != inode ||
		    record->range.physical - record->range.logical != shift)
			EJ_TRY(ej_runs_add(stale, from - shift, to - from));
	}
	return 0;
}

static errcode_t list_stale(const struct ej_claims *claims, const struct ej_file *file,
			    bool past_end, ej_runs *stale)
{
	/* A verity file keeps its hashes past its end. */
	const uint64_t limit =
		!past_end || file->inode->i_flags & EXT4_VERITY_FL
			? UINT64_MAX
			: ej_div_up(EXT2_I_SIZE(file->inode), file->volume->fs->blocksize);

	for (size_t i = 0; i < file->map.extents.count; i++) {
		const struct ej_extent *extent = &file->map.extents.items[i];
		const uint64_t from = ej_max(extent->logical, limit);
		const uint64_t end = extent->logical + extent->count;

		for (uint64_t window = extent->physical / WINDOW_BLOCKS;
		     window * WINDOW_BLOCKS < extent->physical + extent->count; window++)
			EJ_TRY(list_lost(claims, window, file->number, extent, stale));
		if (!extent->unwritten && from < end)
			EJ_TRY(ej_runs_add(stale, from, end - from));
	}
	return 0;
}

errcode_t ej_claims_drop_stale(const struct ej_claims *claims, struct ej_file *file, bool past_end,
			       bool *dropped)
{
	ej_runs stale = { 0 };
	errcode_t err = list_stale(claims, file, past_end, &stale);

	*dropped = stale.count > 0;
	for (size_t i = 0; !err && i < stale.count; i++)
		err = ej_extents_set(&file->map.extents,
				     (struct ej_extent){ .logical = stale.items[i].start,
							 .count = stale.items[i].count });
	free(stale.items);
	return err;
}
