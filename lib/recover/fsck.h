/* fsck.h - recovery from the journal, and the full check when the journal cannot settle things. */
#ifndef EJ_RECOVER_FSCK_H
#define EJ_RECOVER_FSCK_H

#include "recover/e2fsck.h"
#include "recover/report.h"

#include "base/parallel.h"

struct ej_fsck_options {
	const char *undo_path;
	struct ej_e2fsck_options check; /* its mode is that of the whole run */
	bool force;
	bool no_fallback;
	const struct ej_progress *progress;
	/* If set, called just before e2fsck starts. */
	void (*announce)(void *context, const char *reason);
	void *context;
};

/* *report tells what was done so far after a failure too. */
errcode_t ej_fsck(const struct ej_target *target, const struct ej_fsck_options *options,
		  struct ej_report *report);

#endif
