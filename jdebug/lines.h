/* lines.h - a script's lines, whatever line ends and Unicode encoding it was saved with. */
#ifndef JDEBUG_LINES_H
#define JDEBUG_LINES_H

#include <stdio.h>

#include "base/array.h"

/* Set `file`, and leave the rest zero. Never reads past a line's end,
 * so a pipe can be a dialogue. */
struct line_reader {
	FILE *file;
	bool ended;

	const struct encoding *encoding;
	unsigned char ahead[4]; /* read in search of a byte-order mark */
	size_t ahead_count, ahead_used;
	bool after_return; /* so that CR, LF and CRLF each end one line */
	EJ_ARRAY(char) raw, decoded;
};

/* *line is valid, and may be changed, until the next call. */
errcode_t read_line(struct line_reader *reader, char **line);
void line_reader_free(struct line_reader *reader);

#endif
