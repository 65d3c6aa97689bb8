/* open_disk.c - from a target's name to its disk, and on to the filesystem that is meant. */
#include "base/bytes.h"
#include "base/name.h"
#include "device/containers.h"
#include "device/probe.h"

static errcode_t open_server(const struct ej_target *target, enum ej_access access,
			     struct ej_dev **dev)
{
	static const struct ej_dev_ops nothing;

	if (target->format > EJ_DISK_RAW)
		return ej_fail(EJ_ET_USAGE, "an NBD export is raw; give the format to its server");
	EJ_TRY(ej_dev_new(
		&(struct ej_dev){ .path = target->path, .writable = access == EJ_WRITE, .fd = -1 },
		&nothing, NULL, dev));
	return ej_nbd_attach(*dev, -1);
}

/* Numbered files are not pieces if the first is a whole filesystem. */
static errcode_t find_format(const struct ej_target *target, struct ej_dev *file,
			     enum ej_disk_format *format)
{
	struct ext2_super_block super;

	*format = target->format;
	if (*format)
		return 0;
	EJ_TRY(ej_disk_format_detect(file, format));
	if (*format != EJ_DISK_RAW || !ej_split_has_pieces(file->path))
		return 0;
	EJ_TRY(ej_probe_super(file, &super));
	if (!ej_probe_is_filesystem(&super) ||
	    ej_super_block_count(&super) > file->size / ej_super_block_size(&super))
		*format = EJ_DISK_SPLIT;
	return 0;
}

static errcode_t refuse_writing(enum ej_disk_format format)
{
	return ej_disk_format_driver(format)
		       ? 0
		       : ej_fail(EROFS, "%s is read-only; jreplay -o recovers a copy",
				 ej_disk_format_title(format));
}

/* Evidence is often kept from writers, and its format is then the better reason. */
static errcode_t explain_denial(const struct ej_target *target, errcode_t err)
{
	enum ej_disk_format format = EJ_DISK_RAW;
	struct ej_dev *file = NULL;

	if (!ej_dev_open(target->path, EJ_READ_SHARED, &file) && find_format(target, file, &format))
		format = EJ_DISK_RAW;
	ej_dev_close(file);
	EJ_TRY(refuse_writing(format));
	return ej_fail(err, "cannot open for writing: %s", strerror((int)err));
}

static errcode_t open_container(const struct ej_target *target, enum ej_access access,
				struct ej_dev **dev)
{
	const errcode_t err = ej_dev_open(target->path, access, dev);
	enum ej_disk_format format;
	uint32_t vhd_type = 0;

	if (err)
		return access == EJ_WRITE && (err == EACCES || err == EROFS || err == EPERM)
			       ? explain_denial(target, err)
			       : err;
	if (access == EJ_SCRATCH)
		return 0;
	EJ_TRY(find_format(target, *dev, &format));
	if (access == EJ_WRITE)
		EJ_TRY(refuse_writing(format));
	/* A fixed VHD is a raw disk with a footer. */
	if (format == EJ_DISK_VHD ||
	    (format == EJ_DISK_RAW && !target->format && !(*dev)->is_block_device))
		EJ_TRY(ej_vhd_type(*dev, (*dev)->size - EJ_VHD_FOOTER_BYTES, &vhd_type));
	if (vhd_type == EJ_VHD_FIXED) {
		(*dev)->size -= EJ_VHD_FOOTER_BYTES;
		return 0;
	}
	switch (format) {
	case EJ_DISK_RAW:
		return 0;
	case EJ_DISK_EWF:
		return ej_ewf_attach(*dev);
	case EJ_DISK_SPLIT:
		return ej_split_attach(dev, access);
	case EJ_DISK_ANDROID_SPARSE:
		return ej_android_sparse_attach(dev);
	default:
		return ej_qemu_attach(*dev, format, access, &target->backing_folders);
	}
}

static errcode_t open_disk(const struct ej_target *target, enum ej_access access,
			   struct ej_dev **out)
{
	struct ej_dev *disk = NULL;
	const errcode_t err =
		(ej_is_nbd_uri(target->path) ? open_server : open_container)(target, access, &disk);

	if (err)
		ej_dev_close(disk);
	else
		*out = disk;
	return err;
}

errcode_t ej_target_hold(struct ej_target *target, enum ej_access access)
{
	return open_disk(target, access, &target->disk);
}

/* The names of the parts that start with `prefix`, without it. */
static struct ej_word list_names(const ej_parts *parts, const char *prefix)
{
	struct ej_word list = { "" };

	for (size_t i = 0; i < parts->count; i++) {
		const size_t used = strlen(list.text);

		if (!strncmp(parts->items[i].name, prefix, strlen(prefix)))
			ej_format(list.text + used, sizeof(list.text) - used, "%s%s",
				  used ? ", " : "", parts->items[i].name + strlen(prefix));
	}
	return list;
}

