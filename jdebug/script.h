/* script.h - commands from text: a file, a pipe or the prompt. */
#ifndef JDEBUG_SCRIPT_H
#define JDEBUG_SCRIPT_H

#include "command.h"

/* Splits the line, and runs it. A blank line or a comment does nothing. */
errcode_t run_line(struct session *session, char *line);
/* Stops at the first line that fails. `name` is for messages. */
errcode_t run_script(struct session *session, FILE *file, const char *name);
/* A command that fails does not end the prompt. */
errcode_t run_prompt(struct session *session);

#endif
