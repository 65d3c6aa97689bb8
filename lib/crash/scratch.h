/* scratch.h - a pair of scratch copies, on which crash states are built and judged. */
#ifndef EJ_CRASH_SCRATCH_H
#define EJ_CRASH_SCRATCH_H

#include "crash/state.h"
#include "journal/image.h"

/* The filesystems as they were when the recording began. The first one has the journal. */
struct ej_crash_base {
	const struct ej_image *images[EJ_MAX_MEMBERS];
	size_t count;
};

struct ej_scratch {
	const struct ej_crash_base *base;
	const struct ej_trace *trace;
	const char *const *check;	  /* the user's command, or NULL */
	struct ej_dev *durable[EJ_DISKS]; /* with the writes before `floor` */
	struct ej_dev *state[EJ_DISKS];
	size_t floor;
	uint8_t *buffer;
};

/* The caller closes the scratch in any case. */
errcode_t ej_scratch_open(const struct ej_crash_base *base, const struct ej_trace *trace,
			  const char *const *check, struct ej_scratch *bench);
void ej_scratch_close(struct ej_scratch *bench);
errcode_t ej_scratch_raise_floor(struct ej_scratch *bench, size_t floor);
/* An ej_unit_test; the context is the scratch. */
bool ej_scratch_unit_matters(void *context, struct ej_piece unit);
/* Leaves the state, unrecovered, in bench->state. */
errcode_t ej_scratch_build(struct ej_scratch *bench, const struct ej_crash_state *state);
/* Builds, recovers and checks the state. `fault` is empty if it is good. */
errcode_t ej_scratch_try(struct ej_scratch *bench, const struct ej_crash_state *state,
			 char fault[EJ_MESSAGE_MAX]);

#endif
