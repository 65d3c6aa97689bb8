#include <errno.h>
#include <inttypes.h>
#include <stdarg.h>
#include <stdlib.h>
#include <string.h>

#include "twin.h"

enum { LINE_BYTES = 2048 };

struct reply answer;

static const struct {
	const char *name;
	bool changes;
} kinds[KINDS] = {
	[LOOKUP] = { "lookup", false },	      [FORGET] = { "forget", false },
	[GETATTR] = { "getattr", false },     [CHMOD] = { "chmod", true },
	[CHOWN] = { "chown", true },	      [TRUNCATE] = { "truncate", true },
	[UTIMES] = { "utimes", true },	      [CHATTR] = { "chattr", true },
	[READDIR] = { "readdir", false },     [READ] = { "read", false },
	[READLINK] = { "readlink", false },   [SEEK] = { "seek", false },
	[WRITE] = { "write", true },	      [FALLOCATE] = { "fallocate", true },
	[CREATE] = { "create", true },	      [LINK] = { "link", true },
	[UNLINK] = { "unlink", true },	      [RMDIR] = { "rmdir", true },
	[RENAME] = { "rename", true },	      [GETXATTR] = { "getxattr", false },
	[LISTXATTR] = { "listxattr", false }, [SETXATTR] = { "setxattr", true },
	[STATFS] = { "statfs", false },	      [FSYNC] = { "fsync", true },
};

void die(const char *format, ...)
{
	va_list values;

	va_start(values, format);
	fflush(stdout);
	vfprintf(stderr, format, values);
	va_end(values);
	fputc('\n', stderr);
	_Exit(1);
}

const char *argument(char **words, const char *name)
{
	const size_t length = strlen(name);

	for (; *words; words++)
		if (!strncmp(*words, name, length) && (*words)[length] == '=')
			return *words + length + 1;
	return NULL;
}

static uint64_t number(char **words, const char *name, uint64_t otherwise)
{
	const char *text = argument(words, name);

	return text ? strtoull(text, NULL, 0) : otherwise;
}

void read_settings(struct twin *twin, char **words)
{
	const char *transcript = argument(words, "follow");

	twin->settings = (struct settings){ .seed = number(words, "seed", 1),
					    .calls = number(words, "calls", 0),
					    .block = number(words, "block", 1024),
					    .burst = number(words, "burst", 0),
					    .longest = number(words, "longest", 200000),
					    .far = number(words, "far", 0),
					    .fold = number(words, "fold", 0),
					    .only_holes = number(words, "only_holes", 0),
					    .tight = number(words, "tight", 0),
					    .bare = number(words, "bare", 0) };
	if (twin->settings.longest > MOST_BYTES)
		die("no write can be that long");
	if (transcript && !(twin->leader = fopen(transcript, "r")))
		die("%s: %s", transcript, strerror(errno));
}

uint64_t mix(uint64_t value)
{
	value = (value ^ value >> 31) * 0x9E3779B97F4A7C15U;
	value = (value ^ value >> 29) * 0xD6E8FEB86659FD93U;
	return value ^ value >> 32;
}

uint64_t hash_bytes(const void *data, size_t length)
{
	uint64_t hash = length;

	for (size_t at = 0; at < length; at += 8) {
		uint64_t word = 0;

		memcpy(&word, (const char *)data + at, length - at < 8 ? length - at : 8);
		hash = mix(hash + word + 1);
	}
	return hash;
}

static void read_line(const struct twin *twin, char line[LINE_BYTES])
{
	if (!fgets(line, LINE_BYTES, twin->leader))
		die("the transcript ends after line %" PRIu64, twin->lines);
	line[strcspn(line, "\n")] = '\0';
}

/* `expected` is the leader's line, if that is read already. */
static void put_line(struct twin *twin, const char *line, char expected[LINE_BYTES])
{
	if (twin->only_digests) {
		twin->digest = mix(twin->digest + hash_bytes(line, strlen(line)));
		return;
	}
	twin->lines++;
	if (!twin->leader) {
		puts(line);
		return;
	}
	if (!*expected)
		read_line(twin, expected);
	if (strcmp(line, expected) != 0)
		die("line %" PRIu64 " differs\nleader:   %s\nfollower: %s", twin->lines, expected,
		    line);
}

void say(struct twin *twin, const char *format, ...)
{
	char line[LINE_BYTES], expected[LINE_BYTES];
	va_list values;

	va_start(values, format);
	vsnprintf(line, sizeof(line), format, values);
	va_end(values);
	*expected = '\0';
	put_line(twin, line, expected);
}

static int perform_afresh(const struct call *call)
{
	answer.length = 0;
	return perform(call, &answer);
}

/* With room to spare, Linux is the model of a full disk: it does only what the leader could. */
static int perform_like_leader(struct call call, const char *expected)
{
	char *rest;

	answer.length = 0;
	if (strtol(expected, &rest, 10) == ENOSPC)
		return ENOSPC;
	if (call.kind == WRITE && *expected == '0')
		call.length = strtoull(rest, NULL, 10);
	return perform_afresh(&call);
}

int play(struct twin *twin, struct call call)
{
	char line[LINE_BYTES], expected[LINE_BYTES];

	*expected = '\0';
	if (twin->leader)
		read_line(twin, expected);

	const int err = twin->leader && twin->settings.tight ? perform_like_leader(call, expected)
							     : perform_afresh(&call);
	const size_t length = err ? 0 : answer.length;
	snprintf(line, sizeof(line),
		 "%d %zu %s '%.20s' '%.20s' at %" PRIu64 "+%" PRIu64 " mode %o flags %x: %" PRIx64,
		 err, length, kinds[call.kind].name, call.name ? call.name : "",
		 call.new_name ? call.new_name : "", call.offset, call.length, call.mode,
		 call.flags, call.kind == WRITE ? 0 : hash_bytes(answer.data, length));
	put_line(twin, line, expected);
	if (!err && kinds[call.kind].changes && twin->after_change)
		twin->after_change(twin);
	return err;
}

void must(struct call call)
{
	const int err = perform_afresh(&call);

	if (err)
		die("%s '%s': %s", kinds[call.kind].name, call.name ? call.name : "",
		    strerror(err));
}

void end_transcript(const struct twin *twin)
{
	if (!twin->leader)
		return;
	if (fgetc(twin->leader) != EOF)
		die("the transcript goes on after line %" PRIu64, twin->lines);
	fclose(twin->leader);
}
