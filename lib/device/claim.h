/* claim.h - keeping other users off an image. */
#ifndef EJ_DEVICE_CLAIM_H
#define EJ_DEVICE_CLAIM_H

#include "device/device.h"

/* Locks the file until it is closed. EJ_ET_IN_USE if it is mounted, attached or locked. */
errcode_t ej_claim(struct ej_dev *dev);
/* A part of that: a block device that is written is held with O_EXCL, until it is released. */
errcode_t ej_claim_hold_device(struct ej_dev *dev);
void ej_claim_release_device(struct ej_dev *dev);

#endif
