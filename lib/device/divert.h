/* divert.h - from now on, a copy takes a device's reads and writes. */
#ifndef EJ_DEVICE_DIVERT_H
#define EJ_DEVICE_DIVERT_H

#include "base/parallel.h"
#include "device/device.h"

/*
 * The copy is a temporary file whose name begins with `prefix`, and which goes when the device is
 * closed. Does nothing to a device that is diverted already.
 */
errcode_t ej_dev_divert(struct ej_dev *dev, const char *prefix, const struct ej_progress *progress);
bool ej_dev_is_diverted(struct ej_dev *dev);
/* Makes the copy durable under the name `path`. */
errcode_t ej_dev_name_copy(struct ej_dev *dev, const char *path);
/* Lets the copy outlast the device. */
void ej_dev_keep_copy(struct ej_dev *dev);

#endif
