/*
 * external.c - a journal in a file of its own.
 *
 * Invariant: whenever the filesystem names the journal, the journal is whole. Attaching and
 * detaching change only the superblock, which is one atomic write.
 */
#include <inttypes.h>
#include <unistd.h>
#include <uuid/uuid.h>

#include "base/bytes.h"
#include "create/create_steps.h"
#include "journal/fast_area.h"
#include "journal/handover.h"
#include "journal/writer.h"

static void make_uuid(const struct ext2_super_block *filesystem, uint8_t uuid[EJ_UUID_BYTES])
{
	static const char name[] = "journal";

	if (ej_clock_is_fixed())
		uuid_generate_sha1(uuid, filesystem->s_uuid, name, sizeof(name));
	else
		uuid_generate_random(uuid);
}

static struct ext2_super_block device_super(const struct ext2_super_block *filesystem)
{
	const uint32_t now = (uint32_t)ej_now().seconds;
	const uint32_t per_group =
		(uint32_t)ej_min(8 * (uint64_t)ej_super_block_size(filesystem), 65528);
	struct ext2_super_block super = {
		.s_first_data_block = !filesystem->s_log_block_size,
		.s_log_block_size = filesystem->s_log_block_size,
		.s_log_cluster_size = filesystem->s_log_block_size,
		.s_blocks_per_group = per_group,
		.s_clusters_per_group = per_group,
		.s_wtime = now,
		.s_max_mnt_count = -1,
		.s_magic = EXT2_SUPER_MAGIC,
		.s_state = EXT2_VALID_FS,
		.s_errors = EXT2_ERRORS_CONTINUE,
		.s_lastcheck = now,
		.s_rev_level = EXT2_DYNAMIC_REV,
		.s_first_ino = EXT2_GOOD_OLD_FIRST_INO,
		.s_inode_size = EXT2_GOOD_OLD_INODE_SIZE,
		.s_feature_incompat = EXT3_FEATURE_INCOMPAT_JOURNAL_DEV,
		.s_mkfs_time = now,
	};

	make_uuid(filesystem, super.s_uuid);
	return super;
}

static errcode_t write_device_super(struct ej_journal *journal, struct ext2_super_block *super,
				    uint64_t blocks)
{
	ext2fs_blocks_count_set(super, blocks);
	ej_super_set_checksum(super);
	return ej_dev_write(journal->dev, SUPERBLOCK_OFFSET, super, sizeof(*super));
}

/* Linux wants 1023 blocks after the device's own two or three. */
static void make_room_for_headers(struct ej_journal_outcome *size)
{
	const uint64_t first = (uint64_t)ext2fs_journal_sb_start((int)size->block_size) + 1;

	size->blocks = ej_max(size->blocks, first + EJ_MIN_JOURNAL_BLOCKS + size->fast_blocks);
	size->pieces = 1;
}

static errcode_t commit_super(struct ej_remaking *work)
{
	ej_batch *changes;

	EJ_TRY(ej_remaking_end_batch(work, &changes));
	EJ_TRY(ej_image_write_super(work->image, work->volume->fs->super));
	EJ_TRY(ej_write_backup_supers(work->image, work->volume->fs->super));
	/* The commit point, and success promises that it is durable. */
	return ej_dev_flush(work->image->dev);
}

static errcode_t format_and_attach(struct ej_remaking *work, struct ej_journal *journal,
				   struct ext2_super_block *device)
{
	struct ext2_super_block *super = work->volume->fs->super;
	const uint32_t first = journal->super_position + 1;

	journal->jsb = ej_new_jsb(work->outcome, device->s_uuid);
	journal->jsb.first = first;
	memcpy(journal->jsb.first_user, super->s_uuid, EJ_UUID_BYTES);
	memset(journal->raw_jsb, 0, sizeof(journal->raw_jsb));
	/* An old log in this file could otherwise continue a new one. */
	EJ_TRY(ej_dev_zero(journal->dev, 0, work->outcome->blocks * journal->block_size));
	EJ_TRY(write_device_super(journal, device, work->outcome->blocks));
	/* Then whatever a crash leaves is blank, or shows that it was to be a journal. */
	EJ_TRY(ej_dev_flush(journal->dev));
	EJ_TRY(ej_journal_store(journal));
	/* The journal must be whole before the filesystem names it. */
	EJ_TRY(ej_dev_flush(journal->dev));

