#include "history/inspection.h"

#include <inttypes.h>

#include "base/bytes.h"
#include "history/aftermath.h"
#include "journal/old_log.h"

errcode_t ej_subject_open(const struct ej_target *target, enum ej_access access,
			  const struct ej_progress *progress, struct ej_subject **out)
{
	struct ej_subject *subject = calloc(1, sizeof(*subject));
	const errcode_t err = subject ? ej_image_open(target, access, &subject->image) : ENOMEM;

	if (err) {
		free(subject);
		return err;
	}
	subject->progress = progress;
	*out = subject;
	return 0;
}

static void forget_log(struct ej_subject *subject)
{
	ej_fast_log_free(&subject->fast);
	ej_log_free(subject->log);
	subject->log = NULL;
}

static void close_fs(ext2_filsys *fs)
{
	if (*fs)
		ext2fs_free(*fs);
	*fs = NULL;
}

void ej_subject_forget(struct ej_subject *subject)
{
	close_fs(&subject->present_fs);
	close_fs(&subject->past_fs);
	ej_view_free(subject->home);
	ej_plan_free(subject->plan);
	ej_history_free(subject->history);
	ej_versions_free(subject->versions);
	ej_log_free(subject->all);
	ej_map_clear(&subject->fast_inodes);
	forget_log(subject);
	*subject = (struct ej_subject){ .image = subject->image,
					.progress = subject->progress,
					.live = subject->live };
}

void ej_subject_close(struct ej_subject *subject)
{
	if (!subject)
		return;
	ej_subject_forget(subject);
	ej_image_close(subject->image);
	free(subject);
}

errcode_t ej_subject_read_log(struct ej_subject *subject)
{
	if (subject->log)
		return 0;
	EJ_TRY(ej_log_read(subject->image, subject->progress, &subject->log));

	const errcode_t err = ej_fast_log_read(subject->log, &subject->fast);
	if (err)
		forget_log(subject);
	return err;
}

errcode_t ej_subject_read_all(struct ej_subject *subject)
{
	if (subject->all)
		return 0;
	if (!ej_journal_is_headless(subject->image))
		EJ_TRY(ej_subject_read_log(subject));
	return ej_log_read_all(subject->image, subject->log, subject->progress, &subject->ring,
			       &subject->all);
}

static errcode_t read_versions(struct ej_subject *subject)
{
	EJ_TRY(ej_subject_read_all(subject));
	return subject->versions ? 0 : ej_versions_new(subject->all, &subject->versions);
}

errcode_t ej_subject_read_history(struct ej_subject *subject)
{
	EJ_TRY(read_versions(subject));
	return subject->history ? 0
				: ej_history_read(subject->versions, &subject->fast,
						  subject->progress, &subject->history);
}

errcode_t ej_subject_find_tid(struct ej_subject *subject, uint32_t tid, const struct ej_log **log,
			      size_t *index)
{
	if (!ej_journal_is_headless(subject->image)) {
		EJ_TRY(ej_subject_read_log(subject));
		*log = subject->log;
		if (!ej_log_find_tid(*log, tid, index))
			return 0;
		ej_error_forget();
	}
	EJ_TRY(ej_subject_read_all(subject));
	*log = subject->all;
	return ej_log_find_tid(*log, tid, index);
}

static bool is_fast_tid(const struct ej_subject *subject, uint32_t tid)
{
	return subject->fast.commits.count && tid == subject->fast.tid;
}

errcode_t ej_subject_find_step(struct ej_subject *subject, struct ej_moment moment, uint32_t *step)
{
	size_t index;

	EJ_TRY(ej_subject_read_all(subject));
	*step = (uint32_t)(subject->all->committed + subject->fast.commits.count);
	if (!moment.is_past || is_fast_tid(subject, moment.tid))
		return 0;
	EJ_TRY(ej_log_find_tid(subject->all, moment.tid, &index));
	if (index >= subject->all->committed)
		return ej_fail(EJ_ET_NO_TRANSACTION, "transaction %u was never committed",
			       moment.tid);
	*step = (uint32_t)index + 1;
	return 0;
}

