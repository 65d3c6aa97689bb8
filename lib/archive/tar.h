/* tar.h - writing a tree as a pax archive. */
#ifndef EJ_ARCHIVE_TAR_H
#define EJ_ARCHIVE_TAR_H

#include "vfs/tree.h"

/* A directory's contents start with "./". A file that cannot be read is a concern, and is left out.
 */
errcode_t ej_tar(struct ej_node *top, const char *path, const struct ej_concerns *concerns, int fd,
		 const char *name);

#endif
