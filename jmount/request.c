#include "request.h"

#include <sys/sysmacros.h>
#include <unistd.h>

/* From this version of the protocol on (Linux 6.6), a direct write keeps the cache coherent. */
enum { COHERENT_MINOR = 39 };

static void on_init(void *context, struct fuse_conn_info *connection)
{
	struct service *service = context;
	const struct mount_options *options = service->mounted.options;
	/* Without ATOMIC_O_TRUNC, O_TRUNC is a setattr, for which the kernel clears setuid bits. */
	unsigned int wanted = FUSE_CAP_ASYNC_READ | FUSE_CAP_ASYNC_DIO | FUSE_CAP_DONT_MASK |
			      FUSE_CAP_IOCTL_DIR | FUSE_CAP_PARALLEL_DIROPS |
			      FUSE_CAP_CACHE_SYMLINKS;

	/* It would bring the checks of permissions with it. */
	if (!options->fakeroot)
		wanted |= FUSE_CAP_POSIX_ACL;
	service->faked_owner = options->fakeroot && !options->read_only ? geteuid() : 0;
	if (!service->faked_owner)
		wanted |= FUSE_CAP_READDIRPLUS;
	connection->want = connection->capable & wanted;
	/* libfuse ends the session if this differs from the option. */
	connection->max_read = options->max_read;
	service->writes_directly = connection->proto_minor >= COHERENT_MINOR;
	/* With allow_root, it is at the opening that libfuse keeps the others out. */
	service->lists_without_open =
		connection->capable & FUSE_CAP_NO_OPENDIR_SUPPORT && !options->allows_root;
}

const struct fuse_lowlevel_ops operations = {
	.init = on_init,
	.lookup = on_lookup,
	.forget = on_forget,
	.getattr = on_getattr,
	.setattr = on_setattr,
	.readlink = on_readlink,
	.mknod = on_mknod,
	.mkdir = on_mkdir,
	.unlink = on_unlink,
	.rmdir = on_rmdir,
	.symlink = on_symlink,
	.rename = on_rename,
	.link = on_link,
	.open = on_open,
	.read = on_read,
	.write = on_write,
	.release = on_release,
	.fsync = on_fsync,
	.opendir = on_opendir,
	.readdir = on_readdir,
	.fsyncdir = on_fsync,
	.statfs = on_statfs,
	.setxattr = on_setxattr,
	.getxattr = on_getxattr,
	.listxattr = on_listxattr,
	.removexattr = on_removexattr,
	.create = on_create,
	.ioctl = on_ioctl,
	.fallocate = on_fallocate,
	.readdirplus = on_readdirplus,
	.lseek = on_lseek,
};

bool caller_is_root(fuse_req_t request)
{
	return options_of(request)->fakeroot || !fuse_req_ctx(request)->uid;
}

static bool caller_is_in_group(fuse_req_t request, uint32_t group)
{
	if (fuse_req_ctx(request)->gid == group)
		return true;

	gid_t *groups = calloc(NGROUPS_MAX, sizeof(*groups));
	const int count = groups ? fuse_req_getgroups(request, NGROUPS_MAX, groups) : 0;
	bool is_member = false;

	for (int i = 0; i < count && i < NGROUPS_MAX; i++)
		is_member |= groups[i] == group;
	free(groups);
	return is_member;
}

bool has_foreign_setgid(fuse_req_t request, const struct ej_attr *attr)
{
	return attr->mode & S_ISGID && !caller_is_root(request) &&
	       !caller_is_in_group(request, attr->group);
}

struct ej_vfs *vfs_for_allocating(fuse_req_t request)
{
	struct ej_vfs *vfs = vfs_of(request);
	struct ext2_super_block *super = vfs->volume->fs->super;
	const struct fuse_ctx *caller = fuse_req_ctx(request);
	const bool may_use_reserved = caller_is_root(request) ||
				      caller->uid == super->s_def_resuid ||
				      (super->s_def_resgid && caller->gid == super->s_def_resgid);

	vfs->spare_blocks = mounted_map_reserve(&service_of(request)->mounted) +
			    (may_use_reserved ? 0 : ext2fs_r_blocks_count(super));
	return vfs;
}

struct stat stat_of(const struct ej_vfs *vfs, const struct ej_attr *attr)
{
	return (struct stat){ .st_ino = node_of(vfs, attr->inode),
			      .st_mode = attr->mode,
			      .st_nlink = attr->links,
			      .st_uid = attr->user,
			      .st_gid = attr->group,
			      .st_rdev = makedev(attr->major, attr->minor),
			      .st_size = (off_t)attr->size,
			      .st_blksize = vfs->volume->fs->blocksize,
			      .st_blocks = (blkcnt_t)attr->sectors,
			      .st_atim = attr->times[EJ_ACCESSED],
			      .st_mtim = attr->times[EJ_MODIFIED],
			      .st_ctim = attr->times[EJ_CHANGED] };
}

double name_seconds(struct ej_vfs *vfs, uint32_t directory)
{
	struct ej_attr attr;

	if (!ext2fs_has_feature_casefold(vfs->volume->fs->super))
		return CACHE_SECONDS;
	/* The kernel does not know that a change to one spelling is one to all. */
	return ej_vfs_getattr(vfs, directory, &attr) || attr.flags & EXT4_CASEFOLD_FL
		       ? 0
		       : CACHE_SECONDS;
}

bool hides_owner(const struct service *service, const struct ej_attr *attr)
{
	return service->faked_owner && attr->user != service->faked_owner;
}

struct fuse_entry_param entry_of(const struct service *service, const struct ej_attr *attr,
				 double seconds)
{
	struct fuse_entry_param entry = { .ino = node_of(service->mounted.vfs, attr->inode),
					  .generation = attr->generation,
					  .attr = stat_of(service->mounted.vfs, attr),
					  .attr_timeout = CACHE_SECONDS,
					  .entry_timeout = seconds };

	if (hides_owner(service, attr)) {
		entry.attr.st_uid = service->faked_owner;
		entry.attr_timeout = 0;
	}
	/* Only a lookup then tells the kernel that an access list has made the file executable. */
	if (service->faked_owner && S_ISREG(attr->mode))
		entry.entry_timeout = 0;
	return entry;
}

void note_access(fuse_req_t request, fuse_ino_t node)
{
	struct mounted *mounted = &service_of(request)->mounted;

	if (mounted->engine && !mounted->options->keeps_no_atime)
		mounted_judge(mounted, ej_vfs_note_access(mounted->vfs, inode_of(node)));
}

bool request_failed(fuse_req_t request, errcode_t err)
{
	if (err)
		fuse_reply_err(request, mounted_judge(&service_of(request)->mounted, err));
	return err;
}

bool change_failed(fuse_req_t request, errcode_t err)
{
	struct mounted *mounted = &service_of(request)->mounted;

	if (request_failed(request, err))
		return true;
	if (!mounted->options->syncs_changes && !mounted->vfs->must_sync)
		return false;

	const int error = mounted_sync(mounted, mounted->options->fsync_only_orders);
	if (error)
		fuse_reply_err(request, error);
	return error;
}

void reply_to_change(fuse_req_t request, errcode_t err)
{
	if (!change_failed(request, err))
		fuse_reply_err(request, 0);
}
