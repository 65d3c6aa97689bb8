#include "device/foreign.h"

#include <string.h>

#include "base/array.h"

enum { LONGEST_MAGIC = 32 };

#define MAGIC(at, bytes) .offset = (at), .magic = (bytes), .length = sizeof(bytes) - 1

static const char with_qemu[] = "convert it with qemu-img convert -O raw";
static const char with_tar[] = "take the image out with tar -xSf";
static const char with_cpio[] = "take the image out with cpio -i";
static const char with_lz4[] = "unpack it with lz4 -d";
static const char with_zstd[] = "unpack it with zstd -d --sparse";
static const char with_ewf[] = "convert it with ewfexport -f raw";

/* The first that fits counts. A tar archive starts with a file's name, which can be anything. */
static const struct ej_foreign_kind kinds[] = {
	{ "a tar archive", with_tar, MAGIC(257, "ustar") },

	{ "a qcow image", with_qemu, MAGIC(0, "QFI\xfb\0\0\0\1") },
	{ "a qcow2 image", with_qemu, MAGIC(0, "QFI\xfb"), EJ_DISK_QCOW2 },
	{ "a QED image", with_qemu, MAGIC(0, "QED\0") },
	{ "a VMDK image", with_qemu, MAGIC(0, "KDMV"), EJ_DISK_VMDK },
	{ "a VMDK image", with_qemu, MAGIC(0, "COWD"), EJ_DISK_VMDK },
	{ "a VMDK descriptor", with_qemu, MAGIC(0, "# Disk DescriptorFile"), EJ_DISK_VMDK },
	{ "a VDI image", with_qemu, MAGIC(64, "\x7f\x10\xda\xbe"), EJ_DISK_VDI },
	{ "a VHD image", "convert it with qemu-img convert -f vpc -O raw", MAGIC(0, "conectix"),
	  EJ_DISK_VHD },
	{ "a VHDX image", with_qemu, MAGIC(0, "vhdxfile"), EJ_DISK_VHDX },
	{ "a Parallels image", with_qemu, MAGIC(0, "WithoutFreeSpace") },
	{ "a Parallels image", with_qemu, MAGIC(0, "WithouFreSpacExt") },
	{ "a DMG image", "convert it with qemu-img convert -f dmg -O raw", MAGIC(-512, "koly") },
	{ "an E01 (EWF) image", with_ewf, MAGIC(0, "EVF\t\r\n\xff\0"), EJ_DISK_EWF },
	{ "an Ex01 (EWF) image", with_ewf, MAGIC(0, "EVF2\r\n\x81\0") },
	{ "an AFF image", "convert it with affconvert -r", MAGIC(0, "AFF10\r\n") },
	{ "an Android sparse image", "convert it with simg2img", MAGIC(0, "\x3a\xff\x26\xed"),
	  EJ_DISK_ANDROID_SPARSE },
	{ "an Android super image", "take its partitions out with lpunpack", MAGIC(4096, "gDla") },
	{ "an Android boot image", "take it apart with unpack_bootimg", MAGIC(0, "ANDROID!") },
	{ "a partclone image", "convert it with partclone.restore", MAGIC(0, "partclone-image") },

	{ "LUKS-encrypted", "open it with cryptsetup first", MAGIC(0, "LUKS\xba\xbe") },

	{ "a zip archive", "take the image out with unzip", MAGIC(0, "PK\3\4") },
	{ "a zip archive", "join its parts with zip -s 0, then unzip it", MAGIC(0, "PK\7\x08") },
	{ "an empty zip archive", "get the image again", MAGIC(0, "PK\5\6") },
	{ "a 7z archive", "take the image out with 7z x", MAGIC(0, "7z\xbc\xaf\x27\x1c") },
	{ "a RAR archive", "take the image out with unrar x", MAGIC(0, "Rar!\x1a\7") },
	{ "an ar archive", "take the image out with ar x", MAGIC(0, "!<arch>\n") },
	{ "a cpio archive", with_cpio, MAGIC(0, "07070") },
	{ "a cpio archive", with_cpio, MAGIC(0, "\xc7\x71") },

	{ "gzip-compressed", "unpack it with gzip -d", MAGIC(0, "\x1f\x8b") },
	{ "compressed by compress", "unpack it with gzip -d", MAGIC(0, "\x1f\x9d") },
	{ "xz-compressed", "unpack it with xz -d", MAGIC(0, "\xfd\x37zXZ") },
	{ "lzma-compressed", "unpack it with xz -d", MAGIC(0, "\x5d\0\0") },
	{ "zstd-compressed", with_zstd, MAGIC(0, "\x28\xb5\x2f\xfd") },
	{ "zstd-compressed", with_zstd, MAGIC(0, "\x50\x2a\x4d\x18") },
	{ "bzip2-compressed", "unpack it with bzip2 -d", MAGIC(0, "BZh") },
	{ "lz4-compressed", with_lz4, MAGIC(0, "\x04\x22\x4d\x18") },
	{ "lz4-compressed", with_lz4, MAGIC(0, "\x02\x21\x4c\x18") },
	{ "lzip-compressed", "unpack it with lzip -d", MAGIC(0, "LZIP") },
	{ "lzop-compressed", "unpack it with lzop -d", MAGIC(0, "\x89LZO") },

	{ "an undo file", "name the image; e2undo applies this to it", MAGIC(0, "E2UNDO02") },
	{ "a program", "name the image", MAGIC(0, "\177ELF") },
	{ "a Git LFS pointer", "fetch the image with git lfs pull",
	  MAGIC(0, "version https://git-lfs") },
	{ "a web page", "download the image again", MAGIC(0, "<!DOCTYPE html") },
	{ "a web page", "download the image again", MAGIC(0, "<!doctype html") },
	{ "a web page", "download the image again", MAGIC(0, "<html") },
};

