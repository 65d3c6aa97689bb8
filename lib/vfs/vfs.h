/*
 * vfs.h - a filesystem's files, by inode number. For one thread at a time.
 *
 * Each change is one atomic operation, with the errors and side effects that it has for root in
 * Linux. One that fails leaves no trace. Permissions are the caller's to check.
 * A write or fallocate that is too large for one transaction is atomic only step by step.
 */
#ifndef EJ_VFS_VFS_H
#define EJ_VFS_VFS_H

#include "block/versions.h"
#include "engine/stage.h"
#include "ext/dir_iterator.h"
#include "ext/xattr.h"

/* Freed blocks, which must not be reused until their transaction is durable. */
struct ej_busy_run {
	uint64_t serial;
	struct ej_run blocks;
};

struct ej_vfs {
	struct ej_volume *volume;
	struct ej_past *past;	  /* its store, if that is a past state; else NULL */
	struct ej_mounts *mounts; /* if it is one of several in a tree; else NULL */
	uint32_t member;	  /* its index among those */
	struct ej_engine *engine; /* NULL if it is read-only; the rest is then unused */
	uint64_t spare_blocks;	  /* that data must leave free, for the caller to set */

	struct ej_stage stage;
	uint64_t budget; /* changed blocks at which an operation that can takes a step */
	EJ_ARRAY(struct ej_busy_run) busy;
	size_t released;      /* of those */
	uint64_t busy_blocks; /* in the rest, and in the stage */
	struct ej_map references;
	ej_keys unfinished;    /* orphans that the operation's end sees to */
	bool has_stray_orphan; /* half freed, and left to recovery: nothing more may change */
	bool has_submitted;
	atomic_bool is_stopped; /* it changes nothing more; any thread may set this */
	bool in_group;		/* between begin and end */
	bool group_failed;

	/* Of the current operation. */
	bool keeps_unlinked; /* on the orphan list, until it is sure to succeed */
	bool took_step;
	uint64_t written_to; /* the offset that the steps of a write have reached, or 0 */
	bool must_sync;	     /* it has changed a file with the sync flag */
	struct timespec now;
	uint8_t *chunk;
	size_t chunk_bytes;
};

/* While it is open, it is the engine's only writer. Close it in any case. */
errcode_t ej_vfs_open(struct ej_vfs *vfs, struct ej_engine *engine);
/* The same for one of the other filesystems that share its journal, once the first is open. */
errcode_t ej_vfs_open_member(struct ej_vfs *vfs, struct ej_engine *engine, uint32_t member);
/* Read-only and forgiving. `layout`, if not NULL, is another state of the same filesystem. */
errcode_t ej_vfs_open_store(struct ej_vfs *vfs, struct ej_store *store, ext2_filsys layout);
/* Drops an open group, and deletes the files that only references kept. Accepts a zeroed one. */
errcode_t ej_vfs_close(struct ej_vfs *vfs);
/* The same without a write or a wait, for an engine that is about to crash. */
void ej_vfs_abandon(struct ej_vfs *vfs);

/* Turns it read-only for good. If `cause` is damage, the filesystem is marked for a full check. */
errcode_t ej_vfs_stop(struct ej_vfs *vfs, errcode_t cause);

/* A file without names stays, on the orphan list, until its references are given back. */
errcode_t ej_vfs_reference(struct ej_vfs *vfs, uint32_t inode);
errcode_t ej_vfs_forget(struct ej_vfs *vfs, uint32_t inode, uint64_t references);
/* A writer is done with the file: the room that was reserved ahead of it is free again. */
void ej_vfs_release(struct ej_vfs *vfs, uint32_t inode);
/* Returns when all changes so far are durable. Other threads may work meanwhile. */
errcode_t ej_vfs_fsync(const struct ej_vfs *vfs);

struct ej_attr {
	uint32_t inode, generation;
	uint32_t mode, links, user, group;
	uint32_t flags;
	uint32_t major, minor;
	uint64_t size, sectors;
	struct timespec times[EJ_STAMPS];
};

struct ej_usage {
	uint32_t block_size;
	uint64_t blocks, free_blocks, reserved_blocks;
	uint64_t inodes, free_inodes;
};

errcode_t ej_vfs_lookup(struct ej_vfs *vfs, uint32_t directory, const char *name,
			struct ej_attr *attr);
errcode_t ej_vfs_getattr(struct ej_vfs *vfs, uint32_t number, struct ej_attr *attr);
/* As ej_dir_iterate, with the dots first. The visitor may call ej_vfs_entry_attr alone. */
errcode_t ej_vfs_readdir(struct ej_vfs *vfs, uint32_t directory_number, uint64_t cookie,
			 ej_entry_visitor *visit, void *context);
