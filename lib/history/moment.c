#include "history/moment.h"

#include "base/bytes.h"
#include "base/period.h"
#include "base/size.h"
#include "format/raw_inode.h"

errcode_t ej_moment_parse(const char *what, const char *text, struct ej_moment *moment)
{
	struct ej_period period;
	uint64_t tid;

	if (ej_parse_number(text, UINT32_MAX, &tid)) {
		*moment = (struct ej_moment){ .is_past = true, .tid = (uint32_t)tid };
		return 0;
	}
	if (!text[strspn(text, "0123456789")])
		return ej_fail(EJ_ET_USAGE,
			       "%s must be a number of at most %u, or a time, not '%s'", what,
			       UINT32_MAX, text);
	EJ_TRY(ej_parse_period(what, text, &period));
	*moment = (struct ej_moment){ .is_past = true, .is_time = true, .time_us = period.last_us };
	return 0;
}

/* A fast commit has no time of its own, so it gets that of its latest change. */
static uint64_t fast_commit_us(const struct ej_fast_log *fast, size_t index)
{
	const struct ej_fast_commit *commit = &fast->commits.items[index];
	uint64_t latest = 0;

	for (size_t i = 0; i < commit->record_count; i++) {
		const struct ej_fast_record *record =
			&fast->records.items[commit->first_record + i];
		struct ext2_inode_large inode = { 0 };

		if (record->tag != EJ_FAST_INODE)
			continue;
		memcpy(&inode, record->bytes, ej_min(record->length, sizeof(inode)));

		const struct timespec time = ej_inode_time(
			(struct ej_raw_inode){ (void *)&inode, sizeof(inode) }, EJ_CHANGED);
		if (time.tv_sec > 0)
			latest = ej_max(latest,
					ej_time_us((struct ej_time){ (uint64_t)time.tv_sec,
								     (uint32_t)time.tv_nsec }));
	}
	return latest;
}

/* A clock may have been set back, so the order of the log settles only ties. */
static const struct ej_txn *latest_by(const struct ej_log *log, uint64_t time_us)
{
	const struct ej_txn *latest = NULL;

	for (size_t i = 0; i < log->committed; i++) {
		const struct ej_txn *txn = &log->txns.items[i];
		const uint64_t committed = ej_time_us(txn->commit.time);

		if (txn->commit.time.seconds && committed <= time_us &&
		    (!latest || committed >= ej_time_us(latest->commit.time)))
			latest = txn;
	}
	return latest;
}

errcode_t ej_moment_resolve(const struct ej_log *log, const struct ej_fast_log *fast,
			    struct ej_moment *moment)
{
	if (!moment->is_time)
		return 0;

	const struct ej_txn *txn = latest_by(log, moment->time_us);
	const bool reaches_end =
		txn ? txn == &log->txns.items[log->committed - 1] : !log->committed;
	size_t made = 0;
	while (reaches_end && made < fast->commits.count &&
	       fast_commit_us(fast, made) <= moment->time_us)
		made++;
	if (made && made == fast->commits.count)
		*moment = (struct ej_moment){ .is_past = true, .tid = fast->tid };
	else if (txn)
		*moment =
			(struct ej_moment){ .is_past = true, .tid = txn->tid, .omits_fast = made };
	else
		return ej_fail(EJ_ET_NO_TRANSACTION,
			       "the journal has no transaction that was committed by that time; "
			       "`log --all` lists those that it has");
	return 0;
}
