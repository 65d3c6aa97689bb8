/* flag_requests.c - the ioctls of lsattr and chattr. */
#include <linux/fs.h>

#include "request.h"

enum { ROOT_FLAGS = FS_IMMUTABLE_FL | FS_APPEND_FL | FS_JOURNAL_DATA_FL };

static const struct {
	uint32_t flag, extended;
} extended_flags[] = {
	{ FS_SYNC_FL, FS_XFLAG_SYNC },	     { FS_IMMUTABLE_FL, FS_XFLAG_IMMUTABLE },
	{ FS_APPEND_FL, FS_XFLAG_APPEND },   { FS_NODUMP_FL, FS_XFLAG_NODUMP },
	{ FS_NOATIME_FL, FS_XFLAG_NOATIME }, { FS_PROJINHERIT_FL, FS_XFLAG_PROJINHERIT },
};

/* Kernels before 5.13 leave these checks to us. */
static errcode_t check_caller(fuse_req_t request, const struct ej_attr *attr, uint32_t flags)
{
	if (caller_is_root(request))
		return 0;
	return fuse_req_ctx(request)->uid != attr->user || (flags ^ attr->flags) & ROOT_FLAGS
		       ? EPERM
		       : 0;
}

static void set_flags(fuse_req_t request, fuse_ino_t node, struct ej_attr *attr, uint32_t flags)
{
	errcode_t err = check_caller(request, attr, flags);

	attr->flags = flags;
	if (!err)
		err = ej_vfs_setattr(vfs_of(request), inode_of(node), EJ_SET_FLAGS, attr);
	if (change_failed(request, err))
		return;
	/* For the time of change. */
	fuse_lowlevel_notify_inval_inode(service_of(request)->session, node, -1, 0);
	fuse_reply_ioctl(request, 0, NULL, 0);
}

static void get_extended(fuse_req_t request, const struct ej_attr *attr)
{
	struct fsxattr extended = { 0 };

	for (size_t i = 0; i < EJ_COUNT(extended_flags); i++)
		if (attr->flags & extended_flags[i].flag)
			extended.fsx_xflags |= extended_flags[i].extended;
	fuse_reply_ioctl(request, 0, &extended, sizeof(extended));
}

static void set_extended(fuse_req_t request, fuse_ino_t node, struct ej_attr *attr,
			 const void *input)
{
	uint32_t flags = attr->flags;
	struct fsxattr extended;

	memcpy(&extended, input, sizeof(extended));
	for (size_t i = 0; i < EJ_COUNT(extended_flags); i++) {
		flags &= ~extended_flags[i].flag;
		if (extended.fsx_xflags & extended_flags[i].extended)
			flags |= extended_flags[i].flag;
		extended.fsx_xflags &= ~extended_flags[i].extended;
	}
	if (extended.fsx_xflags || extended.fsx_projid)
		fuse_reply_err(request, EOPNOTSUPP);
	else
		set_flags(request, node, attr, flags);
}

void on_ioctl(fuse_req_t request, fuse_ino_t node, unsigned int command, void *address,
	      struct fuse_file_info *file, unsigned int flags, const void *input, size_t input_size,
	      size_t output_size)
{
	turn_to(request, node);

	struct ej_attr attr;
	uint32_t wanted;

	(void)address, (void)file, (void)flags;
	if (request_failed(request, ej_vfs_getattr(vfs_of(request), inode_of(node), &attr)))
		return;
	/* Their numbers say that these take a long, but it is an int. */
	if (command == FS_IOC_GETFLAGS && output_size >= sizeof(attr.flags)) {
		fuse_reply_ioctl(request, 0, &attr.flags, sizeof(attr.flags));
	} else if (command == FS_IOC_GETVERSION && output_size >= sizeof(attr.generation)) {
		fuse_reply_ioctl(request, 0, &attr.generation, sizeof(attr.generation));
	} else if (command == FS_IOC_SETFLAGS && input_size >= sizeof(wanted)) {
		memcpy(&wanted, input, sizeof(wanted));
		set_flags(request, node, &attr, wanted);
	} else if (command == FS_IOC_FSGETXATTR && output_size >= sizeof(struct fsxattr)) {
		get_extended(request, &attr);
	} else if (command == FS_IOC_FSSETXATTR && input_size >= sizeof(struct fsxattr)) {
		set_extended(request, node, &attr, input);
	} else {
		fuse_reply_err(request, ENOTTY);
	}
}
