/* inode_requests.c - a file's attributes, plain and extended, and those of the filesystem. */
#include "base/bytes.h"
#include "request.h"

#define ACCESS_ACL "system.posix_acl_access"
#define EXACT "system.ejournal.exact"

void on_getattr(fuse_req_t request, fuse_ino_t node, struct fuse_file_info *file)
{
	turn_to(request, node);

	const struct service *service = service_of(request);
	struct ej_attr attr;

	(void)file;
	if (request_failed(request, ej_vfs_getattr(vfs_of(request), inode_of(node), &attr)))
		return;

	const struct stat status = stat_of(vfs_of(request), &attr);
	/* The kernel passes on an answer that a notice has overtaken, but does not keep it. */
	if (hides_owner(service, &attr))
		fuse_lowlevel_notify_inval_inode(service->session, node, -1, 0);
	fuse_reply_attr(request, &status, hides_owner(service, &attr) ? 0 : CACHE_SECONDS);
}

static uint32_t fields_of(int to_set)
{
	static const struct {
		int theirs;
		uint32_t ours;
	} fields[] = {
		{ FUSE_SET_ATTR_MODE, EJ_SET_MODE },   { FUSE_SET_ATTR_UID, EJ_SET_USER },
		{ FUSE_SET_ATTR_GID, EJ_SET_GROUP },   { FUSE_SET_ATTR_SIZE, EJ_SET_SIZE },
		{ FUSE_SET_ATTR_ATIME, EJ_SET_ATIME }, { FUSE_SET_ATTR_MTIME, EJ_SET_MTIME },
	};
	uint32_t result = 0;

	for (size_t i = 0; i < EJ_COUNT(fields); i++)
		result |= to_set & fields[i].theirs ? fields[i].ours : 0;
	return result;
}

/*
 * FUSE clears a setgid bit only if the group may execute; ext4 also if the caller is not in the
 * group. Before such a caller's write, the kernel sends a setattr that sets nothing.
 */
static errcode_t set_fields(fuse_req_t request, uint32_t inode, uint32_t fields,
			    struct ej_attr *attr)
{
	const bool sets_only_times = fields && !(fields & ~(uint32_t)(EJ_SET_ATIME | EJ_SET_MTIME));
	struct ej_attr old;

	EJ_TRY(ej_vfs_getattr(vfs_of(request), inode, &old));
	if (!sets_only_times && !S_ISDIR(old.mode) && has_foreign_setgid(request, &old)) {
		attr->mode = (fields & EJ_SET_MODE ? attr->mode : old.mode) & ~(uint32_t)S_ISGID;
		fields |= EJ_SET_MODE;
	}
	return ej_vfs_setattr(vfs_for_allocating(request), inode, fields, attr);
}

void on_setattr(fuse_req_t request, fuse_ino_t node, struct stat *wanted, int to_set,
		struct fuse_file_info *file)
{
	turn_to(request, node);

	struct ej_attr attr = {
		.mode = wanted->st_mode,
		.user = wanted->st_uid,
		.group = wanted->st_gid,
		.size = (uint64_t)wanted->st_size,
		.times = { [EJ_ACCESSED] = wanted->st_atim, [EJ_MODIFIED] = wanted->st_mtim }
	};

	(void)file;
	if (to_set & FUSE_SET_ATTR_ATIME_NOW)
		attr.times[EJ_ACCESSED].tv_nsec = UTIME_NOW;
	if (to_set & FUSE_SET_ATTR_MTIME_NOW)
		attr.times[EJ_MODIFIED].tv_nsec = UTIME_NOW;
	if (change_failed(request, set_fields(request, inode_of(node), fields_of(to_set), &attr)))
		return;

	const struct fuse_entry_param kept = entry_of(service_of(request), &attr, 0);
	fuse_reply_attr(request, &kept.attr, kept.attr_timeout);
}

void on_readlink(fuse_req_t request, fuse_ino_t node)
{
	turn_to(request, node);

	char *target;

	if (!request_failed(request, ej_vfs_readlink(vfs_of(request), inode_of(node), &target))) {
		note_access(request, node);
		fuse_reply_readlink(request, target);
	}
	free(target);
}

