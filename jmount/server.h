/* server.h - a mount, from opening the image to closing it. */
#ifndef JMOUNT_SERVER_H
#define JMOUNT_SERVER_H

#include "mount_options.h"

/* Returns the mount's status, after the unmount. */
int serve(const char *image, const char *directory, const struct mount_options *options);

#endif
