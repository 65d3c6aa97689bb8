/* editor.h - file operations by path: ejournal.h's, and those that only the tools have. */
#ifndef EJ_VFS_EDITOR_H
#define EJ_VFS_EDITOR_H

#include "vfs/mounts.h"
#include "vfs/operation.h"

/* Each further filesystem that shares the journal has an editor too, which the first one owns. */
struct ej_editor {
	struct ej_vfs vfs;
	struct ej_mounts mounts;
	struct ej_location routed[2]; /* the last two */
	size_t routes;
};

static inline struct ej_editor *ej_editor_of(struct ej_vfs *vfs)
{
	return (struct ej_editor *)vfs;
}

/*
 * Turns a path in the tree into the editor of the filesystem in which it lies, and the path there.
 * That lasts until the next call but one. Each operation by path begins with this.
 */
errcode_t ej_editor_locate(struct ej_editor **editor, const char **path, enum ej_follow follow);
/* The same for a change: a failure is explained, and ends the group. */
errcode_t ej_editor_route(struct ej_editor **editor, const char **path, enum ej_follow follow);
/* The failure, with the path in front of its cause, and for damage the way on behind. */
errcode_t ej_editor_explain(const struct ej_editor *editor, errcode_t err, const char *path);

/* ej_op_leave, with a failure explained. */
errcode_t ej_editor_leave(struct ej_editor *editor, errcode_t err, const char *path);
/* ej_editor_close without its wait, for an engine that is about to crash. */
void ej_editor_free(struct ej_editor *editor);
/* A store with all changes so far, those of an open group too. */
errcode_t ej_editor_store(struct ej_editor *editor, struct ej_store **store);
/* Drops the open group, if there is one, and refuses all up to its end. */
void ej_editor_fail_group(struct ej_editor *editor);

enum ej_put_flag {
	EJ_PUT_INTO_DIRECTORY = 1 << 0, /* a file that is put onto a directory goes into it */
	EJ_PUT_KEEP_OWNER = 1 << 1,
	EJ_PUT_EXACTLY = 1 << 2, /* with owners and all attributes; blocks of zeroes become holes */
};

errcode_t ej_put_with(struct ej_editor *editor, const char *host_path, const char *path,
		      uint32_t flags);
/* User attributes and capabilities, or `all`. `fd` is the host's file if it is open, or else -1. */
errcode_t ej_copy_host_xattrs(struct ej_vfs *vfs, const char *path, int fd, bool all,
			      struct ej_inode *file);
/* Any kind of file. With `replaces`, also in place of one that is no directory. */
errcode_t ej_editor_create(struct ej_editor *editor, const char *path,
			   const struct ej_new_file *file, bool replaces);
errcode_t ej_editor_link(struct ej_editor *editor, const char *existing, const char *path,
			 bool replaces);
/* ej_vfs_setattr by path. With `recurses`, on all below it too; no symlink in there is followed. */
errcode_t ej_editor_setattr(struct ej_editor *editor, const char *path, uint32_t fields,
			    const struct ej_attr *attr, bool recurses);
/* Sets the times of access and modification, of a new empty file if need be. */
errcode_t ej_touch(struct ej_editor *editor, const char *path, struct timespec time);
/* ej_mkdir as mkdir(1) calls it: the mode is 755, or what a default access list says. */
errcode_t ej_mkdir_like_shell(struct ej_editor *editor, const char *path, uint32_t flags);
/* ej_write, or with EJ_AT_END ej_append, from a host file. */
errcode_t ej_write_from_host(struct ej_editor *editor, const char *host_path, const char *path,
			     uint64_t offset);

#endif
