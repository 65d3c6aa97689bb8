/* scratch.h - a pair of scratch copies, on which crash states are built and judged. */
#ifndef EJ_CRASH_SCRATCH_H
#define EJ_CRASH_SCRATCH_H

#include "crash/state.h"
#include "journal/image.h"

struct ej_workbench {
	const struct ej_image *base;
	const struct ej_trace *trace;
	const char *const *check;	  /* the user's command, or NULL */
	struct ej_dev *durable[EJ_DISKS]; /* with the writes before `floor` */
	struct ej_dev *state[EJ_DISKS];
	size_t floor;
	uint8_t *buffer;
};

/* The caller closes the workbench in any case. */
errcode_t ej_workbench_open(const struct ej_image *base, const struct ej_trace *trace,
			    const char *const *check, struct ej_workbench *bench);
void ej_workbench_close(struct ej_workbench *bench);
errcode_t ej_workbench_raise_floor(struct ej_workbench *bench, size_t floor);
/* An ej_unit_test; the context is the workbench. */
bool ej_workbench_unit_matters(void *context, struct ej_piece unit);
/* Leaves the state, unrecovered, in bench->state. */
errcode_t ej_workbench_build(struct ej_workbench *bench, const struct ej_crash_state *state);
/* Builds, recovers and checks the state. `fault` is empty if it is good. */
errcode_t ej_workbench_try(struct ej_workbench *bench, const struct ej_crash_state *state,
			   char fault[EJ_MESSAGE_MAX]);

#endif
