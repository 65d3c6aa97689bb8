/* undo.h - a file from which e2undo restores all that we overwrite. */
#ifndef EJ_DEVICE_UNDO_H
#define EJ_DEVICE_UNDO_H

#include "device/device.h"

/*
 * From now on, a block's old contents are durable in the new file `path` before the block is
 * written. All parts of a disk share the file of the first.
 */
errcode_t ej_undo_attach(struct ej_dev *dev, const char *path);
bool ej_undo_is_attached(struct ej_dev *dev);
/* Readies the file for e2undo, until the next write. So does closing the disk. Accepts NULL. */
errcode_t ej_undo_finish(struct ej_dev *dev);

#endif
