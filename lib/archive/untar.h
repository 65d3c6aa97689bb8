/* untar.h - unpacking an archive into a filesystem. */
#ifndef EJ_ARCHIVE_UNTAR_H
#define EJ_ARCHIVE_UNTAR_H

#include "vfs/editor.h"

enum ej_untar_flag {
	EJ_UNTAR_WHITEOUTS = 1 << 0,	/* it is a layer of an OCI image */
	EJ_UNTAR_SKIPS_ZEROES = 1 << 1, /* blocks of zeroes become holes */
};

/*
 * Each entry is one operation, so a failure leaves whole files only. The directory at `path` is
 * made if it is missing, and is the root for every name and symlink. `name` is for messages.
 */
errcode_t ej_untar(struct ej_editor *editor, int fd, const char *name, const char *path,
		   uint32_t flags);

#endif
