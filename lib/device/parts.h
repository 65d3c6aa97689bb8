/* parts.h - what a disk holds: partitions, logical volumes, and the filesystems in them. */
#ifndef EJ_DEVICE_PARTS_H
#define EJ_DEVICE_PARTS_H

#include <limits.h>

#include "device/spans.h"

#define EJ_PARTITION_PREFIX "partition="
#define EJ_VOLUME_PREFIX "volume="

enum { EJ_PART_NAME_MAX = 272 };

struct ej_part {
	char name[EJ_PART_NAME_MAX]; /* what follows "IMAGE?"; empty for the whole disk */
	uint32_t partition;	     /* its number, or 0 */
	uint64_t size;
	ej_spans spans; /* of what the disk has of it */
	bool is_read_only;
	bool is_pool; /* of other volumes, with no filesystem of its own */

	char type[32], label[256], uuid[64]; /* as libblkid has them, or empty */
	bool is_ext;
	const char *journal; /* of such a filesystem: "none", "clean" or "needs_recovery" */

	errcode_t error; /* why we cannot look inside */
	char reason[EJ_MESSAGE_MAX / 2];
};

typedef EJ_ARRAY(struct ej_part) ej_parts;

/* The partitions alone, without a look inside. The caller frees the parts, after a failure too. */
errcode_t ej_parts_read_table(struct ej_dev *disk, ej_parts *parts);
/* All of them; a disk without a partition table is one. */
errcode_t ej_parts_read(struct ej_dev *disk, ej_parts *parts);
void ej_parts_free(ej_parts *parts);

/* Keeps the first failure, with its sentence. */
void ej_part_refuse(struct ej_part *part, errcode_t err);
/* Whether it is a filesystem of ours, or may hold one that we cannot reach. */
bool ej_part_may_be_ext(const struct ej_part *part);
errcode_t ej_part_open(struct ej_dev *disk, const struct ej_part *part, struct ej_dev **dev);
/* Its path, and for a part of a disk what selects that: for messages. */
void ej_dev_full_name(const struct ej_dev *dev, char name[PATH_MAX]);

#endif
