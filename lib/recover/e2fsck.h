/* e2fsck.h - the full check, which is e2fsck in a child process. */
#ifndef EJ_RECOVER_E2FSCK_H
#define EJ_RECOVER_E2FSCK_H

#include "journal/image.h"

enum ej_check_mode { EJ_CHECK_PREEN, EJ_CHECK_YES, EJ_CHECK_NO };

struct ej_e2fsck_options {
	enum ej_check_mode mode;
	int output_fd;	   /* for what it prints; 0 for stdout */
	bool has_progress; /* -C */
	int progress_fd;
	char *capture; /* if set, takes what it prints instead */
	size_t capture_size;
};

/* EJ_ET_PROGRAM if e2fsck is missing or too old. */
errcode_t ej_e2fsck_probe(void);
/* *status is e2fsck's: 0, 1 or 4. Any other outcome is a failure. Undo files
 * learn of its writes beforehand, as of ours. Block devices are no longer held afterwards.
 * `image` is the filesystem on `dev`, or NULL if it cannot be read. */
errcode_t ej_e2fsck_run(struct ej_image *image, struct ej_dev *dev, struct ej_dev *journal,
			const struct ej_e2fsck_options *options, int *status);

#endif
