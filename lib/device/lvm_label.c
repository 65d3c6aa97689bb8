/* lvm_label.c - from a physical volume's label, by way of its metadata areas, to their texts. */
#include "base/bytes.h"
#include "device/lvm.h"

enum {
	SECTOR = 512,
	LABEL_SECTORS = 4,
	LABEL_AT_SECTOR = 8,
	LABEL_AT_CHECKSUM = 16,
	LABEL_AT_HEADER = 20,
	LABEL_AT_TYPE = 24,
	LABEL_BYTES = 32,
	PLACE_BYTES = 16, /* an offset and a size */

	AREA_AT_MAGIC = 4,
	AREA_AT_VERSION = 20,
	AREA_AT_START = 24,
	AREA_AT_SIZE = 32,
	AREA_AT_TEXT_OFFSET = 40,
	AREA_AT_TEXT_SIZE = 48,
	AREA_AT_TEXT_CHECKSUM = 56,
	AREA_AT_FLAGS = 60,
	AREA_IGNORED = 1,
	LONGEST_TEXT = 16 * EJ_MIB,
};

uint32_t ej_lvm_checksum(const uint8_t *data, size_t length)
{
	uint32_t sum = 0xF597A6CF;

	for (size_t i = 0; i < length; i++) {
		sum ^= data[i];
		for (int bit = 0; bit < 8; bit++)
			sum = sum >> 1 ^ (sum & 1 ? 0xEDB88320 : 0);
	}
	return sum;
}

static errcode_t read_label(const struct ej_dev *dev, uint8_t label[SECTOR], bool *found)
{
	*found = false;
	for (uint64_t sector = 0; !*found && sector < ej_min(LABEL_SECTORS, dev->size / SECTOR);
	     sector++) {
		EJ_TRY(ej_dev_read(dev, sector * SECTOR, label, SECTOR));
		*found = !memcmp(label, "LABELONE", 8) &&
			 !memcmp(label + LABEL_AT_TYPE, "LVM2 001", 8) &&
			 ej_get_le64(label + LABEL_AT_SECTOR) == sector &&
			 ej_get_le32(label + LABEL_AT_CHECKSUM) ==
				 ej_lvm_checksum(label + LABEL_AT_HEADER, SECTOR - LABEL_AT_HEADER);
	}
	return 0;
}

errcode_t ej_lvm_has_label(const struct ej_dev *dev, bool *found)
{
	uint8_t label[SECTOR];

	return read_label(dev, label, found);
}

static void free_vg(struct ej_vg *vg)
{
	free(vg->tree.items);
	free(vg->text);
}

/* Leaves in *vg what is not needed. */
static errcode_t keep_if_newest(struct ej_lvm *lvm, struct ej_vg *vg)
{
	size_t i = 0;

	while (i < lvm->vgs.count && strcmp(ej_lvm_string(lvm->vgs.items[i].section, "id"),
					    ej_lvm_string(vg->section, "id")) != 0)
		i++;
	if (i == lvm->vgs.count)
		EJ_TRY(EJ_PUSH(&lvm->vgs, (struct ej_vg){ 0 }));

	const struct ej_vg known = lvm->vgs.items[i];
	if (!known.text || known.seqno < vg->seqno) {
		lvm->vgs.items[i] = *vg;
		*vg = known;
	}
	return 0;
}

errcode_t ej_lvm_add_text(struct ej_lvm *lvm, char *text)
{
	struct ej_vg vg = { .text = text };
	errcode_t err = ej_lvm_parse(text, &vg.tree);

	while (!err && (vg.section = ej_lvm_next(vg.tree.items, vg.section)) &&
	       !vg.section->descendants)
		continue;
	if (!err)
		err = ej_lvm_number(vg.section, "seqno", UINT64_MAX, &vg.seqno)
			      ? keep_if_newest(lvm, &vg)
			      : EINVAL;
	free_vg(&vg);
	return err;
}

/* The area is a ring, after its header. EINVAL if it is damaged. */
static errcode_t read_area(struct ej_lvm *lvm, const struct ej_dev *dev, uint64_t start)
{
	uint8_t header[SECTOR];

	if (start > dev->size - SECTOR)
		return EINVAL;
	EJ_TRY(ej_dev_read(dev, start, header, SECTOR));

	const uint64_t size = ej_min(ej_get_le64(header + AREA_AT_SIZE), dev->size - start);
	const uint64_t offset = ej_get_le64(header + AREA_AT_TEXT_OFFSET);
	const uint64_t length = ej_get_le64(header + AREA_AT_TEXT_SIZE);
	if (ej_get_le32(header) !=
		    ej_lvm_checksum(header + AREA_AT_MAGIC, SECTOR - AREA_AT_MAGIC) ||
	    memcmp(header + AREA_AT_MAGIC, " LVM2 x[5A%r0N*>", 16) != 0 ||
	    ej_get_le32(header + AREA_AT_VERSION) != 1 ||
	    ej_get_le64(header + AREA_AT_START) != start)
		return EINVAL;
	if (!offset || ej_get_le32(header + AREA_AT_FLAGS) & AREA_IGNORED)
		return 0;
	if (offset < SECTOR || offset >= size || length > ej_min(size - SECTOR, LONGEST_TEXT))
		return EINVAL;

	const size_t before_wrap = ej_min(length, size - offset);
	uint8_t *text = calloc(1, length + 1);
	errcode_t err = text ? ej_dev_read(dev, start + offset, text, before_wrap) : ENOMEM;
	if (!err)
		err = ej_dev_read(dev, start + SECTOR, text + before_wrap, length - before_wrap);
	if (!err && ej_get_le32(header + AREA_AT_TEXT_CHECKSUM) == ej_lvm_checksum(text, length))
		return ej_lvm_add_text(lvm, (char *)text);
	free(text);
	return err ? err : EINVAL;
}

errcode_t ej_lvm_read_pv(struct ej_lvm *lvm, const struct ej_dev *dev, size_t part)
{
	struct ej_pv pv = { .part = part, .start = dev->start_on_disk, .size = dev->size };
	uint8_t label[SECTOR];
	bool found;

	EJ_TRY(read_label(dev, label, &found));

	uint64_t at = found ? ej_get_le32(label + LABEL_AT_HEADER) : 0;
	if (at < LABEL_BYTES || at > SECTOR - EJ_LVM_ID_BYTES)
		return ej_fail(EIO, "its LVM label is damaged; pvck may repair it");
	memcpy(pv.id, label + at, EJ_LVM_ID_BYTES);
	/* After the volume's size come two lists, each ended by zeroes: of data areas, and of
	 * metadata. */
	at += EJ_LVM_ID_BYTES + sizeof(uint64_t);
	for (int list = 0; list < 2 && at + PLACE_BYTES <= SECTOR; at += PLACE_BYTES) {
		const uint64_t start = ej_get_le64(label + at);
		const errcode_t err = start && list ? read_area(lvm, dev, start) : 0;

		if (err && err != EINVAL)
			return err;
		pv.has_bad_copy |= err != 0;
		list += !start;
	}
	return EJ_PUSH(&lvm->pvs, pv);
}

void ej_lvm_free(struct ej_lvm *lvm)
{
	for (size_t i = 0; i < lvm->vgs.count; i++)
		free_vg(&lvm->vgs.items[i]);
	free(lvm->vgs.items);
	free(lvm->pvs.items);
}
