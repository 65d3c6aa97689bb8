/* disk_format.h - the forms in which a file holds a disk, and how they are told apart. */
#ifndef EJ_DEVICE_DISK_FORMAT_H
#define EJ_DEVICE_DISK_FORMAT_H

#include "device/device.h"

enum ej_disk_format {
	EJ_DISK_UNKNOWN,
	EJ_DISK_RAW,
	EJ_DISK_QCOW2,
	EJ_DISK_VMDK,
	EJ_DISK_VDI,
	EJ_DISK_VHD,
	EJ_DISK_VHDX,
	EJ_DISK_EWF,
	EJ_DISK_SPLIT,
	EJ_DISK_ANDROID_SPARSE,
};

#define EJ_DISK_FORMAT_NAMES "raw, qcow2, vmdk, vdi, vhd, vhdx, e01, split or android-sparse"

enum { EJ_VHD_FIXED = 2, EJ_VHD_DIFFERENCING = 4, EJ_VHD_FOOTER_BYTES = 512 };

/* EJ_DISK_UNKNOWN if no format has this name. */
enum ej_disk_format ej_disk_format_named(const char *name);
/* For a sentence, with its article. */
const char *ej_disk_format_title(enum ej_disk_format format);
/* What qemu calls it, or NULL if we do not read it through qemu. */
const char *ej_disk_format_driver(enum ej_disk_format format);
/* By its contents alone. A fixed VHD counts as raw, and so does the first of several pieces. */
errcode_t ej_disk_format_detect(struct ej_dev *file, enum ej_disk_format *format);
/* From the VHD footer, or its copy, at `offset`. 0 if there is none. */
errcode_t ej_vhd_type(const struct ej_dev *file, uint64_t offset, uint32_t *type);

#endif
