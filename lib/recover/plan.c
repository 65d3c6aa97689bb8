#include <inttypes.h>

#include "base/bytes.h"
#include "ext/inode_check.h"
#include "ext/orphan_cleanup.h"
#include "journal/fast_area.h"
#include "journal/handover.h"
#include "journal/share.h"
#include "journal/writer.h"
#include "recover/plan_steps.h"

bool ej_plan_has_trouble(const struct ej_plan *plan)
{
	return plan->report.reason[0] != '\0';
}

static void note_trouble(struct ej_plan *plan, const char *reason)
{
	if (!ej_plan_has_trouble(plan))
		ej_format(plan->report.reason, sizeof(plan->report.reason), "%s", reason);
}

static void note_damage(struct ej_plan *plan, const char *reason)
{
	plan->needs_salvage = true;
	note_trouble(plan, reason);
}

/* Damage becomes the plan's trouble; any other failure stays one. */
static errcode_t tolerate(struct ej_plan *plan, errcode_t err)
{
	if (!ej_is_damage(err) && err != EJ_ET_TOO_LARGE && err != ENOSPC && err != EFBIG &&
	    err != EMLINK)
		return err;
	note_trouble(plan, ej_strerror(err));
	ej_error_forget();
	return 0;
}

/* Whether a replay of all before `upto` would write no damaged copy. */
static bool damage_is_superseded(const struct ej_log *log, size_t upto)
{
	for (size_t i = log->intact; i < upto; i++)
		if (log->txns.items[i].fault.kind != EJ_FAULT_NONE &&
		    log->txns.items[i].fault.kind != EJ_FAULT_DATA)
			return false;
	for (size_t i = 0; i < log->records.count; i++) {
		const struct ej_record *record = &log->records.items[i];

		if (record->corrupt && ej_log_find(log, record->fs_block, upto) == record)
			return false;
	}
	return true;
}

static errcode_t choose_end(struct ej_plan *plan, size_t *upto)
{
	const struct ej_log *log = plan->log;
	const struct ej_plan_options *options = &plan->options;
	char reason[EJ_MESSAGE_MAX];

	*upto = log->committed;
	if (options->stop_early) {
		EJ_TRY(ej_log_find_tid(log, options->last_tid, upto));
		if ((*upto)++ >= log->committed)
			return ej_fail(EJ_ET_NO_TRANSACTION, "transaction %u was never committed",
				       options->last_tid);
	}
	if (log->intact < *upto) {
		ej_txn_describe_fault(&log->txns.items[log->intact], reason, sizeof(reason));
		note_damage(plan, reason);
		if (!options->pass_superseded || !damage_is_superseded(log, *upto))
			*upto = log->intact;
	}
	if (*upto < log->committed || (options->stop_early && plan->fast.commits.count)) {
		ej_format(reason, sizeof(reason),
			  "the replay stops after transaction %u, but later ones may already be "
			  "partly at home",
			  options->last_tid);
		note_trouble(plan, reason);
	}
	return 0;
}

static errcode_t read_log(struct ej_plan *plan, size_t *upto)
{
	const struct ej_image *image = plan->image;
	struct ej_report *report = &plan->report;

	EJ_TRY(ej_log_read(image, plan->options.progress, &plan->log));
	EJ_TRY(ej_fast_log_read(plan->log, &plan->fast));
	if (!image->journal->jsb.checksum_ok)
		note_damage(plan, "the journal superblock fails its checksum");
	EJ_TRY(choose_end(plan, upto));
	EJ_TRY(ej_log_find_remnants(plan->log, plan->needs_salvage, &plan->remnants));
	if (plan->remnants.stranded && !plan->needs_salvage)
		ej_format(
			report->warning, sizeof(report->warning),
			"the log breaks off in transaction %u, though later ones (up to %u) are in "
			"the journal; Linux ignores them too, but a full check (jfsck -f) is wise",
			plan->log->next_tid, plan->remnants.unused_tid - 1);
	EJ_TRY(ej_log_last_copies(plan->log, *upto, &plan->copies));
	ej_log_prefetch(plan->log, plan->copies.items, plan->copies.count);

	report->transactions = *upto;
	report->dropped_transactions = plan->log->committed - *upto;
	report->blocks = plan->copies.count;
	plan->unflagged = !ej_super_needs_recovery(&image->super) &&
			  (plan->log->committed || plan->fast.commits.count);
	plan->has_work = ej_super_needs_recovery(&image->super) || image->journal->jsb.start ||
			 image->journal->jsb.error || !image->journal->jsb.checksum_ok ||
			 ej_journal_is_private(image->journal) || image->journal_is_reclaimed;
	return 0;
}

