#include "journal/image.h"

#include <inttypes.h>

#include "base/bytes.h"
#include "base/size.h"
#include "device/probe.h"
#include "journal/mmp.h"
#include "journal/share.h"

uint64_t ej_super_home(uint32_t block_size)
{
	return SUPERBLOCK_OFFSET / block_size;
}

uint32_t ej_super_offset(uint32_t block_size)
{
	return SUPERBLOCK_OFFSET % block_size;
}

static errcode_t read_super(const struct ej_dev *dev, struct ext2_super_block *super)
{
	if (dev->size < SUPERBLOCK_OFFSET + SUPERBLOCK_SIZE)
		return ej_never_zero(ej_probe_explain(dev));
	EJ_TRY(ej_dev_read(dev, SUPERBLOCK_OFFSET, super, sizeof(*super)));
	return super->s_magic == EXT2_SUPER_MAGIC ? 0 : ej_probe_explain(dev);
}

static errcode_t load_super(struct ej_image *image)
{
	const struct ext2_super_block *super = &image->super;

	EJ_TRY(read_super(image->dev, &image->super));
	if (EJ_HAS_INCOMPAT(super, EXT3_FEATURE_INCOMPAT_JOURNAL_DEV))
		return ej_fail(
			EJ_ET_NOT_EXT,
			"is an external journal; name its filesystem, and give this with -j");

	errcode_t err = ej_super_check_features(super, image->dev->writable);
	if (!err)
		err = ej_super_check_geometry(super);
	/* Of archives, one in 65,536 has the magic number by chance. */
	if (err)
		return ej_first_error(ej_probe_refuse_foreign(image->dev), err);
	image->block_size = ej_super_block_size(super);
	image->block_count = ej_super_block_count(super);
	return image->dev->writable ? ej_image_check_size(image, super) : 0;
}

errcode_t ej_image_check_size(const struct ej_image *image, const struct ext2_super_block *super)
{
	const uint64_t needed = ej_super_block_count(super) * image->block_size;
	const uint64_t size = image->dev->size;

	if (size >= needed)
		return 0;
	return ej_fail(EJ_ET_SHORT_IMAGE,
		       "shorter than its superblock says: %" PRIu64 " bytes (%s) of %" PRIu64
		       " (%s); get a whole copy, or if only unused space was cut off, extend the "
		       "file with truncate",
		       size, ej_size_text(size).text, needed, ej_size_text(needed).text);
}

errcode_t ej_image_read_inode(const struct ej_image *image, uint32_t number,
			      struct ext2_inode *inode)
{
	const struct ext2_super_block *super = &image->super;
	const uint32_t descriptor_size = ej_super_descriptor_size(super);
	const uint32_t group = (number - 1) / super->s_inodes_per_group;
	const uint64_t within =
		(uint64_t)((number - 1) % super->s_inodes_per_group) * EXT2_INODE_SIZE(super);
	struct ext4_group_desc descriptor = { 0 };

	/* Only the first block of descriptors is in the same place in every layout. */
	if (!number || number > super->s_inodes_count ||
	    group >= image->block_size / descriptor_size)
		return ej_fail(EJ_ET_FS_DAMAGED, "inode %u cannot be the journal", number);
	EJ_TRY(ej_dev_read(image->dev,
			   (ej_super_home(image->block_size) + 1) * image->block_size +
				   (uint64_t)group * descriptor_size,
			   &descriptor, ej_min(descriptor_size, sizeof(descriptor))));

	const uint64_t table = descriptor.bg_inode_table | (uint64_t)descriptor.bg_inode_table_hi
								   << 32;
	if (table >= image->block_count || table + within / image->block_size >= image->block_count)
		return ej_fail(EJ_ET_FS_DAMAGED,
			       "the inode table of group %u lies outside the filesystem", group);
	return ej_dev_read(image->dev, table * image->block_size + within, inode, sizeof(*inode));
}

errcode_t ej_image_write_super(struct ej_image *image, const struct ext2_super_block *super)
{
	struct ext2_super_block sealed = *super;

	ej_super_set_checksum(&sealed);
	EJ_TRY(ej_mmp_confirm(image));
	EJ_TRY(ej_dev_write(image->dev, SUPERBLOCK_OFFSET, &sealed, sizeof(sealed)));
	image->super = sealed;
	image->block_count = ej_super_block_count(&sealed);
	return 0;
}

