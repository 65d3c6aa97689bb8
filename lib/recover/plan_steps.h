/* plan_steps.h - the steps of a plan, shared inside this folder. */
#ifndef EJ_RECOVER_PLAN_STEPS_H
#define EJ_RECOVER_PLAN_STEPS_H

#include "ext/orphan.h"
#include "recover/plan.h"

/* Applies fast commits to the volume, whose orphans are read. It is not synced. */
errcode_t ej_fast_replay(struct ej_volume *volume, const struct ej_fast_log *fast);
/* EJ_ET_FS_DAMAGED if the descriptors, or the replayed blocks, contradict themselves. */
errcode_t ej_check_touched(struct ej_volume *volume, const ej_copies *copies);
/* Writes the copies home, but for the superblock's block. Does not flush. */
errcode_t ej_replay_copies(const struct ej_plan *plan);
/* Unless `path` is NULL, gives the devices undo files until they are closed. `journal` may be NULL.
 */
errcode_t ej_keep_undo(struct ej_dev *dev, struct ej_dev *journal, const char *path);
/* The same for an image, and all that share its journal. */
errcode_t ej_image_keep_undo(const struct ej_image *image, const char *path);

#endif
