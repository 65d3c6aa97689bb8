#include "cli/text.h"

#include <string.h>
#include <time.h>

#include "base/error.h"
#include "base/name.h"

static size_t decode(const uint8_t *bytes, size_t length, uint32_t *code)
{
	static const uint32_t smallest[] = { 0, 0, 0x80, 0x800, 0x10000 };
	const size_t size = bytes[0] >= 0xF0 ? 4 : bytes[0] >= 0xE0 ? 3 : 2;

	*code = bytes[0];
	if (bytes[0] < 0x80)
		return 1;
	if (bytes[0] < 0xC0 || bytes[0] > 0xF4 || size > length)
		return 0;
	*code &= 0x7FU >> size;
	for (size_t i = 1; i < size; i++) {
		if ((bytes[i] & 0xC0) != 0x80)
			return 0;
		*code = *code << 6 | (bytes[i] & 0x3FU);
	}
	return *code >= smallest[size] && *code <= 0x10FFFF && (*code < 0xD800 || *code > 0xDFFF)
		       ? size
		       : 0;
}

size_t ej_utf8_length(const char *text, size_t length)
{
	uint32_t code;

	return decode((const uint8_t *)text, length, &code);
}

/* C0, DEL, C1, the marks that turn the direction of text or end a line, and the byte-order mark. */
static bool is_control(uint32_t code)
{
	return code < 0x20 || (code >= 0x7F && code <= 0x9F) || code == 0x61C || code == 0x200E ||
	       code == 0x200F || (code >= 0x2028 && code <= 0x202E) ||
	       (code >= 0x2066 && code <= 0x2069) || code == 0xFEFF;
}

void ej_print_text(FILE *stream, const char *text, size_t length)
{
	const uint8_t *bytes = (const uint8_t *)text;
	size_t printed = 0;

	for (size_t at = 0; at < length;) {
		uint32_t code;
		const size_t size = decode(bytes + at, length - at, &code);

		if (size && !is_control(code)) {
			at += size;
			continue;
		}
		fwrite(bytes + printed, 1, at - printed, stream);
		fprintf(stream, "\\x%02x", bytes[at]);
		printed = ++at;
	}
	fwrite(bytes + printed, 1, length - printed, stream);
}

void ej_print_name(FILE *stream, const char *name, size_t length)
{
	size_t printed = 0;

	for (size_t at = 0; at < length; at++) {
		const char *escape = ej_name_escape(name, at);

		if (!escape)
			continue;
		ej_print_text(stream, name + printed, at - printed);
		fputs(escape, stream);
		printed = at + 1;
	}
	ej_print_text(stream, name + printed, length - printed);
}

void ej_print_json_text(FILE *stream, const char *json)
{
	const size_t length = strlen(json);
	size_t printed = 0;

	for (size_t at = 0; at < length;) {
		if (json[at] >= ' ' && json[at] <= '~') {
			at++;
			continue;
		}

		uint32_t code;
		const size_t size = decode((const uint8_t *)json + at, length - at, &code);

		if (size && is_control(code)) {
			fwrite(json + printed, 1, at - printed, stream);
			fprintf(stream, "\\u%04x", code);
			printed = at + size;
		}
		at += size ? size : 1;
	}
	fwrite(json + printed, 1, length - printed, stream);
}

struct ej_time_text ej_time_text(struct ej_time time)
{
	struct ej_time_text result = { "-" };
	const time_t seconds = (time_t)time.seconds;
	struct tm parts;

	if (!time.seconds || !gmtime_r(&seconds, &parts))
		return result;

	const size_t used = strftime(result.text, sizeof(result.text), "%Y-%m-%dT%H:%M:%S", &parts);
	if (time.nanoseconds)
		ej_format(result.text + used, sizeof(result.text) - used, ".%06uZ",
			  time.nanoseconds / 1000 % 1000000);
	else
		ej_format(result.text + used, sizeof(result.text) - used, "Z");
	return result;
}
