/*
 * mount_notice.h - waiting for a jmount that is still writing after umount(2) has returned.
 *
 * It listens on an abstract socket that is named after its image. While it is mounted, it answers
 * with the mount point. After that it stays silent, and hangs up when the image is closed. This is
 * advice: it is the locks that keep others out.
 */
#ifndef EJ_DEVICE_MOUNT_NOTICE_H
#define EJ_DEVICE_MOUNT_NOTICE_H

#include "base/error.h"

/* A socket that does not block, or -1 if there can be none. */
int ej_mount_notice_post(const char *image);
/* Tells one who waits on the socket that the image stays in use. */
void ej_mount_notice_answer(int fd, const char *mount_point);
/* Returns when no jmount has the image, or with EJ_ET_IN_USE if one is still mounted. */
errcode_t ej_mount_notice_await(const char *image);

#endif
