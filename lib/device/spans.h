/* spans.h - a device that is put together from runs of others: a partition, a volume, pieces. */
#ifndef EJ_DEVICE_SPANS_H
#define EJ_DEVICE_SPANS_H

#include "base/array.h"
#include "device/device.h"

struct ej_span {
	uint64_t start, length; /* in the new device */
	struct ej_dev *dev;	/* NULL: the bytes of `fill`, over and over */
	uint64_t offset;	/* in `dev` */
	uint8_t fill[4];
	/* If above 1, so many spans in a row have the same range, and take turns in it. */
	uint32_t stripes;
	uint64_t stripe_bytes;
};

/* In order, and without gaps. */
typedef EJ_ARRAY(struct ej_span) ej_spans;

/* Is described as `first` is, and flushes only that. It shares the devices. */
errcode_t ej_dev_join(struct ej_dev *first, const ej_spans *spans, struct ej_dev **dev_out);
/* The same, as a part of the disk on which all spans lie. */
errcode_t ej_dev_part(struct ej_dev *disk, const ej_spans *spans, struct ej_dev **dev_out);
/* The part that has at most `size` bytes from `offset`. */
errcode_t ej_dev_window(struct ej_dev *disk, uint64_t offset, uint64_t size,
			struct ej_dev **dev_out);

#endif