static errcode_t open_partition(struct ej_dev *disk, uint32_t number, ej_parts *parts,
				struct ej_dev **dev)
{
	EJ_TRY(ej_parts_read_table(disk, parts));
	for (size_t i = 0; i < parts->count; i++)
		if (parts->items[i].partition == number)
			return ej_part_open(disk, &parts->items[i], dev);
	if (parts->count)
		return ej_fail(EJ_ET_NO_PARTITION,
			       "has no partition %u that can hold a filesystem; it has %s", number,
			       list_names(parts, EJ_PARTITION_PREFIX).text);
	EJ_TRY(ej_probe_refuse_foreign(disk));
	return ej_fail(EJ_ET_NO_PARTITION, "has no partition table; leave out --partition");
}

/* An offset at which a partition starts gets that partition's end too. */
static errcode_t open_offset(struct ej_dev *disk, uint64_t offset, ej_parts *parts,
			     struct ej_dev **dev)
{
	EJ_TRY(ej_parts_read_table(disk, parts));
	for (size_t i = 0; i < parts->count; i++)
		if (parts->items[i].spans.count && parts->items[i].spans.items->offset == offset)
			return ej_part_open(disk, &parts->items[i], dev);
	return ej_dev_window(disk, offset, UINT64_MAX, dev);
}

/* A disk within a file. */
static errcode_t open_inner_partition(struct ej_dev *file, const struct ej_target *target,
				      ej_parts *parts, struct ej_dev **dev)
{
	struct ej_dev *disk = NULL, *inner = NULL;

	EJ_TRY(ej_dev_window(file, target->offset, UINT64_MAX, &disk));

	errcode_t err = open_partition(disk, target->partition, parts, &inner);
	if (!err)
		err = ej_dev_window(file, target->offset + inner->offset, inner->size, dev);
	ej_dev_close(inner);
	ej_dev_close(disk);
	return err;
}

static errcode_t open_part(struct ej_dev *disk, const struct ej_part *part, enum ej_access access,
			   struct ej_dev **dev)
{
	if (part->is_read_only && !part->error && access == EJ_WRITE)
		return ej_fail(EROFS,
			       "the logical volume is read-only; jreplay -o recovers a copy");
	return ej_part_open(disk, part, dev);
}

static errcode_t refuse_part(const struct ej_part *part)
{
	return ej_fail(part->error, "%s%s%s", part->name, part->name[0] ? ": " : "", part->reason);
}

static errcode_t open_volume(struct ej_dev *disk, const char *name, enum ej_access access,
			     ej_parts *parts, struct ej_dev **dev)
{
	char wanted[EJ_PART_NAME_MAX];

	ej_format(wanted, sizeof(wanted), EJ_VOLUME_PREFIX "%s", name);
	EJ_TRY(ej_parts_read(disk, parts));
	for (size_t i = 0; i < parts->count; i++)
		if (!strcmp(parts->items[i].name, wanted))
			return open_part(disk, &parts->items[i], access, dev);

	const struct ej_word names = list_names(parts, EJ_VOLUME_PREFIX);
	if (names.text[0])
		return ej_fail(EJ_ET_NO_PARTITION, "has no logical volume %s; it has %s", name,
			       names.text);
	for (size_t i = 0; i < parts->count; i++)
		if (parts->items[i].error)
			return refuse_part(&parts->items[i]);
	EJ_TRY(ej_probe_refuse_foreign(disk));
	return ej_fail(EJ_ET_NO_PARTITION, "has no logical volumes; leave out --volume");
}

/* *has_parts is false for a disk that is a filesystem, or that holds nothing that we know. */
static errcode_t find_filesystems(struct ej_dev *disk, ej_parts *parts, bool *has_parts)
{
	struct ext2_super_block super;
	size_t kept = 0;

	*has_parts = false;
	EJ_TRY(ej_probe_super(disk, &super));
	if (super.s_magic == EXT2_SUPER_MAGIC)
		return 0;
	EJ_TRY(ej_parts_read(disk, parts));
	*has_parts = parts->count > 1 || parts->items->name[0] ||
		     !strcmp(parts->items->type, "LVM2_member");
	for (size_t i = 0; i < parts->count; i++) {
		if (*has_parts && ej_part_may_be_ext(&parts->items[i]))
			parts->items[kept++] = parts->items[i];
		else
			free(parts->items[i].spans.items);
	}
	parts->count = kept;
	return 0;
}

errcode_t ej_target_filesystems(const struct ej_target *target, ej_parts *parts)
{
	bool has_parts;

	return find_filesystems(target->disk, parts, &has_parts);
}

