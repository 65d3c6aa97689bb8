/* clone.h - letting copies take the writes to an image, and to its external journal. */
#ifndef EJ_RECOVER_CLONE_H
#define EJ_RECOVER_CLONE_H

#include "base/parallel.h"
#include "journal/image.h"

/*
 * Diverts the filesystem, or all of its disk, to temporary files whose names begin with `prefix`.
 * A plan that was made on the image stays good.
 */
errcode_t ej_clone_start(struct ej_image *image, bool whole_disk, const char *prefix,
			 const struct ej_progress *progress);
/* Makes the disk's copy durable as `path`, and the journal's as `path`.journal. Either may be NULL.
 */
errcode_t ej_clone_keep(struct ej_dev *disk, struct ej_dev *journal, const char *path);
/* The same for the other disks of those that share its journal, beside `path`. */
errcode_t ej_clone_keep_members(const struct ej_image *image, const char *path);

#endif
