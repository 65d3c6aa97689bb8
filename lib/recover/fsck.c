#include "recover/fsck.h"

#include <limits.h>

#include "device/copy.h"
#include "journal/share.h"
#include "recover/clone.h"
#include "recover/plan_steps.h"
#include "recover/recovery.h"
#include "recover/shared_super.h"

static const char forced[] = "a full check was asked for";

static errcode_t run_e2fsck(struct ej_image *image, struct ej_dev *dev, struct ej_dev *journal,
			    const struct ej_fsck_options *options, struct ej_report *report,
			    int *status)
{
	if (options->announce)
		options->announce(options->context, report->reason[0] ? report->reason : forced);
	report->fallback = true;
	EJ_TRY(ej_e2fsck_run(image, dev, journal, &options->check, status));
	if (*status == 4)
		report->verdict = EJ_DAMAGED;
	if (*status && !report->reason[0])
		ej_format(report->reason, sizeof(report->reason), "the full check found errors");
	return 0;
}

static errcode_t probe_e2fsck(const struct ej_report *report)
{
	const errcode_t err = ej_e2fsck_probe();

	return err == EJ_ET_PROGRAM ? ej_fail_in(err, "%s, but the full check cannot run",
						 report->reason[0] ? report->reason : forced)
				    : err;
}

/* e2fsck -n does not replay, and would take a mere crash for damage. */
static errcode_t check_read_only(struct ej_plan *plan, const struct ej_fsck_options *options,
				 struct ej_report *report)
{
	struct ej_image *image = plan->image;
	char prefix[PATH_MAX];
	int status;

	EJ_TRY(probe_e2fsck(report));
	if (plan->has_work) {
		ej_format(prefix, sizeof(prefix), "%s/jfsck", ej_temporary_folder());
		EJ_TRY(ej_clone_start(image, false, prefix, options->progress));
		EJ_TRY(ej_plan_apply(plan, NULL));
	}
	if (image->share)
		image = image->share->owner;
	return run_e2fsck(image, ej_image_own_dev(image), ej_image_journal_dev(image), options,
			  report, &status);
}

static errcode_t check_and_repair(struct ej_plan *plan, const struct ej_fsck_options *options,
				  struct ej_report *report)
{
	struct ej_image *image = plan->image;
	int status;

	EJ_TRY(probe_e2fsck(report));
	EJ_TRY(ej_image_keep_undo(image, options->undo_path));
	/* e2fsck would discard some logs that we can replay, so it gets none. */
	EJ_TRY(ej_plan_apply(plan, NULL));
	*report = ej_plan_report(plan, true);
	/* Each member is checked when it is opened again, on its own. */
	if (image->share)
		return 0;
	EJ_TRY(run_e2fsck(image, image->dev, ej_image_journal_dev(image), options, report,
			  &status));
	if (status == 1 || (!status && ej_plan_has_trouble(plan)))
		report->verdict = EJ_REPAIRED;
	return 0;
}

/* Tags do not say which filesystem they are for, so any doubt speaks against the log. */
static errcode_t check_reclaimed_log(const struct ej_plan *plan)
{
	const struct ej_image *image = plan->image;

	if (!image->journal_is_reclaimed || !image->journal->jsb.start)
		return 0;
	if (ej_super_needs_recovery(&image->super) && !ej_plan_has_trouble(plan) &&
	    !memcmp(plan->final_super.s_uuid, image->super.s_uuid, EJ_UUID_BYTES))
		return 0;
	return ej_fail(EJ_ET_WRONG_JOURNAL,
		       "the wrong external journal: %s serves another filesystem, and its log does "
		       "not fit this one; give this one's own",
		       image->journal->dev->path);
}

static errcode_t settle(struct ej_plan *plan, const struct ej_fsck_options *options,
			struct ej_report *report)
{
	const enum ej_check_mode mode = options->check.mode;

