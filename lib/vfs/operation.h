/*
 * operation.h - file operations, each one handle of an engine.
 *
 * Invariant: every hand-in leaves a consistent filesystem. An operation too large for the journal
 * takes several steps, with its half-made or half-freed files on the orphan list in between.
 */
#ifndef EJ_VFS_OPERATION_H
#define EJ_VFS_OPERATION_H

#include "engine/stage.h"
#include "ext/inode.h"

/* Freed blocks, which must not be reused until their transaction is durable. */
struct ej_hold {
	uint64_t serial;
	struct ej_run blocks;
};

struct ej_editor {
	struct ej_engine *engine;
	struct ej_stage stage;
	struct ej_volume *volume;
	uint64_t budget; /* staged blocks at which an operation that can takes a step */
	EJ_ARRAY(struct ej_hold) holds;
	size_t released; /* of the holds */
	bool in_group;	 /* between begin and end */
	bool group_failed;
	bool keeps_unlinked; /* on the orphan list, until the operation is sure to succeed */
	bool took_step;	     /* in the current operation */
	bool must_sync;	     /* it has changed a file with the sync flag */
	struct ej_time now;  /* its time */
	uint8_t *chunk;
	size_t chunk_bytes;
};

/* EJ_ET_UNSUPPORTED, naming the feature, if files cannot be changed safely. */
errcode_t ej_editor_check_features(const struct ext2_super_block *super);
/* ej_editor_close without its wait, for an engine that is about to crash. */
void ej_editor_free(struct ej_editor *editor);
/* Brings the stage up to date, for reading the filesystem through it. */
errcode_t ej_editor_store(struct ej_editor *editor, struct ej_store **store);
/* ej_put, but a file may also go into a directory that `path` names. */
errcode_t ej_put_like_cp(struct ej_editor *editor, const char *host_path, const char *path);
/* ej_mkdir as mkdir(1) calls it: the mode is 755, or what a default access list says. */
errcode_t ej_mkdir_like_shell(struct ej_editor *editor, const char *path, uint32_t flags);
/* ej_write, or with EJ_AT_END ej_append, from a host file. */
#define EJ_AT_END UINT64_MAX
errcode_t ej_write_from_host(struct ej_editor *editor, const char *host_path, const char *path,
			     uint64_t offset);

/* Every operation is: ej_edit_leave(editor, ej_edit_enter(editor) or else its work, path). */
errcode_t ej_edit_enter(struct ej_editor *editor);
errcode_t ej_edit_leave(struct ej_editor *editor, errcode_t err, const char *path);
/* Returns `err`, explained with the path, and for damage with the way on. */
errcode_t ej_edit_explain(errcode_t err, const char *path);
/* Forgets all since the last step. */
void ej_edit_roll_back(struct ej_editor *editor);
/* Drops the open group, if there is one, and refuses all up to its end. */
void ej_edit_fail_group(struct ej_editor *editor);
/* Whether the stage, with `more` blocks, has reached the budget. */
bool ej_edit_is_full(const struct ej_editor *editor, uint64_t more);
/* Hands in what is staged; the filesystem must be consistent. */
errcode_t ej_edit_step(struct ej_editor *editor);
/* The same, but only if the budget is reached, and never in a group. */
errcode_t ej_edit_step_if_due(struct ej_editor *editor);

#endif
