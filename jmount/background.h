/* background.h - leaving the caller behind, once the mount works. */
#ifndef JMOUNT_BACKGROUND_H
#define JMOUNT_BACKGROUND_H

#include "base/error.h"

/*
 * Returns in a new process, which is to open the image: threads and children do not survive a
 * fork. The old one exits with 0 at background_detach(), or else with the new one's status.
 */
errcode_t background_start(void);
/* Gives up the terminal and the inherited files. Nothing, without a start. */
void background_detach(void);
/* To stderr, or after detaching to syslog. */
void background_message(const char *image, const char *format, ...) EJ_PRINTF(2, 3);

#endif
