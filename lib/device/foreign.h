/* foreign.h - kinds of file that are no raw image, known by their magic numbers. */
#ifndef EJ_DEVICE_FOREIGN_H
#define EJ_DEVICE_FOREIGN_H

#include "device/disk_format.h"

struct ej_foreign_kind {
	const char *name;   /* with its article */
	const char *way_on; /* what to do with such a file */
	int64_t offset;	    /* of the magic; if negative, from the end */
	const char *magic;
	size_t length;
	enum ej_disk_format format; /* as which such a file is opened, if it can be */
};

/* *kind is NULL if the device is of no kind in the table. */
errcode_t ej_foreign_find(const struct ej_dev *dev, const struct ej_foreign_kind **kind);
/* What to do with the volume or filesystem that libblkid calls `type`. */
const char *ej_foreign_way_on(const char *type);

#endif
