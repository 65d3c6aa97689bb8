/* pieces.c - the containers that are no more than a list of runs: split raw, and Android sparse. */
#include <inttypes.h>
#include <limits.h>
#include <unistd.h>

#include "base/bytes.h"
#include "device/containers.h"
#include "device/spans.h"

enum { SUFFIX_DIGITS = 3, MOST_MISSING = 20 };

static errcode_t replace_by_spans(struct ej_dev **dev, const ej_spans *spans)
{
	struct ej_dev *file = *dev;

	EJ_TRY(ej_dev_join(file, spans, dev));
	return ej_dev_close(file);
}

static bool is_first_piece(const char *path)
{
	const char *suffix = strrchr(path, '.');

	return suffix && (!strcmp(suffix, ".000") || !strcmp(suffix, ".001"));
}

/* Piece 0 is the one that was named. */
static bool find_piece(const char *first, int index, char path[PATH_MAX])
{
	const int stem = (int)strlen(first) - SUFFIX_DIGITS;

	ej_format(path, PATH_MAX, "%.*s%0*d", stem, first, SUFFIX_DIGITS,
		  first[stem + SUFFIX_DIGITS - 1] - '0' + index);
	return !access(path, F_OK);
}

static bool has_pieces_from(const char *first, int index)
{
	char path[PATH_MAX];

	for (int i = index; i <= index + MOST_MISSING; i++)
		if (find_piece(first, i, path))
			return true;
	return false;
}

bool ej_split_has_pieces(const char *path)
{
	return is_first_piece(path) && has_pieces_from(path, 1);
}

/* Pieces say nothing of their place, so one that was cut short would shift all after it. */
static errcode_t open_pieces(struct ej_dev *first, enum ej_access access, ej_spans *spans)
{
	char path[PATH_MAX];

	for (int index = 1; find_piece(first->path, index, path); index++) {
		const struct ej_span last = spans->items[spans->count - 1];
		struct ej_dev *piece = NULL;

		EJ_TRY(EJ_RESERVE(spans, spans->count + 1));

		const errcode_t err = ej_dev_open(path, access, &piece);
		if (err)
			return ej_fail_in(err, "piece %s", path);
		spans->items[spans->count++] = (struct ej_span){ .start = last.start + last.length,
								 .length = piece->size,
								 .dev = piece };
		if (last.length != first->size || piece->size > first->size)
			return ej_fail(EJ_ET_SHORT_IMAGE,
				       "the piece %s is shorter than the others; get a whole copy",
				       last.length != first->size ? last.dev->path : first->path);
	}
	if (has_pieces_from(first->path, (int)spans->count))
		return ej_fail(EJ_ET_SHORT_IMAGE, "the piece %s is missing", path);
	return 0;
}

errcode_t ej_split_attach(struct ej_dev **dev, enum ej_access access)
{
	ej_spans spans = { 0 };

	if (!is_first_piece((*dev)->path))
		return ej_fail(EJ_ET_NOT_EXT, "the name of a first piece ends in .000 or .001");
	EJ_TRY(EJ_PUSH(&spans, (struct ej_span){ .length = (*dev)->size, .dev = *dev }));

	errcode_t err = open_pieces(*dev, access, &spans);
	if (!err)
		err = replace_by_spans(dev, &spans);
	for (size_t i = 1; i < spans.count; i++)
		ej_dev_close(spans.items[i].dev);
	free(spans.items);
	return err;
}

enum { CHUNK_RAW = 0xCAC1, CHUNK_FILL, CHUNK_UNUSED, CHUNK_CRC };

struct sparse_header {
	uint32_t magic;
	uint16_t major, minor, header_bytes, chunk_header_bytes;
	uint32_t block_size, block_count, chunk_count, checksum;
};

struct sparse_chunk {
	uint16_t type, reserved;
	uint32_t block_count, bytes; /* with this header */
};

static errcode_t refuse_sparse(const char *what)
{
	return ej_fail(EJ_ET_NOT_EXT, "the Android sparse image is %s; get a whole copy", what);
}

static errcode_t read_chunk(struct ej_dev *file, const struct sparse_header *header, uint64_t *at,
			    struct ej_span *span)
{
	struct sparse_chunk chunk;

	if (*at + header->chunk_header_bytes > file->size)
		return refuse_sparse("truncated");
	EJ_TRY(ej_dev_read(file, *at, &chunk, sizeof(chunk)));
	span->offset = *at + header->chunk_header_bytes;
	span->length = (uint64_t)chunk.block_count * header->block_size;
	span->dev = chunk.type == CHUNK_RAW ? file : NULL;

	const uint64_t payload = span->dev		      ? span->length
				 : chunk.type == CHUNK_UNUSED ? 0
							      : sizeof(span->fill);
	if (chunk.type < CHUNK_RAW || chunk.type > CHUNK_CRC ||
	    (chunk.type == CHUNK_CRC && span->length) ||
	    chunk.bytes != header->chunk_header_bytes + payload)
		return refuse_sparse("damaged");
	*at += chunk.bytes;
	if (*at > file->size)
		return refuse_sparse("truncated");
	return chunk.type == CHUNK_FILL
		       ? ej_dev_read(file, span->offset, span->fill, sizeof(span->fill))
		       : 0;
}

static errcode_t read_chunks(struct ej_dev *file, ej_spans *spans)
{
	struct sparse_header header;
	uint64_t start = 0;

	if (file->size < sizeof(header))
		return refuse_sparse("truncated");
	EJ_TRY(ej_dev_read(file, 0, &header, sizeof(header)));

	const uint64_t size = (uint64_t)header.block_count * header.block_size;
	uint64_t at = header.header_bytes;
	if (header.magic != 0xED26FF3A || header.major != 1 || at < sizeof(header) ||
	    header.chunk_header_bytes < sizeof(struct sparse_chunk) || header.block_size % 4 ||
	    size > INT64_MAX)
		return refuse_sparse("damaged");
	for (uint32_t i = 0; i < header.chunk_count; i++) {
		struct ej_span span = { .start = start };

		EJ_TRY(read_chunk(file, &header, &at, &span));
		if (span.length > size - start)
			return refuse_sparse("damaged");
		if (span.length)
			EJ_TRY(EJ_PUSH(spans, span));
		start += span.length;
	}
	return start == size ? 0 : refuse_sparse("damaged");
}

errcode_t ej_android_sparse_attach(struct ej_dev **dev)
{
	ej_spans spans = { 0 };
	errcode_t err = read_chunks(*dev, &spans);

	if (!err)
		err = replace_by_spans(dev, &spans);
	free(spans.items);
	return err;
}
