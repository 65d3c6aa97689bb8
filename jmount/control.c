#include "control.h"

#include <fcntl.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/un.h>
#include <unistd.h>

enum { BIND_TRIES = 200, BIND_PAUSE_US = 10000 };

static errcode_t open_socket(const char *mount_point, struct sockaddr_un *address, int *fd)
{
	struct statx status;

	*fd = -1;
	*address = (struct sockaddr_un){ .sun_family = AF_UNIX };
	if (statx(AT_FDCWD, mount_point, AT_STATX_DONT_SYNC, 0, &status))
		return ej_fail_errno("cannot find the mount");
	ej_format(address->sun_path + 1, sizeof(address->sun_path) - 1, "jmount/mount/%u:%u",
		  status.stx_dev_major, status.stx_dev_minor);
	*fd = socket(AF_UNIX, SOCK_SEQPACKET | SOCK_CLOEXEC | SOCK_NONBLOCK, 0);
	return *fd < 0 ? ej_fail_errno("cannot make a socket") : 0;
}

static errcode_t give_up(int *fd, errcode_t err)
{
	close(*fd);
	*fd = -1;
	return err;
}

errcode_t control_listen(const char *mount_point, int *fd)
{
	struct sockaddr_un address;

	EJ_TRY(open_socket(mount_point, &address, fd));
	/* The server of the device's last mount may not have noticed its end yet. */
	for (int tries = 1; bind(*fd, (struct sockaddr *)&address, sizeof(address)); tries++) {
		if (errno != EADDRINUSE || tries == BIND_TRIES)
			return give_up(fd, ej_fail_errno("cannot listen for jmount -u"));
		usleep(BIND_PAUSE_US);
	}
	return listen(*fd, SOMAXCONN) ? give_up(fd, ej_fail_errno("cannot listen for jmount -u"))
				      : 0;
}

errcode_t control_connect(const char *mount_point, int *fd)
{
	struct sockaddr_un address;

	EJ_TRY(open_socket(mount_point, &address, fd));
	if (connect(*fd, (struct sockaddr *)&address, sizeof(address)) || fcntl(*fd, F_SETFL, 0))
		return give_up(fd, ej_fail_errno("cannot reach the server"));
	return 0;
}

bool control_trusts(int fd, uid_t user)
{
	struct ucred peer;
	socklen_t length = sizeof(peer);

	return !getsockopt(fd, SOL_SOCKET, SO_PEERCRED, &peer, &length) &&
	       (!peer.uid || peer.uid == user);
}

void control_answer(int fd, const struct outcome *outcome)
{
	char byte;

	/* With the client's byte unread, closing would reset the connection, answer and all. */
	shutdown(fd, SHUT_RD);
	while (recv(fd, &byte, 1, MSG_DONTWAIT) > 0)
		continue;
	send(fd, outcome, sizeof(*outcome), MSG_NOSIGNAL | MSG_DONTWAIT);
	close(fd);
}
