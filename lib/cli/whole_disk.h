/* whole_disk.h - recovering the filesystem that is named, or else each one on the disk. */
#ifndef EJ_CLI_WHOLE_DISK_H
#define EJ_CLI_WHOLE_DISK_H

#include "cli/verdict.h"

struct ej_disk_job {
	enum ej_access access;
	bool takes_only_one; /* its options are for one filesystem */
	const char *undo_path;
	/* With target->part set, `recover` leaves it to us to keep the copy. */
	const char *copy_path;
	errcode_t (*recover)(const struct ej_target *target, const char *name, const void *context,
			     struct ej_report *report);
	const char *(*advice)(const void *context, const struct ej_report *report);
	const void *context;
};

/* Prints a verdict for each, and returns the or of their statuses. */
int ej_recover_disk(const char *image, const struct ej_disk_job *job);

#endif
