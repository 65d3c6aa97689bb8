/* nbd_device.c - an NBD export as a device: for any thread, at any alignment. */
#include <pthread.h>

#include "base/bytes.h"
#include "device/containers.h"
#include "device/nbd_cache.h"

enum { AROUND_BYTES = 32 * EJ_KIB, AHEAD_STEP = 256 * EJ_KIB, AHEAD_BYTES = 8 * EJ_MIB };

struct remote {
	pthread_mutex_t lock;
	struct ej_nbd_cache cache;
	bool is_unflushed;
	uint64_t streak_start, streak_end, fetched_to; /* of reads that follow each other */
};

static struct remote *enter(const struct ej_dev *dev)
{
	struct remote *remote = dev->state;

	pthread_mutex_lock(&remote->lock);
	return remote;
}

static errcode_t leave(struct remote *remote, errcode_t err)
{
	pthread_mutex_unlock(&remote->lock);
	return err;
}

static uint64_t round_up(uint64_t value, uint64_t unit)
{
	return ej_div_up(value, unit) * unit;
}

/* Metadata has its kin close by, and a streak of reads is likely to go on for as long again. */
static errcode_t read_ahead(struct remote *remote, uint64_t offset, uint64_t length)
{
	const uint64_t start = offset / AROUND_BYTES * AROUND_BYTES;

	if (offset != remote->streak_end)
		remote->streak_start = remote->fetched_to = offset;
	remote->streak_end = offset + length;
	if (length < AROUND_BYTES &&
	    !ej_map_find(&remote->cache.places, offset / remote->cache.page_bytes))
		EJ_TRY(ej_nbd_cache_fetch(&remote->cache, start,
					  round_up(offset + length, AROUND_BYTES) - start));

	const uint64_t streak = offset - remote->streak_start;
	const uint64_t from = ej_max(offset, remote->fetched_to);
	const uint64_t to = round_up(remote->streak_end + ej_min(streak, AHEAD_BYTES), AHEAD_STEP);
	if (streak < AROUND_BYTES || to <= from)
		return 0;
	remote->fetched_to = to;
	return ej_nbd_cache_fetch(&remote->cache, from, to - from);
}

static errcode_t remote_read(const struct ej_dev *dev, uint64_t offset, void *data, size_t length)
{
	struct remote *remote = enter(dev);
	const errcode_t err = read_ahead(remote, offset, length);

	return leave(remote, err ? err : ej_nbd_cache_read(&remote->cache, offset, data, length));
}

/* Uses up `length` bytes of the parts. One without a base is zeroes. */
static void gather(uint8_t *data, size_t length, struct iovec **parts, const struct iovec *end)
{
	while (length && *parts < end) {
		struct iovec *part = *parts;
		const size_t step = ej_min(length, part->iov_len);

		if (part->iov_base) {
			memcpy(data, part->iov_base, step);
			part->iov_base = (uint8_t *)part->iov_base + step;
		} else {
			memset(data, 0, step);
		}
		part->iov_len -= step;
		*parts += !part->iov_len;
		data += step;
		length -= step;
	}
}

static errcode_t write_bytes(struct remote *remote, uint64_t offset, uint64_t length,
			     struct iovec *parts, size_t count)
{
	struct ej_nbd_cache *cache = &remote->cache;
	const uint64_t unit = cache->export.alignment;
	const struct iovec *end_of_parts = parts + count;

	remote->is_unflushed = true;
	for (uint64_t at = offset, stop; at < offset + length; at = stop) {
		const uint64_t start = at / unit * unit;

		stop = ej_min(offset + length, start + cache->request_bytes);

		const uint64_t end = ej_min(round_up(stop, unit), cache->export.size);
		uint8_t *data = malloc(end - start);
		errcode_t err = data ? ej_nbd_cache_read(cache, start, data, at - start) : ENOMEM;
		if (!err)
			err = ej_nbd_cache_read(cache, stop, data + (stop - start), end - stop);
		if (err) {
			free(data);
			return err;
		}
		gather(data + (at - start), stop - at, &parts, end_of_parts);
		EJ_TRY(ej_nbd_cache_write(cache, start, data, end - start));
	}
	return 0;
}

static errcode_t remote_write(const struct ej_dev *dev, uint64_t offset, struct iovec *parts,
			      size_t count)
{
	uint64_t length = 0;

	for (size_t i = 0; i < count; i++)
		length += parts[i].iov_len;
	if (!dev->writable)
		return EROFS;

	struct remote *remote = enter(dev);
	return leave(remote, write_bytes(remote, offset, length, parts, count));
}

static errcode_t find_hole(struct ej_nbd_cache *cache, uint64_t offset,
			   struct ej_data_or_hole *found)
{
	const uint64_t unit = cache->export.alignment;

