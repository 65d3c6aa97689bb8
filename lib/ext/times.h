/* times.h - an inode's times. One that its field cannot hold becomes the nearest, as in Linux. */
#ifndef EJ_EXT_TIMES_H
#define EJ_EXT_TIMES_H

#include "base/clock.h"
#include "ext/inode.h"

enum { EJ_ATIME = 1, EJ_CTIME = 2, EJ_MTIME = 4, EJ_CRTIME = 8, EJ_ALL_TIMES = 15 };

/* The seconds count as signed. */
void ej_file_set_times(struct ej_file *file, uint32_t which, struct ej_time time);

#endif
