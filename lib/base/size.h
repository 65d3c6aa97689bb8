/* size.h - sizes as people write them. */
#ifndef EJ_BASE_SIZE_H
#define EJ_BASE_SIZE_H

#include <stdbool.h>
#include <stdint.h>

struct ej_size_text {
	char text[24];
};

/* "4 MiB", "1.5 GiB": rounded down. */
struct ej_size_text ej_size_text(uint64_t bytes);
/* Reads "64", "64k", "1.5GiB" and so on. Units are powers of 1024; a bare number counts `unit`s. */
bool ej_parse_size(const char *text, uint64_t unit, uint64_t *bytes);
/* Reads a decimal or 0x number of at most `limit`. */
bool ej_parse_number(const char *text, uint64_t limit, uint64_t *number);

#endif
