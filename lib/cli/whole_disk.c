#include "cli/whole_disk.h"

#include <string.h>

#include "device/divert.h"
#include "recover/clone.h"

struct outcome {
	struct ej_part_name name;
	struct ej_report report;
	errcode_t error;
	char reason[EJ_MESSAGE_MAX];
};

/* Keeps the first failure. */
static void note(struct outcome *outcome, errcode_t err)
{
	if (err && !outcome->error) {
		outcome->error = err;
		ej_format(outcome->reason, sizeof(outcome->reason), "%s", ej_strerror(err));
	}
	ej_error_forget();
}

static int tell(const struct ej_disk_job *job, const struct outcome *outcome)
{
	const errcode_t err = outcome->error ? ej_fail(outcome->error, "%s", outcome->reason) : 0;

	if (job->undo_path && ej_cli.members.count && outcome->report.shared.count &&
	    outcome->report.written && !ej_cli.quiet && !ej_cli.json)
		ej_cli_message(job->undo_path,
			       "the undo file of any other disk that shared the journal is %s.UUID",
			       job->undo_path);
	return ej_print_verdict(outcome->name.text, job->copy_path, &outcome->report, err,
				job->advice(job->context, &outcome->report));
}

/* One that was recovered together with an earlier one has nothing left to do in its own turn. */
static void credit_shared(struct ej_report *shared, struct outcome *outcome)
{
	struct ej_report *report = &outcome->report;

	if (outcome->error)
		return;
	if (report->shared.count && report->written)
		*shared = *report;
	for (uint32_t i = 0; !report->shared.count && i < shared->shared.count; i++)
		if (!memcmp(shared->shared.members[i].uuid, report->uuid, EJ_UUID_BYTES))
			ej_report_add_shared(
				report,
				&(struct ej_report){ .transactions = shared->transactions });
}

/* Those that were named with --with. Their own checks may be still to do. */
static int recover_members(const struct ej_target *target, const struct ej_disk_job *job,
			   struct ej_report *shared)
{
	int status = EJ_EXIT_OK;

	for (size_t i = 0; i < target->members.count; i++) {
		const char *name = target->members.items[i].name;
		struct ej_member_target member;
		struct outcome outcome = { 0 };

		ej_target_of_member(target, i, &member);
		ej_format(outcome.name.text, sizeof(outcome.name.text), "%s", name);
		note(&outcome, job->recover(&member.target, name, job->context, &outcome.report));
		credit_shared(shared, &outcome);
		status |= tell(job, &outcome);
	}
	return status;
}

/* An undo file, a copy or a last transaction is for one journal. */
static bool has_turns_for_members(const struct ej_target *target, const struct ej_disk_job *job)
{
	return target->members.count && !job->copy_path && !job->takes_only_one && !job->undo_path;
}

static void tell_of_copy(const char *image, const char *copy, const struct ej_report *report)
{
	if (ej_cli.quiet || ej_cli.json)
		return;
	ej_cli_message(image, "only read: the result is in %s", copy);
	if (report->copied_journal)
		ej_cli_message(copy, "its journal is %s.journal", copy);
	if (report->shared.count && ej_cli.members.count)
		ej_cli_message(copy, "any other disk that shared its journal is %s.UUID", copy);
}

static int recover_one(const char *image, struct ej_target *target, const struct ej_disk_job *job,
		       errcode_t err)
{
	struct outcome outcome = { 0 };

	ej_format(outcome.name.text, sizeof(outcome.name.text), "%s", image);
	note(&outcome, err ? err : job->recover(target, image, job->context, &outcome.report));
	if (!err && !outcome.error && has_turns_for_members(target, job)) {
		struct ej_report shared = { 0 };

		credit_shared(&shared, &outcome);

		int status = tell(job, &outcome);
		status |= recover_members(target, job, &shared);
		err = ej_target_release(target);
		return err ? status | ej_cli_fail(image, err) : status;
	}
	note(&outcome, target ? ej_target_release(target) : 0);
	if (!outcome.error && job->copy_path && outcome.report.written)
		tell_of_copy(image, job->copy_path, &outcome.report);
	return tell(job, &outcome);
}

