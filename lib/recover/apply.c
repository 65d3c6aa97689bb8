/*
 * apply.c - the writes of a recovery, in their order.
 *
 * Invariant: needs_recovery stays set until the log is empty, and the log's tail moves only past
 * what is durable at home. So a recovery that is cut short anywhere can be run again, by anyone.
 */
#include <limits.h>

#include "base/bytes.h"
#include "device/undo.h"
#include "journal/fast_area.h"
#include "journal/handover.h"
#include "journal/mmp.h"
#include "journal/share.h"
#include "journal/writer.h"
#include "recover/plan_steps.h"

struct recovery {
	struct ej_plan *plan;
	struct ej_image *image;
	struct ej_journal *journal;
	struct ext2_super_block found; /* at home, before the first write */
	uint32_t tid, position;	       /* of our next transaction */
};

static bool marks_for_check(const struct ej_plan *plan)
{
	return ej_plan_has_trouble(plan) || plan->aborted;
}

/* Readies any version of the superblock for home: the flag and the errors must survive it. */
static void stamp(const struct recovery *recovery, struct ext2_super_block *super)
{
	if (ej_super_checksum_ok(&recovery->found))
		ej_super_keep_errors(super, &recovery->found);
	if (marks_for_check(recovery->plan))
		super->s_state |= EXT2_ERROR_FS;
	ej_super_mark_live(super, recovery->found.s_feature_incompat & EJ_INCOMPAT_PRIVATE);
	ej_super_set_checksum(super);
}

static errcode_t secure_start(struct recovery *recovery)
{
	struct ej_image *image = recovery->image;
	struct ext2_super_block flagged = image->super;

	if (!ej_super_needs_recovery(&flagged) && ej_super_checksum_ok(&flagged)) {
		ej_super_mark_live(&flagged, 0);
		EJ_TRY(ej_image_write_super(image, &flagged));
	}
	/*
	 * Linux discards a log without that flag. And the log that we verified may still be only in
	 * this machine's cache: it must not be lost after home blocks have changed.
	 */
	if (recovery->journal->external)
		EJ_TRY(ej_dev_flush(recovery->journal->dev));
	return ej_dev_flush(image->dev);
}

static errcode_t replay_super(struct recovery *recovery, uint8_t *block)
{
	const struct ej_plan *plan = recovery->plan;
	const uint32_t size = recovery->image->block_size;
	const struct ej_record *copy =
		ej_log_find(plan->log, ej_super_home(size), plan->view->upto);
	struct ext2_super_block *super = (struct ext2_super_block *)(block + ej_super_offset(size));

	if (!plan->super_is_sound || !(copy || marks_for_check(plan)))
		return 0;
	EJ_TRY(copy ? ej_log_read_copy(plan->log, copy, block)
		    : ej_dev_read(recovery->image->dev, ej_super_home(size) * size, block, size));
	stamp(recovery, super);
	return ej_dev_write(recovery->image->dev, ej_super_home(size) * size, block, size);
}

static errcode_t replay_log(struct recovery *recovery)
{
	const struct ej_plan *plan = recovery->plan;

	if (!plan->copies.count && !marks_for_check(plan))
		return 0;
	EJ_TRY(ej_replay_copies(plan));

	uint8_t *block = malloc(recovery->image->block_size);
	const errcode_t err = block ? replay_super(recovery, block) : ENOMEM;
	free(block);
	/* The home blocks, and any mark for a full check, must be durable before the log is given
	 * up. */
	return err ? err : ej_dev_flush(recovery->image->dev);
}

/* e2fsck discards a whole log if the area's first record is from an earlier transaction. */
static bool give_up_fast_area(struct ej_journal *journal)
{
	const bool was_in_use = journal->jsb.incompat & EJ_JINCOMPAT_FAST_COMMIT;

	journal->jsb.incompat &= ~(uint32_t)EJ_JINCOMPAT_FAST_COMMIT;
	return was_in_use;
}

static errcode_t prepare_own_log(struct recovery *recovery)
{
	const struct ej_plan *plan = recovery->plan;
	struct ej_journal *journal = recovery->journal;
	const bool starts_anew = !journal->jsb.start || ej_journal_is_private(journal);

	if (starts_anew)
		ej_journal_choose_features(journal, &plan->final_super);
	if (!journal->jsb.start)
		recovery->position = journal->jsb.first;
	if (!plan->fast.commits.count)
		give_up_fast_area(journal);
	/* Fast commits stay in force until the transaction with their number commits. */
	if (starts_anew || (plan->remnants.stranded && !plan->fast.commits.count))
		recovery->tid = plan->remnants.unused_tid;
	/* That transaction's torn commit block must not come to vouch for our half-written one. */
	if (plan->remnants.has_commit) {
		EJ_TRY(ej_journal_zero(journal, plan->remnants.commit, 1));
		EJ_TRY(ej_dev_flush(journal->dev));
	}
	return 0;
}

