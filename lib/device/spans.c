#include "device/spans.h"

#include <inttypes.h>

#include "base/bytes.h"

/* Cuts a range into the pieces that lie in one run of one device. */
struct cursor {
	uint64_t at, end; /* of this piece, and of the range */
	uint64_t length;
	const struct ej_span *span;
	uint64_t offset; /* in its device */
};

static bool next_piece(const struct ej_dev *dev, struct cursor *cursor)
{
	const ej_spans *spans = dev->state;

	cursor->at += cursor->length;
	if (cursor->at == cursor->end)
		return false;

	const struct ej_span *span =
		spans->items +
		ej_lower_bound(spans->items, spans->count, sizeof(*span), cursor->at + 1) - 1;
	uint64_t within = cursor->at - span->start;

	cursor->length = ej_min(cursor->end - cursor->at, span->length - within);
	if (span->stripes > 1) {
		const uint64_t stripe = within / span->stripe_bytes,
			       rest = within % span->stripe_bytes;

		cursor->length = ej_min(cursor->length, span->stripe_bytes - rest);
		within = stripe / span->stripes * span->stripe_bytes + rest;
		span -= span->stripes - 1 - stripe % span->stripes;
	}
	cursor->span = span;
	cursor->offset = span->offset + within;
	return true;
}

static errcode_t spans_read(const struct ej_dev *dev, uint64_t offset, void *data, size_t length)
{
	for (struct cursor piece = { .at = offset, .end = offset + length };
	     next_piece(dev, &piece);) {
		uint8_t *into = (uint8_t *)data + (piece.at - offset);

		if (piece.span->dev)
			EJ_TRY(ej_dev_read(piece.span->dev, piece.offset, into, piece.length));
		else
			for (size_t i = 0; i < piece.length; i++)
				into[i] =
					piece.span->fill[(piece.at + i) % sizeof(piece.span->fill)];
	}
	return 0;
}

static errcode_t write_part(const struct ej_dev *dev, uint64_t offset, struct iovec part)
{
	for (struct cursor piece = { .at = offset, .end = offset + part.iov_len };
	     next_piece(dev, &piece);)
		EJ_TRY(ej_dev_write(piece.span->dev, piece.offset,
				    (uint8_t *)part.iov_base + (piece.at - offset), piece.length));
	return 0;
}

static errcode_t spans_write(const struct ej_dev *dev, uint64_t offset, struct iovec *parts,
			     size_t count)
{
	while (count) {
		struct cursor piece = { .at = offset, .end = dev->size };
		size_t whole = 0;

		if (!next_piece(dev, &piece))
			break;
		for (; whole < count && offset + parts[whole].iov_len <= piece.at + piece.length;
		     whole++)
			offset += parts[whole].iov_len;
		if (whole) {
			EJ_TRY(ej_dev_writev(piece.span->dev, piece.offset, parts, whole));
		} else {
			EJ_TRY(write_part(dev, offset, *parts));
			offset += parts[whole++].iov_len;
		}
		parts += whole;
		count -= whole;
	}
	return 0;
}

static errcode_t spans_zero(const struct ej_dev *dev, uint64_t offset, uint64_t length)
{
	for (struct cursor piece = { .at = offset, .end = offset + length };
	     next_piece(dev, &piece);)
		EJ_TRY(ej_dev_zero(piece.span->dev, piece.offset, piece.length));
	return 0;
}

static errcode_t spans_advise(const struct ej_dev *dev, enum ej_advice advice, uint64_t offset,
			      uint64_t length)
{
	for (struct cursor piece = { .at = offset, .end = offset + length };
	     next_piece(dev, &piece);)
		if (piece.span->dev)
			EJ_TRY(ej_dev_advise(piece.span->dev, advice, piece.offset, piece.length));
	return 0;
}

static errcode_t spans_find_hole(const struct ej_dev *dev, uint64_t offset,
				 struct ej_data_or_hole *found)
{
	struct cursor piece = { .at = offset, .end = offset + found->length };

	if (!next_piece(dev, &piece))
		return 0;
	if (piece.span->dev)
		return ej_dev_find_hole(piece.span->dev, piece.offset, piece.length, found);
	*found = (struct ej_data_or_hole){ piece.length,
					   ej_is_zero(piece.span->fill, sizeof(piece.span->fill)) };
	return 0;
}

static errcode_t spans_close(struct ej_dev *dev)
{
	ej_spans *spans = dev->state;
	errcode_t err = 0;

	for (size_t i = 0; i < spans->count; i++)
		err = ej_first_error(err, ej_dev_close(spans->items[i].dev));
	free(spans->items);
	free(spans);
	return err;
}

static const struct ej_dev_ops spans_ops = { .read = spans_read,
					     .write = spans_write,
					     .zero = spans_zero,
					     .advise = spans_advise,
					     .find_hole = spans_find_hole,
					     .close = spans_close };

errcode_t ej_dev_join(struct ej_dev *first, const ej_spans *spans, struct ej_dev **out)
{
	ej_spans *own = calloc(1, sizeof(*own));
	struct ej_dev *dev = NULL;

	if (!own || EJ_RESERVE(own, spans->count + 1) || ej_dev_new(first, &spans_ops, own, &dev)) {
		free(own ? own->items : NULL);
		free(own);
		return ENOMEM;
	}
	dev->below = ej_dev_share(first);
	dev->fd = -1;
	dev->size = 0;
	for (; own->count < spans->count; own->count++) {
		const struct ej_span span = spans->items[own->count];

		own->items[own->count] = span;
		if (span.dev)
			ej_dev_share(span.dev);
		dev->size = span.start + span.length;
	}
	*out = dev;
	return 0;
}

errcode_t ej_dev_part(struct ej_dev *disk, const ej_spans *spans, struct ej_dev **out)
{
	EJ_TRY(ej_dev_join(disk, spans, out));

	struct ej_dev *dev = *out;
	dev->disk = disk;
	dev->start_on_disk = spans->items->offset;
	dev->is_scattered = spans->count > 1;
	dev->offset = dev->is_scattered ? 0 : dev->start_on_disk;
	dev->fd = dev->is_scattered ? -1 : disk->fd;
	return 0;
}

errcode_t ej_dev_window(struct ej_dev *disk, uint64_t offset, uint64_t size, struct ej_dev **dev)
{
	if (offset > disk->size)
		return ej_fail(EJ_ET_SHORT_IMAGE,
			       "offset %" PRIu64 " lies beyond the file's %" PRIu64 " bytes",
			       offset, disk->size);

	struct ej_span span = { .length = ej_min(size, disk->size - offset),
				.dev = disk,
				.offset = offset };
	return ej_dev_part(disk, &(ej_spans){ &span, 1, 1 }, dev);
}
