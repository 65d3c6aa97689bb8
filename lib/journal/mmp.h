/*
 * mmp.h - multiple-mount protection, by Linux's protocol: a writer shows that it is alive by
 * counting up a number in one block, and all others keep off while that changes.
 *
 * A writer checks before it reads the filesystem, and claims it just before its first write, so a
 * refusal leaves the image untouched. Without a check, or the feature, the others do nothing.
 */
#ifndef EJ_JOURNAL_MMP_H
#define EJ_JOURNAL_MMP_H

#include "journal/image.h"

/* EJ_ET_IN_USE if another machine has it. After a crash this watches, for 11 seconds or more. */
errcode_t ej_mmp_check(struct ej_image *image);
/*
 * Starts the heartbeat, unless another machine came since the check. After a crash this watches
 * once more. EJ_ET_FS_DAMAGED for a block by which nobody can mount. Claims nest.
 */
errcode_t ej_mmp_claim(struct ej_image *image);
/* Fails for good once the claim is lost; nothing may be written then. For any thread. */
errcode_t ej_mmp_confirm(const struct ej_image *image);
/* If there is a claim, takes it out of a copy of the filesystem, and sets *offset to its place. */
errcode_t ej_mmp_free_copy(const struct ej_image *image, struct ej_dev *copy, uint64_t *offset);
/* Ends a claim, if there is one. The last marks the block as free, durably. Returns the
 * first of `err` and its own. */
errcode_t ej_mmp_release(struct ej_image *image, errcode_t err);
/* Stops as a power cut would, if there is still a claim, and forgets the check. */
void ej_mmp_end(struct ej_image *image);

#endif
