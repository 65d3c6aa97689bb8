/* recovery.h - recovery from the journal alone. */
#ifndef EJ_RECOVER_RECOVERY_H
#define EJ_RECOVER_RECOVERY_H

#include "recover/plan.h"

struct ej_recover_options {
	uint32_t flags;		/* EJ_RECOVER_* */
	const char *copy_path;	/* recover a copy there, and only read the target */
	bool caller_keeps_copy; /* of the held disk, once its other filesystems are done */
	const char *undo_path;
	struct ej_plan_options plan;
};

enum ej_access ej_recover_access(const struct ej_recover_options *options);
errcode_t ej_recover_with(const struct ej_target *target, const struct ej_recover_options *options,
			  struct ej_report *report);
/* Opens an image to recover it: it must be whole, and its external journal at hand. */
errcode_t ej_open_for_recovery(const struct ej_target *target, enum ej_access access,
			       struct ej_image **image_out);
/* The plan's report, with the verdict that holds before it is applied, or after. */
struct ej_report ej_plan_report(const struct ej_plan *plan, bool applied);
/* Returns `err`. If that is damage, its sentence then says what repairs it. */
errcode_t ej_advise_full_check(errcode_t err);

#endif
