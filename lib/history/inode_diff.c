#include "history/inode_diff.h"

#include "base/bytes.h"
#include "format/crc.h"

enum { SYSTEM_NAME_INDEX = 7 };

/* The flags that chattr sets, rather than the filesystem. */
#define USER_FLAGS                                                                              \
	(EXT2_SYNC_FL | EXT2_IMMUTABLE_FL | EXT2_APPEND_FL | EXT2_NODUMP_FL | EXT2_NOATIME_FL | \
	 EXT3_JOURNAL_DATA_FL | EXT2_DIRSYNC_FL | EXT2_TOPDIR_FL)

static const uint8_t *bytes_of(struct ej_raw_inode inode)
{
	return (const uint8_t *)inode.fields;
}

/* Where the fields end, and attributes may begin. */
static size_t end_of_fields(struct ej_raw_inode inode)
{
	if (inode.size <= EXT2_GOOD_OLD_INODE_SIZE)
		return inode.size;
	return ej_min(inode.size, EXT2_GOOD_OLD_INODE_SIZE +
					  ej_get_le16(bytes_of(inode) + EXT2_GOOD_OLD_INODE_SIZE));
}

static uint32_t field_at(struct ej_raw_inode inode, size_t offset)
{
	return offset + 4 <= end_of_fields(inode) ? ej_get_le32(bytes_of(inode) + offset) : 0;
}

