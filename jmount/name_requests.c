/* name_requests.c - finding, making, removing and listing names. */
#include <sys/sysmacros.h>

#include "request.h"
#include "workers.h"

static void forget(struct mounted *mounted, uint32_t inode, uint64_t lookups)
{
	mounted_judge(mounted, ej_vfs_forget(mounted->vfs, inode, lookups));
}

/* Each entry that reaches the kernel is a reference, until the kernel forgets it. */
static void reply_entry(fuse_req_t request, fuse_ino_t parent, const struct ej_attr *attr,
			struct fuse_file_info *opened)
{
	struct mounted *mounted = &service_of(request)->mounted;
	const struct fuse_entry_param entry =
		entry_of(service_of(request), attr, name_seconds(mounted->vfs, inode_of(parent)));

	if (opened && request_failed(request, start_handle(service_of(request), entry.ino, opened)))
		return;
	if (request_failed(request, ej_vfs_reference(mounted->vfs, attr->inode)))
		return;
	if (opened ? fuse_reply_create(request, &entry, opened) : fuse_reply_entry(request, &entry))
		forget(mounted, attr->inode, 1);
}

static void reply_root(fuse_req_t request, const struct ej_vfs *vfs)
{
	const fuse_ino_t root = node_of(vfs, EXT2_ROOT_INO);
	struct ej_attr attr;

	turn_to(request, root);
	if (!request_failed(request, ej_vfs_getattr(vfs_of(request), EXT2_ROOT_INO, &attr)))
		reply_entry(request, root, &attr, NULL);
}

void on_lookup(fuse_req_t request, fuse_ino_t parent, const char *name)
{
	turn_to(request, parent);

	struct ej_vfs *vfs = vfs_of(request);
	struct ej_attr attr;
	errcode_t err = ej_vfs_lookup(vfs, inode_of(parent), name, &attr);

	/* The kernel would take it for the root. */
	if (!err && attr.inode == FUSE_ROOT_ID)
		err = ej_fail(EJ_ET_FS_DAMAGED, "directory %u names the inode of bad blocks",
			      inode_of(parent));
	if (err == ENOENT)
		fuse_reply_entry(request,
				 &(struct fuse_entry_param){
					 .entry_timeout = name_seconds(vfs, inode_of(parent)) });
	else if (!err && ej_vfs_covering(vfs, attr.inode))
		reply_root(request, ej_vfs_covering(vfs, attr.inode));
	else if (!request_failed(request, err))
		reply_entry(request, parent, &attr, NULL);
}

void on_forget(fuse_req_t request, fuse_ino_t node, uint64_t lookups)
{
	turn_to(request, node);
	forget(&service_of(request)->mounted, inode_of(node), lookups);
	fuse_reply_none(request);
}

static struct ej_new_file as_callers(fuse_req_t request, struct ej_new_file file)
{
	const struct fuse_ctx *caller = fuse_req_ctx(request);

	file.umask = file.target ? 0 : caller->umask;
	if (!options_of(request)->fakeroot) {
		file.user = caller->uid;
		file.group = caller->gid;
	}
	return file;
}

static void create(fuse_req_t request, fuse_ino_t parent, const char *name, struct ej_new_file file,
		   struct fuse_file_info *opened)
{
	struct ej_attr attr;

	turn_to(request, parent);
	file = as_callers(request, file);
	if (!change_failed(request, ej_vfs_create(vfs_for_allocating(request), inode_of(parent),
						  name, &file, &attr)))
		reply_entry(request, parent, &attr, opened);
}

void on_mknod(fuse_req_t request, fuse_ino_t parent, const char *name, mode_t mode, dev_t device)
{
	create(request, parent, name,
	       (struct ej_new_file){ .mode = mode, .major = major(device), .minor = minor(device) },
	       NULL);
}

void on_mkdir(fuse_req_t request, fuse_ino_t parent, const char *name, mode_t mode)
{
	create(request, parent, name, (struct ej_new_file){ .mode = S_IFDIR | mode }, NULL);
}

void on_symlink(fuse_req_t request, const char *target, fuse_ino_t parent, const char *name)
{
	create(request, parent, name,
	       (struct ej_new_file){ .mode = S_IFLNK | ACCESSPERMS, .target = target }, NULL);
}

void on_create(fuse_req_t request, fuse_ino_t parent, const char *name, mode_t mode,
	       struct fuse_file_info *file)
{
	file->keep_cache = true;
	create(request, parent, name, (struct ej_new_file){ .mode = mode }, file);
}

void on_link(fuse_req_t request, fuse_ino_t node, fuse_ino_t parent, const char *name)
{
	turn_to(request, node);
	if (request_failed(request, lie_together(node, parent) ? 0 : EXDEV))
		return;

	struct ej_attr attr;

	if (!change_failed(request, ej_vfs_link(vfs_for_allocating(request), inode_of(node),
						inode_of(parent), name, &attr)))
		reply_entry(request, parent, &attr, NULL);
}

void on_unlink(fuse_req_t request, fuse_ino_t parent, const char *name)
{
	turn_to(request, parent);
	reply_to_change(request, ej_vfs_unlink(vfs_of(request), inode_of(parent), name));
}

void on_rmdir(fuse_req_t request, fuse_ino_t parent, const char *name)
{
	turn_to(request, parent);
	reply_to_change(request, ej_vfs_rmdir(vfs_of(request), inode_of(parent), name));
}

/* 0 if the name is no directory's. */
static fuse_ino_t directory_at(struct ej_vfs *vfs, uint32_t parent, const char *name)
{
	struct ej_attr attr;

	return !ej_vfs_lookup(vfs, parent, name, &attr) && S_ISDIR(attr.mode)
		       ? node_of(vfs, attr.inode)
		       : 0;
}