errcode_t ej_foreign_find(const struct ej_dev *dev, const struct ej_foreign_kind **kind)
{
	for (*kind = kinds; *kind < kinds + EJ_COUNT(kinds); ++*kind) {
		const size_t length = (*kind)->length;
		const int64_t offset =
			(*kind)->offset + ((*kind)->offset < 0 ? (int64_t)dev->size : 0);
		char found[LONGEST_MAGIC];

		if (offset < 0 || (uint64_t)offset + length > dev->size || length > sizeof(found))
			continue;
		EJ_TRY(ej_dev_read(dev, (uint64_t)offset, found, length));
		if (!memcmp(found, (*kind)->magic, length))
			return 0;
	}
	*kind = NULL;
	return 0;
}

const char *ej_foreign_way_on(const char *type)
{
	static const struct {
		const char *type, *way_on;
	} volumes[] = {
		{ "LVM2_member",
		  "name a logical volume with --volume; jdebug's volumes lists them" },
		{ "linux_raid_member",
		  "start the RAID with mdadm --assemble, and name its device" },
		{ "crypto_LUKS", "open the LUKS volume with cryptsetup first" },
		{ "BitLocker", "open it with cryptsetup first" },
		{ "swap", "swap space has no files: name another partition" },
		{ "xfs", "use xfs_repair" },
		{ "btrfs", "use btrfs check" },
		{ "f2fs", "use fsck.f2fs" },
		{ "vfat", "use fsck.fat or mtools" },
		{ "exfat", "use fsck.exfat" },
		{ "ntfs", "use ntfsfix or chkdsk" },
		{ "squashfs", "use unsquashfs" },
		{ "erofs", "use fsck.erofs" },
		{ "iso9660", "use xorriso or bsdtar" },
	};

	for (size_t i = 0; i < EJ_COUNT(volumes); i++)
		if (!strcmp(type, volumes[i].type))
			return volumes[i].way_on;
	return "use that format's tools";
}
