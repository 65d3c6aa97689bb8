/*
 * request.h - what the answers to the kernel's requests share.
 *
 * Only the kernel changes the files, so it may cache all for good. It checks the permissions, and
 * keeps the locks. It may not hold writes back, since ENOSPC would then come too late.
 */
#ifndef JMOUNT_REQUEST_H
#define JMOUNT_REQUEST_H

#define FUSE_USE_VERSION 35
#include <fuse_lowlevel.h>

#include "pages.h"

#define CACHE_SECONDS 1e9

/* A session's user data. */
struct service {
	struct mounted mounted;
	struct fuse_session *session;
	struct workers *workers;
	uid_t faked_owner;	 /* the ordinary user who has asked for fakeroot, or 0 */
	bool lists_without_open; /* the kernel need not open directories */
	bool writes_directly;
	struct pages pages;
};

extern const struct fuse_lowlevel_ops operations;

static inline struct service *service_of(fuse_req_t request)
{
	return fuse_req_userdata(request);
}

static inline struct ej_vfs *vfs_of(fuse_req_t request)
{
	return service_of(request)->mounted.vfs;
}

static inline const struct mount_options *options_of(fuse_req_t request)
{
	return service_of(request)->mounted.options;
}

static inline uint32_t inode_of(fuse_ino_t node)
{
	return node == FUSE_ROOT_ID ? EXT2_ROOT_INO : (uint32_t)node;
}

/* A node's high half says in which of the mount's filesystems it lies. */
static inline fuse_ino_t node_of(const struct ej_vfs *vfs, uint32_t inode)
{
	return (uint64_t)vfs->member << 32 | inode;
}

static inline bool lie_together(fuse_ino_t node, fuse_ino_t other)
{
	return node >> 32 == other >> 32;
}

static inline struct ej_vfs *vfs_at(const struct mounted *mounted, fuse_ino_t node)
{
	return mounted->first->mounts ? mounted->first->mounts->vfs[node >> 32] : mounted->first;
}

/* Each answer begins with this: vfs_of() is then the filesystem of that node. */
static inline void turn_to(fuse_req_t request, fuse_ino_t node)
{
	struct mounted *mounted = &service_of(request)->mounted;

	mounted_note_forgiven(mounted);
	mounted->vfs = vfs_at(mounted, node);
}

bool caller_is_root(fuse_req_t request);
/* Whether it is setgid to a group that the caller is not in, and so loses that bit at a change. */
bool has_foreign_setgid(fuse_req_t request, const struct ej_attr *attr);
/* The vfs, with as much room as the caller may take. */
struct ej_vfs *vfs_for_allocating(fuse_req_t request);

struct stat stat_of(const struct ej_vfs *vfs, const struct ej_attr *attr);
/* How long the kernel may remember what a name in this directory stands for. */
double name_seconds(struct ej_vfs *vfs, uint32_t directory);
/*
 * Even without checks of permissions, the kernel lets only a file's owner set its access list, as
 * cp and install do, or link to it. So with fakeroot the kernel's copy of each inode belongs to the
 * user. It is never fresh, so that stat asks us.
 */
bool hides_owner(const struct service *service, const struct ej_attr *attr);
/* What the kernel is to keep of a file. */
struct fuse_entry_param entry_of(const struct service *service, const struct ej_attr *attr,
				 double seconds);
/* The file was read: its time of access follows. */
void note_access(fuse_req_t request, fuse_ino_t node);

/* Replies if there is an error, and says so. */
bool request_failed(fuse_req_t request, errcode_t err);
/* The same after a change, which it first makes durable if the mount or the file asks for that. */
bool change_failed(fuse_req_t request, errcode_t err);
void reply_to_change(fuse_req_t request, errcode_t err);

/* name_requests.c */
void on_lookup(fuse_req_t request, fuse_ino_t parent, const char *name);
void on_forget(fuse_req_t request, fuse_ino_t node, uint64_t lookups);
void on_mknod(fuse_req_t request, fuse_ino_t parent, const char *name, mode_t mode, dev_t device);
void on_mkdir(fuse_req_t request, fuse_ino_t parent, const char *name, mode_t mode);
void on_symlink(fuse_req_t request, const char *target, fuse_ino_t parent, const char *name);
void on_create(fuse_req_t request, fuse_ino_t parent, const char *name, mode_t mode,
	       struct fuse_file_info *file);
void on_link(fuse_req_t request, fuse_ino_t node, fuse_ino_t parent, const char *name);
void on_unlink(fuse_req_t request, fuse_ino_t parent, const char *name);
void on_rmdir(fuse_req_t request, fuse_ino_t parent, const char *name);
void on_rename(fuse_req_t request, fuse_ino_t parent, const char *name, fuse_ino_t new_parent,
	       const char *new_name, unsigned int flags);
void on_opendir(fuse_req_t request, fuse_ino_t node, struct fuse_file_info *file);
void on_readdir(fuse_req_t request, fuse_ino_t node, size_t size, off_t cookie,
		struct fuse_file_info *file);
void on_readdirplus(fuse_req_t request, fuse_ino_t node, size_t size, off_t cookie,
		    struct fuse_file_info *file);

/* inode_requests.c */
void on_getattr(fuse_req_t request, fuse_ino_t node, struct fuse_file_info *file);
void on_setattr(fuse_req_t request, fuse_ino_t node, struct stat *wanted, int to_set,
		struct fuse_file_info *file);
void on_readlink(fuse_req_t request, fuse_ino_t node);
void on_getxattr(fuse_req_t request, fuse_ino_t node, const char *name, size_t size);
void on_listxattr(fuse_req_t request, fuse_ino_t node, size_t size);
void on_setxattr(fuse_req_t request, fuse_ino_t node, const char *name, const char *value,
		 size_t size, int flags);
void on_removexattr(fuse_req_t request, fuse_ino_t node, const char *name);
void on_statfs(fuse_req_t request, fuse_ino_t node);

/* flag_requests.c */
void on_ioctl(fuse_req_t request, fuse_ino_t node, unsigned int command, void *address,
	      struct fuse_file_info *file, unsigned int flags, const void *input, size_t input_size,
	      size_t output_size);

/* data_requests.c */
errcode_t start_handle(struct service *service, fuse_ino_t node, struct fuse_file_info *file);
void on_open(fuse_req_t request, fuse_ino_t node, struct fuse_file_info *file);
void on_release(fuse_req_t request, fuse_ino_t node, struct fuse_file_info *file);
void on_read(fuse_req_t request, fuse_ino_t node, size_t size, off_t offset,
	     struct fuse_file_info *file);
void on_write(fuse_req_t request, fuse_ino_t node, const char *data, size_t size, off_t offset,
	      struct fuse_file_info *file);
void on_fsync(fuse_req_t request, fuse_ino_t node, int only_data, struct fuse_file_info *file);
void on_fallocate(fuse_req_t request, fuse_ino_t node, int mode, off_t offset, off_t length,
		  struct fuse_file_info *file);
void on_lseek(fuse_req_t request, fuse_ino_t node, off_t offset, int whence,
	      struct fuse_file_info *file);

#endif