static errcode_t check_journal_device(const struct ej_dev *dev, uint32_t block_size,
				      struct ext2_super_block *super)
{
	const errcode_t err = read_super(dev, super);

	if (err && err != EJ_ET_NOT_EXT)
		return err;
	if (err || !EJ_HAS_INCOMPAT(super, EXT3_FEATURE_INCOMPAT_JOURNAL_DEV) ||
	    ej_super_check_geometry(super))
		return ej_fail(EJ_ET_WRONG_JOURNAL,
			       "not an external journal; give the right file with -j");
	if (ej_super_block_size(super) != block_size)
		return ej_fail(EJ_ET_WRONG_JOURNAL,
			       "the wrong external journal: its blocks have %u bytes, the "
			       "filesystem's %u; give the right file with -j",
			       ej_super_block_size(super), block_size);
	if (dev->size / block_size < ej_super_block_count(super))
		return ej_fail(EJ_ET_SHORT_IMAGE,
			       "shorter than its superblock says: %" PRIu64 " bytes of %" PRIu64
			       "; get a whole copy",
			       dev->size, ej_super_block_count(super) * block_size);
	return 0;
}

/* Takes over `dev`, on failure too. */
static errcode_t adopt_journal(struct ej_dev *dev, uint32_t block_size,
			       struct ext2_super_block *super, struct ej_journal **journal)
{
	errcode_t err = check_journal_device(dev, block_size, super);

	if (!err)
		err = ej_journal_from_device(dev, block_size, journal);
	if (err)
		ej_dev_close(dev);
	return err;
}

errcode_t ej_external_journal_open(const char *path, enum ej_access access, uint32_t block_size,
				   struct ext2_super_block *super, struct ej_journal **journal)
{
	struct ej_dev *dev = NULL;
	errcode_t err = ej_dev_open(path, access, &dev);

	if (!err)
		err = adopt_journal(dev, block_size, super, journal);
	return err ? ej_fail_in(err, "journal %s", path) : 0;
}

static errcode_t attach_external(struct ej_image *image, struct ej_dev *dev, const char *path)
{
	const uint8_t *wanted = image->super.s_journal_uuid;
	struct ext2_super_block super;
	struct ej_journal *journal = NULL;

	const errcode_t err = adopt_journal(dev, image->block_size, &super, &journal);
	if (err)
		return ej_fail_in(err, "journal %s", path);
	if (memcmp(super.s_uuid, wanted, EJ_UUID_BYTES) != 0) {
		ej_journal_close(journal);
		return ej_fail(
			EJ_ET_WRONG_JOURNAL,
			"the wrong external journal: %s has the UUID %s; give the one with %s",
			path, ej_uuid_text(super.s_uuid).text, ej_uuid_text(wanted).text);
	}
	image->journal = journal;
	EJ_TRY(ej_journal_load(journal));
	/* Tags do not say which filesystem they are for. */
	if (journal->jsb.user_count > 1)
		return ej_fail(EJ_ET_WRONG_JOURNAL,
			       "the external journal %s is shared by %u filesystems, which Linux "
			       "does not support either; detach the others",
			       path, journal->jsb.user_count);
	if (ej_is_zero(journal->jsb.first_user, EJ_UUID_BYTES) || !journal->jsb.user_count ||
	    !memcmp(journal->jsb.first_user, image->super.s_uuid, EJ_UUID_BYTES))
		return 0;
	/* tune2fs -U cannot find a journal in a file, and leaves the old UUID there. */
	if (!image->may_reclaim_journal)
		return ej_fail(EJ_ET_WRONG_JOURNAL,
			       "the wrong external journal: %s now serves the filesystem %s; give "
			       "this one's own, or if that was this one's UUID, run jfsck -y",
			       path, ej_uuid_text(journal->jsb.first_user).text);
	memcpy(journal->jsb.first_user, image->super.s_uuid, EJ_UUID_BYTES);
	image->journal_is_reclaimed = true;
	return 0;
}

static errcode_t find_external(struct ej_image *image, const char *name, enum ej_access access)
{
	const struct ej_uuid_text uuid = ej_uuid_text(image->super.s_journal_uuid);
	struct ej_dev *dev = NULL;
	const errcode_t err = name ? ej_open_beside(image->dev, name, access, &dev)
				   : ej_open_by_uuid(image->dev, uuid.text, access, &dev);

	if (err)
		return ej_fail_in(err, "journal %s", name ? name : uuid.text);
	if (!dev)
		return ej_fail(
			EJ_ET_WRONG_JOURNAL,
			"needs its external journal, with the UUID %s; give that file with -j",
			uuid.text);

	char path[PATH_MAX];
	ej_format(path, sizeof(path), "%s", name ? name : dev->path);
	return attach_external(image, dev, path);
}

