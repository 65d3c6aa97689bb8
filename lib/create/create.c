#include <inttypes.h>

#include "base/bytes.h"
#include "base/size.h"
#include "create/create_steps.h"
#include "journal/handover.h"
#include "journal/mmp.h"
#include "journal/share.h"
#include "recover/recovery.h"

/* The bounds are mke2fs's. */
enum { MAX_JOURNAL_BLOCKS = 10240000 };

struct ej_jsb ej_new_jsb(const struct ej_journal_outcome *size, const uint8_t uuid[EJ_UUID_BYTES])
{
	struct ej_jsb jsb = {
		.type = EJ_BLOCK_SUPER_V2,
		.block_size = size->block_size,
		.block_count = (uint32_t)size->blocks,
		.first = 1,
		.sequence = 1,
		.user_count = 1,
		.fast_blocks = (uint32_t)size->fast_blocks,
		.checksum_ok = true,
	};

	memcpy(jsb.uuid, uuid, EJ_UUID_BYTES);
	return jsb;
}

void ej_super_unlink_journal(struct ext2_super_block *super)
{
	super->s_journal_inum = super->s_journal_dev = 0;
	super->s_jnl_backup_type = 0;
	memset(super->s_jnl_blocks, 0, sizeof(super->s_jnl_blocks));
	memset(super->s_journal_uuid, 0, sizeof(super->s_journal_uuid));
}

static errcode_t forget_orphan_file(struct ej_volume *volume)
{
	struct ext2_super_block *super = volume->fs->super;
	struct ej_inode *orphans;

	if (!ext2fs_has_feature_orphan_file(super))
		return 0;
	EJ_TRY(ej_inode_get(volume, super->s_orphan_file_inum, &orphans));
	EJ_TRY(ej_inode_delete(orphans));
	ext2fs_clear_feature_orphan_file(super);
	super->s_orphan_file_inum = 0;
	return 0;
}

errcode_t ej_forget_journal(struct ej_volume *volume)
{
	struct ext2_super_block *super = volume->fs->super;

	ext2fs_clear_feature_journal(super);
	ext2fs_clear_feature_fast_commit(super);
	ej_super_unlink_journal(super);
	return forget_orphan_file(volume);
}

errcode_t ej_remaking_end_batch(struct ej_remaking *work, ej_batch **changes)
{
	struct ej_view *view = work->view;

	ej_volume_recount(work->volume);
	ej_super_set_write_time(work->volume->fs->super, ej_now().seconds);
	EJ_TRY(ej_volume_write_back(work->volume));
	EJ_TRY(ej_view_end_batch(view));
	*changes = &view->batches.items[view->batches.count - 1];
	return ej_check_interrupt();
}

static errcode_t choose_size(const struct ej_remaking *work)
{
	ext2_filsys fs = work->volume->fs;
	struct ej_journal_outcome *size = work->outcome;
	const uint64_t wanted = work->request->bytes / fs->blocksize;
	struct ext2fs_journal_params usual = { 0 };

	if (work->request->fast_commit)
		ext2fs_set_feature_fast_commit(fs->super);
	const bool is_tiny = ext2fs_get_journal_params(&usual, fs) && !work->journal_path;

	/* Where not even the smallest fits, the placing says so. */
	if (is_tiny && !work->request->bytes &&
	    ext2fs_free_blocks_count(fs->super) > EJ_MIN_JOURNAL_BLOCKS)
		return ej_fail(EJ_ET_BAD_SIZE,
			       "%" PRIu64 " blocks are too few for a journal of the usual size; "
			       "the smallest is -s %" PRIu64 "K",
			       work->image->block_count,
			       EJ_MIN_JOURNAL_BLOCKS * (uint64_t)fs->blocksize / EJ_KIB);
	if (work->request->bytes && (wanted < EJ_MIN_JOURNAL_BLOCKS || wanted > MAX_JOURNAL_BLOCKS))
		return ej_fail(EJ_ET_BAD_SIZE,
			       "with blocks of %u bytes, a journal must have from %s to %s, not %s",
			       fs->blocksize,
			       ej_size_text((uint64_t)EJ_MIN_JOURNAL_BLOCKS * fs->blocksize).text,
			       ej_size_text((uint64_t)MAX_JOURNAL_BLOCKS * fs->blocksize).text,
			       ej_size_text(work->request->bytes).text);

	const uint64_t log_blocks =
		work->request->bytes ? wanted
				     : ej_max(usual.num_journal_blocks, EJ_MIN_JOURNAL_BLOCKS);
	*size = (struct ej_journal_outcome){ .block_size = fs->blocksize };
	if (ext2fs_has_feature_fast_commit(fs->super))
		size->fast_blocks = log_blocks / EXT2_JOURNAL_TO_FC_BLKS_RATIO;
	size->blocks = log_blocks + size->fast_blocks;
	return 0;
}

static void describe(const struct ej_image *image, struct ej_journal_outcome *outcome)
{
	const struct ej_journal *journal = image->journal;

	*outcome = (struct ej_journal_outcome){
		.block_size = image->block_size,
		.external = ej_super_has_journal(&image->super) && !image->super.s_journal_inum,
	};
	if (!journal || image->journal_error)
		return;
	outcome->blocks = journal->jsb.block_count;
	if (EJ_HAS_COMPAT(&image->super, EXT4_FEATURE_COMPAT_FAST_COMMIT))
		outcome->fast_blocks = ej_jsb_fast_blocks(&journal->jsb);
	outcome->pieces = journal->map.extents.count;
	outcome->first_block = journal->map.extents.items->physical;
}

