#include "device/probe.h"

#include <blkid/blkid.h>
#include <inttypes.h>
#include <sys/mman.h>
#include <unistd.h>

#include "base/bytes.h"
#include "device/foreign.h"

enum {
	SMALLEST_FILESYSTEM_BYTES = 16 * EJ_KIB,
	LARGEST_GROUP_BLOCKS = 65528,
	END_BYTES = 128 * EJ_KIB, /* all signatures that matter lie so close to an end */

	MBR_AT_ENTRIES = 446,
	MBR_ENTRY_BYTES = 16,
	MBR_AT_MAGIC = 510,
	MOST_LOGICAL_PARTITIONS = 128,
	GPT_AT_BACKUP = 32,
	GPT_AT_ENTRIES = 72,
};

errcode_t ej_probe_super(const struct ej_dev *dev, struct ext2_super_block *super)
{
	memset(super, 0, sizeof(*super));
	return dev->size < SUPERBLOCK_OFFSET + sizeof(*super)
		       ? 0
		       : ej_dev_read(dev, SUPERBLOCK_OFFSET, super, sizeof(*super));
}

bool ej_probe_is_filesystem(const struct ext2_super_block *super)
{
	const bool is_sound = super->s_magic == EXT2_SUPER_MAGIC && !ej_super_check_geometry(super);

	ej_error_forget();
	return is_sound;
}

/* libblkid reads only from files. So it gets a sparse one in memory, with what it will look at. */
struct prober {
	const struct ej_dev *dev;
	int stand_in; /* or -1 */
	blkid_probe probe;
};

static errcode_t show(const struct prober *prober, uint64_t offset, uint64_t length)
{
	if (prober->stand_in < 0 || offset >= prober->dev->size)
		return 0;
	length = ej_min(length, prober->dev->size - offset);

	uint8_t *data = malloc(length);
	errcode_t err = data ? ej_dev_read(prober->dev, offset, data, length) : ENOMEM;
	if (!err && pwrite(prober->stand_in, data, length, (off_t)offset) != (ssize_t)length)
		err = ej_fail_errno("cannot probe %s", prober->dev->path);
	free(data);
	return err;
}

/* It is probed as if it had `size` bytes. The caller ends the prober, after a failure too. */
static errcode_t start_prober(struct prober *prober, const struct ej_dev *dev, uint64_t size)
{
	const bool is_direct = dev->fd >= 0 && size == dev->size;

	*prober = (struct prober){ dev, -1, blkid_new_probe() };
	if (!prober->probe)
		return ENOMEM;
	if (!is_direct) {
		prober->stand_in = memfd_create("probe", MFD_CLOEXEC);
		if (prober->stand_in < 0 || ftruncate(prober->stand_in, (off_t)size))
			return ej_fail_errno("cannot probe %s", dev->path);
		EJ_TRY(show(prober, 0, END_BYTES));
		EJ_TRY(show(prober, size - ej_min(size, END_BYTES), END_BYTES));
	}
	if (blkid_probe_set_device(prober->probe, is_direct ? dev->fd : prober->stand_in,
				   is_direct ? (blkid_loff_t)dev->offset : 0, (blkid_loff_t)size))
		return ej_fail_errno("cannot probe %s", dev->path);
	return 0;
}

static void end_prober(const struct prober *prober)
{
	blkid_free_probe(prober->probe);
	if (prober->stand_in >= 0)
		close(prober->stand_in);
}

static errcode_t read_sector(const struct ej_dev *disk, uint64_t offset,
			     uint8_t sector[EJ_SMALL_SECTOR])
{
	memset(sector, 0, EJ_SMALL_SECTOR);
	return offset + EJ_SMALL_SECTOR > disk->size
		       ? 0
		       : ej_dev_read(disk, offset, sector, EJ_SMALL_SECTOR);
}

static bool is_gpt_header(const uint8_t *sector)
{
	return !memcmp(sector, "EFI PART", 8);
}

errcode_t ej_probe_gpt_sector_size(const struct ej_dev *disk, uint32_t *sector_bytes)
{
	uint8_t sector[EJ_SMALL_SECTOR];

	for (*sector_bytes = EJ_SMALL_SECTOR; *sector_bytes <= EJ_LARGE_SECTOR;
	     *sector_bytes *= 2) {
		EJ_TRY(read_sector(disk, *sector_bytes, sector));
		if (is_gpt_header(sector))
			return 0;
	}
	*sector_bytes = 0;
	return 0;
}

