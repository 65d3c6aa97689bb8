#include "recover/recovery.h"

#include "journal/mmp.h"
#include "journal/share.h"
#include "recover/clone.h"

errcode_t ej_open_for_recovery(const struct ej_target *target, enum ej_access access,
			       struct ej_image **out)
{
	struct ej_image *image = NULL;

	EJ_TRY(ej_image_open(target, access, &image));

	errcode_t err = ej_image_check_size(image, &image->super);
	if (!err)
		err = ej_image_need_members(image);
	if (!err && ej_image_with_log(image)->journal_error == EJ_ET_WRONG_JOURNAL)
		err = ej_image_need_journal(ej_image_with_log(image));
	if (!err && access == EJ_WRITE)
		err = ej_mmp_check(image);
	if (err)
		ej_image_close(image);
	else
		*out = image;
	return err;
}

errcode_t ej_advise_full_check(errcode_t err)
{
	if (!ej_is_damage(err) || strstr(ej_strerror(err), "jfsck -f"))
		return err;
	return ej_fail(err, "%s; run jfsck -f", ej_strerror(err));
}

struct ej_report ej_plan_report(const struct ej_plan *plan, bool applied)
{
	struct ej_report report = plan->report;

	if (ej_plan_has_trouble(plan))
		report.verdict = EJ_DAMAGED;
	else if (plan->has_work)
		report.verdict = applied ? EJ_RECOVERED : EJ_NEEDS_RECOVERY;
	else
		report.verdict = EJ_CLEAN;
	if (plan->drops_changes && !applied) {
		report.warning[0] = '\0';
		if (!ej_plan_has_trouble(plan))
			ej_format(report.reason, sizeof(report.reason),
				  "the log's changes to the filesystems that are given up would be "
				  "lost; -y accepts that");
	}
	if (plan->unflagged && !applied && !ej_plan_has_trouble(plan))
		ej_format(report.reason, sizeof(report.reason),
			  "the journal holds a log, but needs_recovery is clear, so the filesystem "
			  "may have changed since; -y replays it anyway");
	return report;
}

static errcode_t apply_to_copy(struct ej_plan *plan, const struct ej_recover_options *options,
			       struct ej_report *report)
{
	struct ej_image *image = plan->image;
	struct ej_dev *journal = ej_image_journal_dev(image);
	struct ej_dev *named = ej_image_own_dev(image->share ? image->share->owner : image);

	if (journal && ej_dev_disk(journal) == ej_dev_disk(image->dev))
		journal = NULL;
	EJ_TRY(ej_clone_start(image, true, options->copy_path, options->plan.progress));
	EJ_TRY(ej_plan_apply(plan, options->undo_path));
	EJ_TRY(ej_clone_keep_members(image, options->copy_path));
	EJ_TRY(ej_clone_keep(options->caller_keeps_copy ? NULL : named, journal,
			     options->copy_path));
	*report = ej_plan_report(plan, true);
	report->written = true;
	report->copied_journal = journal;
	return 0;
}

static errcode_t carry_out(struct ej_plan *plan, const struct ej_recover_options *options,
			   struct ej_report *report)
{
	*report = ej_plan_report(plan, false);
	if (options->flags & EJ_RECOVER_DRY_RUN ||
	    (plan->needs_salvage && !(options->flags & EJ_RECOVER_SALVAGE)) ||
	    (plan->drops_changes &&
	     !(options->flags & (EJ_RECOVER_SALVAGE | EJ_RECOVER_UNFLAGGED))) ||
	    (plan->unflagged && !(options->flags & EJ_RECOVER_UNFLAGGED)))
		return 0;
	if (options->copy_path)
		return apply_to_copy(plan, options, report);
	EJ_TRY(ej_plan_apply(plan, options->undo_path));
	*report = ej_plan_report(plan, true);
	return 0;
}

enum ej_access ej_recover_access(const struct ej_recover_options *options)
{
	return options->flags & EJ_RECOVER_DRY_RUN || options->copy_path ? EJ_READ : EJ_WRITE;
}

static errcode_t recover_once(const struct ej_target *target,
			      const struct ej_recover_options *options, struct ej_report *report)
{
	struct ej_image *image = NULL;
	struct ej_plan *plan = NULL;

	*report = (struct ej_report){ 0 };
	EJ_TRY(ej_open_for_recovery(target, ej_recover_access(options), &image));

	errcode_t err = ej_plan_build(image, &options->plan, &plan);
	if (!err)
		err = carry_out(plan, options, report);
	ej_plan_free(plan);
	return ej_first_error(err, ej_image_close(image));
}

errcode_t ej_recover_with(const struct ej_target *target, const struct ej_recover_options *options,
			  struct ej_report *report)
{
	EJ_TRY(recover_once(target, options, report));
	if (!report->shared.count || report->verdict != EJ_RECOVERED || options->copy_path)
		return 0;

	/* It is now an ordinary filesystem, which may have something of its own to settle. */
	const struct ej_report shared = *report;
	const errcode_t err =
		recover_once(target,
			     &(struct ej_recover_options){
				     .flags = options->flags,
				     .undo_path = target->disk ? options->undo_path : NULL },
			     report);
	ej_report_add_shared(report, &shared);
	report->shared = shared.shared;
	return err;
}

/* Those that did not share the journal after all are recovered on their own. */
static errcode_t recover_all(const struct ej_target *target, uint32_t flags,
			     struct ej_report *report)
{
	const struct ej_recover_options options = { .flags = flags };

	EJ_TRY(ej_recover_with(target, &options, report));
	for (size_t i = 0; i < target->members.count; i++) {
		struct ej_member_target member;
		struct ej_report own;

		ej_target_of_member(target, i, &member);

		const errcode_t err = ej_recover_with(&member.target, &options, &own);
		if (err)
			return ej_fail_in(err, "%s", target->members.items[i].name);
		if (own.verdict > report->verdict) {
			report->verdict = own.verdict;
			memcpy(report->reason, own.reason, sizeof(own.reason));
		}
	}
	return 0;
}

errcode_t ej_recover(const ej_target *target, uint32_t flags, ej_report **out)
{
	if (flags & ~(EJ_RECOVER_DRY_RUN | EJ_RECOVER_SALVAGE | EJ_RECOVER_UNFLAGGED))
		return ej_fail(EJ_ET_USAGE, "unknown flags for ej_recover");

	struct ej_report *report = malloc(sizeof(*report));
	const errcode_t err = report ? recover_all(target, flags, report) : ENOMEM;
	if (err)
		free(report);
	else
		*out = report;
	return err;
}
