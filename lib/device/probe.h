/* probe.h - what a file holds besides an ext filesystem. */
#ifndef EJ_DEVICE_PROBE_H
#define EJ_DEVICE_PROBE_H

#include "device/device.h"

/*
 * The part from `offset`, or partition `number` of the disk there, unless that is
 * 0. An offset at which a partition starts gets that partition's end too.
 */
errcode_t ej_probe_narrow(struct ej_dev *disk, uint64_t offset, uint32_t number,
			  struct ej_dev **dev_out);
/* EJ_ET_NOT_EXT, with its kind and the way out, if it is an archive, a container or the like. */
errcode_t ej_probe_refuse_foreign(const struct ej_dev *dev);
/* For a device without an ext superblock: EJ_ET_NOT_EXT, saying what it is and the way out. */
errcode_t ej_probe_explain(const struct ej_dev *dev);
/* The block device that has this UUID, or NULL. The caller frees it. */
char *ej_probe_find_uuid(const char *uuid);

#endif
