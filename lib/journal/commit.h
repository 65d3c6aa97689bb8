/* commit.h - the order of the writes and flushes that commit one of the engine's transactions. */
#ifndef EJ_JOURNAL_COMMIT_H
#define EJ_JOURNAL_COMMIT_H

#include "journal/log_format.h"

/* The commit block follows a flush. */
errcode_t ej_commit_in_order(const struct ej_log_format *format, struct ej_image *image,
			     struct ej_txn_draft *draft);
/* Checksums show whether all arrived. */
errcode_t ej_commit_unordered(const struct ej_log_format *format, struct ej_image *image,
			      struct ej_txn_draft *draft);

/*
 * Each is one flush unless the journal is external. They fail, too, if the heartbeat of mmp.h has:
 * its flush may have been the one that was told of a failed write.
 */
errcode_t ej_flush_home(struct ej_image *image);
errcode_t ej_flush_log(struct ej_image *image, bool home_first);

#endif