static errcode_t require_clean(struct ej_image *image)
{
	struct ej_plan *plan = NULL;
	errcode_t err = ej_plan_build(image, &(struct ej_plan_options){ 0 }, &plan);

	if (!err && ej_plan_has_trouble(plan))
		err = ej_fail(EJ_ET_NOT_CLEAN,
			      "not clean: %s; run jfsck first, or jfsck -f to check all",
			      plan->report.reason);
	else if (!err && plan->has_work)
		err = ej_fail(EJ_ET_NOT_CLEAN, "not clean: it needs recovery%s; run jfsck first",
			      plan->report.transactions ? ", and its journal holds a pending log"
							: "");
	ej_plan_free(plan);
	return err;
}

/* Detaching a journal is one write of the superblock, so all else goes through the log before. */
static errcode_t free_orphan_file(struct ej_image *image)
{
	struct ej_plan *plan = NULL;
	errcode_t err = ej_plan_build(image, &(struct ej_plan_options){ 0 }, &plan);

	if (!err)
		err = ej_plan_add(plan, forget_orphan_file);
	if (!err)
		err = ej_plan_apply(plan, NULL);
	ej_plan_free(plan);
	return err;
}

static errcode_t remake(struct ej_remaking *work)
{
	const struct ej_journal_outcome before = *work->outcome;
	const bool external = work->old ? work->old->external : work->journal_path != NULL;

	EJ_TRY(ej_view_new(work->image, NULL, 0, &work->view));
	EJ_TRY(ej_volume_open(&work->view->store, EJ_STRICT, NULL, &work->volume));
	if (work->request->action != EJ_ACTION_REMOVE) {
		EJ_TRY(choose_size(work));
		if (work->outcome->blocks == before.blocks &&
		    work->outcome->fast_blocks == before.fast_blocks) {
			*work->outcome = before;
			return 0;
		}
	}
	work->outcome->changed = true;
	work->outcome->external = external;
	EJ_TRY(ej_seal_find(work->image, &work->outcome->broken_seal));
	/* Revision 0 has no feature flags. */
	ext2fs_update_dynamic_rev(work->volume->fs);
	EJ_TRY(ej_mmp_claim(work->image));
	return ej_mmp_release(work->image,
			      external ? ej_external_change(work) : ej_internal_change(work));
}

/* A change of ours that was cut short is completed, so that running the command again works. */
static errcode_t finish_earlier_change(struct ej_image *image)
{
	ej_batch changes;
	errcode_t err = ej_handover_find(image, &changes);

	if (!err && changes.count)
		err = ej_mmp_claim(image);
	if (!err && changes.count)
		err = ej_mmp_release(image, ej_handover_finish(image, &changes));
	ej_batch_free(&changes);
	return err;
}

static errcode_t change(struct ej_remaking *work, enum ej_access access)
{
	struct ej_image *image = work->image;
	const enum ej_journal_action action = work->request->action;

	EJ_TRY(ej_image_need_members(image));
	if (access == EJ_WRITE) {
		EJ_TRY(ej_mmp_check(image));
		EJ_TRY(finish_earlier_change(image));
	}

	const bool has_journal = ej_super_has_journal(&image->super);
	EJ_TRY(ej_image_find_journal(image, has_journal ? work->journal_path : NULL, access));
	describe(image, work->outcome);
	if (action == (has_journal ? EJ_ACTION_ADD : EJ_ACTION_REMOVE))
		return 0;
	if (!has_journal && action == EJ_ACTION_RESIZE)
		return ej_image_need_journal(image);
	EJ_TRY(require_clean(image));
	if (action == EJ_ACTION_REMOVE && access == EJ_WRITE && image->journal->external &&
	    ext2fs_has_feature_orphan_file(&image->super))
		EJ_TRY(free_orphan_file(image));
	work->old = image->journal;
	image->journal = NULL;
	return remake(work);
}

errcode_t ej_change_journal(const struct ej_target *target,
			    const struct ej_journal_request *request,
			    struct ej_journal_outcome *outcome)
{
	const enum ej_access access = request->dry_run ? EJ_READ : EJ_WRITE;
	struct ej_remaking work = { .journal_path = target->journal_path,
				    .request = request,
				    .outcome = outcome };
	struct ej_dev *dev = NULL;

	EJ_TRY(ej_target_open(target, access, &dev));
	EJ_TRY(ej_advise_full_check(ej_image_from_device(dev, &work.image)));

	errcode_t err = change(&work, access);
	if (ej_is_damage(err))
		err = ej_fail(EJ_ET_NOT_CLEAN, "not clean: %s; run jfsck -f first",
			      ej_strerror(err));
	ej_volume_close(work.volume);
	ej_view_free(work.view);
	err = ej_first_error(err, ej_journal_close(work.old));
	return ej_first_error(err, ej_image_close(work.image));
}

errcode_t ej_add_journal(const ej_target *target, uint64_t bytes, uint32_t flags)
{
	const struct ej_journal_request request = { .action = EJ_ACTION_ADD,
						    .bytes = bytes,
						    .fast_commit = flags & EJ_JOURNAL_FAST_COMMIT };
	struct ej_journal_outcome outcome;

	if (flags & ~EJ_JOURNAL_FAST_COMMIT)
		return ej_fail(EJ_ET_USAGE, "unknown flags for ej_add_journal");
	return ej_change_journal(target, &request, &outcome);
}

errcode_t ej_remove_journal(const ej_target *target)
{
	struct ej_journal_outcome outcome;

	return ej_change_journal(target, &(struct ej_journal_request){ .action = EJ_ACTION_REMOVE },
				 &outcome);
}
