/*
 * twin - one seeded sequence of file operations, on our vfs (on_vfs.c) or in Linux (on_linux.c).
 *
 * One of them leads, and prints each call with its answer; the other follows that transcript, and
 * stops at the first line that differs. tests/tools/differential runs the two.
 *
 * What depends on Linux's allocator or page cache is held against POSIX instead: a hole reads as
 * zeroes, a listing in pieces has each name that stayed just once, and free counts lie within
 * their totals. Inode numbers, block counts and the sizes of directories are left out, and a time
 * of the present is just "now".
 */
#ifndef TWIN_H
#define TWIN_H

#include <stdbool.h>
#include <stdint.h>
#include <stdio.h>
#include <sys/stat.h>

enum kind {
	LOOKUP, /* gives a handle, which keeps the file until FORGET */
	FORGET,
	GETATTR,
	CHMOD,
	CHOWN,
	TRUNCATE,
	UTIMES,
	CHATTR,
	READDIR,
	READ,
	READLINK,
	SEEK,
	WRITE,
	FALLOCATE,
	CREATE,
	LINK,
	UNLINK,
	RMDIR,
	RENAME,
	GETXATTR,
	LISTXATTR,
	SETXATTR,
	STATFS,
	FSYNC,
	KINDS,
};

enum { NAME_BYTES = 300, MOST_BYTES = 1 << 21 };

struct call {
	enum kind kind;
	int64_t file, other; /* handles */
	const char *name, *new_name;
	uint64_t offset, length;
	uint32_t mode, flags, user, group; /* an id of UINT32_MAX stays */
	const void *data;
	struct timespec times[2];
};

struct reply {
	int64_t file;
	uint64_t offset; /* of a seek, or the next cookie */
	size_t length;	 /* written, or in `data` */
	struct stat status;
	uint32_t flags;
	/* A listing is names with a NUL after each; that of a directory has a DT_* before each. */
	_Alignas(8) char data[8 * MOST_BYTES];
};

/* The back end's. Returns an errno. A READDIR may give more than `length` names. */
int perform(const struct call *call, struct reply *reply);

/* The words NAME=NUMBER of the command line. */
struct settings {
	uint64_t seed, calls;
	uint64_t block;	     /* the block size */
	uint64_t burst;	     /* the most extents or names that are made in one go */
	uint64_t longest;    /* write */
	uint64_t far;	     /* offsets go up to this */
	uint64_t fold;	     /* casefold directories, and this many spellings of a name, up to 4 */
	uint64_t only_holes; /* no write replaces data */
	uint64_t tight;	     /* the leader's disk fills up: what it could not do is skipped */
	uint64_t bare;	     /* contents are not looked at */
};

struct twin {
	struct settings settings;
	int64_t root;
	FILE *leader; /* NULL for the leader itself */
	void (*after_change)(struct twin *twin);
	bool only_digests;
	uint64_t digest, lines;
};

extern struct reply answer;

/* transcript.c */
_Noreturn void die(const char *format, ...) __attribute__((format(printf, 1, 2)));
/* The value of the word NAME=VALUE, or NULL. */
const char *argument(char **words, const char *name);
void read_settings(struct twin *twin, char **words);
uint64_t mix(uint64_t value);
uint64_t hash_bytes(const void *data, size_t length);
void say(struct twin *twin, const char *format, ...) __attribute__((format(printf, 2, 3)));
/* Performs a call into `answer`, and says how it went. */
int play(struct twin *twin, struct call call);
/* The same without a word, for one that has to work. */
void must(struct call call);
void end_transcript(const struct twin *twin);

/* survey.c */
struct listing {
	char *text, **names; /* sorted */
	size_t count;
};

struct listing sorted_answer(void);
void free_listing(struct listing listing);
void describe_file(struct twin *twin, int64_t file, const char *label);
void survey(struct twin *twin);

/* sequence.c. It ends with files that are open and unlinked. */
void run_sequence(struct twin *twin);

#endif
