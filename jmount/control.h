/*
 * control.h - how jmount -u learns of a mount's end, which umount(2) does not wait for.
 *
 * The server listens on an abstract socket that is named after the mount's device. A client
 * connects, unmounts, and sends a byte. It gets one outcome: when the image is closed, or at once
 * if the kernel still has the filesystem.
 */
#ifndef JMOUNT_CONTROL_H
#define JMOUNT_CONTROL_H

#include <sys/types.h>

#include "base/error.h"

struct outcome {
	int32_t status;
	char message[EJ_MESSAGE_MAX]; /* may be empty */
};

/* These do not send a request to the mount, so they work on a dead one too. */
errcode_t control_listen(const char *mount_point, int *fd);
errcode_t control_connect(const char *mount_point, int *fd);
/* Whether the other end is root or this user. */
bool control_trusts(int fd, uid_t user);
void control_answer(int fd, const struct outcome *outcome);

/* jmount -u; returns its status. */
int unmount(const char *directory);

#endif