/* The kernel's listings of directories that have moved would show the old "..". */
static void drop_listings(const struct service *service, fuse_ino_t first, fuse_ino_t second)
{
	/* It locks their pages, whose holder may be waiting for us. */
	if (first || second)
		workers_pass_turn(service->workers);
	if (first)
		fuse_lowlevel_notify_inval_inode(service->session, first, 0, 0);
	if (second)
		fuse_lowlevel_notify_inval_inode(service->session, second, 0, 0);
}

void on_rename(fuse_req_t request, fuse_ino_t parent, const char *name, fuse_ino_t new_parent,
	       const char *new_name, unsigned int flags)
{
	turn_to(request, parent);
	if (request_failed(request, lie_together(parent, new_parent) ? 0 : EXDEV))
		return;

	const struct ej_new_file whiteout =
		as_callers(request, (struct ej_new_file){ .mode = S_IFCHR });
	const uint32_t from = inode_of(parent), to = inode_of(new_parent);
	struct ej_vfs *vfs = vfs_for_allocating(request);

	if (change_failed(request,
			  flags & RENAME_WHITEOUT
				  ? ej_vfs_rename_leaving(vfs, from, name, to, new_name,
							  flags & RENAME_NOREPLACE, &whiteout)
				  : ej_vfs_rename(vfs, from, name, to, new_name, flags)))
		return;
	if (from != to)
		drop_listings(service_of(request), directory_at(vfs, to, new_name),
			      flags & RENAME_EXCHANGE ? directory_at(vfs, from, name) : 0);
	fuse_reply_err(request, 0);
}

void on_opendir(fuse_req_t request, fuse_ino_t node, struct fuse_file_info *file)
{
	(void)node;
	if (service_of(request)->lists_without_open)
		fuse_reply_err(request, ENOSYS);
	else
		fuse_reply_open(request, file);
}

struct listing {
	fuse_req_t request;
	bool with_attributes;
	double seconds;
	char *buffer;
	size_t size, used;
};

static mode_t mode_of_type(uint8_t type)
{
	static const mode_t modes[] = {
		[EXT2_FT_REG_FILE] = S_IFREG, [EXT2_FT_DIR] = S_IFDIR,	[EXT2_FT_CHRDEV] = S_IFCHR,
		[EXT2_FT_BLKDEV] = S_IFBLK,   [EXT2_FT_FIFO] = S_IFIFO, [EXT2_FT_SOCK] = S_IFSOCK,
		[EXT2_FT_SYMLINK] = S_IFLNK,
	};

	return type < EJ_COUNT(modes) ? modes[type] : 0;
}

static errcode_t list_entry(void *context, const struct ej_entry *found, uint64_t next, bool *done)
{
	struct listing *listing = context;
	struct ej_vfs *vfs = vfs_of(listing->request);
	struct fuse_entry_param entry = { .attr = { .st_ino = node_of(vfs, found->inode),
						    .st_mode = mode_of_type(found->type) } };
	char *const place = listing->buffer + listing->used;
	const size_t room = listing->size - listing->used;
	char name[EXT2_NAME_LEN + 1];
	struct ej_attr attr;

	/* For one such name, the kernel would refuse them all. */
	if (!found->length || found->length > EXT2_NAME_LEN ||
	    memchr(found->name, '/', found->length) || memchr(found->name, 0, found->length))
		return 0;
	memcpy(name, found->name, found->length);
	name[found->length] = '\0';
	/* A damaged inode is still listed. It is its lookup that fails. */
	if (listing->with_attributes && found->inode != FUSE_ROOT_ID &&
	    !ej_name_is_dots(name, found->length) && !ej_vfs_covering(vfs, found->inode) &&
	    !ej_vfs_entry_attr(vfs, found, &attr))
		entry = entry_of(service_of(listing->request), &attr, listing->seconds);

	const size_t length = listing->with_attributes
				      ? fuse_add_direntry_plus(listing->request, place, room, name,
							       &entry, (off_t)next)
				      : fuse_add_direntry(listing->request, place, room, name,
							  &entry.attr, (off_t)next);
	*done = length > room;
	if (*done)
		return 0;
	if (entry.ino)
		EJ_TRY(ej_vfs_reference(vfs, found->inode));
	listing->used += length;
	return 0;
}

static void list(fuse_req_t request, fuse_ino_t node, size_t size, off_t cookie,
		 bool with_attributes)
{
	turn_to(request, node);

	struct mounted *mounted = &service_of(request)->mounted;
	struct listing listing = { .request = request,
				   .with_attributes = with_attributes,
				   .seconds = name_seconds(mounted->vfs, inode_of(node)),
				   .buffer = malloc(size),
				   .size = size };
	const int error = mounted_judge(
		mounted, listing.buffer ? ej_vfs_readdir(mounted->vfs, inode_of(node),
							 (uint64_t)cookie, list_entry, &listing)
					: ENOMEM);

	if (!cookie && !options_of(request)->keeps_no_directory_atime)
		note_access(request, node);
	/* What was legible goes out first; the next request meets the failure again. */
	if (error && !listing.used)
		fuse_reply_err(request, error);
	else
		fuse_reply_buf(request, listing.buffer, listing.used);
	free(listing.buffer);
}

void on_readdir(fuse_req_t request, fuse_ino_t node, size_t size, off_t cookie,
		struct fuse_file_info *file)
{
	(void)file;
	list(request, node, size, cookie, false);
}

void on_readdirplus(fuse_req_t request, fuse_ino_t node, size_t size, off_t cookie,
		    struct fuse_file_info *file)
{
	(void)file;
	list(request, node, size, cookie, true);
}