/* Whether the trouble is this machine's or the server's, and would meet the next filesystem too. */
static bool ends_all(const struct ej_part *part, errcode_t err)
{
	return err == EJ_ET_INTERRUPTED ||
	       (ej_is_system_error(err) && !part->error && !part->is_read_only && err != EIO);
}

static void recover_part(struct ej_target *target, const struct ej_part *part,
			 const struct ej_disk_job *job, struct outcome *outcome)
{
	*outcome = (struct outcome){ .name = ej_cli_part_name(target, part) };
	target->part = part;
	note(outcome, ej_check_interrupt());
	if (!outcome->error)
		note(outcome,
		     job->recover(target, outcome->name.text, job->context, &outcome->report));
	target->part = NULL;
}

static int recover_in_place(const char *image, struct ej_target *target, const ej_parts *parts,
			    const struct ej_disk_job *job)
{
	struct ej_report shared = { 0 };
	struct outcome outcome;
	int status = EJ_EXIT_OK;

	for (size_t i = 0; i < parts->count; i++) {
		recover_part(target, &parts->items[i], job, &outcome);
		credit_shared(&shared, &outcome);
		status |= tell(job, &outcome);
		if (ends_all(&parts->items[i], outcome.error))
			return status;
	}
	if (!(status & EJ_EXIT_ERROR) && has_turns_for_members(target, job))
		status |= recover_members(target, job, &shared);

	const errcode_t err = ej_target_release(target);
	return err && !(status & EJ_EXIT_ERROR) ? status | ej_cli_fail(image, err) : status;
}

/* Nothing is told before the copy has its name. */
static int recover_copy(const char *image, struct ej_target *target, const ej_parts *parts,
			const struct ej_disk_job *job)
{
	struct outcome *outcomes = calloc(parts->count, sizeof(*outcomes));
	struct ej_report shared = { 0 };
	errcode_t err = outcomes ? 0 : ENOMEM;
	int status = EJ_EXIT_OK;

	for (size_t i = 0; !err && i < parts->count; i++) {
		recover_part(target, &parts->items[i], job, &outcomes[i]);
		/* After a read or write error, the copy would not be what it seems. */
		if (ends_all(&parts->items[i], outcomes[i].error) ||
		    (outcomes[i].error == EIO && !parts->items[i].error))
			err = ej_fail(outcomes[i].error, "%s", outcomes[i].reason);
	}
	if (!err && ej_dev_is_diverted(target->disk)) {
		err = ej_clone_keep(target->disk, NULL, job->copy_path);
		if (!err)
			tell_of_copy(image, job->copy_path, &(struct ej_report){ 0 });
	}
	for (size_t i = 0; !err && i < parts->count; i++) {
		credit_shared(&shared, &outcomes[i]);
		status |= tell(job, &outcomes[i]);
	}
	free(outcomes);
	return err ? recover_one(image, target, job, err) : status;
}

int ej_recover_disk(const char *image, const struct ej_disk_job *job)
{
	struct ej_target *target = NULL;
	ej_parts parts = { 0 };
	errcode_t err = ej_check_interrupt();
	int status;

	if (!err)
		err = ej_cli_target(image, &target);
	if (!err && job->copy_path)
		err = ej_check_name_is_free(job->copy_path);
	if (!err)
		err = ej_target_hold(target, job->access);
	if (!err && !ej_target_has_selector(target) && !job->takes_only_one && !ej_cli.journal)
		err = ej_target_filesystems(target, &parts);
	if (err || parts.count < 2)
		status = recover_one(image, target, job, err);
	else
		status = (job->copy_path ? recover_copy : recover_in_place)(image, target, &parts,
									    job);
	ej_parts_free(&parts);
	ej_target_free(target);
	return status;
}