/* A size of 0 asks for the length. */
static void reply_value(fuse_req_t request, const void *bytes, size_t length, size_t size)
{
	if (!size)
		fuse_reply_xattr(request, length);
	else if (length > size)
		fuse_reply_err(request, ERANGE);
	else
		fuse_reply_buf(request, bytes, length);
}

static void reply_exactness(fuse_req_t request, fuse_ino_t node, size_t size)
{
	bool is_exact;

	if (!request_failed(request, mounted_is_exact(&service_of(request)->mounted, inode_of(node),
						      &is_exact)))
		reply_value(request, is_exact ? "yes" : "no", strlen(is_exact ? "yes" : "no"),
			    size);
}

void on_getxattr(fuse_req_t request, fuse_ino_t node, const char *name, size_t size)
{
	turn_to(request, node);

	struct ej_xattr_value value;

	if (options_of(request)->read_only && !strcmp(name, EXACT)) {
		reply_exactness(request, node, size);
		return;
	}
	if (!request_failed(request,
			    ej_vfs_getxattr(vfs_of(request), inode_of(node), name, &value)))
		reply_value(request, value.bytes, value.length, size);
	free(value.bytes);
}

void on_listxattr(fuse_req_t request, fuse_ino_t node, size_t size)
{
	turn_to(request, node);

	struct ej_xattr_value names;

	if (!request_failed(request, ej_vfs_listxattr(vfs_of(request), inode_of(node),
						      !fuse_req_ctx(request)->uid, &names)))
		reply_value(request, names.bytes, names.length, size);
	free(names.bytes);
}

/* An access list changes the mode, so it costs the setgid bit where chmod would. */
static errcode_t drop_foreign_setgid(fuse_req_t request, uint32_t inode)
{
	struct ej_attr attr;

	EJ_TRY(ej_vfs_getattr(vfs_of(request), inode, &attr));
	if (!has_foreign_setgid(request, &attr))
		return 0;
	attr.mode &= ~(uint32_t)S_ISGID;
	return ej_vfs_setattr(vfs_of(request), inode, EJ_SET_MODE, &attr);
}

void on_setxattr(fuse_req_t request, fuse_ino_t node, const char *name, const char *value,
		 size_t size, int flags)
{
	turn_to(request, node);

	const bool sets_mode = !strcmp(name, ACCESS_ACL);
	errcode_t err = sets_mode ? drop_foreign_setgid(request, inode_of(node)) : 0;

	if (!err)
		err = ej_vfs_setxattr(vfs_for_allocating(request), inode_of(node), name, value,
				      size, (uint32_t)flags);
	/* With fakeroot, the kernel takes it for any other attribute. */
	if (!err && sets_mode)
		fuse_lowlevel_notify_inval_inode(service_of(request)->session, node, -1, 0);
	reply_to_change(request, err);
}

void on_removexattr(fuse_req_t request, fuse_ino_t node, const char *name)
{
	turn_to(request, node);
	reply_to_change(request,
			ej_vfs_setxattr(vfs_of(request), inode_of(node), name, NULL, 0, 0));
}

void on_statfs(fuse_req_t request, fuse_ino_t node)
{
	turn_to(request, node);

	struct ej_usage usage;

	ej_vfs_statfs(vfs_of(request), &usage);

	const uint64_t kept =
		usage.reserved_blocks + mounted_map_reserve(&service_of(request)->mounted);
	fuse_reply_statfs(request, &(struct statvfs){ .f_bsize = usage.block_size,
						      .f_frsize = usage.block_size,
						      .f_blocks = usage.blocks,
						      .f_bfree = usage.free_blocks,
						      .f_bavail = usage.free_blocks -
								  ej_min(usage.free_blocks, kept),
						      .f_files = usage.inodes,
						      .f_ffree = usage.free_inodes,
						      .f_namemax = EXT2_NAME_LEN });
}
