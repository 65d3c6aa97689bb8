/* populate.h - giving a new filesystem its files, from a folder or an archive. */
#ifndef EJ_ARCHIVE_POPULATE_H
#define EJ_ARCHIVE_POPULATE_H

#include "device/target.h"

/* An ej_format_request's `fill`. Leaves the journal as empty as it found it. */
errcode_t ej_populate(const struct ej_target *target, const char *name, int fd);

#endif
