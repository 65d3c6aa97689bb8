#include "lines.h"

#include <iconv.h>

#include "base/bytes.h"

enum { MAX_LINE_BYTES = EJ_MIB, END_OF_FILE_MARK = 0x1A };

struct encoding {
	const char *name;
	const char *mark;
	size_t mark_bytes, unit_bytes;
	bool big_endian;
};

/* The first whose mark fits counts. The last takes bytes as they are, as file names need. */
static const struct encoding encodings[] = {
	{ "UTF-32LE", "\xFF\xFE\0\0", 4, 4, false },
	{ "UTF-32BE", "\0\0\xFE\xFF", 4, 4, true },
	{ "UTF-16LE", "\xFF\xFE", 2, 2, false },
	{ "UTF-16BE", "\xFE\xFF", 2, 2, true },
	{ "UTF-8", "", 0, 1, false },
};

static bool starts_with_mark(struct line_reader *reader, const struct encoding *encoding)
{
	for (size_t i = 0; i < encoding->mark_bytes; i++) {
		const int byte =
			i < reader->ahead_count ? reader->ahead[i] : getc_unlocked(reader->file);

		if (byte != EOF && i == reader->ahead_count)
			reader->ahead[reader->ahead_count++] = (unsigned char)byte;
		if (byte != (unsigned char)encoding->mark[i])
			return false;
	}
	reader->ahead_used = encoding->mark_bytes;
	return true;
}

/* Appends a code unit to the raw line. Sets `ended` instead if there is none. */
static errcode_t read_unit(struct line_reader *reader, uint32_t *unit)
{
	const struct encoding *encoding = reader->encoding;

	*unit = 0;
	for (size_t i = 0; i < encoding->unit_bytes; i++) {
		const int byte = reader->ahead_used < reader->ahead_count
					 ? reader->ahead[reader->ahead_used++]
					 : getc_unlocked(reader->file);

		if (byte == EOF) {
			reader->ended = true;
			EJ_TRY(ej_check_interrupt());
			return ferror(reader->file) ? ej_fail_errno("cannot read") : 0;
		}
		*unit = encoding->big_endian ? *unit << 8 | (uint32_t)byte
					     : *unit | (uint32_t)byte << 8 * i;
		EJ_TRY(EJ_PUSH(&reader->raw, (char)byte));
	}
	return 0;
}

static errcode_t read_raw_line(struct line_reader *reader)
{
	for (reader->raw.count = 0;;) {
		const bool after_return = reader->after_return;
		uint32_t unit;

		EJ_TRY(read_unit(reader, &unit));
		if (reader->ended)
			return 0;
		reader->after_return = unit == '\r';
		if (!unit)
			return ej_fail(EJ_ET_USAGE, "it has a NUL byte; save the script as UTF-8, "
						    "or as UTF-16 with a byte-order mark");
		if (reader->raw.count > MAX_LINE_BYTES)
			return ej_fail(EJ_ET_USAGE, "the line is longer than 1 MiB");
		if (unit != '\r' && unit != '\n')
			continue;
		reader->raw.count -= reader->encoding->unit_bytes;
		if (unit == '\r' || !after_return)
			return 0;
	}
}

static errcode_t decode(struct line_reader *reader)
{
	const char *name = reader->encoding->name;
	size_t left = reader->raw.count;
	size_t room = 2 * left;

	EJ_TRY(EJ_RESERVE(&reader->decoded, room + 1));

	iconv_t converter = iconv_open("UTF-8", name);
	if ((intptr_t)converter == -1)
		return ej_fail_errno("cannot convert from %s", name);

	char *in = reader->raw.items;
	char *out = reader->decoded.items;
	iconv(converter, &in, &left, &out, &room);
	iconv_close(converter);
	*out = '\0';
	return left ? ej_fail(EJ_ET_USAGE, "it is not valid %s", name) : 0;
}

errcode_t read_line(struct line_reader *reader, char **line)
{
	static const char mark[] = "\xEF\xBB\xBF";

	for (size_t i = 0; !reader->encoding; i++)
		if (starts_with_mark(reader, &encodings[i]))
			reader->encoding = &encodings[i];
	EJ_TRY(read_raw_line(reader));
	EJ_TRY(EJ_RESERVE(&reader->raw, reader->raw.count + 1));
	reader->raw.items[reader->raw.count] = '\0';
	if (reader->encoding->unit_bytes > 1)
		EJ_TRY(decode(reader));
	*line = reader->encoding->unit_bytes > 1 ? reader->decoded.items : reader->raw.items;
	/* On any line, since scripts get joined with cat. */
	while (!strncmp(*line, mark, strlen(mark)))
		*line += strlen(mark);
	if (reader->ended && **line == END_OF_FILE_MARK)
		**line = '\0';
	return 0;
}

void line_reader_free(struct line_reader *reader)
{
	free(reader->raw.items);
	free(reader->decoded.items);
}
