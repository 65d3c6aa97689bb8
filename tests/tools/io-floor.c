/*
 * io-floor.c - the least that a recovery can take: read a log once, then write and flush some
 * bytes. usage: io-floor IMAGE WRITE_AT WRITE_BYTES READ_AT READ_BYTES [READ_AT READ_BYTES]...
 */
#include <fcntl.h>
#include <pthread.h>
#include <stdatomic.h>
#include <stdbool.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

enum { REQUEST_BYTES = 256 * 1024 };

struct pass {
	int fd;
	bool writes;
	off_t end;
	_Atomic off_t next;
};

static void *work(void *context)
{
	static _Thread_local uint8_t data[REQUEST_BYTES];
	struct pass *pass = context;

	for (off_t at; (at = atomic_fetch_add(&pass->next, REQUEST_BYTES)) < pass->end;) {
		const size_t length =
			(size_t)(pass->end - at < REQUEST_BYTES ? pass->end - at : REQUEST_BYTES);

		if ((pass->writes ? pwrite(pass->fd, data, length, at)
				  : pread(pass->fd, data, length, at)) != (ssize_t)length)
			return pass;
		if (pass->writes)
			sync_file_range(pass->fd, at, (off_t)length, SYNC_FILE_RANGE_WRITE);
	}
	return NULL;
}

static bool run_pass(int fd, bool writes, char *const *range)
{
	const off_t start = strtoll(range[0], NULL, 10);
	struct pass pass = { fd, writes, start + strtoll(range[1], NULL, 10), start };
	pthread_t second;
	void *failure;

	if (pthread_create(&second, NULL, work, &pass))
		return false;

	const bool failed = work(&pass);
	pthread_join(second, &failure);
	return !failed && !failure;
}

int main(int argc, char **argv)
{
	const int fd = argc >= 6 ? open(argv[1], O_RDWR) : -1;
	bool is_well = fd >= 0;

	for (int i = 4; is_well && i + 1 < argc; i += 2)
		is_well = run_pass(fd, false, argv + i);
	if (is_well && run_pass(fd, true, argv + 2) && !fdatasync(fd))
		return 0;
	perror("io-floor");
	return 1;
}
