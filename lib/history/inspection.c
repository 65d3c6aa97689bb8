#include "history/inspection.h"

#include <inttypes.h>

#include "base/bytes.h"
#include "history/aftermath.h"
#include "journal/old_log.h"
#include "journal/share.h"

static errcode_t open_alone(const struct ej_target *target, enum ej_access access,
			    const struct ej_progress *progress, struct ej_inspection **out)
{
	struct ej_inspection *inspection = calloc(1, sizeof(*inspection));
	const errcode_t err =
		inspection ? ej_image_open(target, access, &inspection->image) : ENOMEM;

	if (err) {
		free(inspection);
		return err;
	}
	inspection->progress = progress;
	*out = inspection;
	return 0;
}

errcode_t ej_inspection_add_live(struct ej_inspection *inspection, const char *point,
				 struct ej_store *live)
{
	if (!inspection->further)
		inspection->further = calloc(1, sizeof(*inspection->further));

	struct ej_further *further = inspection->further;
	if (!further)
		return ENOMEM;

	const uint32_t index = ++further->count;
	further->live[index] = live;
	further->points[index] = strdup(point);
	return further->points[index] ? 0 : ENOMEM;
}

static errcode_t open_further(struct ej_inspection *inspection, const struct ej_target *target,
			      enum ej_access access)
{
	for (size_t i = 0; i < target->members.count; i++) {
		const struct ej_member_name *name = &target->members.items[i];
		struct ej_member_target member;

		if (!name->point)
			continue;
		ej_target_of_member(target, i, &member);
		EJ_TRY(ej_inspection_add_live(inspection, name->point, NULL));

		const errcode_t err =
			open_alone(&member.target, access, inspection->progress,
				   &inspection->further->inspections[inspection->further->count]);
		if (err)
			return ej_fail_in(err, "%s", name->name);
	}
	return 0;
}

errcode_t ej_inspection_open(const struct ej_target *target, enum ej_access access,
			     const struct ej_progress *progress, struct ej_inspection **out)
{
	struct ej_inspection *inspection = NULL;

	EJ_TRY(open_alone(target, access, progress, &inspection));

	const errcode_t err = open_further(inspection, target, access);
	if (err)
		ej_inspection_close(inspection);
	else
		*out = inspection;
	return err;
}

static void forget_further(struct ej_further *further)
{
	if (!further)
		return;
	ej_mounts_close(&further->mounts);
	for (uint32_t i = 1; i <= further->count; i++)
		ej_vfs_close(&further->vfs[i]);
}

static void forget_log(struct ej_inspection *inspection)
{
	ej_fast_log_free(&inspection->fast);
	ej_log_free(inspection->log);
	inspection->log = NULL;
}

void ej_inspection_forget(struct ej_inspection *inspection)
{
	forget_further(inspection->further);
	ej_vfs_close(&inspection->present_vfs);
	ej_vfs_close(&inspection->past_vfs);
	ej_view_free(inspection->home);
	ej_plan_free(inspection->plan);
	ej_history_free(inspection->history);
	ej_versions_free(inspection->versions);
	ej_log_free(inspection->all);
	ej_map_clear(&inspection->fast_inodes);
	forget_log(inspection);
	*inspection = (struct ej_inspection){ .image = inspection->image,
					      .progress = inspection->progress,
					      .further = inspection->further,
					      .live = inspection->live };
}

void ej_inspection_close(struct ej_inspection *inspection)
{
	if (!inspection)
		return;
	ej_inspection_forget(inspection);
	for (uint32_t i = 1; inspection->further && i <= inspection->further->count; i++) {
		ej_inspection_close(inspection->further->inspections[i]);
		free(inspection->further->points[i]);
	}
	free(inspection->further);
	ej_image_close(inspection->image);
	free(inspection);
}

