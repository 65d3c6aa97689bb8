/* survey.c - all that can be seen of a file, and of the whole tree. */
#include <dirent.h>
#include <errno.h>
#include <inttypes.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "twin.h"

/* The sequence sets no time between these. */
enum { YEAR_2020 = 1577836800, YEAR_2037 = 2114380800, TIME_BYTES = 40 };
/* Those of chattr; the others tell how the file is stored. */
enum { SHOWN_FLAGS = 0x6003C0FF };

static int by_text(const void *left, const void *right)
{
	return strcmp(*(char *const *)left, *(char *const *)right);
}

struct listing sorted_answer(void)
{
	struct listing listing = { malloc(answer.length + 1),
				   malloc((answer.length / 2 + 1) * sizeof(char *)), 0 };

	if (!listing.text || !listing.names)
		die("out of memory");
	memcpy(listing.text, answer.data, answer.length);
	for (size_t at = 0; at < answer.length; at += strlen(listing.text + at) + 1)
		listing.names[listing.count++] = listing.text + at;
	qsort(listing.names, listing.count, sizeof(char *), by_text);
	return listing;
}

void free_listing(struct listing listing)
{
	free(listing.text);
	free(listing.names);
}

static uint64_t hash_range(int64_t file, uint64_t offset, uint64_t end)
{
	uint64_t hash = 0;

	for (; offset < end; offset += answer.length) {
		must((struct call){ READ, file, .offset = offset,
				    .length = end - offset < MOST_BYTES ? end - offset
									: MOST_BYTES });
		if (!answer.length)
			break;
		memset(answer.data + answer.length, 0, 8);
		for (size_t at = 0; at < answer.length; at += 8) {
			uint64_t word;

			memcpy(&word, answer.data + at, 8);
			hash += word ? mix(word + offset + at) : 0;
		}
	}
	return hash;
}

/* Zeroes do not count, so it is the same wherever the holes are. */
static uint64_t hash_contents(int64_t file)
{
	uint64_t hash = 0;

	for (uint64_t end = 0;;) {
		const int err = perform(
			&(struct call){ SEEK, file, .offset = end, .mode = SEEK_DATA }, &answer);
		const uint64_t start = answer.offset;

		if (err == ENXIO)
			return hash;
		if (err)
			die("seek: %s", strerror(err));
		/* Linux may find data at the very end. */
		if (perform(&(struct call){ SEEK, file, .offset = start, .mode = SEEK_HOLE },
			    &answer))
			return hash;
		/* Linux may call a cached, unwritten block both. */
		end = answer.offset > start ? answer.offset : start + 8;
		hash += hash_range(file, start, end);
	}
}

static uint64_t hash_attributes(int64_t file)
{
	uint64_t hash = 0;

	must((struct call){ LISTXATTR, .file = file });

	const struct listing listing = sorted_answer();
	for (size_t i = 0; i < listing.count; i++) {
		must((struct call){ GETXATTR, file, .name = listing.names[i] });
		hash = mix(hash + hash_bytes(listing.names[i], strlen(listing.names[i]))) +
		       hash_bytes(answer.data, answer.length);
	}
	free_listing(listing);
	return hash;
}

static const char *time_text(struct timespec time, char text[TIME_BYTES])
{
	snprintf(text, TIME_BYTES, "%jd.%ld", (intmax_t)time.tv_sec, time.tv_nsec);
	return time.tv_sec > YEAR_2020 && time.tv_sec < YEAR_2037 ? "now" : text;
}

void describe_file(struct twin *twin, int64_t file, const char *label)
{
	char accessed[TIME_BYTES], modified[TIME_BYTES];
	uint64_t contents = 0;

	must((struct call){ GETATTR, .file = file });

	const struct stat status = answer.status;
	const uint32_t flags = answer.flags & SHOWN_FLAGS;
	if (S_ISREG(status.st_mode) && !twin->settings.bare)
		contents = hash_contents(file);
	if (S_ISLNK(status.st_mode)) {
		must((struct call){ READLINK, .file = file });
		contents = hash_bytes(answer.data, answer.length);
	}
	say(twin,
	    "'%.20s' %" PRIx64 ": mode %o links %ju owner %u:%u size %jd device %jx flags %x "
	    "accessed %s modified %s contents %" PRIx64 " attributes %" PRIx64,
	    label, hash_bytes(label, strlen(label)), status.st_mode, (uintmax_t)status.st_nlink,
	    status.st_uid, status.st_gid, S_ISDIR(status.st_mode) ? 0 : (intmax_t)status.st_size,
	    (uintmax_t)status.st_rdev,
	    S_ISREG(status.st_mode) || S_ISDIR(status.st_mode) ? flags : 0,
	    time_text(status.st_atim, accessed), time_text(status.st_mtim, modified), contents,
	    hash_attributes(file));
}

static ino_t number_at(int64_t directory, const char *name)
{
	must((struct call){ LOOKUP, directory, .name = name });

	const int64_t file = answer.file;
	must((struct call){ GETATTR, .file = file });

	const ino_t number = answer.status.st_ino;
	must((struct call){ FORGET, .file = file });
	return number;
}

static void survey_directory(struct twin *twin, int64_t directory)
{
	const ino_t own = number_at(directory, ".");

	must((struct call){ READDIR, directory, .length = UINT64_MAX });

	const struct listing listing = sorted_answer();
	say(twin, "%zu names", listing.count);
	for (size_t i = 0; i < listing.count; i++) {
		const char *name = listing.names[i] + 1;

		if (!strcmp(name, ".") || !strcmp(name, ".."))
			continue;
		must((struct call){ LOOKUP, directory, .name = name });

		const int64_t file = answer.file;
		must((struct call){ GETATTR, .file = file });
		if (name[-1] != (char)IFTODT(answer.status.st_mode))
			die("the entry %s has another type than its file", name);
		describe_file(twin, file, name);
		if (name[-1] == DT_DIR && number_at(file, "..") != own)
			die("%s has another parent", name);
		if (name[-1] == DT_DIR)
			survey_directory(twin, file);
		must((struct call){ FORGET, .file = file });
	}
	free_listing(listing);
}

void survey(struct twin *twin)
{
	describe_file(twin, twin->root, "/");
	survey_directory(twin, twin->root);
}
