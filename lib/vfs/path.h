/* path.h - from a path to a name in a directory. Paths start at the image's root, and stay in it.
 */
#ifndef EJ_VFS_PATH_H
#define EJ_VFS_PATH_H

#include <limits.h>

#include "ext/dir.h"

struct ej_dentry {
	uint32_t parent; /* 0 for the root, and for a path that ends in "." or ".." */
	char name[EXT2_NAME_LEN + 1];
	uint32_t inode; /* 0 if the name is free */
	uint16_t mode;
	struct ej_dir_slot slot;
	bool wants_directory; /* the path ends in a slash */
};

enum ej_follow { EJ_KEEP_LINK, EJ_FOLLOW_LINK };

/* ENOTDIR unless it is a directory, ENOENT if it is removed, and ENOKEY if it is encrypted. */
errcode_t ej_dir_open(struct ej_volume *volume, uint32_t number, struct ej_inode **directory);
/* The caller frees *target in any case. */
errcode_t ej_symlink_read(struct ej_inode *link, char **target);

/* The name may be missing. */
errcode_t ej_dentry_in(struct ej_volume *volume, uint32_t directory, const char *name,
		       struct ej_dentry *dentry);
/* So may the last one; `follow` concerns only that. For reading, a path may start at "<INODE>". */
errcode_t ej_dentry_find(struct ej_volume *volume, const char *path, enum ej_follow follow,
			 struct ej_dentry *dentry);
/* The same, but ENOENT if it is missing. */
errcode_t ej_dentry_need(struct ej_volume *volume, const char *path, enum ej_follow follow,
			 struct ej_dentry *dentry);
/* As ej_dentry_find, after a chroot: neither ".." nor a symlink leads out of `root`. */
errcode_t ej_dentry_find_below(struct ej_volume *volume, uint32_t root, const char *path,
			       enum ej_follow follow, struct ej_dentry *dentry);
/* If it is a symlink that leads to a directory, it becomes that directory. */
errcode_t ej_dentry_follow_to_directory(struct ej_volume *volume, struct ej_dentry *dentry);

/* What follows "<INODE>" at the start of a path, or NULL if that is not there. */
const char *ej_parse_inode_name(const char *text, uint32_t *number);
/* A path's last name, which slashes may follow. */
const char *ej_path_last_name(const char *path, size_t *length);
/* The source's last name in the directory; if that is too long, the directory itself. */
const char *ej_path_inside(const char *directory, const char *source, char joined[PATH_MAX]);

#endif
