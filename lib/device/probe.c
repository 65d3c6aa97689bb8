#include "device/probe.h"

#include <blkid/blkid.h>
#include <ext2fs/ext2_fs.h>
#include <inttypes.h>

#include "base/bytes.h"
#include "device/foreign.h"
#include "device/spans.h"

enum { SECTOR_BYTES = 512, SMALLEST_FILESYSTEM_BYTES = 16 * EJ_KIB, LARGEST_GROUP_BLOCKS = 65528 };

static blkid_probe open_probe(const struct ej_dev *dev)
{
	blkid_probe probe = blkid_new_probe();

	if (probe && blkid_probe_set_device(probe, dev->fd, (blkid_loff_t)dev->offset,
					    (blkid_loff_t)dev->size)) {
		blkid_free_probe(probe);
		return NULL;
	}
	return probe;
}

static int partition_count(blkid_partlist list)
{
	return list ? blkid_partlist_numof_partitions(list) : 0;
}

static uint64_t start_of(blkid_partition partition)
{
	return (uint64_t)blkid_partition_get_start(partition) * SECTOR_BYTES;
}

static uint64_t size_of(blkid_partition partition)
{
	return (uint64_t)blkid_partition_get_size(partition) * SECTOR_BYTES;
}

static void list_numbers(blkid_partlist list, char *text, size_t size)
{
	text[0] = '\0';
	for (int i = 0; i < partition_count(list); i++) {
		blkid_partition partition = blkid_partlist_get_partition(list, i);
		const size_t used = strlen(text);

		if (!blkid_partition_is_extended(partition))
			ej_format(text + used, size - used, "%s%d", used ? ", " : "",
				  blkid_partition_get_partno(partition));
	}
}

static errcode_t narrow_to_number(struct ej_dev *dev, blkid_partlist list, uint32_t number,
				  struct ej_dev **out)
{
	char numbers[128];

	if (partition_count(list) <= 0) {
		EJ_TRY(ej_probe_refuse_foreign(dev));
		return ej_fail(EJ_ET_NO_PARTITION, "has no partition table; leave out --partition");
	}

	blkid_partition partition = blkid_partlist_get_partition_by_partno(list, (int)number);
	if (partition && !blkid_partition_is_extended(partition))
		return ej_dev_window(ej_dev_disk(dev), dev->offset + start_of(partition),
				     size_of(partition), out);
	list_numbers(list, numbers, sizeof(numbers));
	return ej_fail(EJ_ET_NO_PARTITION,
		       "has no partition %u that can hold a filesystem; it has %s", number,
		       numbers);
}

static errcode_t narrow_to_offset(struct ej_dev *dev, blkid_partlist list, uint64_t offset,
				  struct ej_dev **out)
{
	for (int i = 0; i < partition_count(list); i++) {
		blkid_partition partition = blkid_partlist_get_partition(list, i);

		if (start_of(partition) == offset)
			return ej_dev_window(dev, offset, size_of(partition), out);
	}
	return ej_dev_window(dev, offset, UINT64_MAX, out);
}

errcode_t ej_probe_narrow(struct ej_dev *disk, uint64_t offset, uint32_t number,
			  struct ej_dev **out)
{
	struct ej_dev *dev = NULL;

	EJ_TRY(ej_dev_window(disk, number ? offset : 0, UINT64_MAX, &dev));

	blkid_probe probe = open_probe(dev);
	blkid_partlist list = probe ? blkid_probe_get_partitions(probe) : NULL;
	const errcode_t err = number ? narrow_to_number(dev, list, number, out)
				     : narrow_to_offset(disk, list, offset, out);
	blkid_free_probe(probe);
	ej_dev_close(dev);
	return err;
}

/* Only a backup superblock shows that this was a filesystem, on which e2fsck could do any good. */
static errcode_t explain_unknown(const struct ej_dev *dev)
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
	return ej_fail(EJ_ET_NOT_EXT,
		       "not an ext2/3/4 image: there is no superblock at byte %" PRIu64
		       ", and no backup in the usual places; file(1) may know what it is",
		       dev->offset + 1024);
}

static errcode_t explain_with(blkid_probe probe, const struct ej_dev *dev)
{
	const char *type = NULL;
	char numbers[128];

	if (probe && !blkid_do_probe(probe) &&
	    !blkid_probe_lookup_value(probe, "TYPE", &type, NULL))
		return ej_fail(EJ_ET_NOT_EXT, "not an ext2/3/4 image: it holds %s; %s", type,
			       ej_foreign_way_on(type));

	blkid_partlist list = probe ? blkid_probe_get_partitions(probe) : NULL;
	if (partition_count(list) > 0) {
		list_numbers(list, numbers, sizeof(numbers));
		return ej_fail(EJ_ET_NOT_EXT,
			       "not an ext2/3/4 image: it is a partitioned disk (%s); choose one "
			       "of its partitions (%s) with --partition",
			       blkid_parttable_get_type(blkid_partlist_get_table(list)), numbers);
	}
	if (dev->size < SMALLEST_FILESYSTEM_BYTES)
		return ej_fail(EJ_ET_NOT_EXT,
			       "not an ext2/3/4 image: it has only %" PRIu64
			       " bytes; check the name, or get a whole copy",
			       dev->size);
	return explain_unknown(dev);
}

errcode_t ej_probe_refuse_foreign(const struct ej_dev *dev)
{
	const struct ej_foreign_kind *kind;

	EJ_TRY(ej_foreign_find(dev, &kind));
	return kind ? ej_fail(EJ_ET_NOT_EXT, "not an ext2/3/4 image: it is %s; %s", kind->name,
			      kind->way_on)
		    : 0;
}

errcode_t ej_probe_explain(const struct ej_dev *dev)
{
	if (!dev->size)
		return ej_fail(EJ_ET_NOT_EXT, "not an ext2/3/4 image: it is empty");
	EJ_TRY(ej_probe_refuse_foreign(dev));
	/* An offset into a container leads nowhere. */
	if (dev->disk)
		EJ_TRY(ej_probe_refuse_foreign(dev->disk));

	blkid_probe probe = open_probe(dev);
	const errcode_t err = explain_with(probe, dev);
	blkid_free_probe(probe);
	return err;
}

char *ej_probe_find_uuid(const char *uuid)
{
	return blkid_evaluate_tag("UUID", uuid, NULL);
}
