#include "journal/log_format.h"

#include "journal/commit.h"
#include "journal/log_steps.h"

static const struct ej_log_format jbd2 = {
	.name = "jbd2",
	.walk = ej_jbd2_walk,
	.verify = ej_jbd2_verify,
	.find_end = ej_jbd2_find_end,
	.find_remnants = ej_ring_survey,
	.read_copy = ej_jbd2_read_copy,
	.length = ej_txn_length,
	.write = ej_txn_write_whole,
	.commit = ej_commit_in_order,
};

static const struct ej_log_format optimistic = {
	.name = "optimistic",
	.journal_feature = EJ_JINCOMPAT_OPTIMISTIC,
	.fs_feature = EJ_INCOMPAT_OPTIMISTIC,
	.version = EJ_OPTIMISTIC_VERSION,
	.sums_data = true,
	.walk = ej_jbd2_walk,
	.verify = ej_jbd2_verify,
	.find_end = ej_optimistic_find_end,
	.find_remnants = ej_ring_assume_remnants,
	.read_copy = ej_jbd2_read_copy,
	.length = ej_txn_length,
	.write = ej_txn_write_whole,
	.commit = ej_commit_unordered,
};

static const struct ej_log_format compact = {
	.name = "compact",
	.journal_feature = EJ_JINCOMPAT_COMPACT,
	.fs_feature = EJ_INCOMPAT_COMPACT,
	.version = EJ_COMPACT_VERSION,
	.sums_data = true,
	.has_deltas = true,
	.walk = ej_compact_walk,
	.verify = ej_compact_verify,
	.find_end = ej_compact_find_end,
	.find_remnants = ej_ring_assume_remnants,
	.read_copy = ej_compact_read_copy,
	.length = ej_compact_length,
	.write = ej_compact_write,
	.commit = ej_commit_unordered,
};

const struct ej_log_format *ej_log_format_of(const struct ej_jsb *jsb)
{
	if (jsb->incompat & compact.journal_feature)
		return &compact;
	return jsb->incompat & optimistic.journal_feature ? &optimistic : &jbd2;
}

const struct ej_log_format *ej_log_format_choose(struct ej_image *image, enum ej_mode mode,
						 uint32_t flags)
{
	const struct ej_log_format *format = flags & EJ_ENGINE_COMPACT	  ? &compact
					     : mode == EJ_MODE_OPTIMISTIC ? &optimistic
									  : &jbd2;
	struct ej_jsb *jsb = &image->journal->jsb;

	ej_journal_choose_features(image->journal, &image->super);
	jsb->incompat |= EJ_JINCOMPAT_REVOKE;
	if (format != &jbd2) {
		jsb->incompat |= EJ_JINCOMPAT_CHECKSUM_V3;
	} else if (flags & EJ_ENGINE_ASYNC_COMMIT) {
		/* With version 3, Linux would take a torn transaction for damage. */
		jsb->incompat = (jsb->incompat & ~(uint32_t)EJ_JINCOMPAT_CHECKSUM_V3) |
				EJ_JINCOMPAT_ASYNC_COMMIT;
		jsb->compat |= EJ_JCOMPAT_CHECKSUM_V1;
	}
	ej_journal_refresh(image->journal);
	return format;
}
