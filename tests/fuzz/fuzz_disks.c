/* fuzz_disks.c - what is read before there is a filesystem: LVM, tables, and containers' headers.
 */
#include <unistd.h>

#include "base/bytes.h"
#include "device/chain.h"
#include "device/containers.h"
#include "device/lvm.h"
#include "fuzz.h"

enum { SECTOR = 512, AREA = 4096, DISK_BYTES = 80 * EJ_MIB };

static void read_ends(const struct ej_dev *dev)
{
	static uint8_t data[128 * EJ_KIB];
	const size_t length = ej_min(sizeof(data), dev->size);

	REQUIRE(!ej_dev_read(dev, 0, data, length));
	REQUIRE(!ej_dev_read(dev, dev->size - length, data, length));
}

/* Whatever is offered for opening must lie inside the disk. */
static void read_parts(struct ej_dev *disk)
{
	ej_parts parts = { 0 };

	REQUIRE(!ej_parts_read(disk, &parts));
	for (size_t i = 0; i < parts.count; i++) {
		struct ej_dev *dev = NULL;

		if (!ej_part_open(disk, &parts.items[i], &dev))
			read_ends(dev);
		ej_dev_close(dev);
	}
	ej_parts_free(&parts);
}

/* The input is a label, the header of a metadata area, and its text. Checksums are repaired. */
void fuzz_lvm(const char *path, const uint8_t *input, size_t length)
{
	uint8_t label[SECTOR], header[SECTOR];
	struct ej_dev *disk = NULL;

	if (length < sizeof(label) + sizeof(header))
		return;
	memcpy(label, input, SECTOR);
	memcpy(header, input + SECTOR, SECTOR);
	input += sizeof(label) + sizeof(header);
	length -= sizeof(label) + sizeof(header);
	if (header[SECTOR - 1] % 2 == 0) {
		ej_put_le64(header + 40, SECTOR);
		ej_put_le64(header + 48, length);
	}
	ej_put_le32(header + 56, ej_lvm_checksum(input, length));
	ej_put_le32(header, ej_lvm_checksum(header + 4, SECTOR - 4));
	ej_put_le32(label + 16, ej_lvm_checksum(label + 20, SECTOR - 20));
	REQUIRE(!truncate(path, 0) && !truncate(path, DISK_BYTES) &&
		!ej_dev_open(path, EJ_SCRATCH, &disk));
	REQUIRE(!ej_dev_write(disk, SECTOR, label, SECTOR) &&
		!ej_dev_write(disk, AREA, header, SECTOR) &&
		!ej_dev_write(disk, AREA + SECTOR, input, length));
	read_parts(disk);
	ej_dev_close(disk);
}

/* The file has no folder, so no name in it may be followed. */
void fuzz_container(const char *path)
{
	struct ej_chain chain = { .allowed = &(ej_folders){ 0 }, .access = EJ_READ_SHARED };
	enum ej_disk_format format;
	struct ej_dev *dev = NULL;

	REQUIRE(!ej_dev_open(path, EJ_READ_SHARED, &dev) && !ej_disk_format_detect(dev, &format));
	if (format == EJ_DISK_RAW)
		read_parts(dev);
	else if (format == EJ_DISK_ANDROID_SPARSE && !ej_android_sparse_attach(&dev))
		read_ends(dev);
	else if (ej_disk_format_driver(format) && !ej_chain_read(dev, format, &chain))
		REQUIRE(chain.images.count == 1 && !chain.images.items->data_file[0]);
	free(chain.images.items);
	ej_dev_close(dev);
}
