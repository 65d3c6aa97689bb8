/* undo.h - a file from which e2undo restores all that we overwrite. */
#ifndef EJ_DEVICE_UNDO_H
#define EJ_DEVICE_UNDO_H

#include "device/device.h"

/*
 * From now on, a block's old contents are durable in the new file `path` before the block is
 * written. Closing the device, or its tap, finishes the file.
 */
errcode_t ej_undo_attach(struct ej_dev *dev, const char *path, uint32_t block_size);

#endif
