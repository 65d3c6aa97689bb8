/*
 * device.h - all I/O on images: a run of bytes behind a table of operations.
 *
 * Files, servers, parts of a disk, undo files and recording are each one table, and they stack.
 * Nothing is written outside a device. The disk model: a flush makes earlier writes durable; of the
 * 1 KiB units written since, any may survive.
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

enum ej_advice {
	EJ_WILL_READ,
	EJ_WILL_WRITE,
	EJ_OTHER_WRITES_NOW, /* another program, past all layers */
	EJ_WILL_FLUSH,
	EJ_MAY_HAVE_CHANGED,
};

/* The start of a range: all zeroes, or maybe not. */
struct ej_data_or_hole {
	uint64_t length;
	bool is_hole;
};

struct ej_dev;

/* Ranges are not empty, and lie inside the device. What is NULL is left to the device below. */
struct ej_dev_ops {
	errcode_t (*read)(const struct ej_dev *dev, uint64_t offset, void *data, size_t length);
	errcode_t (*write)(const struct ej_dev *dev, uint64_t offset, struct iovec *parts,
			   size_t count);
	errcode_t (*zero)(const struct ej_dev *dev, uint64_t offset, uint64_t length);
	errcode_t (*flush)(const struct ej_dev *dev);
	errcode_t (*advise)(const struct ej_dev *dev, enum ej_advice advice, uint64_t offset,
			    uint64_t length);
	/* Shortens *found, which comes as all data. */
	errcode_t (*find_hole)(const struct ej_dev *dev, uint64_t offset,
			       struct ej_data_or_hole *found);
	/* Frees the state. The device below is closed afterwards. */
	errcode_t (*close)(struct ej_dev *dev);
};

struct ej_dev {
	const struct ej_dev_ops *ops;
	void *state;
	struct ej_dev *below; /* or NULL */
	uint32_t users;

	char *path;
	uint64_t size;
	bool writable;
	bool is_scratch;
	bool is_remote; /* each read waits for a server, unless it was prefetched */

	struct ej_dev *disk;	/* of which this is a part, or NULL */
	uint64_t start_on_disk; /* of the part's first byte */
	bool is_scattered;	/* the part is not one run of the disk */
	uint64_t offset;	/* of that run, or 0 */
	int fd; /* of the file that has the bytes as they are, from `offset` on, or -1 */

	/* Of the file that was named. */
	bool is_block_device;
	dev_t device_number; /* of a block device, or 0 */
	dev_t host_device;
	ino_t host_inode;
};

/* Does not flush. Accepts NULL. */
errcode_t ej_dev_close(struct ej_dev *dev);
/* Adds a user, who has to close it too. */
struct ej_dev *ej_dev_share(struct ej_dev *dev);
bool ej_dev_is_file(const struct ej_dev *dev, const struct stat *status);
/* The disk that it is a part of, or else itself. */
struct ej_dev *ej_dev_disk(struct ej_dev *dev);

errcode_t ej_dev_read(const struct ej_dev *dev, uint64_t offset, void *data, size_t length);
errcode_t ej_dev_write(struct ej_dev *dev, uint64_t offset, const void *data, size_t length);
/* Uses `parts` up. */
errcode_t ej_dev_writev(struct ej_dev *dev, uint64_t offset, struct iovec *parts, size_t count);
/* Leaves a hole where the file's own filesystem can. */
errcode_t ej_dev_zero(struct ej_dev *dev, uint64_t offset, uint64_t length);
errcode_t ej_dev_flush(struct ej_dev *dev);
errcode_t ej_dev_find_hole(const struct ej_dev *dev, uint64_t offset, uint64_t length,
			   struct ej_data_or_hole *found);
errcode_t ej_dev_advise(const struct ej_dev *dev, enum ej_advice advice, uint64_t offset,
			uint64_t length);
/* Lets an undo file prepare for many writes at once. */
errcode_t ej_dev_announce(struct ej_dev *dev, uint64_t offset, uint64_t length);
/* Hints, which promise nothing. Files have no read-ahead but this. */
void ej_dev_prefetch(const struct ej_dev *dev, uint64_t offset, uint64_t length);
void ej_dev_start_writeback(const struct ej_dev *dev, uint64_t offset, uint64_t length);
/* The next read shows what another machine has written. */
void ej_dev_drop_cache(const struct ej_dev *dev, uint64_t offset, uint64_t length);

/* For implementations: a device that is described as `like` is, with nothing below it. */
errcode_t ej_dev_new(const struct ej_dev *like, const struct ej_dev_ops *ops, void *state,
		     struct ej_dev **dev_out);
/* Puts a layer on top, in place, so that all who hold `dev` pass through it. Not thread-safe. */
errcode_t ej_dev_push(struct ej_dev *dev, const struct ej_dev_ops *ops, void *state);
/* Takes the top layer off again, without closing it. */
void ej_dev_pop(struct ej_dev *dev);
/* The topmost layer with this table, or NULL. */
struct ej_dev *ej_dev_layer(struct ej_dev *dev, const struct ej_dev_ops *ops);

/* Files, as they are. This opens and locks one. EJ_ET_IN_USE if that would not be safe. */
errcode_t ej_dev_open(const char *path, enum ej_access access, struct ej_dev **dev);
/* Makes a new, empty file, or takes an empty one. The name is durable on return. */
errcode_t ej_dev_create(const char *path, struct ej_dev **dev_out);
/* These two are only for files that we made. */
errcode_t ej_dev_resize(struct ej_dev *dev, uint64_t size);
errcode_t ej_dev_append(struct ej_dev *dev, const void *data, size_t length);
bool ej_dev_can_resize(const struct ej_dev *dev);
/* Whether to keep the block device at the bottom, if it is written, from being mounted. */
errcode_t ej_dev_set_exclusive(struct ej_dev *dev, bool exclusive);
/* Fails unless `path` is free for a new file: missing, or empty. */
errcode_t ej_check_name_is_free(const char *path);
/* Makes a file's name durable. */
errcode_t ej_flush_folder_of(const char *path);

#endif
