/*
 * device.h - all I/O on images.
 *
 * A device is a window on a file or block device, and nothing is written outside it. The disk
 * model: a flush makes earlier writes durable; of the 1 KiB units written since, any may survive.
 */
#ifndef EJ_DEVICE_DEVICE_H
#define EJ_DEVICE_DEVICE_H

#include <sys/stat.h>
#include <sys/uio.h>

#include "base/error.h"

enum ej_access {
	EJ_READ,	/* and keep writers out */
	EJ_READ_SHARED, /* even while something else writes */
	EJ_WRITE,
	EJ_SCRATCH, /* write to a private copy, which needs neither locks nor flushes */
};

/* Watches a device's writes. Offsets are within the window. Any function may be NULL. */
struct ej_tap {
	/* A write to this range is coming. */
	errcode_t (*announce)(struct ej_tap *tap, uint64_t offset, uint64_t length);
	errcode_t (*before_write)(struct ej_tap *tap, uint64_t offset, uint64_t length);
	/* `data` is NULL for zeroes. */
	errcode_t (*after_write)(struct ej_tap *tap, uint64_t offset, const void *data,
				 uint64_t length);
	errcode_t (*before_flush)(struct ej_tap *tap);
	/* Frees the tap. */
	errcode_t (*close)(struct ej_tap *tap);
};

struct ej_dev {
	int fd;
	int exclusive_fd; /* keeps a block device from being mounted, or is -1 */
	char *path;
	uint64_t offset; /* of the window in the file */
	uint64_t size;	 /* of the window */
	bool writable;
	bool is_scratch;
	bool is_block_device;
	dev_t device_number; /* of a block device, or 0 */
	dev_t host_device;
	ino_t host_inode;
	struct ej_tap *tap;
};

/* Opens and locks the whole file. EJ_ET_IN_USE if that would not be safe. */
errcode_t ej_dev_open(const char *path, enum ej_access access, struct ej_dev **dev);
/* Makes a new, empty file, or takes an empty one. The name is durable on return. */
errcode_t ej_dev_create(const char *path, struct ej_dev **dev_out);
/* Does not flush. Accepts NULL. */
errcode_t ej_dev_close(struct ej_dev *dev);
errcode_t ej_dev_close_tap(struct ej_dev *dev);
bool ej_dev_is_file(const struct ej_dev *dev, const struct stat *status);

/* Shrinks the window to at most `size` bytes from `offset`. */
errcode_t ej_dev_narrow(struct ej_dev *dev, uint64_t offset, uint64_t size);
/* Only for files that we made. */
errcode_t ej_dev_resize(struct ej_dev *dev, uint64_t size);

errcode_t ej_dev_read(const struct ej_dev *dev, uint64_t offset, void *data, size_t length);
errcode_t ej_dev_write(struct ej_dev *dev, uint64_t offset, const void *data, size_t length);
/* Only for files that we made. */
errcode_t ej_dev_append(struct ej_dev *dev, const void *data, size_t length);
/* Uses `parts` up. */
errcode_t ej_dev_writev(struct ej_dev *dev, uint64_t offset, struct iovec *parts, size_t count);
/* Leaves a hole where the file's own filesystem can. */
errcode_t ej_dev_zero(struct ej_dev *dev, uint64_t offset, uint64_t length);
errcode_t ej_dev_flush(struct ej_dev *dev);
/* What precedes every write: it must lie in the window, and the tap must let it pass. */
errcode_t ej_dev_admit_write(struct ej_dev *dev, uint64_t offset, uint64_t length);
/* Lets a tap prepare for many writes at once. */
errcode_t ej_dev_announce(struct ej_dev *dev, uint64_t offset, uint64_t length);

/* Hints, which promise nothing. There is no read-ahead but this. */
void ej_dev_prefetch(const struct ej_dev *dev, uint64_t offset, uint64_t length);
void ej_dev_start_writeback(const struct ej_dev *dev, uint64_t offset, uint64_t length);

/* Fails unless `path` is free for a new file: missing, or empty. */
errcode_t ej_check_name_is_free(const char *path);
/* Makes a file's name durable. */
errcode_t ej_flush_folder_of(const char *path);

#endif
