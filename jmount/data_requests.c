/*
 * data_requests.c - open files, and their contents.
 *
 * A file that is opened only for writing bypasses the kernel's cache. That saves a copy, and a
 * request for the capabilities before each write; but what the kernel does around a cached write
 * is then left to us.
 */
#include "background.h"
#include "base/bytes.h"
#include "request.h"
#include "vfs/rules.h"
#include "workers.h"

/* From this length on, handing the data over takes longer than waking another thread. */
enum { LONG_READ = 64 * EJ_KIB };
enum { CACHED_HANDLE, DIRECT_HANDLE };

/* The kernel knows nothing of a FUSE file's flags. */
static errcode_t check_open(struct ej_vfs *vfs, uint32_t number, int flags, bool *access_is_due)
{
	const bool writes = (flags & O_ACCMODE) != O_RDONLY;
	struct ej_inode *inode;

	if (writes && vfs->is_stopped)
		return EROFS;
	ej_error_forget();
	ej_volume_trim(vfs->volume);
	EJ_TRY(ej_inode_get(vfs->volume, number, &inode));
	*access_is_due = (flags & O_ACCMODE) != O_WRONLY && ej_access_is_due(inode, time(NULL));
	return writes ? ej_may_write(inode, flags & O_APPEND) : ej_may_read(inode);
}

static errcode_t report_doubt(struct mounted *mounted, uint32_t inode)
{
	bool is_exact;

	if (ej_map_find(&mounted->doubted, inode))
		return 0;
	EJ_TRY(mounted_is_exact(mounted, inode, &is_exact));
	if (is_exact)
		return 0;
	background_message(mounted->name, "inode %u may have bytes from after transaction %u",
			   inode, mounted->moment.tid);
	return ej_map_put(&mounted->doubted, inode, NULL);
}

errcode_t start_handle(struct service *service, fuse_ino_t node, struct fuse_file_info *file)
{
	const int access = file->flags & O_ACCMODE;
	struct ej_attr attr = { 0 };

	/* Only so does the kernel refuse a shared mapping, which would get around the flag. */
	if (access == O_RDWR && file->flags & O_APPEND)
		EJ_TRY(ej_vfs_getattr(service->mounted.vfs, inode_of(node), &attr));
	file->direct_io =
		(service->writes_directly && access == O_WRONLY) || attr.flags & EXT2_APPEND_FL;
	file->fh = file->direct_io ? DIRECT_HANDLE : CACHED_HANDLE;
	return file->direct_io ? 0 : pages_add_handle(&service->pages, node);
}

void on_open(fuse_req_t request, fuse_ino_t node, struct fuse_file_info *file)
{
	turn_to(request, node);

	struct mounted *mounted = &service_of(request)->mounted;
	bool access_is_due = false;
	errcode_t err = check_open(mounted->vfs, inode_of(node), file->flags, &access_is_due);

	if (!err && !mounted->engine)
		err = report_doubt(mounted, inode_of(node));
	if (!err)
		err = start_handle(service_of(request), node, file);
	/* A read from the kernel's cache would not reach us, to set the time of access. */
	file->keep_cache = !access_is_due || !mounted->engine || mounted->options->keeps_no_atime ||
			   file->flags & O_NOATIME;
	if (!request_failed(request, err))
		fuse_reply_open(request, file);
}

void on_release(fuse_req_t request, fuse_ino_t node, struct fuse_file_info *file)
{
	turn_to(request, node);

	if (file->fh == CACHED_HANDLE)
		pages_drop_handle(&service_of(request)->pages, node);
	if ((file->flags & O_ACCMODE) != O_RDONLY)
		ej_vfs_release(vfs_of(request), inode_of(node));
	fuse_reply_err(request, 0);
}

void on_read(fuse_req_t request, fuse_ino_t node, size_t size, off_t offset,
	     struct fuse_file_info *file)
{
	turn_to(request, node);

	struct mounted *mounted = &service_of(request)->mounted;
	char *data = malloc(size);
	size_t got = 0;

