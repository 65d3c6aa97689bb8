/* orphans.c - finishing the deletions and truncations that a crash interrupted. */
#include "base/bytes.h"
#include "recover/steps.h"

/* Each batch leaves a consistent filesystem, in which the unfinished orphans are still listed. */
struct settling {
	struct ej_plan *plan;
	struct ej_orphans *orphans;
	uint64_t budget; /* blocks after which a batch is sealed */
	uint64_t deleted, truncated;
};

static errcode_t seal(struct settling *settling)
{
	struct ej_report *report = &settling->plan->report;

	EJ_TRY(ej_plan_seal(settling->plan, settling->orphans->volume));
	report->orphans_deleted = settling->deleted;
	report->orphans_truncated = settling->truncated;
	return 0;
}

/* A file may span more groups than one transaction can hold bitmaps for. */
static errcode_t shrink_in_steps(struct settling *settling, struct ej_file *file, uint64_t floor)
{
	for (uint64_t point;
	     (point = ej_file_cut_point(file, floor, settling->budget / 2)) > floor;) {
		EJ_TRY(ej_check_interrupt());
		EJ_TRY(ej_file_cut(file, point));
		EJ_TRY(ej_file_save_map(file));
		EJ_TRY(seal(settling));
	}
	return 0;
}

static errcode_t settle_one(struct settling *settling, struct ej_file *file)
{
	const struct ext2_inode *inode = file->inode;
	const bool linked = inode->i_links_count > 0;

	if (linked && !ej_inode_has_blockmap(inode) && !(inode->i_flags & EXT4_INLINE_DATA_FL))
		return ej_fail(EJ_ET_FS_DAMAGED, "orphan %u has links, but cannot be truncated",
			       file->number);
	EJ_TRY(shrink_in_steps(settling, file,
			       linked ? ej_div_up(EXT2_I_SIZE(inode), file->volume->fs->blocksize)
				      : 0));
	EJ_TRY(ej_orphans_remove(settling->orphans, file));
	*(linked ? &settling->truncated : &settling->deleted) += 1;
	return linked ? ej_file_truncate(file) : ej_file_delete(file);
}

errcode_t ej_settle_orphans(struct ej_plan *plan, struct ej_orphans *orphans)
{
	const struct ej_journal *journal = plan->image->journal;
	struct settling settling = { plan, orphans,
				     journal ? ej_max(ej_ring_blocks(journal) / 4, 2) : UINT64_MAX,
				     0, 0 };
	struct ej_volume *volume = orphans->volume;

	if (!orphans->index.count)
		return 0;
	for (size_t i = 0; i < orphans->all.count; i++) {
		struct ej_file file;

		if (!orphans->all.items[i].inode)
			continue;
		EJ_TRY(ej_check_interrupt());

		errcode_t err = ej_file_open(volume, orphans->all.items[i].inode, &file);
		if (!err)
			err = settle_one(&settling, &file);
		ej_file_close(&file);
		EJ_TRY(err);
		/* A group stands for up to two bitmaps and a descriptor block. */
		if (plan->view->dirty.count + 3 * volume->changed_groups.count >= settling.budget)
			EJ_TRY(seal(&settling));
	}
	return seal(&settling);
}