static errcode_t note_recorded_trouble(struct ej_plan *plan)
{
	const struct ej_image *image = plan->image;
	const struct ext2_super_block *super = &plan->final_super;
	char reason[EJ_MESSAGE_MAX];
	struct ext2_inode stray = { 0 };

	plan->aborted = plan->log && image->journal->jsb.error;
	if (plan->aborted && !plan->options.accept_abort) {
		ej_format(reason, sizeof(reason), "the journal records an error (%d)",
			  image->journal->jsb.error);
		note_trouble(plan, reason);
	}
	if ((super->s_state | image->super.s_state) & EXT2_ERROR_FS && !plan->options.accept_error)
		note_trouble(plan, "the superblock records an error");
	if (!(super->s_state & EXT2_VALID_FS))
		note_trouble(
			plan,
			plan->log ? "the superblock is marked as not clean"
				  : "the filesystem was not cleanly unmounted, and has no journal");
	if (image->journal_from_backup)
		note_trouble(
			plan,
			"the journal inode is damaged; the superblock's backup of it was used");
	if (ej_super_has_journal(super))
		return 0;
	if (ej_super_needs_recovery(super))
		note_trouble(plan, "needs_recovery is set, but there is no journal");
	EJ_TRY(ej_image_read_inode(image, EXT2_JOURNAL_INO, &stray));
	if (super->s_journal_inum || stray.i_links_count || stray.i_blocks)
		note_trouble(plan, "there is a journal inode, but no has_journal feature");
	return 0;
}

/* Makes the volume's changes one of the plan's own transactions. */
static errcode_t seal(struct ej_plan *plan, struct ej_volume *volume)
{
	const struct ej_journal *journal = plan->image->journal;

	EJ_TRY(ej_volume_check_journal(volume));
	EJ_TRY(ej_volume_write_back(volume));
	if (journal &&
	    ej_txn_length(&journal->codec, plan->view->dirty.count, 0, 0) >=
		    ej_fast_area_start(&journal->jsb, &plan->final_super) - journal->jsb.first)
		return ej_fail(EJ_ET_TOO_LARGE,
			       "one step changes %zu blocks, more than the journal holds",
			       plan->view->dirty.count);
	return ej_view_end_batch(plan->view);
}

static errcode_t replay_fast_commits(struct ej_plan *plan, struct ej_volume *volume)
{
	if (!plan->fast.commits.count || plan->options.stop_early)
		return 0;
	EJ_TRY(ej_fast_replay(volume, &plan->fast));
	EJ_TRY(seal(plan, volume));
	plan->report.fast_commits = plan->fast.commits.count;
	return 0;
}

static errcode_t end_cleanup_step(const struct ej_cleanup *cleanup)
{
	struct ej_plan *plan = cleanup->context;

	EJ_TRY(ej_check_interrupt());
	EJ_TRY(seal(plan, cleanup->volume));
	plan->report.orphans_deleted = cleanup->deleted;
	plan->report.orphans_truncated = cleanup->truncated;
	return 0;
}

/* Each of the volume's blocks takes `span` in the log. */
static errcode_t clean_up(struct ej_plan *plan, struct ej_volume *volume, uint32_t span)
{
	const struct ej_journal *journal = plan->image->journal;

	return ej_cleanup_orphans(&(struct ej_cleanup){
		.volume = volume,
		.budget = journal ? ej_ring_blocks(journal) / 4 / span : UINT64_MAX,
		.deleted = plan->report.orphans_deleted,
		.truncated = plan->report.orphans_truncated,
		.end_step = end_cleanup_step,
		.context = plan });
}

static errcode_t finish_operations(struct ej_plan *plan, struct ej_volume *volume)
{
	struct ext2_super_block *super = volume->fs->super;

	EJ_TRY(ej_orphans_read(volume));
	plan->has_work |= volume->orphans->found.count || ext2fs_has_feature_orphan_present(super);
	EJ_TRY(replay_fast_commits(plan, volume));
	EJ_TRY(clean_up(plan, volume, 1));
	ext2fs_clear_feature_orphan_present(super);
	return 0;
}

static errcode_t open_volume(struct ej_plan *plan, struct ej_volume **volume)
{
	const struct ej_journal *journal = plan->image->journal;

	ej_volume_close(*volume);
	*volume = NULL;
	EJ_TRY(ej_volume_open(ej_plan_store(plan, plan->image), EJ_STRICT,
			      journal ? &journal->owned : NULL, volume));
	ej_volume_recount(*volume);
	/* Linux's own replay of fast commits leaves such counts. */
	(*volume)->forgives_counts = ext2fs_has_feature_fast_commit((*volume)->fs->super);
	return 0;
}

