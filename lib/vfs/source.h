/* source.h - data on its way into a file. */
#ifndef EJ_VFS_SOURCE_H
#define EJ_VFS_SOURCE_H

#include <sys/stat.h>

#include "journal/image.h"

/* Memory, or else a host file from its current position. */
struct ej_source {
	const uint8_t *memory;
	int fd;
	const char *name;
	uint64_t left;	   /* UINT64_MAX: until the file ends */
	bool skips_zeroes; /* for a new file: blocks of zeroes become holes */
	bool has_peeked;
	uint8_t peeked;
};

/* Opens a host file as a source; the caller closes its descriptor. */
errcode_t ej_source_open(const struct ej_image *image, const char *path, struct ej_source *source,
			 struct stat *status);
/* Makes `left` 0 for an empty source whose length was not known. */
errcode_t ej_source_peek(struct ej_source *source);
/* Gets less than is wanted only at the end. */
errcode_t ej_source_take(struct ej_source *source, uint8_t *data, size_t wanted, size_t *got);

#endif