	ext2fs_set_feature_journal(super);
	ej_super_unlink_journal(super);
	memcpy(super->s_journal_uuid, device->s_uuid, EJ_UUID_BYTES);
	/* Where Linux looks without a mount option. Its 32 bits are the low ones of a dev_t. */
	super->s_journal_dev = (uint32_t)journal->dev->device_number;
	return commit_super(work);
}

/* A file may be used if it is blank, or a journal that is empty and serves no other filesystem. */
static errcode_t inspect_existing(struct ej_remaking *work, struct ext2_super_block *device,
				  uint64_t *blocks)
{
	const char *path = work->journal_path;
	struct ej_journal *journal = NULL;
	struct ext2_super_block found;
	errcode_t err =
		ej_external_journal_open(path, EJ_READ, work->image->block_size, &found, &journal);

	if (!err)
		err = ej_journal_load(journal);
	if (err == EJ_ET_LOG_DAMAGED && ej_is_zero(journal->raw_jsb, EJ_JSB_BYTES))
		err = 0; /* its making was cut short */
	if (!err &&
	    (journal->jsb.start || journal->jsb.user_count > 1 ||
	     (journal->jsb.user_count &&
	      memcmp(journal->jsb.first_user, work->image->super.s_uuid, EJ_UUID_BYTES) != 0)))
		err = ej_fail(EEXIST,
			      "the journal %s is in use by a filesystem; choose another file, or "
			      "overwrite it with -F",
			      path);
	else if (err == EJ_ET_WRONG_JOURNAL || ej_is_damage(err))
		err = ej_fail(EEXIST,
			      "%s exists, and is not a free journal with this block size; choose "
			      "another file, or overwrite it with -F",
			      path);
	if (!err) {
		*device = found;
		*blocks = ej_super_block_count(&found);
	}
	ej_journal_close(journal);
	return err;
}

/* Some filesystems leave their start empty, so all but the holes is read. */
static errcode_t is_all_zero(const struct ej_dev *dev, bool *zero)
{
	uint8_t chunk[64 * EJ_KIB];
	struct ej_data_or_hole found;

	*zero = true;
	for (uint64_t at = 0; *zero && at < dev->size; at += found.length) {
		EJ_TRY(ej_check_interrupt());
		EJ_TRY(ej_dev_find_hole(dev, at, dev->size - at, &found));
		if (found.is_hole)
			continue;
		found.length = ej_min(sizeof(chunk), found.length);
		EJ_TRY(ej_dev_read(dev, at, chunk, found.length));
		*zero = ej_is_zero(chunk, found.length);
	}
	return 0;
}

/* What is at the journal's path beforehand. */
struct site {
	uint64_t bytes;
	bool blank, is_block_device;
};

static errcode_t require_plain_name(const char *name)
{
	struct ej_target *target = NULL;

	EJ_TRY(ej_target_new(name, &target));

	const bool is_plain = ej_target_is_plain(target);
	ej_target_free(target);
	return is_plain ? 0
			: ej_fail(EJ_ET_USAGE,
				  "a new external journal takes a whole raw file or block device");
}

static errcode_t survey_site(const char *path, struct site *site)
{
	struct ej_dev *dev = NULL;

	*site = (struct site){ .blank = true };
	if (access(path, F_OK))
		return 0;

	errcode_t err = ej_dev_open(path, EJ_READ, &dev);
	if (err)
		return ej_fail_in(err, "journal %s", path);
	site->bytes = dev->size;
	site->is_block_device = dev->is_block_device;
	err = is_all_zero(dev, &site->blank);
	ej_dev_close(dev);
	return err;
}

static errcode_t check_device_size(const char *path, uint64_t bytes,
				   const struct ej_journal_outcome *size)
{
	if (size->blocks * size->block_size <= bytes)
		return 0;
	return ej_fail(EJ_ET_BAD_SIZE,
		       "the journal needs %" PRIu64 " bytes, but the device %s has %" PRIu64
		       "; choose a smaller size, or a larger device",
		       size->blocks * size->block_size, path, bytes);
}

static errcode_t open_sized(const char *path, bool exists, const struct ej_journal_outcome *size,
			    struct ej_journal **journal)
{
	const uint64_t bytes = size->blocks * size->block_size;
	struct ej_dev *dev = NULL;
	errcode_t err = exists ? ej_dev_open(path, EJ_WRITE, &dev) : ej_dev_create(path, &dev);

