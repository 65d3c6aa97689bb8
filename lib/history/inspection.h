/* inspection.h - an image that is being looked at. Each part is read when it is first asked for. */
#ifndef EJ_HISTORY_INSPECTION_H
#define EJ_HISTORY_INSPECTION_H

#include "history/history.h"
#include "history/moment.h"
#include "recover/plan.h"
#include "vfs/mounts.h"

/* The target's members that have a place in the tree. Index 0 is the inspection's own. */
struct ej_further {
	uint32_t count;
	char *points[EJ_MAX_MEMBERS];
	struct ej_inspection *inspections[EJ_MAX_MEMBERS];
	struct ej_store *live[EJ_MAX_MEMBERS]; /* in place of those, while they are being written */
	struct ej_vfs vfs[EJ_MAX_MEMBERS];
	struct ej_mounts mounts;
};

struct ej_inspection {
	struct ej_image *image;
	const struct ej_progress *progress;
	struct ej_log *log;
	struct ej_fast_log fast;
	struct ej_store *live; /* if set, the present: a filesystem that is being written */

	struct ej_log *all; /* with the old transactions in front */
	struct ej_journal ring;
	struct ej_versions *versions;
	struct ej_history *history;

	struct ej_plan *plan;
	struct ej_view *home; /* stands in for the plan of a clean image without its journal */
	struct ej_vfs present_vfs, past_vfs;
	struct ej_map fast_inodes;
	struct ej_past past;

	struct ej_further *further; /* other filesystems in the tree, or NULL */
};

errcode_t ej_inspection_open(const struct ej_target *target, enum ej_access access,
			     const struct ej_progress *progress, struct ej_inspection **out);
/* Adds a filesystem that is being written to the tree. */
errcode_t ej_inspection_add_live(struct ej_inspection *inspection, const char *point,
				 struct ej_store *live);
void ej_inspection_close(struct ej_inspection *inspection);
/* Fills in `log` and `fast`. */
errcode_t ej_inspection_read_log(struct ej_inspection *inspection);
/* Fills in `all`; and `log` and `fast`, unless the journal superblock is destroyed. */
errcode_t ej_inspection_read_all(struct ej_inspection *inspection);
/* Fills in `history`, and all that it rests on. It drops `log`, which can be read again. */
errcode_t ej_inspection_read_history(struct ej_inspection *inspection);
/* Drops all that was read, so that it is read again. */
void ej_inspection_forget(struct ej_inspection *inspection);

/* Finds a transaction in the live log, or else among the old ones. */
errcode_t ej_inspection_find_tid(struct ej_inspection *inspection, uint32_t tid,
				 const struct ej_log **log, size_t *index);
/* Turns a time into its transaction. The two functions below do so themselves. */
errcode_t ej_inspection_resolve(struct ej_inspection *inspection, struct ej_moment *moment);
/* The last step of the history that belongs to the moment. */
errcode_t ej_inspection_find_step(struct ej_inspection *inspection, struct ej_moment moment,
				  uint32_t *step);

/* The files at a moment; they are valid until the next call. */
errcode_t ej_inspection_files(struct ej_inspection *inspection, struct ej_moment moment,
			      struct ej_vfs **vfs);
/* Why the present files are not all that was committed, or NULL. For after ej_inspection_files().
 */
const char *ej_inspection_shortfall(const struct ej_inspection *inspection);

#endif
