#include "device/disk_format.h"

#include <strings.h>

#include "base/array.h"
#include "base/bytes.h"
#include "device/foreign.h"
#include "device/lvm.h"
#include "device/probe.h"

static const struct {
	const char *name, *alias, *title, *driver;
} formats[] = {
	[EJ_DISK_RAW] = { "raw", "raw", "a raw image", "raw" },
	[EJ_DISK_QCOW2] = { "qcow2", "qcow2", "a qcow2 image", "qcow2" },
	[EJ_DISK_VMDK] = { "vmdk", "vmdk", "a VMDK image", "vmdk" },
	[EJ_DISK_VDI] = { "vdi", "vdi", "a VDI image", "vdi" },
	[EJ_DISK_VHD] = { "vhd", "vpc", "a VHD image", "vpc" },
	[EJ_DISK_VHDX] = { "vhdx", "vhdx", "a VHDX image", "vhdx" },
	[EJ_DISK_EWF] = { "e01", "ewf", "an E01 image", NULL },
	[EJ_DISK_SPLIT] = { "split", "split", "a split raw image", NULL },
	[EJ_DISK_ANDROID_SPARSE] = { "android-sparse", "simg", "an Android sparse image", NULL },
};

enum ej_disk_format ej_disk_format_named(const char *name)
{
	for (enum ej_disk_format format = EJ_DISK_RAW; format < EJ_COUNT(formats); format++)
		if (!strcasecmp(name, formats[format].name) ||
		    !strcasecmp(name, formats[format].alias))
			return format;
	return EJ_DISK_UNKNOWN;
}

const char *ej_disk_format_title(enum ej_disk_format format)
{
	return formats[format].title;
}

const char *ej_disk_format_driver(enum ej_disk_format format)
{
	return formats[format].driver;
}

errcode_t ej_vhd_type(const struct ej_dev *file, uint64_t offset, uint32_t *type)
{
	enum { AT_SIZE = 48, AT_TYPE = 60 };
	uint8_t footer[EJ_VHD_FOOTER_BYTES];

	*type = 0;
	if (file->size < sizeof(footer))
		return 0;
	EJ_TRY(ej_dev_read(file, offset, footer, sizeof(footer)));
	if (!memcmp(footer, "conectix", 8) && (ej_get_be32(footer + AT_TYPE) != EJ_VHD_FIXED ||
					       ej_get_be64(footer + AT_SIZE) == offset))
		*type = ej_get_be32(footer + AT_TYPE);
	return 0;
}

/* A guest can write a container's header into its own first sector. */
static errcode_t is_raw_all_the_same(struct ej_dev *file, bool *is_raw)
{
	EJ_TRY(ej_probe_has_table(file, is_raw));
	return *is_raw ? 0 : ej_lvm_has_label(file, is_raw);
}

errcode_t ej_disk_format_detect(struct ej_dev *file, enum ej_disk_format *format)
{
	const struct ej_foreign_kind *kind;
	struct ext2_super_block super;
	bool is_raw;

	*format = EJ_DISK_RAW;
	EJ_TRY(ej_probe_super(file, &super));
	if (ej_probe_is_filesystem(&super))
		return 0;
	EJ_TRY(ej_foreign_find(file, &kind));
	if (!kind || !kind->format)
		return 0;
	EJ_TRY(is_raw_all_the_same(file, &is_raw));
	if (!is_raw)
		*format = kind->format;
	return 0;
}
