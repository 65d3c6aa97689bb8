/* placement.c - choosing a journal's blocks: in as few pieces as can be, and near the middle. */
#include <inttypes.h>

#include "base/bytes.h"
#include "base/size.h"
#include "create/create_steps.h"

struct candidate {
	struct ej_run run;
	uint64_t distance; /* from the goal */
};

struct placing {
	ext2_filsys fs;
	bool as_tree;
	uint64_t goal;
	EJ_ARRAY(struct candidate) candidates; /* the longest first */
	uint64_t free_blocks;
};

static int longest_first(const void *left, const void *right)
{
	const struct candidate *a = left;
	const struct candidate *b = right;

	if (a->run.count != b->run.count)
		return a->run.count > b->run.count ? -1 : 1;
	if (a->distance != b->distance)
		return a->distance < b->distance ? -1 : 1;
	return ej_compare_u64(a, b);
}

static errcode_t list_candidates(struct placing *placing, const ej_runs *free_runs)
{
	/* Indirect blocks hold 32-bit numbers. */
	const uint64_t limit = placing->as_tree ? UINT64_MAX : UINT64_C(1) << 32;
	const uint64_t goal = placing->goal;

	for (size_t i = 0; i < free_runs->count && free_runs->items[i].start < limit; i++) {
		struct ej_run run = free_runs->items[i];

		run.count = ej_min(run.count, limit - run.start);
		placing->free_blocks += run.count;

		const uint64_t distance = run.start > goal
						  ? run.start - goal
						  : goal - ej_min(goal, run.start + run.count);
		EJ_TRY(EJ_PUSH(&placing->candidates, (struct candidate){ run, distance }));
	}
	EJ_SORT(&placing->candidates, longest_first);
	return 0;
}

/* `wanted` is whole clusters, and no more than is free. */
static errcode_t choose_runs(const struct placing *placing, uint64_t wanted, ej_runs *chosen)
{
	const struct candidate *all = placing->candidates.items;
	const struct candidate *nearest = NULL;

	for (size_t i = 0; i < placing->candidates.count && all[i].run.count >= wanted; i++)
		if (!nearest || all[i].distance < nearest->distance)
			nearest = &all[i];
	if (nearest) {
		const uint64_t latest = nearest->run.start + nearest->run.count - wanted;

		return ej_runs_add(
			chosen, ej_min(ej_max(nearest->run.start, placing->goal), latest), wanted);
	}
	for (size_t i = 0; wanted && i < placing->candidates.count; i++) {
		const uint64_t count = ej_min(all[i].run.count, wanted);

		EJ_TRY(ej_runs_add(chosen, all[i].run.start, count));
		wanted -= count;
	}
	ej_runs_normalize(chosen);
	return 0;
}

/* The map's own blocks come first, so that they do not break the log up. */
static errcode_t lay_out(const struct placing *placing, const ej_runs *chosen, uint64_t nodes,
			 uint64_t blocks, struct ej_blockmap *map)
{
	const uint64_t cluster = (uint64_t)EXT2FS_CLUSTER_RATIO(placing->fs);
	uint64_t logical = 0;

	for (size_t i = 0; i < chosen->count; i++) {
		struct ej_run run = chosen->items[i];

		for (; nodes && run.count; nodes--, run.start += cluster, run.count -= cluster)
			EJ_TRY(ej_runs_add(&map->nodes, run.start, 1));

		const uint64_t count = ej_min(run.count, blocks - logical);
		if (count)
			EJ_TRY(ej_extents_append(
				&map->extents,
				(struct ej_extent){ logical, run.start, count, false }));
		logical += count;
	}
	return 0;
}

/* How many nodes the map needs depends on the pieces, which depend on that number in turn. */
static errcode_t try_size(const struct placing *placing, uint64_t blocks, struct ej_blockmap *map)
{
	ext2_filsys fs = placing->fs;

	for (uint64_t nodes = 0;;) {
		const uint64_t wanted =
			EXT2FS_C2B(fs, ej_super_clusters_for(fs->super, blocks) + nodes);
		ej_runs chosen = { 0 };

		ej_blockmap_free(map);
		if (wanted > placing->free_blocks)
			return ENOSPC;

		errcode_t err = choose_runs(placing, wanted, &chosen);
		if (!err)
			err = lay_out(placing, &chosen, nodes, blocks, map);
		free(chosen.items);
		EJ_TRY(err);

		const uint64_t needed =
			ej_blockmap_nodes_needed(fs->blocksize, placing->as_tree, &map->extents);
		if (needed <= nodes)
			return 0;
		nodes = needed;
	}
}

static uint64_t with_fast_area(const struct ej_journal_outcome *size, uint64_t log_blocks)
{
	return log_blocks + (size->fast_blocks ? log_blocks / EXT2_JOURNAL_TO_FC_BLKS_RATIO : 0);
}

static errcode_t explain_no_room(const struct placing *placing,
				 const struct ej_journal_outcome *size, struct ej_blockmap *map)
{
	const uint64_t block_size = size->block_size;
	uint64_t fits = 0;
	uint64_t too_large = size->blocks - size->fast_blocks;
	char advice[128];

	while (fits + 1 < too_large) {
		const uint64_t middle = fits + (too_large - fits) / 2;
		const errcode_t err = try_size(placing, with_fast_area(size, middle), map);

		if (err && err != ENOSPC)
			return err;
		*(err ? &too_large : &fits) = middle;
	}
	if (fits >= EJ_MIN_JOURNAL_BLOCKS)
		ej_format(advice, sizeof(advice),
			  "the largest journal that fits is %s (-s %" PRIu64 "K)",
			  ej_size_text(fits * block_size).text, fits * block_size / EJ_KIB);
	else
		ej_format(advice, sizeof(advice),
			  "not even the smallest journal (%s) fits: grow the filesystem, or use -j",
			  ej_size_text(EJ_MIN_JOURNAL_BLOCKS * block_size).text);
	return ej_fail(ENOSPC,
		       "too little room: the journal needs %s (%" PRIu64
		       " blocks) and its block map, but %s (%" PRIu64 " blocks) is free; %s",
		       ej_size_text(size->blocks * block_size).text, size->blocks,
		       ej_size_text(placing->free_blocks * block_size).text, placing->free_blocks,
		       advice);
}

errcode_t ej_place_journal(ext2_filsys fs, const ej_runs *free_runs, uint64_t goal,
			   const struct ej_journal_outcome *size, struct ej_blockmap *map)
{
	struct placing placing = { .fs = fs,
				   .as_tree = ext2fs_has_feature_extents(fs->super),
				   .goal = EXT2FS_C2B(fs, EXT2FS_B2C(fs, goal)) };
	errcode_t err = list_candidates(&placing, free_runs);

	if (!err)
		err = try_size(&placing, size->blocks, map);
	if (err == ENOSPC)
		err = explain_no_room(&placing, size, map);
	free(placing.candidates.items);
	return err;
}