static errcode_t verify_journal(struct ej_plan *plan, struct ej_volume *volume)
{
	const struct ej_jsb *jsb = plan->log ? &plan->log->journal->jsb : NULL;
	const bool mends = jsb && plan->has_work && !plan->options.skip_check &&
			   ej_fast_area_start(jsb, &plan->final_super) < jsb->block_count;

	if (mends || plan->options.will_log)
		EJ_TRY(ej_volume_check_journal(volume));
	plan->may_mend_fast_area = mends && jsb->checksum_ok && !plan->image->journal_from_backup;
	return 0;
}

/* Of the plan's copies, a member is held only to its own, by its own block numbers. */
static errcode_t check_touched(const struct ej_plan *plan, const struct ej_image *image,
			       struct ej_volume *volume)
{
	const struct ej_window window = ej_image_window(image);
	ej_copies own = { 0 };
	errcode_t err = 0;

	if (!image->share)
		return ej_check_touched(volume, &plan->copies);
	for (size_t i = 0; !err && i < plan->copies.count; i++) {
		const struct ej_copy copy = plan->copies.items[i];
		const uint64_t within = copy.fs_block - window.base;

		if (copy.fs_block >= window.base && !(within % window.span) &&
		    within / window.span < window.block_count)
			err = EJ_PUSH(&own, (struct ej_copy){ within / window.span, copy.record });
	}
	if (!err)
		err = ej_check_touched(volume, &own);
	free(own.items);
	return err;
}

static errcode_t work_out(struct ej_plan *plan, struct ej_volume **volume)
{
	EJ_TRY(open_volume(plan, volume));

	/* After a part of the log, or trouble without one, nothing in the filesystem is safe to act
	 * on. */
	const bool whole = !plan->report.dropped_transactions &&
			   !(plan->options.stop_early && plan->fast.commits.count) &&
			   (plan->log || !ej_plan_has_trouble(plan));
	const errcode_t err = whole ? finish_operations(plan, *volume) : 0;
	if (err) {
		EJ_TRY(tolerate(plan,
				plan->fast.commits.count && !plan->report.fast_commits
					? ej_fail_in(err, "the fast commits cannot be replayed")
					: err));
		ej_view_discard(plan->view);
		EJ_TRY(open_volume(plan, volume));
	}
	plan->final_super = *(*volume)->fs->super;
	EJ_TRY(verify_journal(plan, *volume));
	if (plan->options.skip_check || ej_plan_has_trouble(plan))
		return 0;
	return check_touched(plan, plan->image, *volume);
}

static errcode_t plan_filesystem(struct ej_plan *plan)
{
	struct ext2_super_block *super = &plan->final_super;
	struct ej_volume *volume = NULL;

	EJ_TRY(ej_store_read_bytes(&plan->view->store, SUPERBLOCK_OFFSET, super, sizeof(*super)));
	EJ_TRY(ej_super_check_geometry(super));
	EJ_TRY(ej_super_check_features(super, !plan->options.skip_check));
	if (!plan->options.skip_check)
		EJ_TRY(ej_image_check_size(plan->image, super));
	plan->super_is_sound = ej_super_checksum_ok(super);
	if (!plan->super_is_sound) {
		note_damage(plan, "the superblock fails its checksum");
		return 0;
	}
	EJ_TRY(tolerate(plan, note_recorded_trouble(plan)));

	const errcode_t err = work_out(plan, &volume);
	ej_volume_close(volume);
	EJ_TRY(tolerate(plan, err));
	/* Synced data is at stake, so it is never given up unasked. */
	if (plan->report.fast_commits < plan->fast.commits.count && !plan->options.stop_early)
		plan->needs_salvage = true;
	return 0;
}

/* Its orphans too are cleaned up through the shared log, so even ext2 needs no full check. */
static errcode_t work_out_member(struct ej_plan *plan, const struct ej_member *member,
				 struct ej_volume **volume)
{
	const struct ej_journal *own = member->image->journal;
	struct ej_store *store = ej_plan_store(plan, member->image);
	struct ext2_super_block super;

	EJ_TRY(ej_store_read_bytes(store, SUPERBLOCK_OFFSET, &super, sizeof(super)));
	EJ_TRY(ej_super_check_geometry(&super));
	EJ_TRY(ej_super_check_features(&super, !plan->options.skip_check));
	if (ej_super_block_size(&super) != member->window.block_size ||
	    ej_super_block_count(&super) != member->window.block_count)
		return ej_fail(EJ_ET_FS_DAMAGED, "the superblock gives another size than before");
	EJ_TRY(ej_volume_open(store, EJ_STRICT, own ? &own->owned : NULL, volume));
	ej_volume_recount(*volume);
	EJ_TRY(ej_orphans_read(*volume));
	EJ_TRY(clean_up(plan, *volume, member->window.span));
	return plan->options.skip_check ? 0 : check_touched(plan, member->image, *volume);
}

