/* Preloaded by power-cut: at each flush of the image, append the 1 KiB units changed since the last
 * one. */
#ifndef _GNU_SOURCE
#define _GNU_SOURCE
#endif
#include <dlfcn.h>
#include <fcntl.h>
#include <pthread.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <sys/uio.h>
#include <unistd.h>

enum { UNIT = 1024 };
static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;

static const char *setting(const char *variable)
{
	const char *value = getenv(variable);
	if (!value)
		abort();
	return value;
}

static char *map(const char *variable, size_t size)
{
	int fd = open(setting(variable), O_RDWR);
	char *bytes = mmap(NULL, size, PROT_READ | PROT_WRITE, MAP_SHARED, fd, 0);
	if (bytes == MAP_FAILED)
		abort();
	close(fd);
	return bytes;
}

static int flush(int fd)
{
	struct stat file, image;
	if (fstat(fd, &file) || stat(setting("CUT_IMAGE"), &image) || file.st_ino != image.st_ino)
		return 0;
	pthread_mutex_lock(&lock);
	char *now = map("CUT_IMAGE", image.st_size), *before = map("CUT_SHADOW", image.st_size);
	FILE *trace = fopen(setting("CUT_TRACE"), "a");
	for (int64_t at = 0; at + UNIT <= image.st_size; at += UNIT)
		if (memcmp(now + at, before + at, UNIT) != 0) {
			fwrite(&at, sizeof at, 1, trace);
			fwrite(memcpy(before + at, now + at, UNIT), UNIT, 1, trace);
		}
	fwrite(&(int64_t){ -1 }, sizeof(int64_t), 1, trace);
	fclose(trace);
	munmap(now, image.st_size);
	munmap(before, image.st_size);
	pthread_mutex_unlock(&lock);
	return 0;
}

int fsync(int fd)
{
	return flush(fd);
}
int fdatasync(int fildes)
{
	return flush(fildes);
}

/* Another thread's write must not be seen half done. */
#define EXCLUSIVE(name, Buffer, buffer, Count, count)                                 \
	ssize_t name(int fd, Buffer buffer, Count count, off_t offset)                \
	{                                                                             \
		ssize_t (*real)(int, Buffer, Count, off_t) = dlsym(RTLD_NEXT, #name); \
		pthread_mutex_lock(&lock);                                            \
		ssize_t done = real(fd, buffer, count, offset);                       \
		pthread_mutex_unlock(&lock);                                          \
		return done;                                                          \
	}
EXCLUSIVE(pwrite, const void *, buf, size_t, n)
EXCLUSIVE(pwrite64, const void *, buf, size_t, n)
EXCLUSIVE(pwritev, const struct iovec *, iovec, int, count)
EXCLUSIVE(pwritev64, const struct iovec *, iovec, int, count)
