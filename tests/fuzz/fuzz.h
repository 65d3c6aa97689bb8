/* fuzz.h - the fuzzer's targets; FUZZ_TARGET chooses one. See scripts/fuzz. */
#ifndef FUZZ_H
#define FUZZ_H

#include "block/view.h"

/* A pristine image in memory, and the blocks of it that are worth changing. */
struct specimen {
	struct ej_image *image;
	struct ej_log *log;
	struct ej_view *view;
	ext2_filsys fs; /* as a replay leaves it */
	uint8_t *pristine, *bytes;
	size_t size;
	EJ_ARRAY(uint64_t) spots; /* offsets of blocks */
};

void specimen_load(struct specimen *specimen, const char *path, bool journal_only);
/* Reads the input as a list of changes to the pristine image, and then repairs the checksums. */
void specimen_mutate(struct specimen *specimen, const uint8_t *input, size_t length);

/* Where a journal block is; and where a filesystem block counts: in the log, or else at home. */
uint64_t offset_of(const struct specimen *specimen, uint32_t position);
uint64_t offset_of_block(const struct specimen *specimen, uint64_t block);
void repair_metadata(const struct specimen *specimen);
void repair_journal(const struct specimen *specimen);

#define REQUIRE(condition)                                      \
	do {                                                    \
		if (!(condition)) {                             \
			dprintf(2, "failed: %s\n", #condition); \
			abort();                                \
		}                                               \
	} while (0)

void fuzz_block(const uint8_t *input, size_t length);
void fuzz_lvm(const char *path, const uint8_t *input, size_t length);
void fuzz_container(const char *path);

#endif
