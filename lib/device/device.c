#include "device/device.h"

#include <fcntl.h>
#include <inttypes.h>
#include <libgen.h>
#include <limits.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <unistd.h>

#include "base/bytes.h"
#include "device/claim.h"

static errcode_t measure(struct ej_dev *dev)
{
	struct stat status;

	if (fstat(dev->fd, &status))
		return ej_fail_errno("cannot open");
	if (!S_ISREG(status.st_mode) && !S_ISBLK(status.st_mode))
		return ej_fail(EJ_ET_NOT_EXT, "is %s; name an image file or a block device",
			       S_ISDIR(status.st_mode) ? "a directory"
						       : "a pipe or other special file");
	dev->is_block_device = S_ISBLK(status.st_mode);
	dev->host_device = status.st_dev;
	dev->host_inode = status.st_ino;
	dev->device_number = dev->is_block_device ? status.st_rdev : 0;

	const off_t size = lseek(dev->fd, 0, SEEK_END);
	if (size < 0 || fcntl(dev->fd, F_SETFL, 0))
		return ej_fail_errno("cannot open");
	dev->size = (uint64_t)size;
	/* The kernel's read-ahead would fill the cache with megabytes of a sparse image's holes. */
	posix_fadvise(dev->fd, 0, 0, POSIX_FADV_RANDOM);
	return 0;
}

static errcode_t open_file(const char *path, enum ej_access access, int flags, struct ej_dev **out)
{
	struct ej_dev *dev = calloc(1, sizeof(*dev));
	errcode_t err = 0;

	if (!dev)
		return ENOMEM;
	dev->is_scratch = access == EJ_SCRATCH;
	dev->writable = access == EJ_WRITE || dev->is_scratch;
	dev->exclusive_fd = -1;
	dev->path = strdup(path);
	/* Without O_NONBLOCK, opening a pipe would wait for its other end. */
	dev->fd = open(path, flags | O_CLOEXEC | O_NONBLOCK | (dev->writable ? O_RDWR : O_RDONLY),
		       0666);
	if (dev->fd < 0)
		err = ej_fail_errno(dev->writable ? "cannot open for writing" : "cannot open");
	else
		err = dev->path ? measure(dev) : ENOMEM;
	if (!err && access != EJ_READ_SHARED && !dev->is_scratch)
		err = ej_claim(dev);
	if (err) {
		ej_dev_close(dev);
		return err;
	}
	*out = dev;
	return 0;
}

errcode_t ej_dev_open(const char *path, enum ej_access access, struct ej_dev **dev)
{
	return open_file(path, access, 0, dev);
}

errcode_t ej_check_name_is_free(const char *path)
{
	struct stat status;

	if (!lstat(path, &status) && (!S_ISREG(status.st_mode) || status.st_size))
		return ej_fail(EEXIST, "%s exists; remove it, or choose another name", path);
	return 0;
}

errcode_t ej_dev_create(const char *path, struct ej_dev **out)
{
	struct ej_dev *dev = NULL;

	EJ_TRY(ej_check_name_is_free(path));
	errcode_t err = open_file(path, EJ_WRITE, O_CREAT, &dev);

	if (err)
		return ej_fail_in(err, "%s", path);
	/* Only now is it locked. */
	err = ej_check_name_is_free(path);
	if (!err)
		err = ej_flush_folder_of(path);
	if (err) {
		ej_dev_close(dev);
		return err;
	}
	*out = dev;
	return 0;
}

errcode_t ej_dev_close_tap(struct ej_dev *dev)
{
	struct ej_tap *tap = dev->tap;

	dev->tap = NULL;
	return tap && tap->close ? tap->close(tap) : 0;
}

errcode_t ej_dev_close(struct ej_dev *dev)
{
	if (!dev)
		return 0;

	errcode_t err = ej_dev_close_tap(dev);
	if (dev->fd >= 0 && close(dev->fd) && dev->writable && !err)
		err = ej_fail_errno("cannot close %s", dev->path);
	ej_claim_release_device(dev);
	free(dev->path);
	free(dev);
	return err;
}

