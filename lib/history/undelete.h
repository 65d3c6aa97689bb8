/* undelete.h - bringing deleted files back, outside the image. */
#ifndef EJ_HISTORY_UNDELETE_H
#define EJ_HISTORY_UNDELETE_H

#include "history/deleted_file.h"
#include "vfs/extract.h"

struct ej_undelete {
	const struct ej_history *history;
	/* Whether a deletion, which was at `path`, is to be looked at. */
	bool (*accepts)(void *context, const struct ej_event *deletion, const char *path);
	bool is_filtered; /* for messages: some are not */
	struct ej_exporter *exporter;
	/* Told of each file but the directories; `written` is false if nothing of it is left. */
	void (*report)(void *context, const char *path, const struct ej_event *deletion,
		       const struct ej_deleted_file *remains, bool written);
	void *context;
};

/*
 * Restores as `out`, which must not exist, the last file that was deleted at `path` or had the
 * number "<INODE>". For a directory, deleted or not, it restores the last at each path under it.
 * If neither is there, `path` may be a shell pattern: `out` then stands for the directory in which
 * its first wildcard is, and gets all that matches or lies under a match.
 */
errcode_t ej_undelete(const struct ej_undelete *request, const char *path, const char *out);

#endif