errcode_t ej_inspection_read_log(struct ej_inspection *inspection)
{
	const struct ej_share *share = inspection->image->share;

	if (inspection->log)
		return 0;
	if (share && share->mark.index) {
		if (ej_is_zero(share->mark.session, EJ_UUID_BYTES))
			EJ_TRY(ej_image_need_members(inspection->image));
		return ej_fail(EJ_ET_WRONG_MEMBER,
			       "its log is in the journal of the filesystem with the UUID %s; name "
			       "that one",
			       ej_uuid_text(share->mark.members[0].uuid).text);
	}
	EJ_TRY(ej_log_read(inspection->image, inspection->progress, &inspection->log));

	/* The fast commits stay when a history takes the place of the log. */
	const errcode_t err =
		inspection->all ? 0 : ej_fast_log_read(inspection->log, &inspection->fast);
	if (err)
		forget_log(inspection);
	return err;
}

errcode_t ej_inspection_read_all(struct ej_inspection *inspection)
{
	if (inspection->all)
		return 0;
	if (!ej_journal_is_headless(inspection->image))
		EJ_TRY(ej_inspection_read_log(inspection));
	return ej_log_read_all(inspection->image, inspection->log, inspection->progress,
			       &inspection->ring, &inspection->all);
}

static errcode_t read_versions(struct ej_inspection *inspection)
{
	EJ_TRY(ej_inspection_read_all(inspection));
	return inspection->versions ? 0 : ej_versions_new(inspection->all, &inspection->versions);
}

errcode_t ej_inspection_read_history(struct ej_inspection *inspection)
{
	if (inspection->history)
		return 0;
	EJ_TRY(ej_inspection_read_all(inspection));
	/* All of it is in `all` too, and would be a third of the memory. */
	ej_log_free(inspection->log);
	inspection->log = NULL;
	EJ_TRY(read_versions(inspection));
	return ej_history_read(inspection->versions, &inspection->fast, inspection->progress,
			       &inspection->history);
}

errcode_t ej_inspection_find_tid(struct ej_inspection *inspection, uint32_t tid,
				 const struct ej_log **log, size_t *index)
{
	if (!ej_journal_is_headless(inspection->image)) {
		EJ_TRY(ej_inspection_read_log(inspection));
		*log = inspection->log;
		if (!ej_log_find_tid(*log, tid, index))
			return 0;
		ej_error_forget();
	}
	EJ_TRY(ej_inspection_read_all(inspection));
	*log = inspection->all;
	return ej_log_find_tid(*log, tid, index);
}

static bool is_fast_tid(const struct ej_inspection *inspection, uint32_t tid)
{
	return inspection->fast.commits.count && tid == inspection->fast.tid;
}

errcode_t ej_inspection_resolve(struct ej_inspection *inspection, struct ej_moment *moment)
{
	if (!moment->is_time)
		return 0;
	EJ_TRY(ej_inspection_read_all(inspection));
	return ej_moment_resolve(inspection->all, &inspection->fast, moment);
}

errcode_t ej_inspection_find_step(struct ej_inspection *inspection, struct ej_moment moment,
				  uint32_t *step)
{
	size_t index;

	EJ_TRY(ej_inspection_read_all(inspection));
	EJ_TRY(ej_inspection_resolve(inspection, &moment));
	*step = (uint32_t)(inspection->all->committed + inspection->fast.commits.count);
	if (!moment.is_past || is_fast_tid(inspection, moment.tid))
		return 0;
	EJ_TRY(ej_log_find_tid(inspection->all, moment.tid, &index));
	if (index >= inspection->all->committed)
		return ej_fail(EJ_ET_NO_TRANSACTION, "transaction %u was never committed",
			       moment.tid);
	*step = (uint32_t)index + 1;
	return 0;
}

