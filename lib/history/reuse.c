#include "history/reuse.h"

#include "base/bits.h"
#include "base/bytes.h"

/* Clusters that were last in use just before a step. */
struct use {
	uint64_t first;
	uint32_t count, until;
};

struct group {
	EJ_ARRAY(struct use) uses;
	/* The last steps that changed its bitmap at all, and while a file came and went. */
	uint32_t last_change, last_transient;
};

/* Goes through a bitmap's versions from the newest, so each cluster is noted once. */
struct survey {
	struct group *group;
	uint32_t size;
	uint8_t *bits, *seen;
};

static errcode_t note_uses(struct survey *survey, uint32_t until)
{
	const uint32_t end = 8 * survey->size;
	uint64_t any = 0;

	for (uint32_t at = 0; at < survey->size; at += sizeof(uint64_t)) {
		const uint64_t seen = ej_get_le64(survey->seen + at);
		const uint64_t unseen = ej_get_le64(survey->bits + at) & ~seen;

		ej_put_le64(survey->bits + at, unseen);
		ej_put_le64(survey->seen + at, seen | unseen);
		any |= unseen;
	}
	for (uint32_t from = 0, to;
	     any && (from = ej_bits_find(survey->bits, from, end, true)) < end; from = to) {
		to = ej_bits_find(survey->bits, from, end, false);
		EJ_TRY(EJ_PUSH(&survey->group->uses, (struct use){ from, to - from, until }));
	}
	return 0;
}

/* Data is written before its transaction commits, so the one that never did counts too. */
static errcode_t survey_uncommitted(struct survey *survey, const struct ej_log *log, uint64_t block)
{
	const struct ej_txn txn = ej_log_next_txn(log);

	for (uint32_t i = 0; i < txn.copies; i++) {
		const struct ej_record *record = &log->records.items[txn.first_record + i];

		if (record->fs_block != block)
			continue;
		EJ_TRY(ej_log_read_copy(log, record, survey->bits));
		if (record->checksum ==
		    ej_data_checksum(&log->journal->codec, txn.tid, survey->bits))
			EJ_TRY(note_uses(survey, EJ_NONE));
	}
	return 0;
}

static errcode_t survey_bitmap(struct survey *survey, const struct ej_history *history,
			       uint64_t block)
{
	struct ej_versions *versions = history->versions;
	struct group *group = survey->group;
	const uint32_t *records;
	struct ej_version present;
	uint32_t until = (uint32_t)versions->end + 1;

	EJ_TRY(survey_uncommitted(survey, versions->log, block));
	EJ_TRY(ej_versions_read(versions, block, versions->end, survey->bits, &present));
	EJ_TRY(note_uses(survey, EJ_NONE));
	for (size_t i = ej_versions_of(versions, block, &records); i-- > 0;) {
		const struct ej_record *record = &versions->log->records.items[records[i]];
		const struct ej_step *step = &history->steps.items[record->txn + 1];

		if (record->revoke)
			continue;
		EJ_TRY(ej_log_read_copy(versions->log, record, survey->bits));
		EJ_TRY(note_uses(survey, until));
		until = record->txn + 1;
		if (!group->last_change)
			group->last_change = until;
		if (step->transient && !group->last_transient)
			group->last_transient = until;
	}
	EJ_SORT_BY_KEY(&group->uses);
	return 0;
}

static void free_group(struct group *group)
{
	if (group)
		free(group->uses.items);
	free(group);
}

static errcode_t find_group(struct ej_reuse *reuse, uint32_t number, const struct group **out)
{
	ext2_filsys fs = reuse->history->versions->fs;

	*out = ej_map_get(&reuse->groups, number);
	if (*out)
		return 0;

	struct survey survey = { calloc(1, sizeof(struct group)), fs->blocksize,
				 malloc(fs->blocksize), calloc(1, fs->blocksize) };
	errcode_t err = survey.group && survey.bits && survey.seen ? 0 : ENOMEM;
	if (!err)
		err = survey_bitmap(&survey, reuse->history, ext2fs_block_bitmap_loc(fs, number));
	if (!err)
		err = ej_map_put(&reuse->groups, number, survey.group);
	if (err)
		free_group(survey.group);
	else
		*out = survey.group;
	free(survey.bits);
	free(survey.seen);
	return err;
}

static errcode_t add_blocks(void *runs, struct ej_extent extent)
{
	return ej_runs_add(runs, extent.physical, extent.count);
}