static errcode_t attach_inode(struct ej_image *image)
{
	struct ext2_inode inode;

	EJ_TRY(ej_image_read_inode(image, image->super.s_journal_inum, &inode));
	EJ_TRY(ej_journal_from_inode(image->dev, &image->super, &inode, &image->journal));
	return ej_journal_load(image->journal);
}

static errcode_t try_backup(struct ej_image *image)
{
	struct ej_journal *journal = NULL;

	if (image->super.s_jnl_backup_type != EXT3_JNL_BACKUP_BLOCKS)
		return 0;
	errcode_t err = ej_journal_from_backup(image->dev, &image->super, &journal);
	if (!err)
		err = ej_journal_load(journal);
	if (err) {
		ej_journal_close(journal);
		return ej_is_system_error(err) ? err : 0;
	}
	ej_journal_close(image->journal);
	image->journal = journal;
	image->journal_error = 0;
	image->journal_from_backup = true;
	return 0;
}

errcode_t ej_image_find_journal(struct ej_image *image, const char *journal_path,
				enum ej_access access)
{
	const struct ext2_super_block *super = &image->super;
	const bool external =
		!super->s_journal_inum && !ej_is_zero(super->s_journal_uuid, EJ_UUID_BYTES);

	if (journal_path && !(ej_super_has_journal(super) && external))
		return ej_fail(EJ_ET_WRONG_JOURNAL, "has no external journal; leave out -j");
	if (!ej_super_has_journal(super))
		return 0;

	const errcode_t err =
		external ? find_external(image, journal_path, access) : attach_inode(image);
	if (!err)
		return 0;
	/* A missing external journal, like a damaged one, still leaves something to look at. */
	if (!ej_is_damage(err) && (err != EJ_ET_WRONG_JOURNAL || journal_path))
		return err;
	image->journal_error = err;
	ej_format(image->journal_fault, sizeof(image->journal_fault), "%s", ej_strerror(err));
	if (!external)
		EJ_TRY(try_backup(image));
	ej_error_forget();
	return 0;
}

errcode_t ej_image_need_journal(const struct ej_image *image)
{
	if (image->journal_error)
		return ej_fail(image->journal_error, "%s", image->journal_fault);
	if (!image->journal)
		return ej_fail(EJ_ET_NO_JOURNAL, "has no journal; mkjfs adds one");
	return 0;
}

struct ej_dev *ej_image_journal_dev(const struct ej_image *image)
{
	return image->journal && image->journal->external ? image->journal->dev : NULL;
}

void ej_journal_companion_path(const char *path, char companion[PATH_MAX])
{
	ej_format(companion, PATH_MAX, "%s.journal", path);
}

static errcode_t keep_if_open(struct ej_image *image, errcode_t err, struct ej_image **out)
{
	if (err)
		ej_image_close(image);
	else
		*out = image;
	return err;
}

errcode_t ej_image_from_device(struct ej_dev *dev, struct ej_image **out)
{
	struct ej_image *image = calloc(1, sizeof(*image));

	if (!image) {
		ej_dev_close(dev);
		return ENOMEM;
	}
	image->dev = dev;
	return keep_if_open(image, load_super(image), out);
}

errcode_t ej_image_open(const struct ej_target *target, enum ej_access access,
			struct ej_image **out)
{
	struct ej_dev *dev = NULL;
	struct ej_image *image = NULL;

	EJ_TRY(ej_target_open(target, access, &dev));
	EJ_TRY(ej_image_from_device(dev, &image));
	image->may_reclaim_journal = target->reclaims_journal;

	errcode_t err = ej_image_find_journal(image, target->journal_path, access);
	if (!err && ej_image_is_shared(image))
		err = ej_share_gather(image, target, access);
	return keep_if_open(image, err, out);
}

errcode_t ej_image_close(struct ej_image *image)
{
	if (!image)
		return 0;
	ej_mmp_end(image);

	errcode_t err = image->share ? ej_share_close(image->share) : 0;
	err = ej_first_error(err, ej_journal_close(image->journal));
	err = ej_first_error(err, ej_dev_close(image->dev));
	free(image);
	return err;
}
