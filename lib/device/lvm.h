/* lvm.h - the logical volumes of LVM2 on one disk. */
#ifndef EJ_DEVICE_LVM_H
#define EJ_DEVICE_LVM_H

#include "device/lvm_text.h"
#include "device/parts.h"

enum { EJ_LVM_ID_BYTES = 32 };

/* A physical volume. */
struct ej_pv {
	size_t part;		      /* its index */
	uint64_t start, size;	      /* of what the disk has of it */
	char id[EJ_LVM_ID_BYTES + 1]; /* without dashes */
	bool has_bad_copy;	      /* of the metadata */
	bool is_in_group;
};

/* The newest sound description of a volume group. */
struct ej_vg {
	char *text;
	ej_lvm_tree tree;
	const struct ej_lvm_node *section;
	uint64_t seqno;
};

struct ej_lvm {
	EJ_ARRAY(struct ej_pv) pvs;
	EJ_ARRAY(struct ej_vg) vgs;
};

/* Whether it starts with a label whose checksum is right. */
errcode_t ej_lvm_has_label(const struct ej_dev *dev, bool *found);
/* Adds the physical volume, which is a part of a disk, and the groups that it describes. */
errcode_t ej_lvm_read_pv(struct ej_lvm *lvm, const struct ej_dev *dev, size_t part);
/* Takes over `text`, from malloc. EINVAL if it describes no group. */
errcode_t ej_lvm_add_text(struct ej_lvm *lvm, char *text);
/* Appends the logical volumes. One that cannot be opened has an error, and so may a physical
 * volume. */
errcode_t ej_lvm_list(struct ej_lvm *lvm, struct ej_dev *disk, ej_parts *parts);
void ej_lvm_free(struct ej_lvm *lvm);
uint32_t ej_lvm_checksum(const uint8_t *data, size_t length);

#endif