	if (!err && !dev->is_block_device)
		err = ej_dev_resize(dev, bytes);
	if (!err)
		err = ej_journal_from_device(dev, size->block_size, journal);
	if (err)
		ej_dev_close(dev);
	return err;
}

static errcode_t attach(struct ej_remaking *work)
{
	struct ej_journal_outcome *size = work->outcome;
	struct ext2_super_block device = device_super(&work->image->super);
	struct ej_journal *journal = NULL;
	struct site site;

	EJ_TRY(require_plain_name(work->journal_path));
	EJ_TRY(survey_site(work->journal_path, &site));

	uint64_t blocks = site.blank ? site.bytes / size->block_size : 0;
	if (!site.blank && !work->request->overwrite)
		EJ_TRY(inspect_existing(work, &device, &blocks));
	if (!work->request->bytes && blocks >= EJ_MIN_JOURNAL_BLOCKS)
		size->blocks = ej_min(blocks, INT32_MAX);
	make_room_for_headers(size);
	if (site.is_block_device)
		EJ_TRY(check_device_size(work->journal_path, site.bytes, size));
	if (work->request->dry_run)
		return 0;
	EJ_TRY(open_sized(work->journal_path, site.bytes > 0, size, &journal));

	const errcode_t err = format_and_attach(work, journal, &device);
	return ej_first_error(err, ej_journal_close(journal));
}

static errcode_t detach(struct ej_remaking *work)
{
	struct ej_journal *journal = work->old;
	bool mended;

	if (work->request->dry_run)
		return 0;
	EJ_TRY(ej_fast_area_mend(journal, &work->image->super, &mended));
	EJ_TRY(ej_forget_journal(work->volume));
	EJ_TRY(commit_super(work));
	journal->jsb.user_count = journal->jsb.head = 0;
	memset(journal->jsb.first_user, 0, EJ_UUID_BYTES);
	EJ_TRY(ej_journal_store(journal));
	/* Success promises that the journal is free for another filesystem. */
	return ej_dev_flush(journal->dev);
}

/* The journal superblock must never claim more than the device's,
 * nor that more than the file has. */
static errcode_t resize(struct ej_remaking *work)
{
	struct ej_journal *journal = work->old;
	struct ej_dev *dev = journal->dev;
	struct ext2_super_block device;
	bool mended;

	make_room_for_headers(work->outcome);
	if (!ej_dev_can_resize(dev))
		EJ_TRY(check_device_size(dev->path, dev->size, work->outcome));

	const uint64_t blocks = work->outcome->blocks;
	const uint64_t old_bytes = (uint64_t)journal->jsb.block_count * journal->block_size;
	const uint64_t bytes = blocks * journal->block_size;
	if (work->request->dry_run)
		return 0;
	EJ_TRY(ej_dev_read(dev, SUPERBLOCK_OFFSET, &device, sizeof(device)));
	if (bytes > old_bytes) {
		if (bytes > dev->size)
			EJ_TRY(ej_dev_resize(dev, bytes));
		EJ_TRY(ej_dev_zero(dev, old_bytes, bytes - old_bytes));
		EJ_TRY(ej_dev_flush(dev)); /* the file, before the device's superblock */
		EJ_TRY(write_device_super(journal, &device, blocks));
		EJ_TRY(ej_dev_flush(dev)); /* that, before the journal's */
		journal->available_blocks = journal->map.extents.items->count = blocks;
	}
	journal->jsb.block_count = (uint32_t)blocks;
	journal->jsb.fast_blocks = (uint32_t)work->outcome->fast_blocks;
	journal->jsb.head = 0;
	ej_journal_refresh(journal);
	EJ_TRY(ej_fast_area_mend(journal, work->volume->fs->super, &mended));
	if (mended)
		EJ_TRY(ej_dev_flush(
			dev)); /* an old log must be gone before its place is the area */
	EJ_TRY(ej_journal_move_tail(journal, 0, journal->jsb.sequence));
	if (bytes < old_bytes) {
		EJ_TRY(write_device_super(journal, &device, blocks));
		EJ_TRY(ej_dev_flush(dev)); /* the device's superblock, before the file */
		if (ej_dev_can_resize(dev))
			EJ_TRY(ej_dev_resize(dev, bytes));
	}
	return work->request->fast_commit ? commit_super(work) : 0;
}

errcode_t ej_external_change(struct ej_remaking *work)
{
	if (!work->old)
		return attach(work);
	return work->request->action == EJ_ACTION_REMOVE ? detach(work) : resize(work);
}