/* Later than the log's last commit, or damage in ours would pass for a stale leftover. */
static struct ej_time commit_time(const struct ej_log *log)
{
	const struct ej_time now = ej_now();

	if (log->committed && log->txns.items[log->committed - 1].commit.time.seconds > now.seconds)
		return log->txns.items[log->committed - 1].commit.time;
	return now;
}

static errcode_t commit_batch(struct recovery *recovery, const ej_batch *batch)
{
	struct ej_image *image = recovery->image;
	struct ej_journal *journal = recovery->journal;
	struct ext2_super_block *super = ej_batch_super(batch, image->block_size);
	const uint64_t length = ej_txn_length(&journal->codec, batch->count, 0, 0);
	struct ej_txn_draft draft = { .tid = recovery->tid,
				      .position = ej_fast_area_avoid(&journal->jsb,
								     &recovery->plan->final_super,
								     recovery->position, length),
				      .commit.time = commit_time(recovery->plan->log),
				      .changes = batch };

	if (super)
		stamp(recovery, super);
	EJ_TRY(ej_check_interrupt());
	EJ_TRY(ej_mmp_confirm(image));
	EJ_TRY(ej_journal_move_tail(journal, draft.position, draft.tid));
	EJ_TRY(ej_txn_write_body(journal, &draft));
	/* A commit block vouches for all before it. */
	EJ_TRY(ej_dev_flush(journal->dev));
	EJ_TRY(ej_txn_write_commit(journal, &draft));
	/* The commit point: it must be durable before any of the blocks is at home. */
	EJ_TRY(ej_dev_flush(journal->dev));
	if (give_up_fast_area(journal))
		EJ_TRY(ej_journal_move_tail(journal, draft.position, draft.tid));
	EJ_TRY(ej_batch_write_home(image->dev, image->block_size, batch));
	recovery->position = ej_ring_advance(journal, draft.commit_position, 1);
	recovery->tid++;
	/* They must be durable there before the tail moves past them. */
	return ej_dev_flush(image->dev);
}

static errcode_t empty_log(struct recovery *recovery)
{
	struct ej_jsb *jsb = &recovery->journal->jsb;
	const uint32_t unused = recovery->plan->remnants.unused_tid;

	if (!jsb->start && !jsb->error && jsb->checksum_ok &&
	    !ej_journal_is_private(recovery->journal) && !recovery->image->journal_is_reclaimed)
		return 0;
	if (ej_journal_is_private(recovery->journal))
		ej_journal_choose_features(recovery->journal, &recovery->plan->final_super);
	jsb->error = 0;
	jsb->head = ej_fast_area_avoid(jsb, &recovery->plan->final_super, recovery->position, 0);
	give_up_fast_area(recovery->journal);
	/* No number that is still in the ring is used again,
	 * so no old transaction can run again. */
	return ej_journal_move_tail(recovery->journal, 0,
				    ej_tid_after(unused, recovery->tid) ? unused
									: recovery->tid + 1);
}

static errcode_t mend_fast_area(const struct ej_plan *plan)
{
	struct ej_journal *journal = plan->image->journal;
	bool written = false;

	if (plan->may_mend_fast_area)
		EJ_TRY(ej_fast_area_mend(journal, &plan->final_super, &written));
	/* Once the filesystem is clean, no recovery comes back to this. */
	return written ? ej_dev_flush(journal->dev) : 0;
}

static errcode_t mark_recovered(struct recovery *recovery)
{
	struct ext2_super_block super = recovery->plan->final_super;

	if (!recovery->plan->super_is_sound)
		return 0;
	stamp(recovery, &super);
	ej_super_mark_idle(&super);
	ej_super_set_write_time(&super, ej_now().seconds);
	EJ_TRY(ej_image_write_super(recovery->image, &super));
	/* Success promises that the result is durable. */
	return ej_dev_flush(recovery->image->dev);
}

static errcode_t recover(struct ej_plan *plan)
{
	struct recovery recovery = { plan,
				     plan->image,
				     plan->image->journal,
				     plan->image->super,
				     plan->log->next_tid,
				     plan->log->head };

	EJ_TRY(secure_start(&recovery));
	EJ_TRY(replay_log(&recovery));
	EJ_TRY(ej_mmp_confirm(plan->image));
	if (plan->view->batches.count)
		EJ_TRY(prepare_own_log(&recovery));
	for (size_t i = 0; i < plan->view->batches.count; i++)
		EJ_TRY(commit_batch(&recovery, &plan->view->batches.items[i]));
	EJ_TRY(empty_log(&recovery));
	EJ_TRY(mend_fast_area(plan));
	return mark_recovered(&recovery);
}

