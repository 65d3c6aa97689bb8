#include "device/copy.h"

#include <limits.h>
#include <linux/fs.h>
#include <sys/ioctl.h>
#include <unistd.h>

#include "base/bytes.h"
#include "base/runs.h"
#include "format/ext.h"

enum { CHUNK_BYTES = 1024 * 1024, CHUNKS_AHEAD = 8, HOLE_BYTES = 4096 };

struct copy {
	const struct ej_dev *from;
	struct ej_dev *to;
	ej_runs chunks;
};

/* Adds the runs of bytes that are no holes, in whole units of the disk model. */
static errcode_t find_data(const struct ej_dev *dev, ej_runs *data)
{
	struct ej_data_or_hole found;

	for (uint64_t at = 0; at < dev->size; at += found.length) {
		const uint64_t start = at / EJ_KIB * EJ_KIB;

		EJ_TRY(ej_check_interrupt());
		EJ_TRY(ej_dev_find_hole(dev, at, dev->size - at, &found));
		if (!found.is_hole)
			EJ_TRY(ej_runs_add(
				data, start,
				ej_min(ej_div_up(at + found.length, EJ_KIB) * EJ_KIB, dev->size) -
					start));
	}
	return 0;
}

/* Covers all that is data in `from`, or in `also` unless that is NULL. */
static errcode_t cut_chunks(struct copy *copy, const struct ej_dev *also)
{
	ej_runs data = { 0 };
	errcode_t err = find_data(copy->from, &data);

	if (!err && also)
		err = find_data(also, &data);
	ej_runs_normalize(&data);
	for (size_t i = 0; i < data.count; i++)
		for (uint64_t done = 0; !err && done < data.items[i].count; done += CHUNK_BYTES)
			err = EJ_PUSH(
				&copy->chunks,
				(struct ej_run){ data.items[i].start + done,
						 ej_min(CHUNK_BYTES, data.items[i].count - done) });
	free(data.items);
	return err;
}

static errcode_t copy_chunk(void *context, size_t index, uint8_t *data)
{
	const struct copy *copy = context;
	const struct ej_run chunk = copy->chunks.items[index];

	if (copy->from->is_remote && index + CHUNKS_AHEAD < copy->chunks.count)
		ej_dev_prefetch(copy->from, copy->chunks.items[index + CHUNKS_AHEAD].start,
				copy->chunks.items[index + CHUNKS_AHEAD].count);
	EJ_TRY(ej_dev_read(copy->from, chunk.start, data, chunk.count));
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
	struct file_clone_range all = { from->fd, from->offset, from->size, 0 };
	struct copy copy = { .from = from, .to = to };

	EJ_TRY(ej_dev_resize(to, from->size));
	if (from->fd >= 0 && from->size && !ioctl(to->fd, FICLONERANGE, &all))
		return 0;

	errcode_t err = cut_chunks(&copy, NULL);
	if (!err)
		err = ej_run_jobs(&(struct ej_jobs){ copy.chunks.count, copy_chunk, &copy,
						     CHUNK_BYTES, progress, "copying" });
	free(copy.chunks.items);
	return err;
}

static errcode_t find_changes(const struct copy *copy, uint64_t spared, uint8_t *buffer,
			      ej_runs *changes)
{
	for (size_t i = 0; i < copy->chunks.count; i++) {
		const struct ej_run chunk = copy->chunks.items[i];

		EJ_TRY(ej_check_interrupt());
		EJ_TRY(ej_dev_read(copy->from, chunk.start, buffer, chunk.count));
		EJ_TRY(ej_dev_read(copy->to, chunk.start, buffer + CHUNK_BYTES, chunk.count));
		for (size_t at = 0; at < chunk.count; at += EJ_KIB) {
			const size_t unit = ej_min(EJ_KIB, chunk.count - at);

			if (memcmp(buffer + at, buffer + CHUNK_BYTES + at, unit) == 0 ||
			    (spared && chunk.start + at == spared))
				continue;
			EJ_TRY(ej_dev_announce(copy->to, chunk.start + at, unit));
			if (chunk.start + at != SUPERBLOCK_OFFSET)
				EJ_TRY(ej_runs_add(changes, chunk.start + at, unit));
		}
	}
	return 0;
}

static errcode_t write_back(const struct copy *copy, struct ej_run run, uint8_t *buffer)
{
	for (uint64_t at = run.start; at < run.start + run.count; at += CHUNK_BYTES) {
		const size_t length = ej_min(CHUNK_BYTES, run.start + run.count - at);

		EJ_TRY(ej_dev_read(copy->from, at, buffer, length));
		EJ_TRY(ej_dev_write(copy->to, at, buffer, length));
	}
	return 0;
}

static errcode_t mark_for_check(struct ej_dev *dev)
{
	struct ext2_super_block super;

	EJ_TRY(ej_dev_read(dev, SUPERBLOCK_OFFSET, &super, sizeof(super)));
	if (super.s_magic != EXT2_SUPER_MAGIC || !ej_super_checksum_ok(&super))
		return 0;
	super.s_state |= EXT2_ERROR_FS;
	ej_super_set_checksum(&super);
	EJ_TRY(ej_dev_write(dev, SUPERBLOCK_OFFSET, &super, sizeof(super)));
	/* A repair that a power cut leaves half-made must not pass for clean. */
	return ej_dev_flush(dev);
}

static errcode_t write_changes(struct copy *copy, uint64_t spared, uint8_t *buffer,
			       ej_runs *changes)
{
	EJ_TRY(cut_chunks(copy, copy->to));
	EJ_TRY(find_changes(copy, spared, buffer, changes));
	if (changes->count)
		EJ_TRY(mark_for_check(copy->to));
	for (size_t i = 0; i < changes->count; i++)
		EJ_TRY(write_back(copy, changes->items[i], buffer));
	/* The superblock calls the filesystem clean, so all else must be durable before it. */
	EJ_TRY(ej_dev_flush(copy->to));
	EJ_TRY(write_back(copy, (struct ej_run){ SUPERBLOCK_OFFSET, SUPERBLOCK_SIZE }, buffer));
	/* Success promises that the changes are durable. */
	return ej_dev_flush(copy->to);
}

errcode_t ej_dev_copy_changes(const struct ej_dev *from, struct ej_dev *to, uint64_t spared)
{
	struct copy copy = { .from = from, .to = to };
	uint8_t *buffer = malloc(2 * (size_t)CHUNK_BYTES);
	ej_runs changes = { 0 };
	const errcode_t err = buffer ? write_changes(&copy, spared, buffer, &changes) : ENOMEM;

	free(changes.items);
	free(copy.chunks.items);
	free(buffer);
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

	const errcode_t err = ej_dev_copy(from, dev, progress);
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