/* The first sector of the extended partition in this table, or 0. */
static uint64_t find_extended(const uint8_t *table)
{
	for (const uint8_t *entry = table + MBR_AT_ENTRIES; entry < table + MBR_AT_MAGIC;
	     entry += MBR_ENTRY_BYTES)
		if (entry[4] == 0x05 || entry[4] == 0x0F || entry[4] == 0x85)
			return ej_get_le32(entry + 8);
	return 0;
}

static errcode_t show_logical_tables(const struct prober *prober, uint32_t sector_bytes)
{
	uint8_t table[EJ_SMALL_SECTOR];

	EJ_TRY(read_sector(prober->dev, 0, table));

	const uint64_t extended =
		ej_get_le16(table + MBR_AT_MAGIC) == 0xAA55 ? find_extended(table) : 0;
	for (uint64_t next = 0, i = 0; extended && (next || !i) && i < MOST_LOGICAL_PARTITIONS;
	     i++) {
		EJ_TRY(show(prober, (extended + next) * sector_bytes, sector_bytes));
		EJ_TRY(read_sector(prober->dev, (extended + next) * sector_bytes, table));
		next = find_extended(table);
	}
	return 0;
}

/* libblkid rejects the GPT of a disk that was cut short, whose first partitions may be whole. */
static errcode_t start_table_prober(struct prober *prober, const struct ej_dev *disk,
				    uint32_t sector_bytes)
{
	uint8_t header[EJ_SMALL_SECTOR];
	const errcode_t err = read_sector(disk, sector_bytes, header);
	const bool is_gpt = !err && is_gpt_header(header);
	const uint64_t most = INT64_MAX / EJ_LARGE_SECTOR - 1;
	const uint64_t last = is_gpt ? ej_min(ej_get_le64(header + GPT_AT_BACKUP), most) : 0;

	EJ_TRY(ej_first_error(
		start_prober(prober, disk, ej_max(disk->size, (last + 1) * sector_bytes)), err));
	if (is_gpt)
		EJ_TRY(show(prober,
			    ej_min(ej_get_le64(header + GPT_AT_ENTRIES), most) * sector_bytes,
			    END_BYTES));
	blkid_probe_set_sectorsize(prober->probe, sector_bytes);
	return prober->stand_in < 0 ? 0 : show_logical_tables(prober, sector_bytes);
}

static errcode_t add_partition(struct ej_dev *disk, blkid_partition partition, ej_parts *parts)
{
	const uint64_t start = (uint64_t)blkid_partition_get_start(partition) * EJ_SMALL_SECTOR;

	EJ_TRY(EJ_PUSH(parts, (struct ej_part){
				      .partition = (uint32_t)blkid_partition_get_partno(partition),
				      .size = (uint64_t)blkid_partition_get_size(partition) *
					      EJ_SMALL_SECTOR }));

	struct ej_part *part = &parts->items[parts->count - 1];
	ej_format(part->name, sizeof(part->name), EJ_PARTITION_PREFIX "%u", part->partition);
	if (start < disk->size)
		return EJ_PUSH(&part->spans,
			       (struct ej_span){ .length = ej_min(part->size, disk->size - start),
						 .dev = disk,
						 .offset = start });
	ej_part_refuse(part,
		       ej_fail(EJ_ET_SHORT_IMAGE,
			       "the disk ends before this partition starts; get a whole copy"));
	return 0;
}

/* A GPT counts without its protective MBR only if there is no other table: it may be left over. */
static blkid_partlist read_table(const struct prober *prober, bool has_gpt)
{
	blkid_partlist list = blkid_probe_get_partitions(prober->probe);

	if (!has_gpt || (list && blkid_partlist_numof_partitions(list) > 0))
		return list;
	blkid_probe_set_partitions_flags(prober->probe, BLKID_PARTS_FORCE_GPT);
	return blkid_probe_get_partitions(prober->probe);
}

static errcode_t list_partitions(struct ej_dev *disk, uint32_t sector_bytes, bool only_common,
				 ej_parts *parts)
{
	struct prober prober;
	uint32_t of_gpt;

	EJ_TRY(ej_probe_gpt_sector_size(disk, &of_gpt));
	if (disk->size < EJ_LARGE_SECTOR)
		return 0;

	errcode_t err = start_table_prober(
		&prober, disk,
		sector_bytes ? sector_bytes : (uint32_t)ej_max(of_gpt, EJ_SMALL_SECTOR));
	if (!err && only_common)
		blkid_probe_filter_partitions_type(prober.probe, BLKID_FLTR_ONLYIN,
						   (char *[]){ "dos", "gpt", NULL });

	blkid_partlist list = err ? NULL : read_table(&prober, of_gpt);
	for (int i = 0; !err && list && i < blkid_partlist_numof_partitions(list); i++) {
		blkid_partition partition = blkid_partlist_get_partition(list, i);

		if (!blkid_partition_is_extended(partition))
			err = add_partition(disk, partition, parts);
	}
	end_prober(&prober);
	return err;
}