/* Leaves *dev alone if the disk as a whole is meant. */
static errcode_t open_only_filesystem(struct ej_dev *disk, enum ej_access access, ej_parts *parts,
				      struct ej_dev **dev)
{
	const struct ej_part *only = NULL;
	size_t count = 0;
	bool has_parts;

	EJ_TRY(find_filesystems(disk, parts, &has_parts));
	if (!has_parts)
		return 0;
	if (!parts->count)
		return ej_fail(EJ_ET_NOT_EXT, "not an ext2/3/4 image: it is a partitioned disk or "
					      "a volume group, with no such filesystem "
					      "for --partition or --volume to choose; jdebug's "
					      "volumes lists what it holds");
	for (size_t i = 0; i < parts->count; i++)
		if (parts->items[i].is_ext && !count++)
			only = &parts->items[i];
	if (!only)
		return refuse_part(parts->items);
	if (count > 1)
		return ej_fail(
			EJ_ET_NO_PARTITION,
			"holds several filesystems (%s); choose one with --partition or --volume",
			list_names(parts, "").text);
	return open_part(disk, only, access, dev);
}

static errcode_t select_part(const struct ej_target *target, struct ej_dev *disk,
			     enum ej_access access, ej_parts *parts, struct ej_dev **dev)
{
	if (target->part)
		return open_part(disk, target->part, access, dev);
	if (target->volume && (target->offset || target->partition))
		return ej_fail(EJ_ET_USAGE, "a volume goes with no offset or partition");
	if (target->volume)
		return open_volume(disk, target->volume, access, parts, dev);
	if (target->offset)
		return target->partition ? open_inner_partition(disk, target, parts, dev)
					 : open_offset(disk, target->offset, parts, dev);
	if (target->partition)
		return open_partition(disk, target->partition, parts, dev);
	return open_only_filesystem(disk, access, parts, dev);
}

/* Of a disk that has other users, even the whole is given as a part, to put layers on. */
static errcode_t open_on(const struct ej_target *target, struct ej_dev *disk, bool is_shared,
			 enum ej_access access, struct ej_dev **out)
{
	struct ej_dev *dev = NULL;
	ej_parts parts = { 0 };

	/* e2fsck may have had the device in between. */
	EJ_TRY(ej_dev_set_exclusive(disk, true));

	errcode_t err = select_part(target, disk, access, &parts, &dev);
	ej_parts_free(&parts);
	if (!err && !dev && is_shared)
		err = ej_dev_window(disk, 0, disk->size, &dev);
	EJ_TRY(err);
	*out = dev ? dev : ej_dev_share(disk);
	(*out)->writable &= access == EJ_WRITE || access == EJ_SCRATCH;
	return 0;
}

errcode_t ej_target_open(const struct ej_target *target, enum ej_access access, struct ej_dev **dev)
{
	struct ej_dev *disk = NULL;

	if (target->disk)
		return open_on(target, target->disk, true, access, dev);
	EJ_TRY(open_disk(target, access, &disk));

	const errcode_t err = open_on(target, disk, false, access, dev);
	ej_dev_close(disk);
	return err;
}

errcode_t ej_target_open_beside(const struct ej_target *target, struct ej_dev *neighbour,
				enum ej_access access, struct ej_dev **dev)
{
	return neighbour->disk && ej_target_is_on(target, neighbour)
		       ? open_on(target, neighbour->disk, true, access, dev)
		       : ej_target_open(target, access, dev);
}

errcode_t ej_open_beside(struct ej_dev *neighbour, const char *name, enum ej_access access,
			 struct ej_dev **dev)
{
	struct ej_target *target = NULL;

	EJ_TRY(ej_target_new(name, &target));

	const errcode_t err = ej_target_open_beside(target, neighbour, access, dev);
	ej_target_free(target);
	return err;
}

static errcode_t open_sibling(struct ej_dev *neighbour, const char *uuid, struct ej_dev **dev)
{
	ej_parts parts = { 0 };
	errcode_t err = neighbour->disk && neighbour->size < neighbour->disk->size
				? ej_parts_read(neighbour->disk, &parts)
				: 0;

	*dev = NULL;
	for (size_t i = 0; !err && !*dev && i < parts.count; i++)
		if (!strcmp(parts.items[i].uuid, uuid))
			err = open_part(neighbour->disk, &parts.items[i],
					neighbour->writable ? EJ_WRITE : EJ_READ, dev);
	if (*dev)
		(*dev)->writable &= neighbour->writable;
	ej_parts_free(&parts);
	return err;
}

errcode_t ej_open_by_uuid(struct ej_dev *neighbour, const char *uuid, enum ej_access access,
			  struct ej_dev **dev)
{
	EJ_TRY(open_sibling(neighbour, uuid, dev));

	char *path = *dev ? NULL : ej_probe_find_uuid(uuid);
	const errcode_t err = path ? ej_dev_open(path, access, dev) : 0;
	free(path);
	return err;
}