bool ej_dev_is_file(const struct ej_dev *dev, const struct stat *status)
{
	if (dev->is_block_device)
		return S_ISBLK(status->st_mode) && dev->device_number == status->st_rdev;
	return dev->host_device == status->st_dev && dev->host_inode == status->st_ino;
}

errcode_t ej_dev_narrow(struct ej_dev *dev, uint64_t offset, uint64_t size)
{
	if (offset > dev->size)
		return ej_fail(EJ_ET_SHORT_IMAGE,
			       "offset %" PRIu64 " lies beyond the file's %" PRIu64 " bytes",
			       offset, dev->size);
	dev->offset += offset;
	dev->size = ej_min(size, dev->size - offset);
	return 0;
}

errcode_t ej_dev_resize(struct ej_dev *dev, uint64_t size)
{
	if (ftruncate(dev->fd, (off_t)size))
		return ej_fail_errno("cannot make %s %" PRIu64 " bytes long", dev->path, size);
	dev->size = size;
	return 0;
}

static errcode_t check_window(const struct ej_dev *dev, uint64_t offset, uint64_t length)
{
	if (offset > dev->size || length > dev->size - offset)
		return ej_fail(EJ_ET_SHORT_IMAGE,
			       "byte %" PRIu64 " is needed, but %s ends after %" PRIu64 " bytes",
			       offset + length - 1, dev->path, dev->size);
	return 0;
}

errcode_t ej_dev_read(const struct ej_dev *dev, uint64_t offset, void *data, size_t length)
{
	EJ_TRY(check_window(dev, offset, length));
	for (size_t done = 0; done < length;) {
		const uint64_t at = dev->offset + offset + done;
		const ssize_t got =
			pread(dev->fd, (uint8_t *)data + done, length - done, (off_t)at);

		if (got > 0)
			done += (size_t)got;
		else if (!got)
			return ej_fail(EJ_ET_SHORT_IMAGE, "%s has shrunk to %" PRIu64 " bytes",
				       dev->path, at);
		else if (errno != EINTR)
			return ej_fail_errno("cannot read %s at byte %" PRIu64, dev->path, at);
	}
	return 0;
}

errcode_t ej_dev_admit_write(struct ej_dev *dev, uint64_t offset, uint64_t length)
{
	EJ_TRY(check_window(dev, offset, length));
	return dev->tap && dev->tap->before_write ? dev->tap->before_write(dev->tap, offset, length)
						  : 0;
}

static bool is_watched(const struct ej_dev *dev)
{
	return dev->tap && dev->tap->after_write;
}

static errcode_t write_parts(struct ej_dev *dev, uint64_t offset, struct iovec *parts, size_t count)
{
	uint64_t at = dev->offset + offset;

	while (count) {
		const ssize_t wrote =
			count == 1
				? pwrite(dev->fd, parts->iov_base, parts->iov_len, (off_t)at)
				: pwritev(dev->fd, parts, (int)ej_min(count, IOV_MAX), (off_t)at);

		if (wrote < 0 && errno == EINTR)
			continue;
		if (!wrote)
			errno = EIO;
		if (wrote <= 0)
			return ej_fail_errno("cannot write %s at byte %" PRIu64, dev->path, at);

		size_t left = (size_t)wrote;
		at += left;
		for (; count && left >= parts->iov_len; parts++, count--)
			left -= parts->iov_len;
		if (count) {
			parts->iov_base = (uint8_t *)parts->iov_base + left;
			parts->iov_len -= left;
		}
	}
	return 0;
}

errcode_t ej_dev_writev(struct ej_dev *dev, uint64_t offset, struct iovec *parts, size_t count)
{
	uint64_t length = 0;

	for (size_t i = 0; i < count; i++)
		length += parts[i].iov_len;
	if (!length)
		return 0;
	EJ_TRY(ej_dev_admit_write(dev, offset, length));
	if (!is_watched(dev))
		return write_parts(dev, offset, parts, count);
	for (size_t i = 0; i < count; i++) {
		const struct iovec part = parts[i];

		EJ_TRY(write_parts(dev, offset, &parts[i], 1));
		EJ_TRY(dev->tap->after_write(dev->tap, offset, part.iov_base, part.iov_len));
		offset += part.iov_len;
	}
	return 0;
}

