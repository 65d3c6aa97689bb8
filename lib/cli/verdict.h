/* verdict.h - how jfsck and jreplay report on an image. */
#ifndef EJ_CLI_VERDICT_H
#define EJ_CLI_VERDICT_H

#include "cli/cli.h"
#include "recover/report.h"

/*
 * Prints the outcome, or with `err` the failure, and returns its status. What was written went to
 * `copy`, unless that is NULL. `advice` follows damage.
 */
int ej_print_verdict(const char *image, const char *copy, const struct ej_report *report,
		     errcode_t err, const char *advice);

#endif
