/* log_targets.c - whether the blocks that a log would write are the filesystem's. */
#include "base/bytes.h"
#include "journal/log_steps.h"
#include "journal/share.h"

/* A filesystem that was growing has its new size only in its last logged superblock. */
static errcode_t find_block_limit(const struct ej_log *log, uint8_t *block, uint64_t *limit)
{
	const struct ej_image *image = log->image;
	const uint64_t home = ej_super_home(image->block_size);
	struct ext2_super_block super;

	for (size_t i = log->records.count; i-- > 0;) {
		const struct ej_record *record = &log->records.items[i];

		if (record->fs_block != home || record->corrupt ||
		    !ej_record_is_checkable(log, record))
			continue;
		EJ_TRY(ej_log_read_copy(log, record, block));
		memcpy(&super, block + ej_super_offset(image->block_size), sizeof(super));
		if (!ej_super_check_geometry(&super) &&
		    super.s_log_block_size == image->super.s_log_block_size) {
			if (ej_super_block_count(&super) <= image->dev->size / image->block_size)
				*limit = ej_max(*limit, ej_super_block_count(&super));
			break;
		}
		ej_txn_blame(
			&log->txns.items[record->txn],
			(struct ej_fault){ EJ_FAULT_SUPER, record->position, record->fs_block });
	}
	ej_error_forget();
	return 0;
}

static bool is_like_descriptors(const uint8_t *block, uint64_t limit)
{
	return ej_get_le32(block) < limit && ej_get_le32(block + 4) < limit &&
	       ej_get_le32(block + 8) < limit;
}

/* A new group uses only a few runs of blocks. */
static bool is_like_new_bitmap(const uint8_t *block, uint32_t size)
{
	uint32_t edges = 0;

	for (uint32_t i = 0; i < size; i++)
		edges += block[i] && block[i] != UINT8_MAX;
	return edges <= 8;
}

/*
 * To grow a filesystem, Linux logs the bitmaps and backup descriptors of the next few groups, and
 * may commit before they are part of it. Nothing needs those blocks until it grows again.
 */
static errcode_t mark_if_unused(const struct ej_log *log, struct ej_record *record, uint64_t limit,
				uint8_t *block)
{
	const struct ej_image *image = log->image;
	const uint64_t groups = 1 + (UINT64_C(1) << ej_min(image->super.s_log_groups_per_flex, 16));

	if (record->corrupt || record->fs_block >= image->dev->size / image->block_size ||
	    record->fs_block - limit >= groups * image->super.s_blocks_per_group)
		return 0;
	EJ_TRY(ej_log_read_copy(log, record, block));
	record->unused =
		is_like_descriptors(block, limit) || is_like_new_bitmap(block, image->block_size);
	return 0;
}

static bool is_in_members_journal(const struct ej_image *image, uint64_t block)
{
	const struct ej_member *member = ej_image_member_at(image, block);

	return member && member->image && member->image->journal &&
	       ej_runs_overlap(&member->image->journal->owned,
			       (block - member->window.base) / member->window.span, 1);
}

static enum ej_fault_kind fault_of(const struct ej_log *log, const struct ej_record *record,
				   uint64_t limit)
{
	if (record->fs_block >= limit && !record->unused && !log->may_reach_further)
		return EJ_FAULT_OUTSIDE;
	if (ej_runs_overlap(&log->journal->owned, record->fs_block, 1) ||
	    is_in_members_journal(log->image, record->fs_block))
		return EJ_FAULT_IN_JOURNAL;
	return record->corrupt && !record->lacks_base ? EJ_FAULT_DATA : EJ_FAULT_NONE;
}

static errcode_t check_targets(struct ej_log *log, uint8_t *block)
{
	uint64_t limit = ej_image_reach(log->image);

	EJ_TRY(find_block_limit(log, block, &limit));
	for (size_t i = 0; i < log->records.count; i++) {
		struct ej_record *record = &log->records.items[i];

		if (!ej_record_is_checkable(log, record))
			continue;
		if (record->fs_block >= limit)
			EJ_TRY(mark_if_unused(log, record, limit, block));

		const enum ej_fault_kind kind = fault_of(log, record, limit);
		if (kind != EJ_FAULT_NONE)
			ej_txn_blame(&log->txns.items[record->txn],
				     (struct ej_fault){ kind, record->position, record->fs_block });
	}
	return 0;
}

errcode_t ej_log_check_targets(struct ej_log *log)
{
	uint8_t *block = malloc(log->journal->block_size);
	const errcode_t err = block ? check_targets(log, block) : ENOMEM;

	free(block);
	return err;
}