errcode_t ej_vfs_entry_attr(struct ej_vfs *vfs, const struct ej_entry *entry, struct ej_attr *attr);
errcode_t ej_vfs_read(struct ej_vfs *vfs, uint32_t number, uint64_t offset, void *data,
		      size_t length, size_t *got);
/* The caller frees *target in any case. */
errcode_t ej_vfs_readlink(struct ej_vfs *vfs, uint32_t number, char **target);
/* Moves *offset on to data, or to a hole. ENXIO from the end on. */
errcode_t ej_vfs_seek(struct ej_vfs *vfs, uint32_t number, bool to_data, uint64_t *offset);
void ej_vfs_statfs(struct ej_vfs *vfs, struct ej_usage *usage);

/* Writes less only at the size limit, or on a filesystem that is all but full. */
errcode_t ej_vfs_write(struct ej_vfs *vfs, uint32_t inode, uint64_t offset, const void *data,
		       size_t length, size_t *written);
/* `mode` is 0, or has FALLOC_FL_KEEP_SIZE, _PUNCH_HOLE or _ZERO_RANGE. */
errcode_t ej_vfs_fallocate(struct ej_vfs *vfs, uint32_t inode, uint32_t mode, uint64_t offset,
			   uint64_t length);

enum ej_attr_field {
	EJ_SET_MODE = 1 << 0,
	EJ_SET_USER = 1 << 1,
	EJ_SET_GROUP = 1 << 2,
	EJ_SET_SIZE = 1 << 3,
	EJ_SET_ATIME = 1 << 4, /* a tv_nsec of UTIME_NOW stands for the present */
	EJ_SET_MTIME = 1 << 5,
	EJ_SET_FLAGS = 1 << 6,	    /* those that chattr can change */
	EJ_KEEP_PRIVILEGE = 1 << 7, /* a new owner does not cost setuid bits and capabilities */
};

/* Sets those fields from *attr, and then fills it. */
errcode_t ej_vfs_setattr(struct ej_vfs *vfs, uint32_t number, uint32_t fields,
			 struct ej_attr *attr);
/* The file was read: sets its time of access, when Linux's relatime would. */
errcode_t ej_vfs_note_access(struct ej_vfs *vfs, uint32_t number);

struct ej_new_file {
	uint32_t mode;	     /* with the type */
	uint32_t umask;	     /* a default access list takes its place */
	bool has_exact_mode; /* as after a chmod */
	bool is_copy;	     /* the directory passes on neither its group nor its access list */
	uint32_t user, group;
	uint32_t major, minor;
	const char *target; /* of a symlink */
};

/* Create, mknod, mkdir and symlink. */
errcode_t ej_vfs_create(struct ej_vfs *vfs, uint32_t directory, const char *name,
			const struct ej_new_file *file, struct ej_attr *attr);
errcode_t ej_vfs_link(struct ej_vfs *vfs, uint32_t number, uint32_t directory, const char *name,
		      struct ej_attr *attr);
errcode_t ej_vfs_unlink(struct ej_vfs *vfs, uint32_t directory, const char *name);
errcode_t ej_vfs_rmdir(struct ej_vfs *vfs, uint32_t directory, const char *name);
/* `flags` is 0, RENAME_NOREPLACE or RENAME_EXCHANGE. */
errcode_t ej_vfs_rename(struct ej_vfs *vfs, uint32_t directory, const char *name,
			uint32_t new_directory, const char *new_name, uint32_t flags);
/* The same, with a new file under the old name, as for RENAME_WHITEOUT. */
errcode_t ej_vfs_rename_leaving(struct ej_vfs *vfs, uint32_t directory, const char *name,
				uint32_t new_directory, const char *new_name, uint32_t flags,
				const struct ej_new_file *left);

/* Names, values and flags are those of the system calls. The caller frees the bytes in any case. */
errcode_t ej_vfs_getxattr(struct ej_vfs *vfs, uint32_t number, const char *name_text,
			  struct ej_xattr_value *value);
errcode_t ej_vfs_listxattr(struct ej_vfs *vfs, uint32_t number, bool with_trusted,
			   struct ej_xattr_value *names);
/* With a NULL value, removes it. */
errcode_t ej_vfs_setxattr(struct ej_vfs *vfs, uint32_t number, const char *name, const void *value,
			  size_t length, uint32_t flags);

#endif
