/* file_device.c - a file or block device, as it is. */
#include <fcntl.h>
#include <inttypes.h>
#include <libgen.h>
#include <limits.h>
#include <stdlib.h>
#include <unistd.h>

#include "base/bytes.h"
#include "device/claim.h"

/* The kernel's cache drops only whole folios, which are at most this large. */
enum { FOLIO_BYTES = 2 * EJ_MIB };

struct file {
	int exclusive_fd; /* keeps a block device from being mounted, or is -1 */
};

static errcode_t file_read(const struct ej_dev *dev, uint64_t offset, void *data, size_t length)
{
	for (size_t done = 0; done < length;) {
		const uint64_t at = offset + done;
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

static errcode_t file_write(const struct ej_dev *dev, uint64_t at, struct iovec *parts,
			    size_t count)
{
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

static errcode_t file_zero(const struct ej_dev *dev, uint64_t offset, uint64_t length)
{
	static uint8_t zeroes[256 * EJ_KIB];

	if (!fallocate(dev->fd, FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE, (off_t)offset,
		       (off_t)length))
		return 0;
	if (errno != EOPNOTSUPP && errno != ENOSYS && errno != EINVAL && errno != EINTR)
		return ej_fail_errno("cannot zero %s at byte %" PRIu64, dev->path, offset);
	for (uint64_t done = 0; done < length; done += sizeof(zeroes)) {
		struct iovec part = { zeroes, ej_min(sizeof(zeroes), length - done) };

		EJ_TRY(file_write(dev, offset + done, &part, 1));
	}
	return 0;
}

static errcode_t file_flush(const struct ej_dev *dev)
{
	while (!dev->is_scratch && fdatasync(dev->fd))
		if (errno != EINTR)
			return ej_fail_errno("cannot flush %s", dev->path);
	return 0;
}

static void prefetch(const struct ej_dev *dev, uint64_t offset, uint64_t length)
{
	const off_t end = (off_t)(offset + length);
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

static errcode_t file_advise(const struct ej_dev *dev, enum ej_advice advice, uint64_t offset,
			     uint64_t length)
{
	if (advice == EJ_WILL_READ)
		prefetch(dev, offset, length);
	else if (advice == EJ_WILL_FLUSH) /* a failed write is still reported by the flush */
		sync_file_range(dev->fd, (off_t)offset, (off_t)length, SYNC_FILE_RANGE_WRITE);
	else if (advice == EJ_MAY_HAVE_CHANGED)
		posix_fadvise(dev->fd, (off_t)(offset / FOLIO_BYTES * FOLIO_BYTES),
			      (off_t)(ej_div_up(offset % FOLIO_BYTES + length, FOLIO_BYTES) *
				      FOLIO_BYTES),
			      POSIX_FADV_DONTNEED);
	return 0;
}

/* Where holes cannot be asked for, all is data. */
static errcode_t file_find_hole(const struct ej_dev *dev, uint64_t offset,
				struct ej_data_or_hole *found)
{
	off_t end = lseek(dev->fd, (off_t)offset, SEEK_DATA);

	found->is_hole = end < 0 ? errno == ENXIO : end > (off_t)offset;
	if (end == (off_t)offset)
		end = lseek(dev->fd, end, SEEK_HOLE);
	if (end > (off_t)offset)
		found->length = ej_min(found->length, (uint64_t)end - offset);
	return 0;
}

static errcode_t file_close(struct ej_dev *dev)
{
	const errcode_t err = dev->fd >= 0 && close(dev->fd) && dev->writable
				      ? ej_fail_errno("cannot close %s", dev->path)
				      : 0;

	ej_dev_set_exclusive(dev, false);
	free(dev->state);
	return err;
}

static const struct ej_dev_ops file_ops = { file_read,	 file_write,	 file_zero, file_flush,
					    file_advise, file_find_hole, file_close };

errcode_t ej_dev_set_exclusive(struct ej_dev *dev, bool exclusive)
{
	const struct ej_dev *bottom = ej_dev_layer(dev, &file_ops);
	struct file *file = bottom ? bottom->state : NULL;

	if (!file || !bottom->is_block_device || !bottom->writable ||
	    exclusive == (file->exclusive_fd >= 0))
		return 0;
	if (exclusive)
		return ej_claim_device(bottom, &file->exclusive_fd);
	close(file->exclusive_fd);
	file->exclusive_fd = -1;
	return 0;
}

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
	const struct ej_dev like = { .path = (char *)path,
				     .writable = access == EJ_WRITE || access == EJ_SCRATCH,
				     .is_scratch = access == EJ_SCRATCH };
	struct file *file = malloc(sizeof(*file));
	struct ej_dev *dev = NULL;

	if (!file || ej_dev_new(&like, &file_ops, file, &dev)) {
		free(file);
		return ENOMEM;
	}
	file->exclusive_fd = -1;
	/* Without O_NONBLOCK, opening a pipe would wait for its other end. */
	dev->fd = open(path, flags | O_CLOEXEC | O_NONBLOCK | (dev->writable ? O_RDWR : O_RDONLY),
		       0666);

	errcode_t err = dev->fd < 0 ? ej_fail_errno(dev->writable ? "cannot open for writing"
								  : "cannot open")
				    : measure(dev);
	if (!err && (access == EJ_READ || access == EJ_WRITE))
		err = ej_claim(dev);
	if (!err && access == EJ_WRITE)
		err = ej_dev_set_exclusive(dev, true);
	if (err)
		ej_dev_close(dev);
	else
		*out = dev;
	return err;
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

bool ej_dev_can_resize(const struct ej_dev *dev)
{
	return dev->ops == &file_ops && !dev->is_block_device;
}

errcode_t ej_dev_resize(struct ej_dev *dev, uint64_t size)
{
	if (ftruncate(dev->fd, (off_t)size))
		return ej_fail_errno("cannot make %s %" PRIu64 " bytes long", dev->path, size);
	dev->size = size;
	return 0;
}

errcode_t ej_dev_append(struct ej_dev *dev, const void *data, size_t length)
{
	dev->size += length;
	return ej_dev_write(dev, dev->size - length, data, length);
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