static errcode_t find_present(struct ej_inspection *inspection, struct ej_store **store)
{
	const struct ej_plan_options options = { .skip_check = true,
						 .pass_superseded = true,
						 .progress = inspection->progress };
	struct ej_image *image = inspection->image;

	*store = inspection->live;
	if (*store)
		return 0;
	if (!image->share && image->journal_error && !ej_super_needs_recovery(&image->super)) {
		if (!inspection->home)
			EJ_TRY(ej_view_new(image, NULL, 0, &inspection->home));
		*store = &inspection->home->store;
		return 0;
	}
	if (!inspection->plan)
		EJ_TRY(ej_plan_build(image, &options, &inspection->plan));
	*store = ej_plan_store(inspection->plan, image);
	return 0;
}

static errcode_t find_past(struct ej_inspection *inspection, uint32_t step)
{
	struct ej_aftermath aftermath;

	EJ_TRY(read_versions(inspection));
	EJ_TRY(ej_aftermath_read(inspection->versions, &aftermath));
	for (size_t i = 0; i < inspection->fast.records.count; i++)
		EJ_TRY(ej_map_put(&inspection->fast_inodes, inspection->fast.records.items[i].inode,
				  NULL));
	inspection->past = ej_past_at(inspection->versions, step);
	inspection->past.fast_inodes = &inspection->fast_inodes;
	inspection->past.doubts_home = aftermath.bypass != NULL;
	return 0;
}

static errcode_t find_own_files(struct ej_inspection *inspection, struct ej_moment moment,
				struct ej_vfs **vfs)
{
	struct ej_store *store;
	uint32_t step = 0;

	EJ_TRY(ej_inspection_resolve(inspection, &moment));
	if (moment.is_past)
		EJ_TRY(ej_inspection_find_step(inspection, moment, &step));
	if (!moment.is_past || is_fast_tid(inspection, moment.tid)) {
		*vfs = &inspection->present_vfs;
		EJ_TRY(find_present(inspection, &store));
		return (*vfs)->volume ? 0 : ej_vfs_open_store(*vfs, store, NULL);
	}
	*vfs = &inspection->past_vfs;
	ej_vfs_close(*vfs);
	EJ_TRY(find_past(inspection, step));
	EJ_TRY(ej_vfs_open_store(*vfs, &inspection->past.store, NULL));
	(*vfs)->past = &inspection->past;
	return 0;
}

/* The past of the others is not worked out, so their vfs then stays closed. */
static errcode_t mount_further(struct ej_further *further, struct ej_vfs *first)
{
	further->mounts = (struct ej_mounts){ .vfs = { first }, .count = 1 };
	for (uint32_t i = 1; i <= further->count; i++) {
		struct ej_store *store = further->live[i];

		further->mounts.vfs[further->mounts.count++] = &further->vfs[i];
		if (first->past)
			continue;

		errcode_t err = store ? 0 : find_present(further->inspections[i], &store);
		if (!err)
			err = ej_vfs_open_store(&further->vfs[i], store, NULL);
		if (err)
			return ej_fail_in(err, "%s", further->points[i]);
	}
	return ej_mounts_open(&further->mounts, further->points);
}

errcode_t ej_inspection_files(struct ej_inspection *inspection, struct ej_moment moment,
			      struct ej_vfs **vfs)
{
	forget_further(inspection->further);
	EJ_TRY(find_own_files(inspection, moment, vfs));
	return inspection->further ? mount_further(inspection->further, *vfs) : 0;
}

const char *ej_inspection_shortfall(const struct ej_inspection *inspection)
{
	const struct ej_plan *plan = inspection->plan;

	for (uint32_t i = 1; inspection->further && i <= inspection->further->count; i++) {
		const struct ej_inspection *other = inspection->further->inspections[i];

		if (other && ej_inspection_shortfall(other))
			return ej_inspection_shortfall(other);
	}
	if (!plan)
		return NULL;
	if (plan->image->journal_error)
		return plan->image->journal_fault;
	return plan->needs_salvage ? plan->report.reason : NULL;
}
