/* naming.h - the steps that the file operations share: making inodes, and naming them. */
#ifndef EJ_VFS_NAMING_H
#define EJ_VFS_NAMING_H

#include <sys/stat.h>

#include "ext/times.h"
#include "vfs/operation.h"
#include "vfs/rules.h"
#include "vfs/source.h"

/* What becomes of a new file's permissions. */
enum ej_bits_rule {
	EJ_BITS_EXACT,	     /* as after a chmod */
	EJ_BITS_ASKED,	     /* as open() takes them: a default access list may clear some */
	EJ_BITS_UNDER_UMASK, /* the same; without such a list, only the owner may write */
};

/* A new inode for that directory, without a link. The caller closes *file in any
 * case. */
errcode_t ej_edit_create(struct ej_editor *editor, uint32_t parent, uint32_t mode,
			 enum ej_bits_rule rule, struct ej_file *file);
/* Gives the file the place's name, in place of whatever has it, and saves the file. */
errcode_t ej_edit_attach(struct ej_editor *editor, const struct ej_place *place,
			 struct ej_file *file);
/* A new, named directory; *inode is its number. */
errcode_t ej_edit_make_directory(struct ej_editor *editor, const struct ej_place *place,
				 uint32_t mode, enum ej_bits_rule rule, uint32_t *inode);
errcode_t ej_edit_fill_symlink(struct ej_editor *editor, struct ej_file *file, const char *target);
/* Counts one name less, and frees the inode after its last. A directory must be empty. */
errcode_t ej_edit_drop_link(struct ej_editor *editor, uint32_t inode);
/* Notes a change to a directory's names, and `subdirectories` (-1, 0 or 1) more in it. */
errcode_t ej_edit_touch_directory(struct ej_editor *editor, uint32_t directory, int subdirectories);
/* Removes the name, and if it is a directory's, all below it. The name's own flags are not asked.
 */
errcode_t ej_edit_remove_tree(struct ej_editor *editor, const struct ej_place *place);

/* Notes a change to the file: sets those of its times to the operation's. */
void ej_edit_stamp(struct ej_editor *editor, struct ej_file *file, uint32_t times);
errcode_t ej_edit_set_owner(struct ej_file *file, uint32_t user, uint32_t group);
/* With a NULL value, removes the attribute. Saves the file. */
errcode_t ej_edit_set_xattr(struct ej_file *file, const char *name, const void *value,
			    size_t length);

/* Writes it all, taking steps if need be. The file's map is left for the caller to save. */
errcode_t ej_edit_write(struct ej_editor *editor, struct ej_file *file, uint64_t offset,
			struct ej_source *source);
/* EFBIG if the file cannot hold such bytes. */
errcode_t ej_edit_check_size(const struct ej_file *file, uint64_t offset, uint64_t length);
errcode_t ej_edit_grow(struct ej_file *file, uint64_t size);

#endif