	*report = ej_plan_report(plan, false);
	if (options->force && options->no_fallback) {
		if (report->verdict == EJ_CLEAN)
			report->verdict = EJ_NEEDS_RECOVERY;
		if (!report->reason[0])
			ej_format(report->reason, sizeof(report->reason),
				  "%s, but --no-fallback forbids it", forced);
		return 0;
	}
	if (mode == EJ_CHECK_NO)
		return options->force ? check_read_only(plan, options, report) : 0;
	/* e2fsck may repair a torn log, but would bring nothing of these back. */
	const bool drops_fast_commits =
		!report->dropped_transactions && report->fast_commits < plan->fast.commits.count;
	if ((plan->unflagged || drops_fast_commits || plan->drops_changes) && mode != EJ_CHECK_YES)
		return 0;
	if (options->force || ej_plan_has_trouble(plan))
		return options->no_fallback ? 0 : check_and_repair(plan, options, report);
	EJ_TRY(ej_plan_apply(plan, options->undo_path));
	*report = ej_plan_report(plan, true);
	return 0;
}

/* With an impossible superblock there is no plan to make, but e2fsck may find a backup. */
static errcode_t settle_unreadable(const struct ej_target *target, enum ej_access access,
				   const struct ej_fsck_options *options, struct ej_report *report,
				   bool *restored)
{
	struct ej_dev *dev = NULL, *journal = NULL;
	int status = 0;

	report->verdict = EJ_DAMAGED;
	ej_format(report->reason, sizeof(report->reason), "%s", ej_strerror(EJ_ET_FS_DAMAGED));
	if (options->no_fallback || (access != EJ_WRITE && !options->force))
		return 0;
	EJ_TRY(probe_e2fsck(report));
	EJ_TRY(ej_restore_shared_super(target, options, report->reason, restored));
	if (*restored)
		return 0;
	EJ_TRY(ej_target_open(target, access, &dev));

	errcode_t err = target->journal_path
				? ej_open_beside(dev, target->journal_path, access, &journal)
				: 0;
	if (err)
		err = ej_fail_in(err, "journal %s", target->journal_path);
	if (!err)
		err = ej_keep_undo(dev, journal, options->undo_path);
	if (!err)
		err = run_e2fsck(NULL, dev, journal, options, report, &status);
	err = ej_first_error(err, ej_dev_close(journal));
	if (access == EJ_WRITE && status != 4)
		report->verdict = EJ_REPAIRED;
	return ej_first_error(err, ej_dev_close(dev));
}

/* `cause` says why the recovery of a shared journal has just marked it for a check, or is "". */
static errcode_t check_once(const struct ej_target *target, const struct ej_fsck_options *options,
			    const char *cause, struct ej_report *report)
{
	const enum ej_access access = options->check.mode == EJ_CHECK_NO ? EJ_READ : EJ_WRITE;
	const struct ej_plan_options plan_options = { .pass_superseded = true,
						      .progress = options->progress };
	struct ej_target wanted = *target;
	struct ej_image *image = NULL;
	struct ej_plan *plan = NULL;

	*report = (struct ej_report){ 0 };
	wanted.reclaims_journal = options->check.mode == EJ_CHECK_YES && target->journal_path;

	errcode_t err = ej_open_for_recovery(&wanted, access, &image);
	if (err == EJ_ET_FS_DAMAGED) {
		bool restored = false;

		EJ_TRY(settle_unreadable(target, access, options, report, &restored));
		if (!restored)
			return 0;
		err = ej_open_for_recovery(&wanted, access, &image);
	}
	if (!err)
		err = ej_plan_build(image, &plan_options, &plan);
	if (!err && *cause)
		ej_format(plan->report.reason, sizeof(plan->report.reason), "%s", cause);
	if (!err)
		err = check_reclaimed_log(plan);
	if (!err)
		err = settle(plan, options, report);
	ej_plan_free(plan);
	return ej_first_error(err, ej_image_close(image));
}

errcode_t ej_fsck(const struct ej_target *target, const struct ej_fsck_options *options,
		  struct ej_report *report)
{
	EJ_TRY(check_once(target, options, "", report));
	if (!report->shared.count || !report->written)
		return 0;

	const struct ej_report shared = *report;
	const errcode_t err = check_once(target, options, shared.reason, report);
	ej_report_add_shared(report, &shared);
	report->shared = shared.shared;
	return err;
}
