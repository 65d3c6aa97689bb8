/* bytes.h - integers at any alignment, in a stated byte order, and small arithmetic. */
#ifndef EJ_BASE_BYTES_H
#define EJ_BASE_BYTES_H

#include <endian.h>
#include <stdbool.h>
#include <stdint.h>
#include <string.h>

#define EJ_KIB UINT64_C(1024)
#define EJ_MIB (1024 * EJ_KIB)
#define EJ_GIB (1024 * EJ_MIB)

/* Defines ej_get_be32(), ej_put_be32() and their like. */
#define EJ_DEFINE_ACCESSORS(order, bits)                                        \
	static inline uint##bits##_t ej_get_##order##bits(const void *at)       \
	{                                                                       \
		uint##bits##_t value;                                           \
		memcpy(&value, at, sizeof(value));                              \
		return order##bits##toh(value);                                 \
	}                                                                       \
	static inline void ej_put_##order##bits(void *at, uint##bits##_t value) \
	{                                                                       \
		value = hto##order##bits(value);                                \
		memcpy(at, &value, sizeof(value));                              \
	}

EJ_DEFINE_ACCESSORS(be, 16)
EJ_DEFINE_ACCESSORS(be, 32)
EJ_DEFINE_ACCESSORS(be, 64)
EJ_DEFINE_ACCESSORS(le, 16)
EJ_DEFINE_ACCESSORS(le, 32)
EJ_DEFINE_ACCESSORS(le, 64)

static inline uint64_t ej_min(uint64_t a, uint64_t b)
{
	return a < b ? a : b;
}

static inline uint64_t ej_max(uint64_t a, uint64_t b)
{
	return a > b ? a : b;
}

static inline uint64_t ej_div_up(uint64_t value, uint64_t unit)
{
	return value / unit + (value % unit != 0);
}

static inline bool ej_is_zero(const void *data, size_t length)
{
	const uint8_t *bytes = data;

	return !length || (!bytes[0] && !memcmp(bytes, bytes + 1, length - 1));
}

#endif