struct timespec ej_inode_time(struct ej_raw_inode inode, enum ej_stamp stamp)
{
#define PLACE(field)                                                     \
	{                                                                \
		offsetof(struct ext2_inode_large, field),                \
			offsetof(struct ext2_inode_large, field##_extra) \
	}
	static const size_t places[][2] = {
		[EJ_ACCESSED] = PLACE(i_atime),
		[EJ_MODIFIED] = PLACE(i_mtime),
		[EJ_CHANGED] = PLACE(i_ctime),
		[EJ_BORN] = PLACE(i_crtime),
	};
#undef PLACE
	const int64_t seconds = (int32_t)field_at(inode, places[stamp][0]);
	const uint32_t extra = field_at(inode, places[stamp][1]);

	return (struct timespec){ (time_t)(seconds + ((int64_t)(extra & EXT4_EPOCH_MASK) << 32)),
				  (long)ej_min(extra >> EXT4_EPOCH_BITS, 999999999) };
}

int ej_compare_times(struct timespec left, struct timespec right)
{
	if (left.tv_sec != right.tv_sec)
		return left.tv_sec < right.tv_sec ? -1 : 1;
	return (left.tv_nsec > right.tv_nsec) - (left.tv_nsec < right.tv_nsec);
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

void ej_inode_device(const struct ext2_inode *inode, uint32_t *major, uint32_t *minor)
{
	const uint32_t code = inode->i_block[0] ? inode->i_block[0] & 0xFFFF : inode->i_block[1];

	*major = code >> 8 & 0xFFF;
	*minor = (code & 0xFF) | (code >> 12 & 0xFFF00);
}

struct attribute {
	struct ext2_ext_attr_entry entry;
	const uint8_t *name, *value;
	size_t value_size; /* 0 for a value that is kept elsewhere */
};

/* Reads the attributes in the inode's body, starting from *cursor = 0. False after the last. */
static bool next_attribute(struct ej_raw_inode inode, size_t *cursor, struct attribute *attribute)
{
	const size_t start = end_of_fields(inode) + 4;
	const struct ext2_ext_attr_entry *entry = &attribute->entry;

	if (start + *cursor + sizeof(*entry) > inode.size ||
	    ej_get_le32(bytes_of(inode) + start - 4) != EXT2_EXT_ATTR_MAGIC)
		return false;

	const uint8_t *area = bytes_of(inode) + start;
	const size_t room = inode.size - start;
	memcpy(&attribute->entry, area + *cursor, sizeof(*entry));
	if (!ej_get_le32(area + *cursor) || *cursor + sizeof(*entry) + entry->e_name_len > room)
		return false;

	const bool inside =
		!entry->e_value_inum && (uint64_t)entry->e_value_offs + entry->e_value_size <= room;
	attribute->name = area + *cursor + sizeof(*entry);
	attribute->value = area + (inside ? entry->e_value_offs : 0);
	attribute->value_size = inside ? entry->e_value_size : 0;
	*cursor += EXT2_EXT_ATTR_LEN(entry->e_name_len);
	return true;
}

static bool is_inline_data(const struct attribute *attribute)
{
	return attribute->entry.e_name_index == SYSTEM_NAME_INDEX &&
	       attribute->entry.e_name_len == 4 && !memcmp(attribute->name, "data", 4);
}

size_t ej_inode_inline_rest(struct ej_raw_inode inode, const uint8_t **data)
{
	struct attribute attribute;

	*data = bytes_of(inode);
	for (size_t cursor = 0; next_attribute(inode, &cursor, &attribute);)
		if (is_inline_data(&attribute)) {
			*data = attribute.value;
			return attribute.value_size;
		}
	return 0;
}

/* Does not depend on the attributes' order, nor on inline data, which moves them about. */
static uint32_t attribute_digest(struct ej_raw_inode inode)
{
	struct attribute attribute;
	uint32_t sum = inode.fields->i_file_acl;

	for (size_t cursor = 0; next_attribute(inode, &cursor, &attribute);)
		if (!is_inline_data(&attribute))
			sum += ej_crc32c(ej_crc32c(~attribute.entry.e_value_inum, attribute.name,
						   attribute.entry.e_name_len),
					 attribute.value, attribute.value_size);
	return sum;
}

/* Writing sets the time of modification to the present, and leaves that of access alone. */
static uint32_t time_difference(struct ej_raw_inode before, struct ej_raw_inode after)
{
	const struct timespec modified = ej_inode_time(after, EJ_MODIFIED);
	const struct timespec accessed = ej_inode_time(after, EJ_ACCESSED);

	if (!ej_compare_times(modified, ej_inode_time(before, EJ_MODIFIED)))
		return 0;
	if (ej_compare_times(modified, ej_inode_time(before, EJ_CHANGED)) < 0 ||
	    ej_compare_times(modified, ej_inode_time(after, EJ_CHANGED)) > 0 ||
	    (!ej_compare_times(modified, accessed) &&
	     ej_compare_times(accessed, ej_inode_time(before, EJ_ACCESSED)) &&
	     EXT2_I_SIZE(before.fields) == EXT2_I_SIZE(after.fields)))
		return EJ_DIFFERS_TIMES;
	return EJ_DIFFERS_CONTENT;
}

uint32_t ej_inode_differences(struct ej_raw_inode before, struct ej_raw_inode after)
{
	const struct ext2_inode *old = before.fields;
	const struct ext2_inode *new = after.fields;
	uint32_t bits = time_difference(before, after);

	if (EXT2_I_SIZE(old) != EXT2_I_SIZE(new))
		bits |= EJ_DIFFERS_CONTENT;
	if (!LINUX_S_ISREG(new->i_mode))
		bits &= ~(uint32_t)EJ_DIFFERS_CONTENT;
	if (old->i_mode != new->i_mode)
		bits |= EJ_DIFFERS_MODE;
	if (ej_inode_uid(old) != ej_inode_uid(new) || ej_inode_gid(old) != ej_inode_gid(new))
		bits |= EJ_DIFFERS_OWNER;
	if ((old->i_flags ^ new->i_flags) & USER_FLAGS)
		bits |= EJ_DIFFERS_FLAGS;
	if (attribute_digest(before) != attribute_digest(after))
		bits |= EJ_DIFFERS_XATTRS;
	return bits;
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

const char *ej_difference_name(uint32_t bit)
{
	static const char *const names[] = {
		"content", "mode", "owner", "times", "flags", "xattrs"
	};

	return names[__builtin_ctz(bit)];
}
