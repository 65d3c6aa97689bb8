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
/* ej_put, but a file may also go into a directory that `path` names. */
errcode_t ej_put_like_cp(struct ej_editor *editor, const char *host_path, const char *path);
/* ej_mkdir as mkdir(1) calls it: the mode is 755, or what a default access list says. */
errcode_t ej_mkdir_like_shell(struct ej_editor *editor, const char *path, uint32_t flags);
/* ej_write, or with EJ_AT_END ej_append, from a host file. */
errcode_t ej_write_from_host(struct ej_editor *editor, const char *host_path, const char *path,
			     uint64_t offset);

#endif
