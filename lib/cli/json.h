/* json.h - the tools' JSON: one object a line. Running out of memory here ends the program. */
#ifndef EJ_CLI_JSON_H
#define EJ_CLI_JSON_H

#include <json-c/json.h>

#include "base/clock.h"
#include "format/share_mark.h"

json_object *ej_json_new(void);
/* Keys must outlive the object. These two return the new member. */
json_object *ej_json_object(json_object *object, const char *key);
json_object *ej_json_array(json_object *object, const char *key);
json_object *ej_json_append_object(json_object *array);
void ej_json_append_number(json_object *array, uint64_t value);
void ej_json_append_text(json_object *array, const char *text);

void ej_json_number(json_object *object, const char *key, uint64_t value);
void ej_json_signed(json_object *object, const char *key, int64_t value);
void ej_json_bool(json_object *object, const char *key, bool value);
/* NULL gives null. Bytes that are not UTF-8 are written as \xNN, and all bytes then as KEY_hex. */
void ej_json_text(json_object *object, const char *key, const char *text);
void ej_json_bytes(json_object *object, const char *key, const char *text, size_t length);
void ej_json_hex(json_object *object, const char *key, const void *data, size_t length);
/* "time" in seconds since 1970, and "time_ns" for the fraction. */
void ej_json_time(json_object *object, struct ej_time time);
/* "members": the UUIDs of those that share a journal, if any are known. */
void ej_json_members(json_object *object, const struct ej_share_mark *mark);

/* Prints the object as a line, and frees it. */
void ej_json_print(json_object *object);

#endif
