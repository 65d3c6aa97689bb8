/* probe.h - what a device holds, mostly as libblkid sees it. */
#ifndef EJ_DEVICE_PROBE_H
#define EJ_DEVICE_PROBE_H

#include "device/parts.h"
#include "format/ext.h"

enum { EJ_SMALL_SECTOR = 512, EJ_LARGE_SECTOR = 4096 };

/* Whatever lies where an ext superblock would; zeroes if the device is too short. */
errcode_t ej_probe_super(const struct ej_dev *dev, struct ext2_super_block *super);
/* By more than its magic number, which one file in 65,536 has by chance. */
bool ej_probe_is_filesystem(const struct ext2_super_block *super);
/* 0 if there is no GPT. */
errcode_t ej_probe_gpt_sector_size(const struct ej_dev *disk, uint32_t *sector_bytes);
/* Appends those that can hold a filesystem. */
errcode_t ej_probe_partitions(struct ej_dev *disk, uint32_t sector_bytes, ej_parts *parts);
/* Whether it has an MBR or a GPT, with partitions. */
errcode_t ej_probe_has_table(struct ej_dev *disk, bool *found);
/* Sets the part's type, label and UUID. */
errcode_t ej_probe_identify(const struct ej_dev *dev, struct ej_part *part);

/* EJ_ET_NOT_EXT, with its kind and the way out, if it is an archive, a container or the like. */
errcode_t ej_probe_refuse_foreign(const struct ej_dev *dev);
/* For a device without an ext superblock: EJ_ET_NOT_EXT if it has the backup of one. */
errcode_t ej_probe_refuse_headless(const struct ej_dev *dev);
/* For the same: EJ_ET_NOT_EXT in any case, saying what it is and the way out. */
errcode_t ej_probe_explain(const struct ej_dev *dev);
/* The block device that has this UUID, or NULL. The caller frees it. */
char *ej_probe_find_uuid(const char *uuid);

#endif
