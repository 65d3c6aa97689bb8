/* claim.h - keeping other users off an image. */
#ifndef EJ_DEVICE_CLAIM_H
#define EJ_DEVICE_CLAIM_H

#include "device/device.h"

/* Locks the file until it is closed. EJ_ET_IN_USE if it is mounted, attached or locked. */
errcode_t ej_claim(const struct ej_dev *dev);
void ej_claim_unlock(const struct ej_dev *dev);
/* mount(2) heeds no locks, only this: a block device is held until *fd is closed. */
errcode_t ej_claim_device(const struct ej_dev *dev, int *fd);

#endif
