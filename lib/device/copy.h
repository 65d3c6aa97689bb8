/* copy.h - copies of devices. */
#ifndef EJ_DEVICE_COPY_H
#define EJ_DEVICE_COPY_H

#include "base/parallel.h"
#include "device/device.h"

/* Fills the empty file `to`: with shared blocks if it can, else sparsely. Does not flush. */
errcode_t ej_dev_copy(const struct ej_dev *from, struct ej_dev *to,
		      const struct ej_progress *progress);
/* Makes what differs in `from`, a changed copy of a filesystem, durable in `to`; but not the KiB at
 * `spared`, unless that is 0. */
errcode_t ej_dev_copy_changes(const struct ej_dev *from, struct ej_dev *to, uint64_t spared);
/* Makes an empty file for its owner alone, named `prefix` and a random ending. */
errcode_t ej_dev_create_temporary(const char *prefix, enum ej_access access, struct ej_dev **dev);
/* A copy in such a file. */
errcode_t ej_dev_clone(const struct ej_dev *from, const char *prefix,
		       const struct ej_progress *progress, struct ej_dev **out);
/* Removes and closes a file that we made. Accepts NULL. */
void ej_dev_discard(struct ej_dev *dev);
/* TMPDIR, or else a folder that is on disk rather than in memory. */
const char *ej_temporary_folder(void);

#endif
