#include "device/copy.h"

#include <limits.h>
#include <linux/fs.h>
#include <sys/ioctl.h>
#include <sys/stat.h>
#include <unistd.h>

#include "base/bytes.h"
#include "base/runs.h"

enum { CHUNK_BYTES = 1024 * 1024, HOLE_BYTES = 4096 };

struct copy {
	struct ej_dev from; /* with its window on the whole file */
	struct ej_dev *to;
	ej_runs chunks;
};

static errcode_t find_data(struct copy *copy)
{
	const uint64_t size = copy->from.size;

	for (uint64_t at = 0; at < size;) {
		const off_t data = lseek(copy->from.fd, (off_t)at, SEEK_DATA);
		const off_t hole = data < 0 ? -1 : lseek(copy->from.fd, data, SEEK_HOLE);

		if (data < 0 && errno == ENXIO)
			break;

		/* Where holes cannot be asked for, all the rest is read. */
		const uint64_t end = hole < 0 ? size : ej_min((uint64_t)hole, size);
		for (at = data < 0 ? at : (uint64_t)data; at < end; at += CHUNK_BYTES)
			EJ_TRY(EJ_PUSH(&copy->chunks,
				       (struct ej_run){ at, ej_min(CHUNK_BYTES, end - at) }));
		at = end;
	}
	return 0;
}

static errcode_t copy_chunk(void *context, size_t index, uint8_t *data)
{
	const struct copy *copy = context;
	const struct ej_run chunk = copy->chunks.items[index];

	EJ_TRY(ej_dev_read(&copy->from, chunk.start, data, chunk.count));
	for (uint64_t start = 0, end = 0; start < chunk.count; start = end + HOLE_BYTES) {
		for (end = start; end < chunk.count; end += HOLE_BYTES)
			if (ej_is_zero(data + end, ej_min(HOLE_BYTES, chunk.count - end)))
				break;
		EJ_TRY(ej_dev_write(copy->to, chunk.start + start, data + start,
				    ej_min(end, chunk.count) - start));
	}
	return 0;
}

errcode_t ej_dev_copy(const struct ej_dev *from, struct ej_dev *to,
		      const struct ej_progress *progress)
{
	const off_t size = lseek(from->fd, 0, SEEK_END);
	struct copy copy = { .from = *from, .to = to };

	if (size < 0)
		return ej_fail_errno("cannot measure %s", from->path);
	copy.from.offset = 0;
	copy.from.size = (uint64_t)size;
	EJ_TRY(ej_dev_resize(to, copy.from.size));
	if (!ioctl(to->fd, FICLONE, from->fd))
		return 0;

	errcode_t err = find_data(&copy);
	if (!err)
		err = ej_run_jobs(&(struct ej_jobs){ copy.chunks.count, copy_chunk, &copy,
						     CHUNK_BYTES, progress, "copying" });
	free(copy.chunks.items);
	return err;
}

static errcode_t copy_chunk_changes(const struct ej_dev *from, struct ej_dev *to, uint64_t start,
				    uint8_t *wanted, uint8_t *found)
{
	const size_t length = ej_min(CHUNK_BYTES, to->size - start);

	EJ_TRY(ej_dev_read(from, start, wanted, length));
	EJ_TRY(ej_dev_read(to, start, found, length));
	for (size_t at = 0; at < length; at += EJ_KIB) {
		const size_t unit = ej_min(EJ_KIB, length - at);

		if (memcmp(wanted + at, found + at, unit) != 0)
			EJ_TRY(ej_dev_write(to, start + at, wanted + at, unit));
	}
	return 0;
}

errcode_t ej_dev_copy_changes(const struct ej_dev *from, struct ej_dev *to)
{
	uint8_t *data = malloc(2 * (size_t)CHUNK_BYTES);
	errcode_t err = data ? 0 : ENOMEM;

	for (uint64_t start = 0; !err && start < to->size; start += CHUNK_BYTES)
		err = copy_chunk_changes(from, to, start, data, data + CHUNK_BYTES);
	free(data);
	return err;
}

errcode_t ej_dev_create_temporary(const char *prefix, enum ej_access access, struct ej_dev **dev)
{
	char path[PATH_MAX];

	ej_format(path, sizeof(path), "%s.XXXXXX", prefix);

	const int fd = mkstemp(path);
	if (fd < 0)
		return ej_fail_errno("cannot create %s", prefix);
	close(fd);

	const errcode_t err = ej_dev_open(path, access, dev);
	if (err)
		unlink(path);
	return err;
}

errcode_t ej_dev_clone(const struct ej_dev *from, const char *prefix,
		       const struct ej_progress *progress, struct ej_dev **out)
{
	struct ej_dev *dev = NULL;

	EJ_TRY(ej_dev_create_temporary(prefix, EJ_WRITE, &dev));

	errcode_t err = ej_dev_copy(from, dev, progress);
	if (!err)
		err = ej_dev_narrow(dev, from->offset, from->size);
	if (err)
		ej_dev_discard(dev);
	else
		*out = dev;
	return err;
}

void ej_dev_discard(struct ej_dev *dev)
{
	if (dev)
		unlink(dev->path);
	ej_dev_close(dev);
}

const char *ej_temporary_folder(void)
{
	const char *folder = getenv("TMPDIR");

	if (folder && *folder)
		return folder;
	return access("/var/tmp", W_OK) ? "/tmp" : "/var/tmp";
}
