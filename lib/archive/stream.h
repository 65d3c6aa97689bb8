/*
 * stream.h - an archive's bytes from a pipe, or through gzip.
 *
 * libarchive waits on a pipe through any signal, and does not check gzip's checksum.
 */
#ifndef EJ_ARCHIVE_STREAM_H
#define EJ_ARCHIVE_STREAM_H

#include "archive/libarchive.h"

struct ej_stream;

/* Opens the archive for reading. Free *out in any case, after the archive; it may stay NULL. */
errcode_t ej_stream_open(struct ej_archive *archive, int fd, struct ej_stream **out);
/* After the last entry: the checksum comes only at the very end. */
errcode_t ej_stream_finish(struct ej_stream *stream);
void ej_stream_free(struct ej_stream *stream);

#endif
