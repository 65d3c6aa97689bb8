/* target.h - from a user's description of a filesystem to the device that holds it. */
#ifndef EJ_DEVICE_TARGET_H
#define EJ_DEVICE_TARGET_H

#include "device/device.h"

struct ej_target {
	char *path;
	char *journal_path; /* NULL: internal, or found by its UUID */
	char *trace_path;   /* where the engine records its writes, or NULL */
	uint64_t offset;
	uint32_t partition;    /* 0 for none */
	bool reclaims_journal; /* even one that names another filesystem as its user */
};

/* Opens the file, with the window on the partition or from the offset. */
errcode_t ej_target_open(const struct ej_target *target, enum ej_access access,
			 struct ej_dev **dev_out);

#endif
