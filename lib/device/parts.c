#include "device/parts.h"

#include <inttypes.h>
#include <uuid/uuid.h>

#include "base/bytes.h"
#include "device/foreign.h"
#include "device/lvm.h"
#include "device/probe.h"
#include "format/share_mark.h"

void ej_part_refuse(struct ej_part *part, errcode_t err)
{
	if (err && !part->error) {
		part->error = err;
		ej_format(part->reason, sizeof(part->reason), "%s", ej_strerror(err));
	}
	ej_error_forget();
}

bool ej_part_may_be_ext(const struct ej_part *part)
{
	return part->is_ext || (part->error && !part->is_pool);
}

errcode_t ej_part_open(struct ej_dev *disk, const struct ej_part *part, struct ej_dev **dev)
{
	return part->error ? ej_fail(part->error, "%s", part->reason)
			   : ej_dev_part(disk, &part->spans, dev);
}

void ej_parts_free(ej_parts *parts)
{
	for (size_t i = 0; i < parts->count; i++)
		free(parts->items[i].spans.items);
	free(parts->items);
	*parts = (ej_parts){ 0 };
}

static bool hides_its_contents(const char *type)
{
	return !strcmp(type, "crypto_LUKS") || strstr(type, "raid_member");
}

static errcode_t identify_contents(const struct ej_dev *dev, struct ej_part *part)
{
	struct ext2_super_block super;

	EJ_TRY(ej_probe_identify(dev, part));
	if (hides_its_contents(part->type))
		return ej_fail(EJ_ET_UNSUPPORTED, "it holds %s; %s", part->type,
			       ej_foreign_way_on(part->type));
	if (part->type[0] && strncmp(part->type, "ext", 3) != 0)
		return 0;
	EJ_TRY(ej_probe_super(dev, &super));
	if (super.s_magic != EXT2_SUPER_MAGIC) {
		if (dev->size < part->size)
			return ej_fail(
				EJ_ET_SHORT_IMAGE,
				"the disk ends before this partition does; get a whole copy");
		return ej_probe_refuse_headless(dev);
	}
	part->is_ext = !EJ_HAS_INCOMPAT(&super, EXT3_FEATURE_INCOMPAT_JOURNAL_DEV);
	/* libblkid may disown a damaged superblock, but the other members must find it. */
	if (!part->uuid[0] && ej_super_is_shared(&super))
		uuid_unparse_lower(super.s_uuid, part->uuid);
	part->journal = ej_super_is_shared(&super)	  ? "needs_recovery"
			: !ej_super_has_journal(&super)	  ? "none"
			: ej_super_needs_recovery(&super) ? "needs_recovery"
							  : "clean";
	return 0;
}

/* With `lvm`, a physical volume is read too. */
static void identify(struct ej_dev *disk, ej_parts *parts, size_t index, struct ej_lvm *lvm)
{
	struct ej_part *part = &parts->items[index];
	struct ej_dev *dev = NULL;
	errcode_t err = ej_part_open(disk, part, &dev);

	if (!err)
		err = identify_contents(dev, part);
	if (!err && lvm && !strcmp(part->type, "LVM2_member"))
		err = ej_lvm_read_pv(lvm, dev, index);
	ej_part_refuse(part, err);
	ej_dev_close(dev);
}

static errcode_t count_known(struct ej_dev *disk, uint32_t sector_bytes, size_t *known, size_t *all)
{
	ej_parts parts = { 0 };
	const errcode_t err = ej_probe_partitions(disk, sector_bytes, &parts);

	*known = 0;
	*all = parts.count;
	for (size_t i = 0; !err && i < parts.count; i++) {
		identify(disk, &parts, i, NULL);
		*known += parts.items[i].type[0] || parts.items[i].is_ext;
	}
	ej_parts_free(&parts);
	return err;
}

/* An image does not say how large its sectors were. A GPT shows it; in an MBR, only what it leads
 * to. */
static errcode_t find_sector_size(struct ej_dev *disk, uint32_t *sector_bytes)
{
	size_t with_small, with_large, all;

	EJ_TRY(ej_probe_gpt_sector_size(disk, sector_bytes));
	if (*sector_bytes)
		return 0;
	*sector_bytes = EJ_SMALL_SECTOR;
	EJ_TRY(count_known(disk, EJ_SMALL_SECTOR, &with_small, &all));
	if (with_small == all)
		return 0;
	EJ_TRY(count_known(disk, EJ_LARGE_SECTOR, &with_large, &all));
	if (with_large > with_small)
		*sector_bytes = EJ_LARGE_SECTOR;
	return 0;
}

errcode_t ej_parts_read_table(struct ej_dev *disk, ej_parts *parts)
{
	uint32_t sector_bytes;

	EJ_TRY(find_sector_size(disk, &sector_bytes));
	return ej_probe_partitions(disk, sector_bytes, parts);
}

static errcode_t add_whole_disk(struct ej_dev *disk, ej_parts *parts)
{
	EJ_TRY(EJ_PUSH(parts, (struct ej_part){ .size = disk->size }));
	return EJ_PUSH(&parts->items[parts->count - 1].spans,
		       (struct ej_span){ .length = disk->size, .dev = disk });
}

errcode_t ej_parts_read(struct ej_dev *disk, ej_parts *parts)
{
	struct ej_lvm lvm = { 0 };

	EJ_TRY(ej_parts_read_table(disk, parts));
	if (!parts->count)
		EJ_TRY(add_whole_disk(disk, parts));

	const size_t partitions = parts->count;
	for (size_t i = 0; i < partitions; i++)
		identify(disk, parts, i, &lvm);

	const errcode_t err = ej_lvm_list(&lvm, disk, parts);
	ej_lvm_free(&lvm);
	EJ_TRY(err);
	for (size_t i = partitions; i < parts->count; i++)
		identify(disk, parts, i, NULL);
	/* Then it is the disk that has failed, and no one part. */
	for (size_t i = 0; i < parts->count; i++)
		if (parts->items[i].error == ENOTCONN || parts->items[i].error == ENOMEM)
			return ej_fail(parts->items[i].error, "%s", parts->items[i].reason);
	return ej_check_interrupt();
}

void ej_dev_full_name(const struct ej_dev *dev, char name[PATH_MAX])
{
	ej_parts parts = { 0 };

	ej_format(name, PATH_MAX, "%s", dev->path);
	if (!dev->disk || (!dev->start_on_disk && !dev->is_scattered))
		return;
	ej_format(name, PATH_MAX, "%s?offset=%" PRIu64, dev->path, dev->start_on_disk);
	if (ej_parts_read(dev->disk, &parts))
		ej_error_forget();
	for (size_t i = 0; i < parts.count; i++) {
		const struct ej_part *part = &parts.items[i];

		if (part->is_ext && part->spans.count &&
		    part->spans.items[0].offset == dev->start_on_disk)
			ej_format(name, PATH_MAX, "%s?%s", dev->path, part->name);
	}
	ej_parts_free(&parts);
}
