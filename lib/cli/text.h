/* text.h - bytes from an image, as text that can do no harm. */
#ifndef EJ_CLI_TEXT_H
#define EJ_CLI_TEXT_H

#include <stdint.h>
#include <stdio.h>

#include "base/clock.h"

/* The length of the valid UTF-8 character at the start of `length` bytes, or 0. */
size_t ej_utf8_length(const char *text, size_t length);
/* Prints control characters, and bytes that are not UTF-8, as \xNN. */
void ej_print_text(FILE *stream, const char *text, size_t length);
/* Likewise, and as one word that a script reads back. */
void ej_print_name(FILE *stream, const char *name, size_t length);
/* Prints a line of JSON with its control characters as \uNNNN; json-c does so only for C0. */
void ej_print_json_text(FILE *stream, const char *json);

struct ej_time_text {
	char text[40];
};

/* ISO 8601 in UTC, to the microsecond if there is a fraction. "-" for no time. */
struct ej_time_text ej_time_text(struct ej_time time);

#endif
