/*
 * Preloaded to make the disk under a program slow or faulty. All is set by the environment:
 *   DISK_FAULT="KIND N HOW"  the Nth call (from 1) of KIND (read, write, flush) fails. HOW is EIO,
 *                            ENOSPC, or short: half is done, and then the rest succeeds. With a "+"
 *                            after HOW, all later calls of that kind fail too.
 *   DISK_FLUSH_MS=8          each flush takes that much longer
 *   DISK_COUNTS=FILE         gets "READS WRITES FLUSHES BYTES_WRITTEN" at exit
 */
#include <errno.h>
#include <stdatomic.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/syscall.h>
#include <sys/uio.h>
#include <time.h>
#include <unistd.h>

enum kind { READ, WRITE, FLUSH, KINDS };
enum outcome { WORKS, FAILS, IS_SHORT };

static atomic_long counts[KINDS], bytes_written;
static enum kind faulty_kind = KINDS;
static long faulty_call, flush_ms;
static char how[16];
static const char *counts_path;

__attribute__((constructor)) static void configure(void)
{
	static const char *const names[KINDS] = { "read ", "write ", "flush " };
	const char *fault = getenv("DISK_FAULT");
	const char *delay = getenv("DISK_FLUSH_MS");

	for (enum kind kind = 0; fault && kind < KINDS; kind++) {
		char *rest;

		if (strncmp(fault, names[kind], strlen(names[kind])) != 0)
			continue;
		faulty_kind = kind;
		faulty_call = strtol(fault + strlen(names[kind]), &rest, 10);
		snprintf(how, sizeof(how), "%s", rest + 1);
	}
	flush_ms = delay ? strtol(delay, NULL, 10) : 0;
	counts_path = getenv("DISK_COUNTS");
	unsetenv("LD_PRELOAD"); /* child processes get a good disk */
}

__attribute__((destructor)) static void report(void)
{
	FILE *file = counts_path ? fopen(counts_path, "w") : NULL;

	if (!file)
		return;
	fprintf(file, "%ld %ld %ld %ld\n", (long)counts[READ], (long)counts[WRITE],
		(long)counts[FLUSH], (long)bytes_written);
	fclose(file);
}

static enum outcome next_call(enum kind kind)
{
	const long call = atomic_fetch_add(&counts[kind], 1) + 1;

	if (kind != faulty_kind || call < faulty_call || (call > faulty_call && !strchr(how, '+')))
		return WORKS;
	errno = strncmp(how, "ENOSPC", 6) ? EIO : ENOSPC;
	return strncmp(how, "short", 5) ? FAILS : IS_SHORT;
}

static ssize_t counted(ssize_t written)
{
	bytes_written += written > 0 ? written : 0;
	return written;
}

static ssize_t transfer(enum kind kind, int fd, const void *data, size_t length, off64_t offset)
{
	const enum outcome outcome = next_call(kind);

	if (outcome == FAILS)
		return -1;
	return syscall(kind == READ ? SYS_pread64 : SYS_pwrite64, fd, data,
		       outcome == IS_SHORT ? (length + 1) / 2 : length, offset);
}

/* The parameters have glibc's names. */
ssize_t pread64(int fd, void *buf, size_t nbytes, off64_t offset)
{
	return transfer(READ, fd, buf, nbytes, offset);
}

ssize_t pwrite64(int fd, const void *buf, size_t n, off64_t offset)
{
	return counted(transfer(WRITE, fd, buf, n, offset));
}

ssize_t pwritev64(int fd, const struct iovec *iovec, int count, off64_t offset)
{
	const enum outcome outcome = next_call(WRITE);

	if (outcome == FAILS)
		return -1;
	if (outcome == IS_SHORT)
		return syscall(SYS_pwrite64, fd, iovec->iov_base, (iovec->iov_len + 1) / 2, offset);
	return counted(syscall(SYS_pwritev, fd, iovec, count, offset, 0));
}

int fdatasync(int fildes)
{
	if (next_call(FLUSH) == FAILS)
		return -1;
	if (flush_ms)
		nanosleep(&(struct timespec){ flush_ms / 1000, flush_ms % 1000 * 1000000 }, NULL);
	return (int)syscall(SYS_fdatasync, fildes);
}
