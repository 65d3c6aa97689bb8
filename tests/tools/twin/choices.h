/* choices.h - what the moves of a sequence pick from. Both twins must draw in the same order. */
#ifndef TWIN_CHOICES_H
#define TWIN_CHOICES_H

#include "twin.h"

enum { HELD = 14, FEW_NAMES = 12 };

struct held {
	int64_t file;
	uint32_t type; /* S_IF*; 0 in a free slot */
};

struct game {
	struct twin *twin;
	const struct settings *settings;
	uint64_t state;
	struct held held[HELD]; /* the first is the root */
	uint64_t crowd;		/* the most names that a burst has made */
};

struct name {
	char text[NAME_BYTES];
};

uint64_t pick(struct game *game, uint64_t choices);
bool one_in(struct game *game, uint64_t choices);
/* A file of that type, or else the root; with 0, of any type. */
struct held pick_held(struct game *game, uint32_t type);
/* Mostly a regular file, and else a directory. */
int64_t pick_regular(struct game *game);
/* Mostly a directory. */
int64_t pick_directory(struct game *game);
struct name name_of(struct game *game, uint64_t index);
struct name pick_name(struct game *game);
uint64_t pick_length(struct game *game);
uint64_t pick_offset(struct game *game, int64_t file);
/* They last until the next call. */
const void *pick_bytes(struct game *game, size_t length);
uint64_t size_of(int64_t file);
/* Looks the name up, and holds its file in place of another. Its type is 0 if that fails. */
struct held hold(struct game *game, int64_t directory, const char *name);

/* bursts.c */
void shred_file(struct game *game);
void crowd_directory(struct game *game);
void list_in_pieces(struct game *game);

/* sequence.c */
void write_at(struct game *game, int64_t file, uint64_t offset, uint64_t length);
void allocate_at(struct game *game, int64_t file, uint32_t mode, uint64_t offset, uint64_t length);

#endif
