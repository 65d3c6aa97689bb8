/* old_log.h - the checkpointed transactions that are still in the ring, in front of the live ones.
 */
#ifndef EJ_JOURNAL_OLD_LOG_H
#define EJ_JOURNAL_OLD_LOG_H

#include "journal/log.h"

/* Whether the journal's blocks can be found, though its superblock cannot be used. */
bool ej_journal_is_headless(const struct ej_image *image);

/*
 * Reads all that the ring holds. `live` is the image's log, or NULL for a headless journal, all of
 * whose transactions then count as old. *ring becomes the log's journal: it must outlive the log,
 * and borrows from the image's, so it is not closed.
 */
errcode_t ej_log_read_all(const struct ej_image *image, const struct ej_log *live,
			  const struct ej_progress *progress, struct ej_journal *ring,
			  struct ej_log **out);

#endif
