#include "format/raw_inode.h"

#include "base/bytes.h"

#define WITH_EXTRA(field)                                                \
	{                                                                \
		offsetof(struct ext2_inode_large, field),                \
			offsetof(struct ext2_inode_large, field##_extra) \
	}

/* Two bits of an extra field count spans of 2^32 seconds, and the rest nanoseconds. */
static const struct {
	size_t seconds, extra;
} time_fields[EJ_STAMPS] = {
	[EJ_ACCESSED] = WITH_EXTRA(i_atime),
	[EJ_MODIFIED] = WITH_EXTRA(i_mtime),
	[EJ_CHANGED] = WITH_EXTRA(i_ctime),
	[EJ_BORN] = WITH_EXTRA(i_crtime),
};

size_t ej_inode_fields_end(struct ej_raw_inode inode)
{
	const uint8_t *bytes = (const uint8_t *)inode.fields;

	if (inode.size <= EXT2_GOOD_OLD_INODE_SIZE)
		return inode.size;
	return ej_min(inode.size,
		      EXT2_GOOD_OLD_INODE_SIZE + ej_get_le16(bytes + EXT2_GOOD_OLD_INODE_SIZE));
}

static bool has_field(struct ej_raw_inode inode, size_t offset)
{
	return offset + 4 <= ej_inode_fields_end(inode);
}

static uint32_t field_at(struct ej_raw_inode inode, size_t offset)
{
	return has_field(inode, offset) ? ej_get_le32((const uint8_t *)inode.fields + offset) : 0;
}

struct timespec ej_inode_time(struct ej_raw_inode inode, enum ej_stamp stamp)
{
	const int64_t seconds = (int32_t)field_at(inode, time_fields[stamp].seconds);
	const uint32_t extra = field_at(inode, time_fields[stamp].extra);

	return (struct timespec){ (time_t)(seconds + ((int64_t)(extra & EXT4_EPOCH_MASK) << 32)),
				  (long)ej_min(extra >> EXT4_EPOCH_BITS, 999999999) };
}

void ej_inode_set_time(struct ext2_inode *fields, uint32_t size, enum ej_stamp stamp,
		       struct timespec time)
{
	const struct ej_raw_inode inode = { fields, size };
	const bool has_extra = has_field(inode, time_fields[stamp].extra);
	const int64_t latest = INT32_MAX + (has_extra ? (int64_t)EXT4_EPOCH_MASK << 32 : 0);
	uint8_t *bytes = (uint8_t *)fields;

	if (time.tv_sec <= INT32_MIN || time.tv_sec >= latest)
		time = (struct timespec){ time.tv_sec < 0 ? INT32_MIN : (time_t)latest, 0 };
	if (has_field(inode, time_fields[stamp].seconds))
		ej_put_le32(bytes + time_fields[stamp].seconds, (uint32_t)time.tv_sec);
	if (has_extra)
		ej_put_le32(
			bytes + time_fields[stamp].extra,
			(uint32_t)time.tv_nsec << EXT4_EPOCH_BITS |
				(uint32_t)(((int64_t)time.tv_sec - (int32_t)time.tv_sec) >> 32));
}

uint32_t ej_inode_project(struct ej_raw_inode inode)
{
	return field_at(inode, offsetof(struct ext2_inode_large, i_projid));
}

void ej_inode_device(const struct ext2_inode *inode, uint32_t *major, uint32_t *minor)
{
	const uint32_t code = inode->i_block[0] ? inode->i_block[0] & 0xFFFF : inode->i_block[1];

	*major = code >> 8 & 0xFFF;
	*minor = (code & 0xFF) | (code >> 12 & 0xFFF00);
}

void ej_inode_set_device(struct ext2_inode *inode, uint32_t major, uint32_t minor)
{
	if (major < 256 && minor < 256)
		inode->i_block[0] = major << 8 | minor;
	else
		inode->i_block[1] = (minor & 0xFF) | major << 8 | (minor & ~0xFFU) << 12;
}

void ej_inode_set_owner(struct ext2_inode *inode, uint32_t user, uint32_t group)
{
	inode->i_uid = (uint16_t)user;
	inode->i_uid_high = (uint16_t)(user >> 16);
	inode->i_gid = (uint16_t)group;
	inode->i_gid_high = (uint16_t)(group >> 16);
}

const char *ej_mode_type_name(uint16_t mode)
{
	static const char *const names[16] = {
		[LINUX_S_IFREG >> 12] = "file",		[LINUX_S_IFDIR >> 12] = "directory",
		[LINUX_S_IFLNK >> 12] = "symlink",	[LINUX_S_IFCHR >> 12] = "character device",
		[LINUX_S_IFBLK >> 12] = "block device", [LINUX_S_IFIFO >> 12] = "fifo",
		[LINUX_S_IFSOCK >> 12] = "socket",
	};

	return names[mode >> 12] ? names[mode >> 12] : "unknown";
}

int ej_compare_times(struct timespec left, struct timespec right)
{
	if (left.tv_sec != right.tv_sec)
		return left.tv_sec < right.tv_sec ? -1 : 1;
	return (left.tv_nsec > right.tv_nsec) - (left.tv_nsec < right.tv_nsec);
}

bool ej_inode_same_data(struct ej_raw_inode before, struct ej_raw_inode after)
{
	const struct ext2_inode *old = before.fields;
	const struct ext2_inode *new = after.fields;

	return old->i_generation == new->i_generation &&EXT2_I_SIZE(old) == EXT2_I_SIZE(new) &&
	       old->i_blocks == new->i_blocks &&
	       !memcmp(old->i_block, new->i_block, sizeof(old->i_block)) &&
	       !ej_compare_times(ej_inode_time(before, EJ_MODIFIED),
				 ej_inode_time(after, EJ_MODIFIED));
}
