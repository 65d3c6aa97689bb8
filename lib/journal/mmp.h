/* mmp.h - multiple-mount protection: whether another machine has the filesystem. */
#ifndef EJ_JOURNAL_MMP_H
#define EJ_JOURNAL_MMP_H

#include "journal/image.h"

/* EJ_ET_IN_USE if so. After a crash this has to watch for a heartbeat, for 11 seconds or more. */
errcode_t ej_mmp_check(const struct ej_image *image);

#endif
