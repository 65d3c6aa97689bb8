#include "history/inode_diff.h"

#include "format/crc.h"
#include "format/xattr_area.h"

/* The flags that chattr sets, rather than the filesystem. */
#define USER_FLAGS                                                                              \
	(EXT2_SYNC_FL | EXT2_IMMUTABLE_FL | EXT2_APPEND_FL | EXT2_NODUMP_FL | EXT2_NOATIME_FL | \
	 EXT3_JOURNAL_DATA_FL | EXT2_DIRSYNC_FL | EXT2_TOPDIR_FL)

/* Does not depend on the attributes' order, nor on inline data, which moves them about. */
static uint32_t attribute_digest(struct ej_raw_inode inode)
{
	struct ej_xattr_reader reader = ej_xattrs_in_inode(inode);
	uint32_t sum = inode.fields->i_file_acl;

	for (struct ej_xattr xattr; ej_xattr_next(&reader, &xattr);)
		if (ej_xattr_name_compare(xattr.name, EJ_INLINE_DATA_NAME))
			sum += ej_crc32c(
				ej_crc32c(~xattr.value_inode, xattr.name.rest, xattr.name.length),
				xattr.value, xattr.value_inode ? 0 : xattr.size);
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

const char *ej_difference_name(uint32_t bit)
{
	static const char *const names[] = {
		"content", "mode", "owner", "times", "flags", "xattrs"
	};

	return names[__builtin_ctz(bit)];
}

struct ej_permissions ej_inode_permissions(const struct ext2_inode *inode)
{
	return (struct ej_permissions){ inode->i_mode, ej_inode_uid(inode), ej_inode_gid(inode) };
}

static bool is_before(struct timespec left, struct timespec right)
{
	return ej_compare_times(left, right) < 0;
}

uint8_t ej_inode_set_back(struct ej_raw_inode before, struct ej_raw_inode after,
			  struct ej_time_shift shifts[EJ_STAMPS])
{
	const struct timespec then = ej_inode_time(before, EJ_CHANGED);
	const struct timespec now = ej_inode_time(after, EJ_CHANGED);
	/* Linux gives an old inode more fields when it first changes it. */
	const bool has_same_fields = ej_inode_fields_end(before) == ej_inode_fields_end(after);
	uint8_t stamps = 0;

	for (enum ej_stamp stamp = 0; stamp < EJ_STAMPS; stamp++) {
		const struct timespec old = ej_inode_time(before, stamp);
		const struct timespec new = ej_inode_time(after, stamp);
		/* Under a clock that went back, a time that is the present was not set. */
		const bool is_back = stamp == EJ_ACCESSED || stamp == EJ_MODIFIED
					     ? ej_compare_times(old, new) && is_before(new, then) &&
						       is_before(new, now)
					     : is_before(new, old);

		if (!is_back ||
		    (!has_same_fields && (stamp == EJ_BORN || old.tv_sec == new.tv_sec)))
			continue;
		stamps |= (uint8_t)(1U << stamp);
		shifts[stamp] = (struct ej_time_shift){ old.tv_sec, new.tv_sec };
	}
	return stamps;
}

uint8_t ej_inode_backdated(struct ej_raw_inode inode, struct ej_time_shift shifts[EJ_STAMPS])
{
	const time_t changed = ej_inode_time(inode, EJ_CHANGED).tv_sec;
	const time_t born = ej_inode_time(inode, EJ_BORN).tv_sec;
	uint8_t stamps = 0;

	for (enum ej_stamp stamp = EJ_ACCESSED; stamp <= EJ_MODIFIED; stamp++) {
		const time_t time = ej_inode_time(inode, stamp).tv_sec;

		if (time >= (born ? born : changed - EJ_LONGEST_COMMIT_SECONDS))
			continue;
		stamps |= (uint8_t)(1U << stamp);
		shifts[stamp] = (struct ej_time_shift){ born ? born : changed, time };
	}
	return stamps;
}

const char *ej_stamp_name(enum ej_stamp stamp)
{
	static const char *const names[] = { [EJ_ACCESSED] = "atime",
					     [EJ_MODIFIED] = "mtime",
					     [EJ_CHANGED] = "ctime",
					     [EJ_BORN] = "crtime" };

	return names[stamp];
}
