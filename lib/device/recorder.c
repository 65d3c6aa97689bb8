/*
 * recorder.c - a write is recorded once it is done, and a flush before it starts. So with several
 * threads too, the trace never shows a write as covered by a flush that may have missed it.
 */
#include "device/recorder.h"

#include <pthread.h>
#include <stdlib.h>
#include <unistd.h>

#include "base/bytes.h"
#include "format/share_mark.h"
#include "format/trace_format.h"

enum { SECTOR = 512 };

struct listener {
	struct ej_recorder *recorder;
	struct ej_dev *dev;
	uint64_t base;	 /* where the device starts, in the trace */
	uint32_t member; /* the first on its disk */
};

struct ej_recorder {
	struct listener image, journal, members[EJ_MAX_MEMBERS];
	size_t member_count;
	pthread_mutex_t lock;
	struct ej_dev *file;
	uint64_t entry_count;
	errcode_t error;
};

static errcode_t write_super(struct ej_recorder *recorder)
{
	uint8_t sector[SECTOR] = { 0 };

	ej_put_le64(sector + offsetof(struct ej_trace_super, magic), EJ_TRACE_MAGIC);
	ej_put_le64(sector + offsetof(struct ej_trace_super, version), EJ_TRACE_VERSION);
	ej_put_le64(sector + offsetof(struct ej_trace_super, entry_count), recorder->entry_count);
	ej_put_le32(sector + offsetof(struct ej_trace_super, sector_size), SECTOR);
	return ej_dev_write(recorder->file, 0, sector, SECTOR);
}

static errcode_t append_entry(struct ej_recorder *recorder, struct ej_trace_entry entry,
			      const void *data)
{
	uint8_t sector[SECTOR] = { 0 };

	memcpy(sector, &entry, sizeof(entry));
	if (entry.flags & EJ_TRACE_MARK)
		memcpy(sector + sizeof(entry), data, entry.text_length);
	EJ_TRY(ej_dev_append(recorder->file, sector, SECTOR));
	if (!entry.flags)
		EJ_TRY(ej_dev_append(recorder->file, data, entry.sector_count * SECTOR));
	recorder->entry_count++;
	/* So that a program that is killed leaves a trace up to its last flush or mark. */
	return entry.flags ? write_super(recorder) : 0;
}

static errcode_t record(struct ej_recorder *recorder, struct ej_trace_entry entry, const void *data)
{
	pthread_mutex_lock(&recorder->lock);
	if (!recorder->error)
		recorder->error = append_entry(recorder, entry, data);
	const errcode_t err = recorder->error;
	pthread_mutex_unlock(&recorder->lock);
	return err;
}

errcode_t ej_recorder_mark(struct ej_recorder *recorder, const char *text)
{
	const size_t length = strnlen(text, SECTOR - sizeof(struct ej_trace_entry));

	return recorder ? record(recorder,
				 (struct ej_trace_entry){ .flags = EJ_TRACE_MARK,
							  .text_length = length },
				 text)
			: 0;
}

static errcode_t record_write(const struct ej_dev *dev, uint64_t offset, const void *data,
			      uint64_t length)
{
	const struct listener *listener = dev->state;

	return record(listener->recorder,
		      (struct ej_trace_entry){ (listener->base + offset) / SECTOR, length / SECTOR,
					       data ? 0 : EJ_TRACE_DISCARD, 0 },
		      data);
}

static errcode_t listener_write(const struct ej_dev *dev, uint64_t offset, struct iovec *parts,
				size_t count)
{
	for (size_t i = 0; i < count; offset += parts[i++].iov_len) {
		EJ_TRY(ej_dev_write(dev->below, offset, parts[i].iov_base, parts[i].iov_len));
		EJ_TRY(record_write(dev, offset, parts[i].iov_base, parts[i].iov_len));
	}
	return 0;
}

static errcode_t listener_zero(const struct ej_dev *dev, uint64_t offset, uint64_t length)
{
	EJ_TRY(ej_dev_zero(dev->below, offset, length));
	return record_write(dev, offset, NULL, length);
}

