/* undelete.h - bringing deleted files back, outside the image. */
#ifndef EJ_HISTORY_UNDELETE_H
#define EJ_HISTORY_UNDELETE_H

#include "history/deleted_file.h"
#include "vfs/extract.h"

struct ej_undelete {
	const struct ej_history *history;
	uint32_t last_step; /* later deletions are not looked at */
	struct ej_exporter *exporter;
	/* Told of each file but the directories; `written` is false if nothing of it is left. */
	void (*report)(void *context, const char *path, const struct ej_event *deletion,
		       const struct ej_deleted_file *remains, bool written);
	void *context;
};

/*
 * Restores as `out`, which must not exist, the last file that was deleted at `path` or had the
 * number "<INODE>". For a directory, deleted or not, it restores the last at each path under it.
 */
errcode_t ej_undelete(const struct ej_undelete *request, const char *path, const char *out);

#endif