	if (offset % unit)
		found->length = ej_min(found->length, unit - offset % unit);
	if (found->length < unit)
		return 0;
	found->length = ej_min(found->length / unit * unit, EJ_GIB);
	if (!cache->export.knows_holes)
		return 0;
	return ej_nbd_cache_run(cache, (struct ej_request){ .kind = EJ_NBD_STATUS,
							    .offset = offset,
							    .length = found->length,
							    .data = found });
}

static errcode_t remote_find_hole(const struct ej_dev *dev, uint64_t offset,
				  struct ej_data_or_hole *found)
{
	struct remote *remote = enter(dev);

	return leave(remote, find_hole(&remote->cache, offset, found));
}

/* Most formats can only zero by writing, which would make them grow: so holes are left alone. */
static errcode_t zero_bytes(struct remote *remote, uint64_t offset, uint64_t length)
{
	struct ej_nbd_cache *cache = &remote->cache;
	struct ej_data_or_hole found;

	for (uint64_t at = offset; at < offset + length; at += found.length) {
		found = (struct ej_data_or_hole){ offset + length - at, false };
		EJ_TRY(find_hole(cache, at, &found));
		if (found.is_hole)
			continue;
		if (!cache->export.can_zero || (at | found.length) % cache->export.alignment) {
			EJ_TRY(write_bytes(remote, at, found.length,
					   &(struct iovec){ NULL, found.length }, 1));
			continue;
		}
		found.length = ej_min(found.length, cache->export.largest_request /
							    cache->export.alignment *
							    cache->export.alignment);
		remote->is_unflushed = true;
		EJ_TRY(ej_nbd_cache_drop(cache, at, found.length));
		EJ_TRY(ej_nbd_cache_run(cache, (struct ej_request){ .kind = EJ_NBD_ZERO,
								    .offset = at,
								    .length = found.length }));
	}
	return 0;
}

static errcode_t remote_zero(const struct ej_dev *dev, uint64_t offset, uint64_t length)
{
	if (!dev->writable)
		return EROFS;

	struct remote *remote = enter(dev);
	return leave(remote, zero_bytes(remote, offset, length));
}

static errcode_t remote_flush(const struct ej_dev *dev)
{
	if (!dev->writable)
		return 0;

	struct remote *remote = enter(dev);
	remote->is_unflushed = false;
	return leave(remote,
		     ej_nbd_cache_run(&remote->cache, (struct ej_request){ .kind = EJ_NBD_FLUSH }));
}

static errcode_t remote_advise(const struct ej_dev *dev, enum ej_advice advice, uint64_t offset,
			       uint64_t length)
{
	if (advice != EJ_WILL_READ && advice != EJ_MAY_HAVE_CHANGED)
		return 0;

	struct remote *remote = enter(dev);
	return leave(remote, (advice == EJ_WILL_READ ? ej_nbd_cache_fetch : ej_nbd_cache_drop)(
				     &remote->cache, offset, length));
}

static errcode_t remote_close(struct ej_dev *dev)
{
	struct remote *remote = dev->state;
	/* A file keeps what was written to it, but a server that ends loses what is in its cache.
	 */
	const errcode_t err = remote->is_unflushed ? remote_flush(dev) : 0;

	ej_nbd_cache_end(&remote->cache);
	pthread_mutex_destroy(&remote->lock);
	free(remote);
	return err;
}

static errcode_t check_writable(const struct ej_export *export)
{
	if (export->is_read_only)
		return ej_fail(EROFS, "the NBD export is read-only; jreplay -o recovers a copy");
	if (!export->can_flush)
		return ej_fail(EROFS, "the NBD server cannot flush, so no write to it is safe; "
				      "jreplay -o recovers a copy");
	return 0;
}

errcode_t ej_nbd_attach(struct ej_dev *dev, int socket)
{
	static const struct ej_dev_ops ops = { remote_read,  remote_write,  remote_zero,
					       remote_flush, remote_advise, remote_find_hole,
					       remote_close };
	struct ej_export export;
	struct ej_link *link;

	EJ_TRY(ej_link_open(socket < 0 ? dev->path : NULL, socket, &export, &link));

	struct remote *remote = calloc(1, sizeof(*remote));
	if (!remote || ej_dev_push(dev, &ops, remote)) {
		ej_link_close(link);
		free(remote);
		return ENOMEM;
	}
	pthread_mutex_init(&remote->lock, NULL);
	remote->cache.link = link;
	remote->cache.export = export;
	remote->cache.path = dev->below->path;
	dev->size = export.size;
	dev->fd = -1;
	dev->is_remote = true;
	EJ_TRY(ej_nbd_cache_start(&remote->cache));
	return dev->writable ? check_writable(&export) : 0;
}