/* Orphans without a journal. As in ext2 itself, a crash in the middle calls for the full check. */
static errcode_t recover_unjournaled(struct ej_plan *plan)
{
	struct ej_image *image = plan->image;
	struct recovery recovery = { .plan = plan, .image = image, .found = image->super };
	struct ext2_super_block unclean = image->super;

	unclean.s_state &= (uint16_t)~EXT2_VALID_FS;
	EJ_TRY(ej_image_write_super(image, &unclean));
	/* The mark must be durable before anything else changes. */
	EJ_TRY(ej_dev_flush(image->dev));
	for (size_t i = 0; i < plan->view->batches.count; i++) {
		const ej_batch *batch = &plan->view->batches.items[i];
		struct ext2_super_block *super = ej_batch_super(batch, image->block_size);

		if (super)
			*super = image->super;
		EJ_TRY(ej_batch_write_home(image->dev, image->block_size, batch));
	}
	/* And all else before the mark goes. */
	EJ_TRY(ej_dev_flush(image->dev));
	return mark_recovered(&recovery);
}

/* The marks stay until the log is empty, so this too can be cut short anywhere. */
static errcode_t recover_shared(struct ej_plan *plan)
{
	struct ej_image *image = plan->image;
	struct ej_share *share = image->share;

	/* Whatever is wrong with the log, or with one member, may concern all. */
	share->marks_for_check = marks_for_check(plan);
	if (plan->log)
		EJ_TRY(recover(plan));
	else if (share->joined)
		/* What was read, that there is no log to wait for, must outlast the marks. */
		EJ_TRY(ej_dev_flush(image->dev));
	return ej_share_end(share);
}

static errcode_t do_work(struct ej_plan *plan)
{
	struct ej_image *image = plan->image;
	errcode_t err = ej_mmp_claim(image);

	/* Nobody can mount by a damaged mmp block, and e2fsck mends it only after the replay. */
	if (err && err != EJ_ET_FS_DAMAGED)
		return err;
	ej_error_forget();
	plan->report.written = true;
	if (image->share)
		err = recover_shared(plan);
	else if (plan->handover.count)
		err = ej_handover_finish(image, &plan->handover);
	else
		err = plan->log ? recover(plan) : recover_unjournaled(plan);
	return ej_mmp_release(image, err);
}

errcode_t ej_keep_undo(struct ej_dev *dev, struct ej_dev *journal, const char *path)
{
	char journal_path[PATH_MAX];

	if (!path)
		return 0;
	EJ_TRY(ej_undo_attach(dev, path));
	ej_journal_companion_path(path, journal_path);
	return journal ? ej_undo_attach(journal, journal_path) : 0;
}

errcode_t ej_image_keep_undo(const struct ej_image *image, const char *path)
{
	const struct ej_share *share = image->share;
	struct ej_dev *named = ej_image_own_dev(share ? share->owner : image);
	struct ej_dev *journal = ej_image_journal_dev(image);
	char member_path[PATH_MAX];

	/* The check that follows opens the journal anew, and could not add to its undo file. */
	if (path && share && journal && ej_dev_disk(journal) != ej_dev_disk(named))
		return ej_fail(EJ_ET_UNSUPPORTED,
			       "an undo file cannot cover a shared journal that is external; "
			       "recover a copy with jreplay -o");
	EJ_TRY(ej_keep_undo(named, journal, path));
	for (uint32_t i = 0; path && share && i < EJ_MAX_MEMBERS; i++) {
		if (!share->members[i].dev)
			continue;
		ej_member_companion_path(path, share->members[i].image, member_path);
		EJ_TRY(ej_undo_attach(share->members[i].dev, member_path));
	}
	return 0;
}

errcode_t ej_plan_apply(struct ej_plan *plan, const char *undo_path)
{
	struct ej_image *image = plan->image;

	EJ_TRY(ej_check_interrupt());
	EJ_TRY(ej_image_keep_undo(image, undo_path));
	if (plan->has_work)
		EJ_TRY(do_work(plan));
	if (!undo_path)
		return 0;
	for (uint32_t i = 0; image->share && i < EJ_MAX_MEMBERS; i++)
		EJ_TRY(ej_undo_finish(image->share->members[i].dev));
	EJ_TRY(ej_undo_finish(image->dev));
	return ej_undo_finish(ej_image_journal_dev(image));
}