errcode_t ej_dev_write(struct ej_dev *dev, uint64_t offset, const void *data, size_t length)
{
	return ej_dev_writev(dev, offset, &(struct iovec){ (void *)data, length }, 1);
}

static errcode_t write_zeroes(struct ej_dev *dev, uint64_t offset, uint64_t length)
{
	static uint8_t zeroes[256 * EJ_KIB];

	if (!fallocate(dev->fd, FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE,
		       (off_t)(dev->offset + offset), (off_t)length))
		return 0;
	if (errno != EOPNOTSUPP && errno != ENOSYS && errno != EINVAL && errno != EINTR)
		return ej_fail_errno("cannot zero %s at byte %" PRIu64, dev->path,
				     dev->offset + offset);
	for (uint64_t done = 0; done < length; done += sizeof(zeroes)) {
		struct iovec part = { zeroes, ej_min(sizeof(zeroes), length - done) };

		EJ_TRY(write_parts(dev, offset + done, &part, 1));
	}
	return 0;
}

errcode_t ej_dev_zero(struct ej_dev *dev, uint64_t offset, uint64_t length)
{
	EJ_TRY(ej_dev_admit_write(dev, offset, length));
	EJ_TRY(write_zeroes(dev, offset, length));
	return is_watched(dev) ? dev->tap->after_write(dev->tap, offset, NULL, length) : 0;
}

errcode_t ej_dev_flush(struct ej_dev *dev)
{
	if (dev->tap && dev->tap->before_flush)
		EJ_TRY(dev->tap->before_flush(dev->tap));
	while (!dev->is_scratch && fdatasync(dev->fd))
		if (errno != EINTR)
			return ej_fail_errno("cannot flush %s", dev->path);
	return 0;
}

errcode_t ej_dev_append(struct ej_dev *dev, const void *data, size_t length)
{
	dev->size += length;
	return ej_dev_write(dev, dev->size - length, data, length);
}

errcode_t ej_dev_announce(struct ej_dev *dev, uint64_t offset, uint64_t length)
{
	return dev->tap && dev->tap->announce ? dev->tap->announce(dev->tap, offset, length) : 0;
}

void ej_dev_prefetch(const struct ej_dev *dev, uint64_t offset, uint64_t length)
{
	const off_t end = (off_t)(dev->offset + offset + length);
	const off_t data = lseek(dev->fd, end - (off_t)length, SEEK_DATA);
	const off_t start = data < 0 ? end - (off_t)length : data;
	uint8_t byte;

	/* The hint is not free: it is not worth giving for a hole,
	 * or for what seems to be cached. */
	if ((data < 0 && errno == ENXIO) || start >= end ||
	    preadv2(dev->fd, &(struct iovec){ &byte, 1 }, 1, start, RWF_NOWAIT) == 1)
		return;
	posix_fadvise(dev->fd, start, end - start, POSIX_FADV_WILLNEED);
}

void ej_dev_start_writeback(const struct ej_dev *dev, uint64_t offset, uint64_t length)
{
	/* A failed write is still reported by the next flush. */
	sync_file_range(dev->fd, (off_t)(dev->offset + offset), (off_t)length,
			SYNC_FILE_RANGE_WRITE);
}

errcode_t ej_flush_folder_of(const char *path)
{
	char copy[PATH_MAX];
	errcode_t err = 0;

	ej_format(copy, sizeof(copy), "%s", path);

	const int fd = open(dirname(copy), O_RDONLY | O_DIRECTORY | O_CLOEXEC);
	/* Some folders cannot be read, and some filesystems cannot flush one. */
	if (fd < 0 ? errno != EACCES : fsync(fd) && errno != EINVAL)
		err = ej_fail_errno("cannot flush the folder of %s", path);
	if (fd >= 0)
		close(fd);
	return err;
}
