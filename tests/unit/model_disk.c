#include "model_disk.h"

#include <fcntl.h>
#include <pthread.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <sys/uio.h>
#include <unistd.h>

#include "base/array.h"
#include "base/bytes.h"
#include "unit.h"

enum { UNIT = 1024, FILES = 2 };

struct file {
	struct stat status;
	uint8_t *contents; /* mapped */
	uint8_t *durable;  /* at the cut */
	size_t flushed;	   /* the events before this one are in `durable` */
};

/* A write of whole units, or without data a flush. */
struct event {
	struct file *file;
	size_t offset, length;
	uint8_t *data;
};

enum loss { LOSE_ALL, LOSE_NONE, LOSE_ONE, KEEP_ONE, TEAR_ONE, KEEP_ONE_END, LOSE_BY_LOT };

static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
static struct {
	struct file files[FILES];
	size_t file_count;
	bool is_cut; /* nothing more is noted */
	EJ_ARRAY(struct event) events;
	uint32_t flushes, failing_flush, delay_ms;
} disk;

static void watch_file(const char *path)
{
	struct file *file = &disk.files[disk.file_count++];
	const int fd = open(path, O_RDWR | O_CLOEXEC);

	assert_int_equal(fstat(fd, &file->status), 0);

	const size_t size = (size_t)file->status.st_size;
	file->contents = mmap(NULL, size, PROT_READ | PROT_WRITE, MAP_SHARED, fd, 0);
	assert_true(file->contents != MAP_FAILED);
	file->durable = memcpy(malloc(size), file->contents, size);
	close(fd);
}

void disk_watch(const char *image, const char *journal)
{
	disk_reset();
	watch_file(image);
	if (journal)
		watch_file(journal);
}

void disk_reset(void)
{
	for (size_t i = 0; i < disk.file_count; i++) {
		munmap(disk.files[i].contents, (size_t)disk.files[i].status.st_size);
		free(disk.files[i].durable);
	}
	for (size_t i = 0; i < disk.events.count; i++)
		free(disk.events.items[i].data);
	free(disk.events.items);
	memset(&disk, 0, sizeof(disk));
}

static struct file *watched(int fd)
{
	struct stat status;

	for (size_t i = 0; !disk.is_cut && i < disk.file_count && !fstat(fd, &status); i++)
		if (status.st_dev == disk.files[i].status.st_dev &&
		    status.st_ino == disk.files[i].status.st_ino)
			return &disk.files[i];
	return NULL;
}

static void note(struct event event)
{
	pthread_mutex_lock(&lock);
	if (EJ_PUSH(&disk.events, event))
		abort();
	pthread_mutex_unlock(&lock);
}

static void note_write(int fd, off64_t offset, ssize_t length)
{
	struct file *file = watched(fd);

	if (!file || length <= 0)
		return;

	const size_t start = (size_t)offset / UNIT * UNIT;
	const size_t bytes = ej_div_up((size_t)(offset + length), UNIT) * UNIT - start;
	note((struct event){ file, start, bytes,
			     memcpy(malloc(bytes), file->contents + start, bytes) });
}

/* The parameters have glibc's names. */
ssize_t pwritev64(int fd, const struct iovec *iovec, int count, off64_t offset)
{
	const ssize_t written = syscall(SYS_pwritev, fd, iovec, count, offset, 0);

	note_write(fd, offset, written);
	return written;
}

ssize_t pwrite64(int fd, const void *buf, size_t n, off64_t offset)
{
	return pwritev64(fd, &(struct iovec){ (void *)buf, n }, 1, offset);
}

int fallocate64(int fd, int mode, off64_t offset, off64_t len)
{
	const int result = (int)syscall(SYS_fallocate, fd, mode, offset, len);

	if (!result)
		note_write(fd, offset, len);
	return result;
}

/* No test file has to outlast this machine, so nothing is really flushed. */
int fdatasync(int fildes)
{
	struct file *file = watched(fildes);

	if (!file)
		return 0;
	pthread_mutex_lock(&lock);
	const bool fails = ++disk.flushes == disk.failing_flush;
	const uint32_t delay_ms = disk.delay_ms;
	pthread_mutex_unlock(&lock);
	if (fails) {
		errno = EIO;
		return -1;
	}
	if (delay_ms)
		usleep(delay_ms * 1000);
	note((struct event){ .file = file });
	return 0;
}

void disk_delay_flushes(uint32_t milliseconds)
{
	pthread_mutex_lock(&lock);
	disk.delay_ms = milliseconds;
	pthread_mutex_unlock(&lock);
}

