#include "device/device.h"

#include <inttypes.h>
#include <stdlib.h>

#include "base/bytes.h"

/* Moves `dev` down to the first layer that has the operation, or to NULL. */
#define DESCEND(dev, operation)                 \
	while ((dev) && !(dev)->ops->operation) \
	(dev) = (dev)->below

errcode_t ej_dev_new(const struct ej_dev *like, const struct ej_dev_ops *ops, void *state,
		     struct ej_dev **out)
{
	struct ej_dev *dev = malloc(sizeof(*dev));
	char *path = strdup(like->path);

	if (!dev || !path) {
		free(dev);
		free(path);
		return ENOMEM;
	}
	*dev = *like;
	dev->ops = ops;
	dev->state = state;
	dev->below = NULL;
	dev->users = 1;
	dev->path = path;
	*out = dev;
	return 0;
}

errcode_t ej_dev_push(struct ej_dev *dev, const struct ej_dev_ops *ops, void *state)
{
	struct ej_dev *moved;

	EJ_TRY(ej_dev_new(dev, dev->ops, dev->state, &moved));
	moved->below = dev->below;
	dev->ops = ops;
	dev->state = state;
	dev->below = moved;
	return 0;
}

void ej_dev_pop(struct ej_dev *dev)
{
	struct ej_dev *moved = dev->below;

	dev->ops = moved->ops;
	dev->state = moved->state;
	dev->below = moved->below;
	free(moved->path);
	free(moved);
}

struct ej_dev *ej_dev_layer(struct ej_dev *dev, const struct ej_dev_ops *ops)
{
	while (dev && dev->ops != ops)
		dev = dev->below;
	return dev;
}

struct ej_dev *ej_dev_share(struct ej_dev *dev)
{
	dev->users++;
	return dev;
}

errcode_t ej_dev_close(struct ej_dev *dev)
{
	errcode_t err = 0;

	for (struct ej_dev *below; dev && !--dev->users; dev = below) {
		if (dev->ops->close)
			err = ej_first_error(err, dev->ops->close(dev));
		below = dev->below;
		free(dev->path);
		free(dev);
	}
	return err;
}

bool ej_dev_is_file(const struct ej_dev *dev, const struct stat *status)
{
	if (dev->is_block_device)
		return S_ISBLK(status->st_mode) && dev->device_number == status->st_rdev;
	return dev->host_device == status->st_dev && dev->host_inode == status->st_ino;
}

struct ej_dev *ej_dev_disk(struct ej_dev *dev)
{
	return dev->disk ? dev->disk : dev;
}

static errcode_t check_range(const struct ej_dev *dev, uint64_t offset, uint64_t length)
{
	if (offset > dev->size || length > dev->size - offset)
		return ej_fail(EJ_ET_SHORT_IMAGE,
			       "byte %" PRIu64 " is needed, but %s ends after %" PRIu64 " bytes",
			       offset + length - 1, dev->path, dev->size);
	return 0;
}

errcode_t ej_dev_read(const struct ej_dev *dev, uint64_t offset, void *data, size_t length)
{
	EJ_TRY(check_range(dev, offset, length));
	DESCEND(dev, read);
	return !length ? 0 : dev ? dev->ops->read(dev, offset, data, length) : EIO;
}

errcode_t ej_dev_writev(struct ej_dev *dev, uint64_t offset, struct iovec *parts, size_t count)
{
	uint64_t length = 0;

	for (size_t i = 0; i < count; i++)
		length += parts[i].iov_len;
	if (!length)
		return 0;
	EJ_TRY(check_range(dev, offset, length));
	DESCEND(dev, write);
	return dev ? dev->ops->write(dev, offset, parts, count) : EROFS;
}

errcode_t ej_dev_write(struct ej_dev *dev, uint64_t offset, const void *data, size_t length)
{
	return ej_dev_writev(dev, offset, &(struct iovec){ (void *)data, length }, 1);
}

errcode_t ej_dev_zero(struct ej_dev *dev, uint64_t offset, uint64_t length)
{
	EJ_TRY(check_range(dev, offset, length));
	DESCEND(dev, zero);
	return !length ? 0 : dev ? dev->ops->zero(dev, offset, length) : EROFS;
}

errcode_t ej_dev_flush(struct ej_dev *dev)
{
	DESCEND(dev, flush);
	return dev ? dev->ops->flush(dev) : 0;
}

errcode_t ej_dev_find_hole(const struct ej_dev *dev, uint64_t offset, uint64_t length,
			   struct ej_data_or_hole *found)
{
	*found = (struct ej_data_or_hole){ length, false };
	EJ_TRY(check_range(dev, offset, length));
	DESCEND(dev, find_hole);
	return dev && length ? dev->ops->find_hole(dev, offset, found) : 0;
}

errcode_t ej_dev_advise(const struct ej_dev *dev, enum ej_advice advice, uint64_t offset,
			uint64_t length)
{
	EJ_TRY(check_range(dev, offset, length));
	DESCEND(dev, advise);
	return dev && length ? dev->ops->advise(dev, advice, offset, length) : 0;
}

errcode_t ej_dev_announce(struct ej_dev *dev, uint64_t offset, uint64_t length)
{
	return ej_dev_advise(dev, EJ_WILL_WRITE, offset, length);
}

static void hint(const struct ej_dev *dev, enum ej_advice advice, uint64_t offset, uint64_t length)
{
	if (offset < dev->size)
		ej_dev_advise(dev, advice, offset, ej_min(length, dev->size - offset));
}

void ej_dev_prefetch(const struct ej_dev *dev, uint64_t offset, uint64_t length)
{
	hint(dev, EJ_WILL_READ, offset, length);
}

void ej_dev_start_writeback(const struct ej_dev *dev, uint64_t offset, uint64_t length)
{
	hint(dev, EJ_WILL_FLUSH, offset, length);
}

void ej_dev_drop_cache(const struct ej_dev *dev, uint64_t offset, uint64_t length)
{
	hint(dev, EJ_MAY_HAVE_CHANGED, offset, length);
}
