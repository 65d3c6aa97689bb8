/*
 * ejournal.h - add, recover and write through the journals of ext2/3/4 images.
 *
 * Every type is opaque. Functions return 0 or a com_err code: an errno value, one of libext2fs's,
 * or an EJ_ET_* code. The library neither prints nor exits. See ejournal(3).
 */
#ifndef EJOURNAL_H
#define EJOURNAL_H

#include <stddef.h>
#include <stdint.h>

#include <et/com_err.h>

#include <ej_err.h>

#ifdef __cplusplus
extern "C" {
#endif

/* The cause of the calling thread's last failure, as one line. Valid until its next ej_ call. */
const char *ej_strerror(errcode_t code);

/* Between these, all work ends early with EJ_ET_INTERRUPTED. Safe in a signal handler. */
void ej_interrupt(void);
void ej_clear_interrupt(void);

/* Where a filesystem is. Making a target opens nothing. */
typedef struct ej_target ej_target;

errcode_t ej_target_new(const char *path, ej_target **target_out);
errcode_t ej_target_set_journal(ej_target *target, const char *path);
/* Has an engine record its writes and flushes in this file, for jdebug's crash-test. */
errcode_t ej_target_set_trace(ej_target *target, const char *path);
void ej_target_set_offset(ej_target *target, uint64_t bytes);
void ej_target_set_partition(ej_target *target, uint32_t number);
/* An LVM2 volume, as VG/LV. */
errcode_t ej_target_set_volume(ej_target *target, const char *name);
/* "raw", "qcow2" and so on, for a file that is not to be known by its contents. */
errcode_t ej_target_set_format(ej_target *target, const char *name);
/* Lets the image name files in or under this folder too. */
errcode_t ej_target_allow_backing(ej_target *target, const char *folder);
/*
 * Another filesystem, which shares this one's journal. An editor or a reader has it at the
 * directory `point`; for a recovery that may be NULL.
 */
errcode_t ej_target_add_member(ej_target *target, const char *point, const char *path);
/*
 * The last resort: lets a recovery go on without the member with this UUID, or "all" missing. If
 * that loses anything in the log, it needs EJ_RECOVER_SALVAGE.
 */
errcode_t ej_target_give_up_member(ej_target *target, const char *uuid);
void ej_target_free(ej_target *target);

/* Adding and removing a journal. A size of 0 stands for the one mke2fs would choose. */
#define EJ_JOURNAL_FAST_COMMIT 0x1U

errcode_t ej_add_journal(const ej_target *target, uint64_t bytes, uint32_t flags);
errcode_t ej_remove_journal(const ej_target *target);

/* Recovery. */
#define EJ_RECOVER_DRY_RUN 0x1U	  /* report, and write nothing */
#define EJ_RECOVER_SALVAGE 0x2U	  /* apply what precedes damage in the log */
#define EJ_RECOVER_UNFLAGGED 0x4U /* replay a log although needs_recovery is clear */

enum ej_verdict {
	EJ_CLEAN = 0,
	EJ_RECOVERED = 1,
	EJ_REPAIRED = 2, /* by jfsck's full check, which ej_recover never runs */
	EJ_NEEDS_RECOVERY = 3,
	EJ_DAMAGED = 4,
};

typedef struct ej_report ej_report;

/* Damage is a verdict, not a failure. On success the caller frees *report. */
errcode_t ej_recover(const ej_target *target, uint32_t flags, ej_report **report_out);
enum ej_verdict ej_report_verdict(const ej_report *report);
uint64_t ej_report_transactions(const ej_report *report);
/* What is wrong, or NULL. */
const char *ej_report_reason(const ej_report *report);
void ej_report_free(ej_report *report);

/* The engine: transactions on a filesystem's blocks. Any thread may call its functions. */
enum ej_mode {
	EJ_MODE_ORDERED = 0,
	EJ_MODE_JOURNAL = 1,
	EJ_MODE_WRITEBACK = 2,
	EJ_MODE_OPTIMISTIC = 3,
};

#define EJ_ENGINE_ASYNC_COMMIT 0x1U
/* Logs only the bytes that change, and commits with one flush. Only ejournal can recover that. */
#define EJ_ENGINE_COMPACT 0x2U

typedef struct ej_engine ej_engine;

/* Recovers the filesystem first, if need be. */
errcode_t ej_engine_open(const ej_target *target, enum ej_mode mode, uint32_t flags,
			 ej_engine **engine_out);
/* Makes all durable, and leaves the filesystem clean. Frees the engine in any case. */
errcode_t ej_engine_close(ej_engine *engine);
void ej_engine_set_commit_interval(ej_engine *engine, uint32_t milliseconds);
uint32_t ej_engine_block_size(const ej_engine *engine);
uint32_t ej_engine_max_credits(const ej_engine *engine);
/* Reads blocks, with all changes so far. */
errcode_t ej_engine_read(ej_engine *engine, uint64_t block, uint32_t count, void *data);
/* Orders all before it ahead of all after it.
 * Only in optimistic mode is that less than ej_dsync. */
errcode_t ej_osync(ej_engine *engine);
/* Returns when all before it is durable. */
errcode_t ej_dsync(ej_engine *engine);
/* The same, and also writes all blocks home. */
errcode_t ej_checkpoint(ej_engine *engine);

/* A handle is one atomic operation. It costs a credit for each block that it adds to the log. */
typedef struct ej_handle ej_handle;

errcode_t ej_handle_start(ej_engine *engine, uint32_t credits, ej_handle **handle_out);
/* *data is the block, to be changed in place until the handle stops. */
errcode_t ej_handle_get_write_access(ej_handle *handle, uint64_t block, void **data);
errcode_t ej_handle_mark_dirty(ej_handle *handle, uint64_t block);
/* Writes file data in the way of the mode. In optimistic mode, only to newly allocated blocks. */
errcode_t ej_handle_write_data(ej_handle *handle, uint64_t block, uint32_t count, const void *data);
/* Must be called for every block that the operation frees. */
errcode_t ej_handle_revoke(ej_handle *handle, uint64_t block);
/* Frees the handle in any case. */
errcode_t ej_handle_stop(ej_handle *handle);

/* For ext2fs_open(): each ext2fs_flush() or ext2fs_close() is then one durable transaction. */
struct struct_io_manager *ej_io_manager(void);

/* File operations. Each is atomic, and one that fails leaves no trace. For one thread at a time. */
typedef struct ej_editor ej_editor;

#define EJ_MKDIR_PARENTS 0x1U
#define EJ_REMOVE_RECURSIVE 0x1U
#define EJ_KEEP_ID UINT32_MAX

/* While it is open, the editor must be the engine's only writer. */
errcode_t ej_editor_open(ej_engine *engine, ej_editor **editor_out);
/* Drops a group that has not ended. Comes before ej_engine_close(). */
void ej_editor_close(ej_editor *editor);
/* The operations between these two are one. If one of them fails, so do the rest, and ej_end. */
errcode_t ej_begin(ej_editor *editor);
errcode_t ej_end(ej_editor *editor);
void ej_cancel(ej_editor *editor);

errcode_t ej_put(ej_editor *editor, const char *host_path, const char *path);
/* These two create the file if it is missing. */
errcode_t ej_write(ej_editor *editor, const char *path, uint64_t offset, const void *data,
		   size_t length);
errcode_t ej_append(ej_editor *editor, const char *path, const void *data, size_t length);
errcode_t ej_truncate(ej_editor *editor, const char *path, uint64_t size);
errcode_t ej_mkdir(ej_editor *editor, const char *path, uint32_t mode, uint32_t flags);
errcode_t ej_remove(ej_editor *editor, const char *path, uint32_t flags);
errcode_t ej_rename(ej_editor *editor, const char *from, const char *to);
errcode_t ej_link(ej_editor *editor, const char *existing, const char *path);
errcode_t ej_symlink(ej_editor *editor, const char *target, const char *path);
errcode_t ej_chmod(ej_editor *editor, const char *path, uint32_t mode);
errcode_t ej_chown(ej_editor *editor, const char *path, uint32_t user, uint32_t group);
errcode_t ej_setxattr(ej_editor *editor, const char *path, const char *name, const void *value,
		      size_t length);

/* These change nothing, and their failure does not end a group. `mode` and `size` may be NULL. */
errcode_t ej_stat(ej_editor *editor, const char *path, uint32_t *mode, uint64_t *size);
errcode_t ej_read(ej_editor *editor, const char *path, uint64_t offset, void *data, size_t length,
		  size_t *got);

/* Reading an image, crashed or not, without changing it. For one thread at a time. */
typedef struct ej_reader ej_reader;

/* The files as a recovery would leave them; or as they were just after a transaction. */
errcode_t ej_reader_open(const ej_target *target, ej_reader **reader_out);
errcode_t ej_reader_open_at(const ej_target *target, uint32_t transaction, ej_reader **reader_out);
/* Comes after the close of its files. */
void ej_reader_close(ej_reader *reader);

typedef struct ej_file ej_file;

#define EJ_FILE_NOFOLLOW 0x1U

/* A file of any type. `path` starts at the root, or at "<INODE>". */
errcode_t ej_file_open(ej_reader *reader, const char *path, uint32_t flags, ej_file **file_out);
void ej_file_close(ej_file *file);

enum ej_stat_field {
	EJ_STAT_INODE = 0,
	EJ_STAT_MODE = 1,
	EJ_STAT_LINKS = 2,
	EJ_STAT_USER = 3,
	EJ_STAT_GROUP = 4,
	EJ_STAT_SIZE = 5,
	EJ_STAT_BLOCKS = 6, /* of 512 bytes */
	EJ_STAT_FLAGS = 7,
	EJ_STAT_MAJOR = 8,
	EJ_STAT_MINOR = 9,
	EJ_STAT_ATIME = 10,
	EJ_STAT_ATIME_NS = 11,
	EJ_STAT_MTIME = 12,
	EJ_STAT_MTIME_NS = 13,
	EJ_STAT_CTIME = 14,
	EJ_STAT_CTIME_NS = 15,
	EJ_STAT_CRTIME = 16,
	EJ_STAT_CRTIME_NS = 17,
};

/* -1 for a field that this release does not know. */
int64_t ej_file_stat(const ej_file *file, enum ej_stat_field field);
errcode_t ej_file_read(ej_file *file, uint64_t offset, void *data, size_t length, size_t *got);
/* What these point to lasts until the file's close. Indexes count from 0; past the last, *name is
 * NULL. */
errcode_t ej_file_readlink(ej_file *file, const char **target);
errcode_t ej_file_readdir(ej_file *file, size_t index, const char **name, uint32_t *inode);
errcode_t ej_file_xattr(ej_file *file, size_t index, const char **name, const void **value,
			size_t *length);
/* Why what was read of the file so far may be wrong, or NULL. */
const char *ej_file_doubt(const ej_file *file);

typedef struct ej_txn ej_txn;

/* The committed transactions that the journal still holds, oldest first; past the last, NULL. */
errcode_t ej_reader_transaction(ej_reader *reader, size_t index, const ej_txn **transaction);
uint32_t ej_txn_id(const ej_txn *transaction);
/* In seconds since 1970; 0 if the log does not say. */
int64_t ej_txn_time(const ej_txn *transaction);
uint32_t ej_txn_blocks(const ej_txn *transaction);
/* Whether it has been checkpointed, so that a recovery would not replay it. */
int ej_txn_is_old(const ej_txn *transaction);

#ifdef __cplusplus
}
#endif

#endif
