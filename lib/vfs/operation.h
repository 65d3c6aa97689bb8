/*
 * operation.h - the frame around each change, and the work that can stand inside it.
 *
 * Invariant: every submission leaves a consistent filesystem. An operation too large for the
 * journal takes several steps, with its half-made or half-freed files on the orphan list in
 * between.
 */
#ifndef EJ_VFS_OPERATION_H
#define EJ_VFS_OPERATION_H

#include "ext/orphan_cleanup.h"
#include "vfs/path.h"
#include "vfs/source.h"
#include "vfs/vfs.h"

/* Every change is: ej_op_leave(vfs, ej_op_enter(vfs) or else its work). */
errcode_t ej_op_enter(struct ej_vfs *vfs);
errcode_t ej_op_leave(struct ej_vfs *vfs, errcode_t err);
/* ej_op_enter, and the inode that is to change. */
errcode_t ej_op_enter_on(struct ej_vfs *vfs, uint32_t number, struct ej_inode **inode);
/* Comes before work that only reads. Pointers to inodes end here. */
void ej_op_start_reading(struct ej_vfs *vfs);
/* Forgets all since the last step. */
void ej_op_roll_back(struct ej_vfs *vfs);
/* Whether the changes, with `more` blocks, have reached the budget. */
bool ej_op_is_full(const struct ej_vfs *vfs, uint64_t more);
/* Submits the changes; the filesystem must be consistent. */
errcode_t ej_op_step(struct ej_vfs *vfs);
/* The same for several filesystems of one engine: all of it, or nothing. */
errcode_t ej_op_step_together(struct ej_vfs *const *all, size_t count);
/* ej_op_step, but only if the budget is reached, and never in a group. Pointers to inodes end here.
 */
errcode_t ej_op_step_if_due(struct ej_vfs *vfs);
/* For freeing blocks in steps; a group takes none. */
struct ej_cleanup ej_op_cleanup(struct ej_vfs *vfs);
/* Makes the inode an orphan, which is deleted or truncated when the operation ends, in any way. */
errcode_t ej_op_defer(struct ej_vfs *vfs, struct ej_inode *inode);

#define EJ_CTIME (1U << EJ_CHANGED)
#define EJ_MTIME (1U << EJ_MODIFIED)
/* Notes a change to the inode: sets those of its times to the operation's. */
void ej_op_stamp(struct ej_vfs *vfs, struct ej_inode *inode, uint32_t stamps);
/* Gives a copy its model's time of modification, but none after SOURCE_DATE_EPOCH. */
void ej_op_copy_time(const struct ej_vfs *vfs, struct ej_inode *inode, struct timespec modified);

/* A new inode for that directory, without a name. A directory, symlink or device is whole. */
errcode_t ej_op_new_inode(struct ej_vfs *vfs, uint32_t directory, const struct ej_new_file *file,
			  struct ej_inode **inode_out);
/* Gives the inode the name, in place of whatever has it. */
errcode_t ej_op_attach(struct ej_vfs *vfs, const struct ej_dentry *dentry, struct ej_inode *inode);
/* Counts one name less, and frees the inode after its last. A directory must be empty. */
errcode_t ej_op_drop_link(struct ej_vfs *vfs, struct ej_inode *inode);
/* Notes a change to a directory's names, and `subdirectories` (-1, 0 or 1) more in it. */
errcode_t ej_op_touch_directory(struct ej_vfs *vfs, struct ej_inode *directory, int subdirectories);
/* Removes the name, without asking any flags. A directory must be empty. */
errcode_t ej_op_detach(struct ej_vfs *vfs, const struct ej_dentry *dentry);
/* The same, with all below it. */
errcode_t ej_op_remove_tree(struct ej_vfs *vfs, const struct ej_dentry *dentry);

/* Whole operations, with their checks. */
errcode_t ej_op_create(struct ej_vfs *vfs, const struct ej_dentry *dentry,
		       const struct ej_new_file *file, struct ej_inode **inode);
errcode_t ej_op_link(struct ej_vfs *vfs, struct ej_inode *inode, const struct ej_dentry *dentry);
errcode_t ej_op_remove(struct ej_vfs *vfs, const struct ej_dentry *dentry, bool as_directory);
errcode_t ej_op_rename(struct ej_vfs *vfs, const struct ej_dentry *from, const struct ej_dentry *to,
		       uint32_t flags);
errcode_t ej_op_setattr(struct ej_vfs *vfs, struct ej_inode *inode, uint32_t fields,
			const struct ej_attr *attr);
/* On all below it too, in steps if need be, after all of it is checked. Symlinks keep their mode.
 */
errcode_t ej_op_setattr_tree(struct ej_vfs *vfs, struct ej_inode *top, uint32_t fields,
			     const struct ej_attr *attr);
errcode_t ej_op_setxattr(struct ej_vfs *vfs, struct ej_inode *inode, const char *name_text,
			 const void *value, size_t length, uint32_t flags);
errcode_t ej_op_truncate(struct ej_vfs *vfs, struct ej_inode *inode, uint64_t size);
#define EJ_AT_END UINT64_MAX
errcode_t ej_op_write(struct ej_vfs *vfs, struct ej_inode *inode, uint64_t offset,
		      struct ej_source *source);

/* Comes before a change to a file's contents: sets its times, and drops its capabilities. */
errcode_t ej_op_stamp_contents(struct ej_vfs *vfs, struct ej_inode *inode);
/* The same, and gives inline data a block. */
errcode_t ej_op_begin_contents(struct ej_vfs *vfs, struct ej_inode *inode);
/* Writes it all, taking steps if need be. No flags are asked, and no times set. */
errcode_t ej_op_write_data(struct ej_vfs *vfs, struct ej_inode *inode, uint64_t offset,
			   struct ej_source *source);
/* What a map may grow by when one of its extents is split. */
enum { EJ_SPLIT_NODES = 4 };
/* ENOSPC if the holes among these bytes cannot be filled; `with_map`, unless they surely can. */
errcode_t ej_op_check_room(const struct ej_vfs *vfs, struct ej_inode *inode, uint64_t offset,
			   uint64_t length, bool with_map);
/* EFBIG if the file cannot hold such bytes. */
errcode_t ej_inode_check_size(const struct ej_inode *inode, uint64_t offset, uint64_t length);
errcode_t ej_inode_grow(struct ej_inode *inode, uint64_t size);
errcode_t ej_inode_change_owner(struct ej_inode *inode, uint32_t user, uint32_t group);
errcode_t ej_inode_drop_capabilities(struct ej_inode *inode);
void ej_inode_attr(const struct ej_inode *inode, struct ej_attr *attr);
/* An attribute's value as getxattr(2) gives it. The caller frees it in any case. */
errcode_t ej_xattr_to_user(struct ej_xattr_name name, struct ej_xattr_value *value);

#endif
