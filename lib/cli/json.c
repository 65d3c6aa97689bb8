#include "cli/json.h"

#include <stdlib.h>
#include <string.h>

#include "cli/cli.h"
#include "cli/progress.h"
#include "cli/text.h"

static const char hex_digits[] = "0123456789abcdef";

static void require(bool allocated)
{
	if (allocated)
		return;
	ej_cli_message(NULL, "out of memory");
	exit(EJ_EXIT_ERROR);
}

static json_object *add(json_object *object, const char *key, json_object *value)
{
	require(value &&
		!json_object_object_add_ex(object, key, value, JSON_C_OBJECT_KEY_IS_CONSTANT));
	return value;
}

static json_object *append(json_object *array, json_object *value)
{
	require(value && !json_object_array_add(array, value));
	return value;
}

json_object *ej_json_new(void)
{
	json_object *object = json_object_new_object();

	require(object);
	return object;
}

json_object *ej_json_object(json_object *object, const char *key)
{
	return add(object, key, json_object_new_object());
}

json_object *ej_json_array(json_object *object, const char *key)
{
	return add(object, key, json_object_new_array());
}

json_object *ej_json_append_object(json_object *array)
{
	return append(array, json_object_new_object());
}

void ej_json_append_number(json_object *array, uint64_t value)
{
	append(array, json_object_new_uint64(value));
}

void ej_json_number(json_object *object, const char *key, uint64_t value)
{
	add(object, key, json_object_new_uint64(value));
}

void ej_json_signed(json_object *object, const char *key, int64_t value)
{
	add(object, key, json_object_new_int64(value));
}

void ej_json_bool(json_object *object, const char *key, bool value)
{
	add(object, key, json_object_new_boolean(value));
}

static json_object *new_hex(const void *data, size_t length)
{
	const uint8_t *bytes = data;
	char *digits = malloc(2 * length + 1);

	require(digits);
	for (size_t i = 0; i < length; i++) {
		digits[2 * i] = hex_digits[bytes[i] >> 4];
		digits[2 * i + 1] = hex_digits[bytes[i] & 15];
	}

	json_object *value = json_object_new_string_len(digits, (int)(2 * length));
	free(digits);
	return value;
}

void ej_json_hex(json_object *object, const char *key, const void *data, size_t length)
{
	add(object, key, new_hex(data, length));
}

static json_object *new_text(const char *text, size_t length, bool *exact)
{
	char *escaped = malloc(4 * length + 1);
	size_t used = 0;

	require(escaped);
	for (size_t at = 0; at < length;) {
		const size_t size = ej_utf8_length(text + at, length - at);
		const uint8_t byte = (uint8_t)text[at];
		const char escape[] = { '\\', 'x', hex_digits[byte >> 4], hex_digits[byte & 15] };

		memcpy(escaped + used, size ? text + at : escape, size ? size : sizeof(escape));
		used += size ? size : sizeof(escape);
		at += size ? size : 1;
	}
	*exact = used == length;

	json_object *value = json_object_new_string_len(escaped, (int)used);
	free(escaped);
	return value;
}

void ej_json_append_text(json_object *array, const char *text)
{
	bool exact;

	append(array, new_text(text, strlen(text), &exact));
}

void ej_json_bytes(json_object *object, const char *key, const char *text, size_t length)
{
	char hex_key[64];
	bool exact;

	add(object, key, new_text(text, length, &exact));
	if (exact)
		return;
	ej_format(hex_key, sizeof(hex_key), "%s_hex", key);

	json_object *digits = new_hex(text, length);
	require(digits && !json_object_object_add(object, hex_key, digits));
}

void ej_json_text(json_object *object, const char *key, const char *text)
{
	if (text)
		ej_json_bytes(object, key, text, strlen(text));
	else
		require(!json_object_object_add(object, key, NULL));
}

void ej_json_time(json_object *object, struct ej_time time)
{
	if (!time.seconds) {
		ej_json_text(object, "time", NULL);
		return;
	}
	ej_json_number(object, "time", time.seconds);
	ej_json_number(object, "time_ns", time.nanoseconds);
}

void ej_json_members(json_object *object, const struct ej_share_mark *mark)
{
	if (!mark->members[0].block_count)
		return;

	json_object *members = ej_json_array(object, "members");
	for (uint32_t i = 0; i < mark->count; i++)
		ej_json_append_text(members, ej_uuid_text(mark->members[i].uuid).text);
}

void ej_json_print(json_object *object)
{
	const char *line = json_object_to_json_string_ext(
		object, JSON_C_TO_STRING_PLAIN | JSON_C_TO_STRING_NOSLASHESCAPE);

	require(line);
	ej_progress_clear();
	flockfile(stdout);
	ej_print_json_text(stdout, line);
	putchar('\n');
	funlockfile(stdout);
	json_object_put(object);
}