errcode_t ej_reuse_prepare(struct ej_reuse *reuse)
{
	const struct ej_history *history = reuse->history;

	if (reuse->is_prepared)
		return 0;
	EJ_TRY(ej_aftermath_read(history->versions, &reuse->aftermath));
	for (size_t i = 0; i < history->fast->records.count; i++) {
		const struct ej_fast_record *record = &history->fast->records.items[i];

		if (record->tag == EJ_FAST_ADD_RANGE)
			EJ_TRY(ej_runs_add(&reuse->fast_taken, record->range.physical,
					   record->range.count));
	}
	for (size_t i = 0; i < history->lives.count; i++) {
		const struct ej_life *life = &history->lives.items[i];
		const struct ej_fast_file *fast = ej_life_extra(history, life)->fast;

		if (fast && life->died == EJ_NONE)
			EJ_TRY(ej_extent_set_visit(&fast->extents,
						   (struct ej_run){ 0, UINT64_C(1) << 32 },
						   add_blocks, &reuse->fast_kept));
	}
	ej_runs_normalize(&reuse->fast_taken);
	ej_runs_normalize(&reuse->fast_kept);
	reuse->is_prepared = true;
	return 0;
}

static bool is_used_after(const struct group *group, uint64_t cluster, uint32_t step)
{
	const size_t after = ej_lower_bound(group->uses.items, group->uses.count,
					    sizeof(*group->uses.items), cluster + 1);
	const struct use *use = after ? &group->uses.items[after - 1] : NULL;

	return use && cluster - use->first < use->count && use->until > step;
}

/* For a block that no bitmap shows in use again. */
static struct ej_finding assess_unseen(const struct ej_reuse *reuse, const struct ej_life *life,
				       const struct group *group)
{
	const struct ej_versions *versions = reuse->history->versions;
	const uint32_t whole_at = ej_life_end(reuse->history, life).whole_at;
	const uint32_t freed = ej_life_freed(reuse->history, life);

	if (versions->eras[versions->end].unbroken_from >= whole_at + !whole_at)
		return (struct ej_finding){ EJ_FATE_DOUBTFUL, "transactions since then are lost" };
	/* With data=writeback, Linux gives blocks away before the step that frees them commits. */
	if (group->last_transient >= freed)
		return (struct ej_finding){ EJ_FATE_DOUBTFUL,
					    "a file came and went in their block group" };
	if (reuse->aftermath.bypass)
		return (struct ej_finding){ EJ_FATE_DOUBTFUL, reuse->aftermath.bypass };
	if (group->last_change > freed)
		return (struct ej_finding){ EJ_FATE_UNPROVEN,
					    "a later transaction changed their block group, and a "
					    "use within one transaction leaves no trace" };
	if (versions->end && versions->eras[versions->end - 1].mounted_from >= freed)
		return (struct ej_finding){ EJ_FATE_UNPROVEN,
					    "the filesystem was mounted again since" };
	return (struct ej_finding){ reuse->aftermath.free_space ? EJ_FATE_UNPROVEN : EJ_FATE_INTACT,
				    reuse->aftermath.free_space };
}

errcode_t ej_reuse_fate(struct ej_reuse *reuse, const struct ej_life *life, uint64_t block,
			struct ej_finding *finding)
{
	ext2_filsys fs = reuse->history->versions->fs;
	const uint64_t place = block - fs->super->s_first_data_block;
	const uint64_t number = place / fs->super->s_blocks_per_group;
	const uint64_t cluster = EXT2FS_B2C(fs, place % fs->super->s_blocks_per_group);
	const bool is_fast = ej_life_extra(reuse->history, life)->fast != NULL;
	const struct group *group;

	*finding = (struct ej_finding){ EJ_FATE_INTACT, NULL };
	if (number >= fs->group_desc_count)
		ej_finding_worsen(finding, EJ_FATE_UNMAPPED,
				  "its map leads outside the filesystem");
	else if (life->died != EJ_NONE &&
		 ej_runs_overlap(is_fast ? &reuse->fast_kept : &reuse->fast_taken, block, 1))
		ej_finding_worsen(finding, EJ_FATE_REUSED, "a fast commit gave them to a file");
	if (finding->fate != EJ_FATE_INTACT || ej_life_freed(reuse->history, life) == EJ_NONE)
		return 0;
	EJ_TRY(find_group(reuse, (uint32_t)number, &group));
	if (is_used_after(group, cluster, ej_life_end(reuse->history, life).released))
		ej_finding_worsen(finding, EJ_FATE_REUSED, "a later bitmap shows them in use");
	else
		*finding = assess_unseen(reuse, life, group);
	return 0;
}

void ej_reuse_free(struct ej_reuse *reuse)
{
	const struct ej_map_entry *entry;

	for (size_t cursor = 0; (entry = ej_map_next(&reuse->groups, &cursor));)
		free_group(entry->pointer);
	ej_map_clear(&reuse->groups);
	free(reuse->fast_taken.items);
	free(reuse->fast_kept.items);
}
