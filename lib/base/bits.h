/* bits.h - ranges of on-disk bitmaps: bit n is bit n % 8 of byte n / 8. Ranges are [from, to). */
#ifndef EJ_BASE_BITS_H
#define EJ_BASE_BITS_H

#include <stdbool.h>
#include <stdint.h>

static inline bool ej_bit(const uint8_t *bits, uint32_t at)
{
	return bits[at / 8] >> (at % 8) & 1;
}

void ej_bits_fill(uint8_t *bits, uint32_t from, uint32_t to, bool value);
/* The first bit in the range that has `value`, or `to`. */
uint32_t ej_bits_find(const uint8_t *bits, uint32_t from, uint32_t to, bool value);
/* How many of the first `to` bits are set. */
uint32_t ej_bits_count(const uint8_t *bits, uint32_t to);

#endif