static errcode_t plan_member(struct ej_plan *plan, const struct ej_member *member)
{
	struct ej_volume *volume = NULL;
	const errcode_t err = work_out_member(plan, member, &volume);

	ej_volume_close(volume);
	if (!err)
		return 0;
	ej_view_discard(plan->view);
	return tolerate(plan, ej_fail_in(err, "the filesystem with the UUID %s",
					 ej_uuid_text(member->image->super.s_uuid).text));
}

static errcode_t plan_share(struct ej_plan *plan)
{
	const struct ej_share *share = plan->image->share;

	plan->has_work = true;
	plan->report.shared = share->mark;
	for (uint32_t i = 0; i < share->mark.count; i++)
		plan->members[i] = ej_member_store(&plan->view->store, share->members[i].window);
	plan->drops_changes = !share->joined || (share->lacks_one && share->is_live);
	if (!share->joined)
		note_damage(plan, "the journal that it shares is given up");
	else if (share->has_damaged_mark)
		note_trouble(plan, "a list of the filesystems that share the journal is damaged");
	if (share->joined && plan->drops_changes)
		ej_format(plan->report.warning, sizeof(plan->report.warning),
			  "the changes to the filesystems that are given up are lost");
	/* Without a log they are only unmarked, and then ordinary filesystems. */
	if (!share->joined || !share->is_live)
		return 0;
	EJ_TRY(plan_filesystem(plan));
	for (uint32_t i = 1; i < share->mark.count; i++)
		if (share->members[i].image && plan->log && plan->super_is_sound &&
		    !plan->report.dropped_transactions)
			EJ_TRY(plan_member(plan, &share->members[i]));
	return 0;
}

struct ej_store *ej_plan_store(struct ej_plan *plan, const struct ej_image *image)
{
	return image->share && image->share->joined
		       ? &plan->members[ej_image_member_index(image)].store
		       : &plan->view->store;
}

static errcode_t plan_handover(struct ej_plan *plan)
{
	const ej_batch *changes = &plan->handover;
	struct ej_store *store = &plan->view->store;

	plan->has_work = plan->super_is_sound = plan->report.finished_mkjfs = true;
	plan->report.blocks = changes->count;
	plan->final_super = *ej_batch_super(changes, store->block_size);
	for (size_t i = 0; i < changes->count; i++)
		EJ_TRY(store->write(store, changes->items[i].block, changes->items[i].data));
	return 0;
}

static errcode_t build(struct ej_plan *plan)
{
	const struct ej_image *image = plan->image;
	size_t upto = 0;

	EJ_TRY(ej_image_need_members(image));
	plan->report.has_journal = ej_super_has_journal(&image->super);
	if (image->share ? image->share->joined && image->share->is_live
			 : plan->report.has_journal || plan->options.stop_early) {
		const errcode_t err = ej_image_need_journal(image);

		EJ_TRY(err ? tolerate(plan, err) : read_log(plan, &upto));
	}
	plan->has_work |= EJ_HAS_INCOMPAT(&image->super, EJ_INCOMPAT_PRIVATE);
	plan->needs_salvage |= plan->has_work && !plan->log;
	EJ_TRY(ej_handover_find(image, &plan->handover));
	EJ_TRY(ej_view_new(image, plan->log, upto, &plan->view));
	if (image->share)
		return plan_share(plan);
	return plan->handover.count ? plan_handover(plan) : plan_filesystem(plan);
}

errcode_t ej_plan_build(struct ej_image *image, const struct ej_plan_options *options,
			struct ej_plan **out)
{
	struct ej_plan *plan = calloc(1, sizeof(*plan));

	if (!plan)
		return ENOMEM;
	plan->image = ej_image_with_log(image);
	plan->options = *options;
	memcpy(plan->report.uuid, image->super.s_uuid, EJ_UUID_BYTES);

	const errcode_t err = build(plan);
	if (err) {
		ej_plan_free(plan);
		return err;
	}
	*out = plan;
	return 0;
}

errcode_t ej_plan_add(struct ej_plan *plan, errcode_t (*change)(struct ej_volume *volume))
{
	struct ej_volume *volume = NULL;
	errcode_t err = open_volume(plan, &volume);

	if (!err)
		err = change(volume);
	if (!err)
		err = seal(plan, volume);
	if (!err) {
		plan->final_super = *volume->fs->super;
		plan->has_work = true;
	}
	ej_volume_close(volume);
	return err;
}

void ej_plan_free(struct ej_plan *plan)
{
	if (!plan)
		return;
	ej_view_free(plan->view);
	free(plan->copies.items);
	ej_fast_log_free(&plan->fast);
	ej_log_free(plan->log);
	ej_batch_free(&plan->handover);
	free(plan);
}
