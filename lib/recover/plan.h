/*
 * plan.h - a whole recovery, worked out in memory.
 *
 * Invariant: building a plan writes nothing. Whatever is wrong becomes report.reason, and the plan
 * then does as much as is safe and marks the filesystem for a full check.
 */
#ifndef EJ_RECOVER_PLAN_H
#define EJ_RECOVER_PLAN_H

#include "block/member_store.h"
#include "block/view.h"
#include "ext/volume.h"
#include "journal/fast_log.h"
#include "journal/ring_scan.h"
#include "recover/report.h"

struct ej_plan_options {
	bool stop_early; /* after last_tid */
	uint32_t last_tid;
	bool pass_superseded; /* replay past damage in copies that later ones replace */
	bool skip_check;      /* for those who only want the view */
	bool accept_abort;    /* an error in the journal marks the filesystem, but is no trouble */
	bool accept_error;    /* in the superblock, where the caller has just put it for an abort */
	bool will_log;	      /* the caller will write to the journal */
	const struct ej_progress *progress;
};

struct ej_plan {
	struct ej_image *image; /* of filesystems that share a journal, the one that has it */
	struct ej_plan_options options;
	struct ej_report report;

	bool has_work;
	bool aborted;		 /* the journal records an error */
	bool needs_salvage;	 /* applying it accepts damage, and may give up transactions */
	bool unflagged;		 /* there is a log to replay, but needs_recovery is clear */
	bool drops_changes;	 /* of a shared log, with a member that is given up */
	bool super_is_sound;	 /* once replayed; if not, we never write it */
	bool may_mend_fast_area; /* there is one, and the journal's blocks are surely its own */

	ej_batch handover;  /* an interrupted mkjfs, which is then all there is to do */
	struct ej_log *log; /* NULL without a usable journal */
	struct ej_fast_log fast;
	struct ej_remnants remnants;
	ej_copies copies;
	struct ej_view *view; /* the outcome; its batches are our own transactions */
	struct ext2_super_block final_super;
	struct ej_member_store members[EJ_MAX_MEMBERS]; /* of the view, if the journal is shared */
};

errcode_t ej_plan_build(struct ej_image *image, const struct ej_plan_options *options,
			struct ej_plan **plan_out);
void ej_plan_free(struct ej_plan *plan);
/* The outcome for the image for which it was built. */
struct ej_store *ej_plan_store(struct ej_plan *plan, const struct ej_image *image);
/* Whether a full check is due afterwards. */
bool ej_plan_has_trouble(const struct ej_plan *plan);
/* Adds a change of the caller's, as one more transaction, to a plan without trouble. */
errcode_t ej_plan_add(struct ej_plan *plan, errcode_t (*change)(struct ej_volume *volume));
/* Carries the plan out. `undo_path` may be NULL. */
errcode_t ej_plan_apply(struct ej_plan *plan, const char *undo_path);

#endif
