#include "format/crc.h"

#include "config.h"

#ifdef HAVE_ISAL
#include <isa-l/crc.h>

uint32_t ej_crc32c(uint32_t crc, const void *data, size_t length)
{
	return crc32_iscsi((unsigned char *)data, (int)length, crc);
}

uint32_t ej_crc32_be(uint32_t crc, const void *data, size_t length)
{
	return ~crc32_ieee(~crc, data, length);
}
#else
#include "format/ext.h"

uint32_t ej_crc32c(uint32_t crc, const void *data, size_t length)
{
	return ext2fs_crc32c_le(crc, data, length);
}

uint32_t ej_crc32_be(uint32_t crc, const void *data, size_t length)
{
	return ext2fs_crc32_be(crc, data, length);
}
#endif

uint32_t ej_crc32c_around(uint32_t crc, const void *data, size_t length, size_t field)
{
	static const uint8_t zero[4];
	const size_t after = field + sizeof(zero);

	crc = ej_crc32c(crc, data, field);
	crc = ej_crc32c(crc, zero, sizeof(zero));
	return ej_crc32c(crc, (const uint8_t *)data + after, length - after);
}
