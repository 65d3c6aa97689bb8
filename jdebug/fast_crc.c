/*
 * libext2fs checksums directory blocks and bitmaps in software, which is a large part of a small
 * write. It calls its function through the dynamic linker, so this one takes its place. Only the
 * program does so: a library has no business replacing another's symbols.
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
