/*
 * Preloaded by bench/shared-cuts: appends each write and flush, of any file, to $NOTED_WRITES.
 * A record is a letter, the file's inode, an offset, a length, and for W the bytes.
 */
#ifndef _GNU_SOURCE
#define _GNU_SOURCE
#endif
#include <dlfcn.h>
#include <fcntl.h>
#include <stdint.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <sys/uio.h>
#include <unistd.h>

static int note(char kind, int fd, uint64_t offset, const void *data, uint64_t length)
{
	const char *path = getenv("NOTED_WRITES");
	const int log = path ? open(path, O_WRONLY | O_APPEND | O_CREAT, 0644) : -1;
	struct stat file;

	if (log < 0 || fstat(fd, &file))
		abort();

	uint64_t head[] = { file.st_ino, offset, length };
	const struct iovec parts[] = { { &kind, 1 },
				       { head, sizeof(head) },
				       { (void *)data, data ? length : 0 } };
	if (writev(log, parts, 3) < 0)
		abort();
	return close(log);
}

ssize_t pwritev64(int fd, const struct iovec *iovec, int count, off_t offset)
{
	ssize_t (*real)(int, const struct iovec *, int, off_t) = dlsym(RTLD_NEXT, "pwritev64");
	const ssize_t done = real(fd, iovec, count, offset);

	for (int i = 0; done > 0 && i < count; offset += (off_t)iovec[i++].iov_len)
		note('W', fd, offset, iovec[i].iov_base, iovec[i].iov_len);
	return done;
}

ssize_t pwritev(int fd, const struct iovec *iovec, int count, off_t offset)
{
	return pwritev64(fd, iovec, count, offset);
}

ssize_t pwrite64(int fd, const void *buf, size_t n, off_t offset)
{
	return pwritev64(fd, &(struct iovec){ (void *)buf, n }, 1, offset);
}

ssize_t pwrite(int fd, const void *buf, size_t n, off_t offset)
{
	return pwrite64(fd, buf, n, offset);
}

int fdatasync(int fildes)
{
	return note('F', fildes, 0, NULL, 0);
}
