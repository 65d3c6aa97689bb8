/* seal.h - marks that say that not a byte of a filesystem may change. */
#ifndef EJ_CREATE_SEAL_H
#define EJ_CREATE_SEAL_H

#include "journal/image.h"

struct ej_seal {
	const char *name;    /* NULL if there is none */
	const char *warning; /* for whoever changes the filesystem */
};

errcode_t ej_seal_find(const struct ej_image *image, struct ej_seal *seal);

#endif