void disk_fail_flush_after(uint32_t flushes)
{
	pthread_mutex_lock(&lock);
	disk.failing_flush = disk.flushes + flushes + 1;
	pthread_mutex_unlock(&lock);
}

size_t disk_moment(void)
{
	pthread_mutex_lock(&lock);
	const size_t moment = disk.events.count;
	pthread_mutex_unlock(&lock);
	return moment;
}

uint32_t disk_flushes(void)
{
	pthread_mutex_lock(&lock);
	const uint32_t flushes = disk.flushes;
	pthread_mutex_unlock(&lock);
	return flushes;
}

bool disk_is_flushed(void)
{
	bool pending[FILES] = { false };

	pthread_mutex_lock(&lock);
	for (size_t i = 0; i < disk.events.count; i++)
		pending[disk.events.items[i].file - disk.files] = disk.events.items[i].data;
	pthread_mutex_unlock(&lock);
	return !pending[0] && !pending[1];
}

static bool is_pending(size_t index)
{
	const struct event *event = &disk.events.items[index];

	return event->data && index >= event->file->flushed;
}

/* Lets the event happen: a flush makes its file's writes durable. */
static void pass(size_t index)
{
	struct file *file = disk.events.items[index].file;

	for (; !disk.events.items[index].data && file->flushed < index; file->flushed++) {
		const struct event *event = &disk.events.items[file->flushed];

		if (event->file == file && event->data)
			memcpy(file->durable + event->offset, event->data, event->length);
	}
}

static bool survives(enum loss loss, bool is_chosen, size_t at, size_t length, uint64_t *seed)
{
	const bool is_last = at + UNIT == length;

	switch (loss) {
	case LOSE_ONE:
		return !is_chosen;
	case KEEP_ONE:
		return is_chosen;
	case TEAR_ONE: /* the headers at both ends of a transaction arrive, and not its copies */
		return !is_chosen || !at || is_last;
	case KEEP_ONE_END:
		return is_chosen && is_last;
	case LOSE_BY_LOT:
		return draw(seed, 8);
	default:
		return loss == LOSE_NONE;
	}
}

static void put_state(size_t moment, enum loss loss, size_t chosen)
{
	uint64_t seed = moment;

	for (size_t i = 0; i < disk.file_count; i++)
		memcpy(disk.files[i].contents, disk.files[i].durable,
		       (size_t)disk.files[i].status.st_size);
	for (size_t i = 0; i < moment; i++) {
		const struct event *event = &disk.events.items[i];

		for (size_t at = 0; is_pending(i) && at < event->length; at += UNIT)
			if (survives(loss, i == chosen, at, event->length, &seed))
				memcpy(event->file->contents + event->offset + at, event->data + at,
				       UNIT);
	}
}

static void cut_at(size_t moment, disk_check *check, void *context)
{
	size_t pending = 0;

	for (size_t i = 0; i < moment; i++)
		pending += is_pending(i);
	for (enum loss loss = LOSE_ALL; loss <= (pending ? LOSE_NONE : LOSE_ALL); loss++) {
		put_state(moment, loss, 0);
		check(context, moment);
	}
	for (size_t i = 0; i < moment; i++) {
		const bool differs[] = { [LOSE_ONE] = pending > 1,
					 [KEEP_ONE] = pending > 2,
					 [TEAR_ONE] = disk.events.items[i].length / UNIT > 2,
					 [KEEP_ONE_END] = disk.events.items[i].length > UNIT };

		for (enum loss loss = LOSE_ONE; is_pending(i) && loss <= KEEP_ONE_END; loss++) {
			if (!differs[loss])
				continue;
			put_state(moment, loss, i);
			check(context, moment);
		}
	}
}

void disk_cut_everywhere(disk_check *check, void *context)
{
	disk.is_cut = true;
	assert_true(disk.events.count > 0);
	for (size_t moment = 0; moment < disk.events.count; moment++) {
		if (!disk.events.items[moment].data)
			cut_at(moment, check, context);
		pass(moment);
	}
	cut_at(disk.events.count, check, context);
}

void disk_cut_by_lot(uint32_t cuts, disk_check *check, void *context)
{
	disk.is_cut = true;
	assert_true(disk.events.count > 0);
	for (size_t cut = 1, moment = 0; cut <= cuts; cut++) {
		for (; moment < disk.events.count * cut / cuts; moment++)
			pass(moment);
		put_state(moment, LOSE_BY_LOT, 0);
		check(context, moment);
	}
}
