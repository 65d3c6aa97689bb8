/* quota.c - the vfsv1 format: a four-level tree of 1 KiB blocks, indexed by the bytes of an id. */
#include "ext/quota.h"

#include "base/bytes.h"
#include "ext/xattr.h"

enum {
	UNIT = 1024,
	LEVELS = 4,
	ROOT = 1,

	HEAD_AT_MAGIC = 0,
	HEAD_AT_VERSION = 4,
	HEAD_AT_UNITS = 20,
	HEAD_AT_OPEN_LEAF = 28, /* the list of leaves that have room */

	LEAF_AT_NEXT = 0,
	LEAF_AT_PREVIOUS = 4,
	LEAF_AT_COUNT = 8,
	LEAF_HEADER_BYTES = 16,

	RECORD_BYTES = 72,
	RECORD_AT_SOFT_INODES = 16,
	RECORD_AT_INODES = 24,
	RECORD_AT_SOFT_UNITS = 40,
	RECORD_AT_BYTES = 48,
	RECORD_AT_BYTES_TIME = 56,
	RECORD_AT_INODE_TIME = 64,
	RECORDS_PER_LEAF = (UNIT - LEAF_HEADER_BYTES) / RECORD_BYTES,
};

struct quota_file {
	ext2_file_t handle;
	uint32_t inode, magic;
	uint8_t head[UNIT];
};

static errcode_t damaged(const struct quota_file *quota)
{
	return ej_fail(EJ_ET_FS_DAMAGED, "the quota file in inode %u is damaged", quota->inode);
}

static errcode_t read_unit(const struct quota_file *quota, uint32_t number, uint8_t unit[UNIT])
{
	unsigned int got = 0;

	EJ_TRY(ext2fs_file_llseek(quota->handle, (uint64_t)number * UNIT, EXT2_SEEK_SET, NULL));
	EJ_TRY(ext2fs_file_read(quota->handle, unit, UNIT, &got));
	return got == UNIT ? 0 : damaged(quota);
}

static errcode_t write_unit(const struct quota_file *quota, uint32_t number,
			    const uint8_t unit[UNIT])
{
	EJ_TRY(ext2fs_file_llseek(quota->handle, (uint64_t)number * UNIT, EXT2_SEEK_SET, NULL));
	return ext2fs_file_write(quota->handle, unit, UNIT, NULL);
}

static errcode_t add_unit(struct quota_file *quota, uint32_t *number)
{
	static const uint8_t zeroes[UNIT];

	*number = ej_get_le32(quota->head + HEAD_AT_UNITS);
	if (*number <= ROOT ||
	    (uint64_t)*number * UNIT > EXT2_I_SIZE(ext2fs_file_get_inode(quota->handle)))
		return damaged(quota);
	ej_put_le32(quota->head + HEAD_AT_UNITS, *number + 1);
	EJ_TRY(write_unit(quota, *number, zeroes));
	return write_unit(quota, 0, quota->head);
}

static errcode_t set_open_leaf(struct quota_file *quota, uint32_t number)
{
	uint8_t leaf[UNIT];

	if (number) {
		EJ_TRY(read_unit(quota, number, leaf));
		ej_put_le32(leaf + LEAF_AT_PREVIOUS, 0);
		EJ_TRY(write_unit(quota, number, leaf));
	}
	ej_put_le32(quota->head + HEAD_AT_OPEN_LEAF, number);
	return write_unit(quota, 0, quota->head);
}

/* An all-zero record is a free one, so id 0 without usage is marked by a grace time of 1. */
static void keep_in_use(uint8_t *record)
{
	if (ej_is_zero(record, RECORD_BYTES))
		ej_put_le64(record + RECORD_AT_INODE_TIME, 1);
	else if (ej_get_le64(record + RECORD_AT_INODE_TIME) == 1 &&
		 !ej_is_zero(record, RECORD_AT_INODE_TIME))
		ej_put_le64(record + RECORD_AT_INODE_TIME, 0);
}

/* The record of *id, or with a NULL id a free one. */
static uint8_t *find_record(uint8_t leaf[UNIT], const uint32_t *id)
{
	for (size_t i = 0; i < RECORDS_PER_LEAF; i++) {
		uint8_t *record = leaf + LEAF_HEADER_BYTES + i * RECORD_BYTES;
		const bool is_free = ej_is_zero(record, RECORD_BYTES);

		if (id ? !is_free && ej_get_le32(record) == *id : is_free)
			return record;
	}
	return NULL;
}

static errcode_t add_record(struct quota_file *quota, uint32_t id, uint32_t *number)
{
	uint8_t leaf[UNIT];

	*number = ej_get_le32(quota->head + HEAD_AT_OPEN_LEAF);
	if (!*number) {
		EJ_TRY(add_unit(quota, number));
		EJ_TRY(set_open_leaf(quota, *number));
	}
	EJ_TRY(read_unit(quota, *number, leaf));

	uint8_t *record = find_record(leaf, NULL);
	if (!record)
		return damaged(quota);
	ej_put_le32(record, id);
	keep_in_use(record);
	ej_put_le16(leaf + LEAF_AT_COUNT, (uint16_t)(ej_get_le16(leaf + LEAF_AT_COUNT) + 1));
	if (!find_record(leaf, NULL)) {
		EJ_TRY(set_open_leaf(quota, ej_get_le32(leaf + LEAF_AT_NEXT)));
		ej_put_le32(leaf + LEAF_AT_NEXT, 0);
	}
	return write_unit(quota, *number, leaf);
}

