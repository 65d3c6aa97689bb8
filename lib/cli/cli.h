/* cli.h - the options, statuses and messages that all tools share. */
#ifndef EJ_CLI_CLI_H
#define EJ_CLI_CLI_H

#include <argp.h>
#include <limits.h>

#include "cli/json.h"
#include "device/target.h"

/* As in fsck(8). */
enum ej_status {
	EJ_EXIT_OK = 0,
	EJ_EXIT_CORRECTED = 1,
	EJ_EXIT_REMAINS = 4,
	EJ_EXIT_ERROR = 8,
	EJ_EXIT_USAGE = 16,
	EJ_EXIT_INTERRUPTED = 32,
};

struct ej_cli_options {
	const char *tool;
	const char *journal;
	uint64_t offset;
	uint32_t partition;
	const char *volume, *format;
	ej_folders backing_folders;
	EJ_ARRAY(const char *) members, given_up;
	bool json, quiet, verbose;
};

/* Set by ej_cli_parse(), and constant afterwards. */
extern struct ej_cli_options ej_cli;
#define EJ_CLI_HEADING "Options of all tools:"
extern const struct argp ej_cli_argp;
/* For the `children` of each tool's argp. */
extern const struct argp_child ej_cli_children[];

/* Also sets up the signals. Exits after --help, --version and wrong usage. */
void ej_cli_parse(const char *tool, const struct argp *argp, int argc, char **argv,
		  unsigned int flags, void *input);
_Noreturn void ej_cli_usage_error(const char *format, ...) EJ_PRINTF(1, 2);
uint64_t ej_cli_size(const char *option, const char *text, uint64_t unit);
uint64_t ej_cli_number(const char *option, const char *text, uint64_t low, uint64_t high);
enum ej_mode ej_cli_mode(const char *option, const char *text);
/* The text is in seconds. */
uint32_t ej_cli_milliseconds(const char *option, const char *text);
/* The image, with all that the options say of its disk and its journal. */
errcode_t ej_cli_target(const char *image, struct ej_target **target);

struct ej_part_name {
	char text[PATH_MAX + EJ_PART_NAME_MAX];
};

/* As any tool takes it: DISK?partition=1. */
struct ej_part_name ej_cli_part_name(const struct ej_target *target, const struct ej_part *part);

/* "TOOL: IMAGE: TEXT" on stderr. `image` may be NULL. */
void ej_cli_message(const char *image, const char *format, ...) EJ_PRINTF(2, 3);
/* "IMAGE: TEXT" on stdout, unless quiet or JSON. */
void ej_cli_result(const char *image, const char *format, ...) EJ_PRINTF(2, 3);
/* Goes on after Ctrl-C. After SIGTERM it is EJ_ET_INTERRUPTED. */
errcode_t ej_cli_resume(void);

int ej_cli_status(errcode_t err);
/* Reports a failure, as JSON too, and returns its status. */
int ej_cli_fail(const char *image, errcode_t err);
/* The status to exit with, once stdout has been found to work. */
int ej_cli_finish(int status);

#endif
