/* crc.h - the two CRCs of ext4. `crc` is the register: neither function inverts it. */
#ifndef EJ_FORMAT_CRC_H
#define EJ_FORMAT_CRC_H

#include <stddef.h>
#include <stdint.h>

uint32_t ej_crc32c(uint32_t crc, const void *data, size_t length);
/* Polynomial 0x04C11DB7, most significant bit first: JBD2's version 1 checksum. */
uint32_t ej_crc32_be(uint32_t crc, const void *data, size_t length);
/* CRC32C of data whose own four-byte checksum, at `field`, counts as zero. */
uint32_t ej_crc32c_around(uint32_t crc, const void *data, size_t length, size_t field);

#endif