errcode_t ej_probe_partitions(struct ej_dev *disk, uint32_t sector_bytes, ej_parts *parts)
{
	return list_partitions(disk, sector_bytes, false, parts);
}

errcode_t ej_probe_has_table(struct ej_dev *disk, bool *found)
{
	ej_parts parts = { 0 };
	const errcode_t err = list_partitions(disk, 0, true, &parts);

	*found = parts.count;
	ej_parts_free(&parts);
	return err;
}

static void look_up(blkid_probe probe, const char *name, char *text, size_t size)
{
	const char *value;

	ej_format(text, size, "%s",
		  blkid_probe_lookup_value(probe, name, &value, NULL) ? "" : value);
}

errcode_t ej_probe_identify(const struct ej_dev *dev, struct ej_part *part)
{
	struct prober prober;

	if (!dev->size)
		return 0;

	const errcode_t err = start_prober(&prober, dev, dev->size);
	if (!err)
		blkid_probe_set_superblocks_flags(prober.probe,
						  BLKID_SUBLKS_DEFAULT | BLKID_SUBLKS_BADCSUM);
	if (!err && !blkid_do_probe(prober.probe)) {
		look_up(prober.probe, "TYPE", part->type, sizeof(part->type));
		look_up(prober.probe, "LABEL", part->label, sizeof(part->label));
		look_up(prober.probe, "UUID", part->uuid, sizeof(part->uuid));
	}
	end_prober(&prober);
	return err;
}

errcode_t ej_probe_refuse_foreign(const struct ej_dev *dev)
{
	const struct ej_foreign_kind *kind;

	EJ_TRY(ej_foreign_find(dev, &kind));
	return kind ? ej_fail(EJ_ET_NOT_EXT, "not an ext2/3/4 image: it is %s; %s", kind->name,
			      kind->way_on)
		    : 0;
}

/* Only a backup superblock shows that this was a filesystem, on which e2fsck could do any good. */
errcode_t ej_probe_refuse_headless(const struct ej_dev *dev)
{
	for (uint32_t shift = 0; shift <= EXT2_MAX_BLOCK_LOG_SIZE - EXT2_MIN_BLOCK_LOG_SIZE;
	     shift++) {
		const uint32_t block_size = (uint32_t)EXT2_MIN_BLOCK_SIZE << shift;
		const uint64_t block =
			ej_min(8 * (uint64_t)block_size, LARGEST_GROUP_BLOCKS) + !shift;
		struct ext2_super_block backup;

		if (block * block_size + sizeof(backup) > dev->size)
			break;
		EJ_TRY(ej_dev_read(dev, block * block_size, &backup, sizeof(backup)));
		if (backup.s_magic == EXT2_SUPER_MAGIC && backup.s_log_block_size == shift)
			return ej_fail(EJ_ET_NOT_EXT,
				       "there is no superblock at byte %" PRIu64
				       ", but there is a backup; on a copy, try e2fsck -b %" PRIu64
				       " -B %u",
				       dev->offset + 1024, block, block_size);
	}
	return 0;
}

errcode_t ej_probe_explain(const struct ej_dev *dev)
{
	struct ej_part part = { 0 };

	if (!dev->size)
		return ej_fail(EJ_ET_NOT_EXT, "not an ext2/3/4 image: it is empty");
	EJ_TRY(ej_probe_refuse_foreign(dev));
	/* An offset into an archive leads nowhere. */
	if (dev->disk)
		EJ_TRY(ej_probe_refuse_foreign(dev->disk));
	EJ_TRY(ej_probe_identify(dev, &part));
	if (part.type[0])
		return ej_fail(EJ_ET_NOT_EXT, "not an ext2/3/4 image: it holds %s; %s", part.type,
			       ej_foreign_way_on(part.type));
	if (dev->size < SMALLEST_FILESYSTEM_BYTES)
		return ej_fail(EJ_ET_NOT_EXT,
			       "not an ext2/3/4 image: it has only %" PRIu64
			       " bytes; check the name, or get a whole copy",
			       dev->size);
	EJ_TRY(ej_probe_refuse_headless(dev));
	return ej_fail(EJ_ET_NOT_EXT,
		       "not an ext2/3/4 image: there is no superblock at byte %" PRIu64
		       ", and no backup in the usual places; file(1) may know what it is",
		       dev->offset + 1024);
}

char *ej_probe_find_uuid(const char *uuid)
{
	return blkid_evaluate_tag("UUID", uuid, NULL);
}
