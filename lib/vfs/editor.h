/* editor.h - file operations by path: ejournal.h's, and those that only the tools have. */
#ifndef EJ_VFS_EDITOR_H
#define EJ_VFS_EDITOR_H

#include "vfs/operation.h"

struct ej_editor {
	struct ej_vfs vfs;
};

/* ej_op_leave, with the path in front of a failure's cause, and for damage the way on behind. */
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
