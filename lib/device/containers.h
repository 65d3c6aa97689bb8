/*
 * containers.h - files that hold a disk in some format, and servers that export one.
 *
 * Each function turns the device of the file into that of the disk. After a failure, the device can
 * only be closed.
 */
#ifndef EJ_DEVICE_CONTAINERS_H
#define EJ_DEVICE_CONTAINERS_H

#include "device/disk_format.h"
#include "device/target.h"

/* Over the socket, which it takes over; if that is -1, the device's path is a URI. */
errcode_t ej_nbd_attach(struct ej_dev *dev, int socket);
/* Through qemu-nbd, which lives as long as the device. */
errcode_t ej_qemu_attach(struct ej_dev *dev, enum ej_disk_format format, enum ej_access access,
			 const ej_folders *allowed);
/* These are read-only. */
errcode_t ej_ewf_attach(struct ej_dev *dev);
errcode_t ej_split_attach(struct ej_dev **dev, enum ej_access access);
errcode_t ej_android_sparse_attach(struct ej_dev **dev);

/* Whether the name ends in .000 or .001, and a later piece is there. */
bool ej_split_has_pieces(const char *path);

#endif