static errcode_t listener_flush(const struct ej_dev *dev)
{
	const struct listener *listener = dev->state;
	char mark[64];

	ej_format(mark, sizeof(mark), EJ_MARK_MEMBER_FLUSH "%u", listener->member);
	if (listener == &listener->recorder->journal)
		EJ_TRY(ej_recorder_mark(listener->recorder, EJ_MARK_JOURNAL_FLUSH));
	else if (listener->member)
		EJ_TRY(ej_recorder_mark(listener->recorder, mark));
	else
		EJ_TRY(record(listener->recorder,
			      (struct ej_trace_entry){ .flags = EJ_TRACE_FLUSH }, ""));
	return ej_dev_flush(dev->below);
}

static errcode_t listen_to(struct ej_recorder *recorder, struct listener *listener,
			   struct ej_dev *dev, uint64_t base)
{
	static const struct ej_dev_ops ops = { .write = listener_write,
					       .zero = listener_zero,
					       .flush = listener_flush };

	EJ_TRY(ej_dev_push(dev, &ops, listener));
	*listener = (struct listener){ recorder, dev, base, 0 };
	return 0;
}

static void remove_earlier_trace(const char *path)
{
	struct ej_dev *old = NULL;
	uint64_t magic = 0;

	if (!ej_dev_open(path, EJ_READ, &old) && !ej_dev_read(old, 0, &magic, sizeof(magic)) &&
	    magic == EJ_TRACE_MAGIC && !old->is_block_device)
		unlink(path);
	ej_dev_close(old);
	ej_error_forget();
}

errcode_t ej_recorder_start(const char *path, struct ej_dev *image, struct ej_dev *journal,
			    struct ej_recorder **out)
{
	struct ej_dev *file = NULL;

	if (image->offset % SECTOR)
		return ej_fail(EJ_ET_USAGE, "a trace needs an offset that is a multiple of %d",
			       SECTOR);
	remove_earlier_trace(path);
	EJ_TRY(ej_dev_create(path, &file));

	struct ej_recorder *recorder = calloc(1, sizeof(*recorder));
	if (!recorder) {
		ej_dev_close(file);
		return ENOMEM;
	}
	pthread_mutex_init(&recorder->lock, NULL);
	recorder->file = file;
	file->size = SECTOR;

	errcode_t err = listen_to(recorder, &recorder->image, image, image->offset);
	if (!err && journal)
		err = listen_to(recorder, &recorder->journal, journal, EJ_TRACE_JOURNAL_OFFSET);
	if (err)
		ej_recorder_end(recorder);
	else
		*out = recorder;
	return err;
}

errcode_t ej_recorder_add_member(struct ej_recorder *recorder, struct ej_dev *dev,
				 uint32_t first_on_disk)
{
	struct listener *listener = &recorder->members[recorder->member_count];
	const uint64_t disk =
		first_on_disk ? EJ_TRACE_JOURNAL_OFFSET + first_on_disk * EJ_TRACE_MEMBER_STEP : 0;

	if (dev->offset % SECTOR)
		return ej_fail(EJ_ET_USAGE, "a trace needs an offset that is a multiple of %d",
			       SECTOR);
	EJ_TRY(listen_to(recorder, listener, dev, disk + dev->offset));
	listener->member = first_on_disk;
	recorder->member_count++;
	return 0;
}

errcode_t ej_recorder_end(struct ej_recorder *recorder)
{
	if (!recorder)
		return 0;

	errcode_t err = recorder->error ? recorder->error : write_super(recorder);
	err = ej_first_error(err, ej_dev_close(recorder->file));
	if (recorder->image.dev)
		ej_dev_pop(recorder->image.dev);
	if (recorder->journal.dev)
		ej_dev_pop(recorder->journal.dev);
	for (size_t i = 0; i < recorder->member_count; i++)
		ej_dev_pop(recorder->members[i].dev);
	pthread_mutex_destroy(&recorder->lock);
	free(recorder);
	return err;
}
