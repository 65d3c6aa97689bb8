#include "device/mount_notice.h"

#include <limits.h>
#include <poll.h>
#include <string.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/un.h>
#include <unistd.h>

/* An image can have several read-only mounts. */
enum { SLOTS = 16 };
enum { INTERRUPT_CHECK_MS = 100 };

static int open_slot(const char *image, int slot, bool listens)
{
	struct sockaddr_un address = { .sun_family = AF_UNIX };
	const struct sockaddr *name = (const struct sockaddr *)&address;
	struct stat status;

	if (stat(image, &status))
		return -1;
	ej_format(address.sun_path + 1, sizeof(address.sun_path) - 1, "jmount/image/%llx/%llx/%d",
		  (unsigned long long)(S_ISBLK(status.st_mode) ? status.st_rdev : status.st_dev),
		  S_ISBLK(status.st_mode) ? 0 : (unsigned long long)status.st_ino, slot);

	const int fd = socket(AF_UNIX, SOCK_SEQPACKET | SOCK_CLOEXEC | SOCK_NONBLOCK, 0);
	if (fd < 0 || (listens ? !bind(fd, name, sizeof(address)) && !listen(fd, SOMAXCONN)
			       : !connect(fd, name, sizeof(address))))
		return fd;
	close(fd);
	return -1;
}

int ej_mount_notice_post(const char *image)
{
	int fd = -1;

	for (int slot = 0; fd < 0 && slot < SLOTS; slot++)
		fd = open_slot(image, slot, true);
	return fd;
}

void ej_mount_notice_answer(int fd, const char *mount_point)
{
	const int client = accept4(fd, NULL, NULL, SOCK_CLOEXEC);

	if (client < 0)
		return;
	send(client, mount_point, strlen(mount_point), MSG_NOSIGNAL | MSG_DONTWAIT);
	close(client);
}

static errcode_t await_answer(int fd)
{
	char mount_point[PATH_MAX];

	while (poll(&(struct pollfd){ .fd = fd, .events = POLLIN }, 1, INTERRUPT_CHECK_MS) <= 0)
		EJ_TRY(ej_check_interrupt());

	const ssize_t length = recv(fd, mount_point, sizeof(mount_point), 0);
	return length <= 0 ? 0
			   : ej_fail(EJ_ET_IN_USE, "in use: mounted on %.*s; jmount -u unmounts it",
				     (int)length, mount_point);
}

errcode_t ej_mount_notice_await(const char *image)
{
	errcode_t err = 0;

	for (int slot = 0; !err && slot < SLOTS; slot++) {
		const int fd = open_slot(image, slot, false);

		if (fd >= 0) {
			err = await_answer(fd);
			close(fd);
		}
	}
	return err;
}
