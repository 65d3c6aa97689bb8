/* quota.c - the vfsv1 format: a four-level tree of 1 KiB blocks, indexed by the bytes of an id. */
#include "ext/quota.h"

#include "base/bytes.h"
#include "ext/contents.h"
#include "ext/inode_check.h"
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
	struct ej_inode *inode;
	uint32_t number, magic;
	uint8_t head[UNIT];
};

static errcode_t damaged(const struct quota_file *quota)
{
	return ej_fail(EJ_ET_FS_DAMAGED, "the quota file in inode %u is damaged", quota->number);
}

static errcode_t read_unit(const struct quota_file *quota, uint32_t number, uint8_t unit[UNIT])
{
	const uint32_t size = quota->inode->volume->fs->blocksize;
	const uint64_t offset = (uint64_t)number * UNIT;
	struct ej_cached *block;
	struct ej_extent extent;

	if (offset + UNIT > ej_inode_size(quota->inode))
		return damaged(quota);
	EJ_TRY(ej_mapping_at(quota->inode, offset / size, &extent));
	/* The same few blocks are needed for every charge. */
	if (extent.physical)
		EJ_TRY(ej_cache_get(&quota->inode->volume->cache, extent.physical, &block));
	return ej_inode_read(quota->inode, offset, unit, UNIT);
}

static errcode_t write_unit(const struct quota_file *quota, uint32_t number,
			    const uint8_t unit[UNIT])
{
	const uint32_t size = quota->inode->volume->fs->blocksize;
	const uint64_t offset = (uint64_t)number * UNIT;
	struct ej_cached *block;

	EJ_TRY(ej_inode_touch_block(quota->inode, offset / size, &block));
	memcpy(block->data + offset % size, unit, UNIT);
	return offset < ej_inode_size(quota->inode)
		       ? 0
		       : ej_inode_set_size(quota->inode, offset + UNIT);
}

static errcode_t add_unit(struct quota_file *quota, uint32_t *number)
{
	static const uint8_t zeroes[UNIT];

	*number = ej_get_le32(quota->head + HEAD_AT_UNITS);
	if (*number <= ROOT || (uint64_t)*number * UNIT > ej_inode_size(quota->inode))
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
			       quota->number);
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

static errcode_t open_file(struct ej_volume *volume, struct quota_file *quota)
{
	errcode_t err = ej_inode_get(volume, quota->number, &quota->inode);

	if (!err && (!LINUX_S_ISREG(quota->inode->raw->i_mode) ||
		     !ej_inode_has_blockmap(quota->inode->raw)))
		err = ej_fail(EJ_ET_FS_DAMAGED, "inode %u is no file with blocks", quota->number);
	if (!err)
		err = ej_inode_check_map(quota->inode);
	return err && ej_is_damage(err) ? ej_fail_in(err, "a quota file is damaged") : err;
}

static bool is_charged(const struct ej_inode *inode)
{
	const struct ext2_super_block *super = inode->volume->fs->super;

	return EJ_HAS_RO_COMPAT(super, EXT4_FEATURE_RO_COMPAT_QUOTA) &&
	       !ej_inode_is_internal(super, inode->number) &&
	       inode->number != super->s_usr_quota_inum &&
	       inode->number != super->s_grp_quota_inum &&
	       !ej_inode_has_flag(inode, EXT4_EA_INODE_FL);
}

errcode_t ej_quota_charge(struct ej_inode *inode, int64_t bytes, int64_t inodes)
{
	const struct ext2_super_block *super = inode->volume->fs->super;

	if ((!bytes && !inodes) || !is_charged(inode))
		return 0;

	const struct {
		uint32_t file, magic, id;
	} accounts[] = {
		{ super->s_usr_quota_inum, 0xD9C01F11, ej_inode_uid(inode->raw) },
		{ super->s_grp_quota_inum, 0xD9C01927, ej_inode_gid(inode->raw) },
		{ super->s_prj_quota_inum, 0xD9C03F14, ej_inode_project(ej_inode_bytes(inode)) },
	};
	for (size_t i = 0; i < EJ_COUNT(accounts); i++) {
		struct quota_file quota = { .number = accounts[i].file,
					    .magic = accounts[i].magic };

		if (!quota.number)
			continue;
		EJ_TRY(open_file(inode->volume, &quota));
		EJ_TRY(change_usage(&quota, accounts[i].id, bytes, inodes));
	}
	return 0;
}

errcode_t ej_quota_charge_inode(struct ej_inode *inode, int64_t sign)
{
	uint32_t values;

	if (!is_charged(inode))
		return 0;
	/* i_blocks covers the attribute block and the values in other inodes too. */
	EJ_TRY(ej_xattrs_count_value_inodes(inode, &values));

	const uint64_t sectors =
		ej_min(ext2fs_get_stat_i_blocks(inode->volume->fs, inode->raw), INT64_MAX / 512);
	return ej_quota_charge(inode, sign * (int64_t)sectors * 512, sign * (1 + (int64_t)values));
}