static errcode_t find_present(struct ej_subject *subject, struct ej_store **store)
{
	const struct ej_plan_options options = { .skip_check = true,
						 .pass_superseded = true,
						 .progress = subject->progress };
	struct ej_image *image = subject->image;

	*store = subject->live;
	if (*store)
		return 0;
	if (image->journal_error && !ej_super_needs_recovery(&image->super)) {
		if (!subject->home)
			EJ_TRY(ej_view_new(image, NULL, 0, &subject->home));
		*store = &subject->home->store;
		return 0;
	}
	if (!subject->plan)
		EJ_TRY(ej_plan_build(image, &options, &subject->plan));
	*store = &subject->plan->view->store;
	return 0;
}

static errcode_t find_past(struct ej_subject *subject, uint32_t step)
{
	struct ej_aftermath aftermath;

	EJ_TRY(read_versions(subject));
	EJ_TRY(ej_aftermath_read(subject->versions, &aftermath));
	for (size_t i = 0; i < subject->fast.records.count; i++)
		EJ_TRY(ej_map_put(&subject->fast_inodes, subject->fast.records.items[i].inode,
				  NULL));
	subject->past = ej_past_at(subject->versions, step);
	subject->past.fast_inodes = &subject->fast_inodes;
	subject->past.doubts_home = aftermath.bypass != NULL;
	return 0;
}

errcode_t ej_subject_files(struct ej_subject *subject, struct ej_moment moment,
			   struct ej_files *files)
{
	ext2_filsys *fs = &subject->present_fs;
	uint32_t step = 0;

	*files = (struct ej_files){ 0 };
	if (moment.is_past)
		EJ_TRY(ej_subject_find_step(subject, moment, &step));
	if (moment.is_past && !is_fast_tid(subject, moment.tid)) {
		EJ_TRY(find_past(subject, step));
		files->past = &subject->past;
		files->store = &subject->past.store;
		fs = &subject->past_fs;
		close_fs(fs);
	} else {
		EJ_TRY(find_present(subject, &files->store));
	}
	if (!*fs)
		EJ_TRY(ej_store_open_fs(files->store, EXT2_FLAG_IGNORE_CSUM_ERRORS, fs));
	files->fs = *fs;
	return 0;
}

const char *ej_subject_shortfall(const struct ej_subject *subject)
{
	const struct ej_plan *plan = subject->plan;

	if (!plan)
		return NULL;
	if (subject->image->journal_error)
		return subject->image->journal_fault;
	return plan->needs_salvage ? plan->report.reason : NULL;
}

/* A transaction shows its own copy even if it is damaged or incomplete. */
static const struct ej_record *find_copy(const struct ej_log *log, uint64_t block, size_t txn)
{
	const struct ej_map_entry *newest = ej_map_find(&log->newest, block);

	if (txn == EJ_AFTER_REPLAY)
		return ej_log_find(log, block, log->intact);

	const struct ej_record *copies = EJ_FROM(&log->records, log->txns.items[txn].first_record);
	for (uint32_t i = log->txns.items[txn].copies; i-- > 0;)
		if (copies[i].fs_block == block)
			return &copies[i];
	if (txn >= log->first_live)
		return ej_log_find(log, block, ej_min(txn + 1, log->intact));
	for (uint64_t at = newest ? newest->number : EJ_NO_RECORD; at != EJ_NO_RECORD;
	     at = log->records.items[at].previous)
		if (log->records.items[at].txn <= txn)
			return log->records.items[at].revoke ? NULL : &log->records.items[at];
	return NULL;
}

errcode_t ej_subject_read_block(const struct ej_log *log, uint64_t block, size_t txn, uint8_t *data,
				const struct ej_record **source)
{
	const struct ej_image *image = log->image;

	*source = find_copy(log, block, txn);
	if (*source)
		return ej_log_read_copy(log, *source, data);
	if (block >= image->block_count)
		return ej_fail(ERANGE, "there is no block %" PRIu64 ": the filesystem has %" PRIu64,
			       block, image->block_count);
	return ej_dev_read(image->dev, block * image->block_size, data, image->block_size);
}
