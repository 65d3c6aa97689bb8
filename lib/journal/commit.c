#include "journal/commit.h"

#include "journal/fast_area.h"
#include "journal/mmp.h"

/* Version 1's checksum leaves revoke blocks out,
 * so only one that cannot be torn may go unordered. */
enum { REVOKES_IN_A_SECTOR = (512 - 16) / 8 };

errcode_t ej_flush_home(struct ej_image *image)
{
	EJ_TRY(ej_dev_flush(image->dev));
	if (!image->journal->external)
		image->journal->released = 0;
	return ej_mmp_confirm(image);
}

errcode_t ej_flush_log(struct ej_image *image, bool home_first)
{
	if (home_first && image->journal->external)
		EJ_TRY(ej_flush_home(image));
	EJ_TRY(ej_dev_flush(image->journal->dev));
	image->journal->released = 0;
	return ej_mmp_confirm(image);
}

/*
 * The log's first transactions may reach the disk while its start does not. So the empty journal
 * first moves past their numbers, or the next writer's log could run on into them.
 */
static errcode_t prepare_log(const struct ej_log_format *format, struct ej_image *image,
			     uint32_t last_tid)
{
	struct ext2_super_block super = image->super;
	bool mended;

	/* The flush before the log's start does for this too. */
	EJ_TRY(ej_fast_area_mend(image->journal, &super, &mended));
	ej_super_mark_live(&super, format->fs_feature);
	EJ_TRY(ej_image_write_super(image, &super));
	return ej_journal_store_tail(image->journal, 0, last_tid);
}

errcode_t ej_commit_in_order(const struct ej_log_format *format, struct ej_image *image,
			     struct ej_txn_draft *draft)
{
	struct ej_journal *journal = image->journal;
	const bool is_first = !journal->jsb.start;

	draft->commit.first_undurable = 0; /* JBD2 has no such field */
	/* Linux takes tid 0 for "no end found", and would replay it even if it is torn. */
	if (journal->codec.async_commit && draft->tid && !is_first && !draft->data_first &&
	    draft->revoke_count <= REVOKES_IN_A_SECTOR)
		return format->write(journal, draft);
	if (is_first)
		EJ_TRY(prepare_log(format, image, draft->tid));
	EJ_TRY(ej_txn_write_body(journal, draft));
	/*
	 * A commit block vouches for the log blocks and the data before it. And a log must not have
	 * a start before needs_recovery is durable, or Linux would discard it.
	 */
	EJ_TRY(ej_flush_log(image, draft->data_first || is_first));
	if (is_first)
		EJ_TRY(ej_journal_store_tail(journal, draft->position, draft->tid));
	return ej_txn_write_commit(journal, draft);
}

errcode_t ej_commit_unordered(const struct ej_log_format *format, struct ej_image *image,
			      struct ej_txn_draft *draft)
{
	struct ej_journal *journal = image->journal;

	if (!journal->jsb.start) {
		EJ_TRY(prepare_log(format, image, draft->tid + ej_ring_blocks(journal)));
		/* Other programs must be locked out before there is a log. */
		EJ_TRY(ej_flush_log(image, true));
		journal->jsb.incompat |= format->journal_feature;
		journal->jsb.log_version = format->version;
		EJ_TRY(ej_journal_store_tail(journal, draft->position, draft->tid));
	} else if (draft->data_first) {
		/* Nothing else would show whether data without checksums arrived. */
		EJ_TRY(ej_flush_home(image));
	}
	return format->write(journal, draft);
}
