/* fuzz.h - the fuzzer's targets; FUZZ_TARGET chooses one. See scripts/fuzz. */
#ifndef FUZZ_H
#define FUZZ_H

#include "log/image.h"

/* A pristine image in memory, and the blocks of it that are worth changing. */
struct specimen {
	struct ej_image *image;
	uint8_t *pristine, *bytes;
	size_t size;
	EJ_ARRAY(uint64_t) spots; /* offsets of blocks */
};

void specimen_load(struct specimen *specimen, const char *path, bool journal_only);
/* Reads the input as a list of changes to the pristine image, and then repairs the checksums. */
void specimen_mutate(struct specimen *specimen, const uint8_t *input, size_t length);

#define REQUIRE(condition)                                      \
	do {                                                    \
		if (!(condition)) {                             \
			dprintf(2, "failed: %s\n", #condition); \
			abort();                                \
		}                                               \
	} while (0)

#endif
