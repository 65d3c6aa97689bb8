/*
 * fast_crc.c - libext2fs checksums inodes, directory blocks and bitmaps in software. It calls its
 * function through the dynamic linker, so this one takes its place. Only the tools do so: a
 * library has no business replacing another's symbols.
 */
#include "config.h"
#include "format/crc.h"
#include "format/ext.h"

#ifdef HAVE_ISAL
__attribute__((visibility("default"))) __u32 ext2fs_crc32c_le(__u32 crc, unsigned char const *p,
							      size_t len)
{
	return ej_crc32c(crc, p, len);
}
#endif
