/*
 * log-writes - sets up Linux's dm-log-writes target, in a guest that has no dmsetup.
 * usage: log-writes NAME SECTORS 'DEVICE LOG'    makes the next /dev/dm-N
 *        log-writes NAME                         removes it, which completes the log
 */
#include <fcntl.h>
#include <linux/dm-ioctl.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/ioctl.h>

struct message {
	struct dm_ioctl head;
	struct dm_target_spec target;
	char arguments[256];
};

static int request(unsigned long code, struct message message)
{
	const int failed = ioctl(open("/dev/mapper/control", O_RDWR), code, &message);

	if (failed)
		perror("log-writes");
	return failed;
}

int main(int argc, char **argv)
{
	struct message plain = { .head = { .version = { DM_VERSION_MAJOR },
					   .data_size = sizeof(plain),
					   .data_start = sizeof(plain.head) },
				 .target.target_type = "log-writes" };

	if (argc != 2 && argc != 4)
		return 2;
	snprintf(plain.head.name, sizeof(plain.head.name), "%s", argv[1]);
	if (argc == 2)
		return request(DM_DEV_REMOVE, plain) != 0;

	struct message table = plain;
	table.head.target_count = 1;
	table.target.length = strtoull(argv[2], NULL, 10);
	snprintf(table.arguments, sizeof(table.arguments), "%s", argv[3]);
	/* Without its flag, the request to suspend resumes. */
	return request(DM_DEV_CREATE, plain) || request(DM_TABLE_LOAD, table) ||
	       request(DM_DEV_SUSPEND, plain);
}
