/*
 * log_format.h - a log format is one table of operations. docs/format.md has the layouts.
 *
 * JBD2 is everyone's. The others are private: a feature of the filesystem keeps other programs out
 * from before such a log has a start until after it is empty.
 */
#ifndef EJ_JOURNAL_LOG_FORMAT_H
#define EJ_JOURNAL_LOG_FORMAT_H

#include "journal/ring_scan.h"
#include "journal/writer.h"

struct ej_walker;

struct ej_log_format {
	const char *name;
	uint32_t journal_feature, fs_feature, version; /* all 0 for JBD2 */
	bool sums_data;	 /* a checksum of new data stands in for the flush before the commit */
	bool has_deltas; /* a copy may build on earlier ones, and is no block of the journal */

	/* Takes the blocks of the transaction that is due. */
	errcode_t (*walk)(struct ej_walker *walker, struct ej_txn *txn);
	/* Finds the copies that are corrupt, or belong where no log may write. */
	errcode_t (*verify)(struct ej_log *log, const struct ej_progress *progress);
	/* Tells a crash from damage: *end is the first transaction that was never committed. */
	errcode_t (*find_end)(struct ej_log *log, size_t *end);
	errcode_t (*find_remnants)(const struct ej_log *log, bool thorough,
				   struct ej_remnants *remnants);
	errcode_t (*read_copy)(const struct ej_log *log, const struct ej_record *record,
			       uint8_t *data);

	/* At most so many journal blocks. */
	uint64_t (*length)(const struct ej_codec *codec, uint64_t changes, uint64_t revokes,
			   uint64_t sums);
	/* Puts all of a transaction into the ring, without a flush. */
	errcode_t (*write)(struct ej_journal *journal, struct ej_txn_draft *draft);
	/* The same, in an order that survives any crash. The next flush makes it durable. */
	errcode_t (*commit)(const struct ej_log_format *format, struct ej_image *image,
			    struct ej_txn_draft *draft);
};

const struct ej_log_format *ej_log_format_of(const struct ej_jsb *jsb);
/* For an engine's mode and flags. Readies the empty journal's features, as yet only in memory. */
const struct ej_log_format *ej_log_format_choose(struct ej_image *image, enum ej_mode mode,
						 uint32_t flags);

#endif
