/* path.h - from a path to a name in a directory. Paths start at the image's root,
 * and stay in it. */
#ifndef EJ_VFS_PATH_H
#define EJ_VFS_PATH_H

#include <limits.h>

#include "ext/inode.h"

struct ej_place {
	uint32_t parent; /* 0 for the root, and for a path that ends in "." or ".." */
	char name[EXT2_NAME_LEN + 1];
	uint32_t inode; /* 0 if the name is free */
	uint16_t mode;
	bool wants_directory; /* the path ends in a slash */
};

enum ej_follow { EJ_KEEP_LINK, EJ_FOLLOW_LINK };

/* The last name may be missing. `follow` concerns only that one. */
errcode_t ej_place_find(struct ej_volume *volume, const char *path, enum ej_follow follow,
			struct ej_place *place);
/* The same, but ENOENT if it is missing. */
errcode_t ej_place_need(struct ej_volume *volume, const char *path, enum ej_follow follow,
			struct ej_place *place);
/* If the place is a symlink that leads to a directory, it becomes that directory. */
errcode_t ej_place_follow_to_directory(struct ej_volume *volume, struct ej_place *place);
errcode_t ej_place_in(struct ej_volume *volume, uint32_t directory, const char *name,
		      struct ej_place *place);

/* A path's last name, which slashes may follow. */
const char *ej_path_last_name(const char *path, size_t *length);
/* The source's last name in the directory; if that is too long, the directory itself. */
const char *ej_path_inside(const char *directory, const char *source, char joined[PATH_MAX]);

#endif
