/* watch.h - another program's writes to our devices, shown to their layers before they happen. */
#ifndef EJ_DEVICE_WATCH_H
#define EJ_DEVICE_WATCH_H

#include "base/process.h"
#include "device/device.h"

/*
 * As ej_run_command(), but each write to one of the devices waits for ej_dev_advise(), and
 * fails if that does. `second` may be NULL. Where the system cannot hold up a program's writes,
 * *ran is false, and nothing was started.
 */
errcode_t ej_run_watched(const struct ej_command *command, struct ej_dev *first,
			 struct ej_dev *second, bool *ran, int *status);

#endif
