#include "base/bits.h"

#include "base/bytes.h"

void ej_bits_fill(uint8_t *bits, uint32_t from, uint32_t to, bool value)
{
	while (from < to) {
		if (from % 8 == 0 && to - from >= 8) {
			memset(bits + from / 8, value ? 0xFF : 0, (to - from) / 8);
			from += (to - from) & ~7U;
			continue;
		}
		if (ej_bit(bits, from) != value)
			bits[from / 8] ^= (uint8_t)(1U << (from % 8));
		from++;
	}
}

uint32_t ej_bits_find(const uint8_t *bits, uint32_t from, uint32_t to, bool value)
{
	const uint64_t without = value ? 0 : UINT64_MAX;

	for (; from < to && (from | 63) < to; from = (from | 63) + 1) {
		const uint64_t found = (ej_get_le64(bits + from / 64 * 8) ^ without) >> from % 64;

		if (found)
			return from + (uint32_t)__builtin_ctzll(found);
	}
	while (from < to && ej_bit(bits, from) != value)
		from++;
	return from < to ? from : to;
}

uint32_t ej_bits_count(const uint8_t *bits, uint32_t to)
{
	uint32_t count = 0;
	uint32_t at = 0;

	for (; to - at >= 64; at += 64)
		count += (uint32_t)__builtin_popcountll(ej_get_le64(bits + at / 8));
	for (; at < to; at++)
		count += ej_bit(bits, at);
	return count;
}
