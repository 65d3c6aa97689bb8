/* process.h - running other programs, never through a shell. */
#ifndef EJ_BASE_PROCESS_H
#define EJ_BASE_PROCESS_H

#include <limits.h>

#include "base/error.h"

struct ej_command {
	const char *const *argv; /* argv[0] is looked up in PATH, and in the sbin beside each bin */
	const char *const *environment; /* NAME=VALUE rows to add, or NULL */
	const int *keep_fds;		/* descriptors that the program inherits */
	size_t keep_count;
	int output_fd; /* takes its stdout; 0 leaves that alone */
	int error_fd;  /* the same for its stderr */
	char *capture; /* if set, takes the start of its stdout and stderr instead */
	size_t capture_size;
};

/*
 * Runs the program to its end, with no input. *status is its exit status. A program that is
 * missing or dies by a signal is a failure. An interrupt is passed on to it.
 */
errcode_t ej_run_command(const struct ej_command *command, int *status);
/* Looks a program up as that does. EJ_ET_PROGRAM if it is missing. */
errcode_t ej_find_program(const char *name, char path[PATH_MAX]);

#endif
