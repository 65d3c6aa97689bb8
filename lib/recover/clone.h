/* clone.h - a writable copy of an image, and of its external journal. */
#ifndef EJ_RECOVER_CLONE_H
#define EJ_RECOVER_CLONE_H

#include "base/parallel.h"
#include "journal/image.h"

/* Copies to temporary files whose names begin with `prefix`. */
errcode_t ej_image_clone(const struct ej_image *source, const char *prefix,
			 const struct ej_progress *progress, struct ej_image **clone_out);
/* Makes the clone durable under the name `path`, and its journal under `path`.journal. */
errcode_t ej_clone_keep(struct ej_image *clone, const struct ej_image *source, const char *path);
/* Closes the clone, and removes its files unless they were kept. Accepts NULL. */
void ej_clone_discard(struct ej_image *clone);

#endif
