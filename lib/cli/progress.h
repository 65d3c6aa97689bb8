/* progress.h - showing how far long work has come. */
#ifndef EJ_CLI_PROGRESS_H
#define EJ_CLI_PROGRESS_H

#include "base/parallel.h"

struct ej_meter {
	struct ej_progress progress; /* give this to the library */
	const char *image;
	int fd;		    /* above 0: gets fsck's "PASS DONE TOTAL NAME" lines */
	bool draws;	    /* a line on stderr */
	uint64_t next_draw; /* in milliseconds */
};

/*
 * `fd` is -C's argument: 0 always draws, a positive one gets lines. With a negative one, work that
 * takes more than a moment is drawn if stderr is a terminal.
 */
void ej_meter_init(struct ej_meter *meter, const char *image, int fd);
/* Takes the drawn line away, if there is one. */
void ej_progress_clear(void);

#endif