	if (!request_failed(request, data ? ej_vfs_read(mounted->vfs, inode_of(node),
							(uint64_t)offset, data, size, &got)
					  : ENOMEM)) {
		if (!(file->flags & O_NOATIME))
			note_access(request, node);
		if (got >= LONG_READ) {
			mounted_judge(mounted, mounted_read_ahead(mounted, inode_of(node),
								  (uint64_t)offset, got));
			workers_pass_turn(service_of(request)->workers);
		}
		fuse_reply_buf(request, data, got);
	}
	free(data);
}

static errcode_t drop_privileges(fuse_req_t request, fuse_ino_t node)
{
	struct ej_attr attr;

	if (caller_is_root(request))
		return 0;
	EJ_TRY(ej_vfs_getattr(vfs_of(request), inode_of(node), &attr));

	const uint32_t lost =
		S_ISUID | (attr.mode & S_IXGRP || has_foreign_setgid(request, &attr) ? S_ISGID : 0);
	if (!(attr.mode & lost))
		return 0;
	attr.mode &= ~lost;
	EJ_TRY(ej_vfs_setattr(vfs_of(request), inode_of(node), EJ_SET_MODE, &attr));
	fuse_lowlevel_notify_inval_inode(service_of(request)->session, node, -1, 0);
	return 0;
}

static void finish_direct_write(fuse_req_t request, fuse_ino_t node, off_t offset, size_t written,
				int flags)
{
	struct service *service = service_of(request);
	const bool has_readers = pages_are_in_use(&service->pages, node);
	int error = 0;

	if (has_readers || flags & O_DSYNC)
		workers_pass_turn(service->workers);
	/* The kernel has dropped these pages, but a reader may have fetched them again since. */
	if (has_readers)
		fuse_lowlevel_notify_inval_inode(service->session, node, offset, (off_t)written);
	if (flags & O_DSYNC)
		error = mounted_sync(&service->mounted, options_of(request)->fsync_only_orders);
	if (error)
		fuse_reply_err(request, error);
	else
		fuse_reply_write(request, written);
}

void on_write(fuse_req_t request, fuse_ino_t node, const char *data, size_t size, off_t offset,
	      struct fuse_file_info *file)
{
	turn_to(request, node);

	const bool is_direct = file->fh == DIRECT_HANDLE && !file->writepage;
	errcode_t err = is_direct ? drop_privileges(request, node) : 0;
	size_t written = 0;

	if (!err)
		err = ej_vfs_write(vfs_for_allocating(request), inode_of(node), (uint64_t)offset,
				   data, size, &written);
	/* The kernel would take a short write of a page for a whole one. */
	if (file->writepage && !err && written < size)
		err = ENOSPC;
	if (file->writepage && (err == ENOSPC || err == EPERM))
		pages_note_loss(&service_of(request)->pages, &service_of(request)->mounted,
				inode_of(node), err);
	if (change_failed(request, err))
		return;
	if (is_direct)
		finish_direct_write(request, node, offset, written, file->flags);
	else
		fuse_reply_write(request, written);
}

void on_fsync(fuse_req_t request, fuse_ino_t node, int only_data, struct fuse_file_info *file)
{
	struct service *service = service_of(request);
	const bool only_orders = options_of(request)->fsync_only_orders;

	(void)node, (void)only_data, (void)file;
	if (!only_orders)
		workers_pass_turn(service->workers);
	fuse_reply_err(request, mounted_sync(&service->mounted, only_orders));
}

void on_fallocate(fuse_req_t request, fuse_ino_t node, int mode, off_t offset, off_t length,
		  struct fuse_file_info *file)
{
	turn_to(request, node);
	(void)file;
	reply_to_change(request,
			ej_vfs_fallocate(vfs_for_allocating(request), inode_of(node),
					 (uint32_t)mode, (uint64_t)offset, (uint64_t)length));
}

void on_lseek(fuse_req_t request, fuse_ino_t node, off_t offset, int whence,
	      struct fuse_file_info *file)
{
	turn_to(request, node);

	uint64_t found = (uint64_t)offset;

	(void)file;
	if (!request_failed(request, ej_vfs_seek(vfs_of(request), inode_of(node),
						 whence == SEEK_DATA, &found)))
		fuse_reply_lseek(request, (off_t)found);
}