static errcode_t find_leaf(struct quota_file *quota, uint32_t id, uint32_t *number)
{
	*number = ROOT;
	for (uint32_t level = LEVELS; level-- > 0;) {
		uint8_t node[UNIT];
		uint8_t *slot = node + (size_t)4 * (id >> (8 * level) & 0xFF);

		EJ_TRY(read_unit(quota, *number, node));

		uint32_t child = ej_get_le32(slot);
		if (child == ROOT || child == *number)
			return damaged(quota);
		if (!child) {
			EJ_TRY(level ? add_unit(quota, &child) : add_record(quota, id, &child));
			ej_put_le32(slot, child);
			EJ_TRY(write_unit(quota, *number, node));
		}
		*number = child;
	}
	return 0;
}

/* As in Linux, a refund of more than was charged leaves 0. */
static void add_to(uint8_t *field, int64_t change)
{
	const uint64_t value = ej_get_le64(field);

	ej_put_le64(field, change < 0 && value < -(uint64_t)change ? 0 : value + (uint64_t)change);
}

static errcode_t change_usage(struct quota_file *quota, uint32_t id, int64_t bytes, int64_t inodes)
{
	uint8_t leaf[UNIT];
	uint32_t number;

	EJ_TRY(read_unit(quota, 0, quota->head));
	if (ej_get_le32(quota->head + HEAD_AT_MAGIC) != quota->magic ||
	    ej_get_le32(quota->head + HEAD_AT_VERSION) != 1)
		return ej_fail(EJ_ET_FS_DAMAGED,
			       "the quota file in inode %u is not in the vfsv1 format",
			       quota->inode);
	EJ_TRY(find_leaf(quota, id, &number));
	EJ_TRY(read_unit(quota, number, leaf));

	uint8_t *record = find_record(leaf, &id);
	if (!record)
		return damaged(quota);
	add_to(record + RECORD_AT_BYTES, bytes);
	add_to(record + RECORD_AT_INODES, inodes);
	/* A grace period ends with the excess. Left running, it would cut the next one short. */
	if (bytes < 0 && ej_div_up(ej_get_le64(record + RECORD_AT_BYTES), UNIT) <=
				 ej_get_le64(record + RECORD_AT_SOFT_UNITS))
		ej_put_le64(record + RECORD_AT_BYTES_TIME, 0);
	if (inodes < 0 &&
	    ej_get_le64(record + RECORD_AT_INODES) <= ej_get_le64(record + RECORD_AT_SOFT_INODES))
		ej_put_le64(record + RECORD_AT_INODE_TIME, 0);
	keep_in_use(record);
	return write_unit(quota, number, leaf);
}

/* libext2fs follows the map by itself. */
static errcode_t verify_file(struct ej_volume *volume, uint32_t number)
{
	struct ej_file file;
	errcode_t err = ej_file_open(volume, number, &file);

	if (!err && (!LINUX_S_ISREG(file.inode->i_mode) || !file.map.extents.count))
		err = ej_fail(EJ_ET_FS_DAMAGED, "inode %u is no file with blocks", number);
	ej_file_close(&file);
	return ej_is_damage(err) ? ej_fail_in(err, "a quota file is damaged") : err;
}

static bool is_charged(const struct ej_file *file)
{
	const struct ext2_super_block *super = file->volume->fs->super;

	return EJ_HAS_RO_COMPAT(super, EXT4_FEATURE_RO_COMPAT_QUOTA) &&
	       (file->number == EXT2_ROOT_INO || file->number >= EXT2_FIRST_INO(super)) &&
	       file->number != super->s_orphan_file_inum &&
	       !(file->inode->i_flags & EXT4_EA_INODE_FL);
}

errcode_t ej_quota_charge(const struct ej_file *file, int64_t bytes, int64_t inodes)
{
	ext2_filsys fs = file->volume->fs;
	const struct {
		uint32_t inode, magic, id;
	} accounts[] = {
		{ fs->super->s_usr_quota_inum, 0xD9C01F11, ej_inode_uid(file->inode) },
		{ fs->super->s_grp_quota_inum, 0xD9C01927, ej_inode_gid(file->inode) },
		{ fs->super->s_prj_quota_inum, 0xD9C03F14, ej_file_project(file) },
	};

	for (size_t i = 0; (bytes || inodes) && is_charged(file) && i < EJ_COUNT(accounts); i++) {
		struct quota_file quota = { .inode = accounts[i].inode,
					    .magic = accounts[i].magic };

		if (!quota.inode)
			continue;
		if (!file->volume->quota_is_verified[i])
			EJ_TRY(verify_file(file->volume, quota.inode));
		file->volume->quota_is_verified[i] = true;
		EJ_TRY(ext2fs_file_open(fs, quota.inode, EXT2_FILE_WRITE, &quota.handle));

		const errcode_t err = change_usage(&quota, accounts[i].id, bytes, inodes);
		EJ_TRY(ej_first_error(err, ext2fs_file_close(quota.handle)));
	}
	return 0;
}

errcode_t ej_quota_charge_inode(const struct ej_file *file, int64_t sign)
{
	uint32_t values;

	if (!is_charged(file))
		return 0;
	/* i_blocks covers the attribute block and the values in other inodes too. */
	EJ_TRY(ej_xattrs_count_value_inodes(file, &values));

	const uint64_t sectors =
		ej_min(ext2fs_get_stat_i_blocks(file->volume->fs, file->inode), INT64_MAX / 512);
	return ej_quota_charge(file, sign * (int64_t)sectors * 512, sign * (1 + (int64_t)values));
}
