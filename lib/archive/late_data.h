/* late_data.h - in cpio, a file's data comes with its last name; the others have to wait for it. */
#ifndef EJ_ARCHIVE_LATE_DATA_H
#define EJ_ARCHIVE_LATE_DATA_H

#include "archive/libarchive.h"
#include "base/array.h"

struct ej_late_data {
	struct ej_archive *archive;
	/* Unpacks the archive's entry. If it has waited, there is no data to read. */
	errcode_t (*unpack)(void *context, bool has_waited);
	void *context;
	EJ_ARRAY(struct archive_entry *) waiting;
};

/* Keeps the archive's entry for later, or unpacks it, and then those that waited for it. */
errcode_t ej_late_data_take(struct ej_late_data *late);
/* At the end of a whole archive, the files that still wait are empty ones. */
errcode_t ej_late_data_finish(struct ej_late_data *late);
void ej_late_data_free(struct ej_late_data *late);

#endif
