/* mounts.h - several filesystems as one tree: each but the first covers a directory of another. */
#ifndef EJ_VFS_MOUNTS_H
#define EJ_VFS_MOUNTS_H

#include "vfs/path.h"
#include "vfs/vfs.h"

struct ej_mount {
	struct ej_vfs *parent;
	uint32_t covered; /* the parent's directory */
	char *point;	  /* its path in the tree, without symlinks; NULL for the first */
};

struct ej_mounts {
	struct ej_vfs *vfs[EJ_MAX_MEMBERS]; /* one without a volume cannot be shown */
	struct ej_mount items[EJ_MAX_MEMBERS];
	uint32_t count;
};

/* A path within one of them. */
struct ej_location {
	struct ej_vfs *vfs;
	char path[PATH_MAX];
	uint16_t mode; /* 0 if there is no such file */
};

/* For the `count` open filesystems in `mounts->vfs`. Close it in any case. */
errcode_t ej_mounts_open(struct ej_mounts *mounts, char *const points[EJ_MAX_MEMBERS]);
/* Leaves the filesystems open. */
void ej_mounts_close(struct ej_mounts *mounts);
/* The same for all that an engine has beside `first`, which is open. `others` has room for them. */
errcode_t ej_mounts_open_engine(struct ej_mounts *mounts, struct ej_vfs *first,
				struct ej_vfs *const *others);

/*
 * Follows a path through the tree, as far as it exists; the rest is left to the operation. With
 * `top`, it is as if the tree began at that directory.
 */
errcode_t ej_mounts_locate(const struct ej_mounts *mounts, const struct ej_location *top,
			   const char *path, enum ej_follow follow, struct ej_location *found);
/* Its place in the tree: "" for the first, or one that stands alone. */
const char *ej_vfs_point(const struct ej_vfs *vfs);
/* The filesystem that covers this directory, or NULL. */
struct ej_vfs *ej_vfs_covering(const struct ej_vfs *vfs, uint32_t inode);
/* Moves on to the root of that one, if there is one. */
errcode_t ej_vfs_cross(struct ej_vfs **vfs, uint32_t *inode);
/* EBUSY if there is one. */
errcode_t ej_vfs_check_uncovered(const struct ej_vfs *vfs, uint32_t inode);
/* Whether `member` lies below that path of `vfs`, which has no symlinks in it. */
bool ej_vfs_lies_below(const struct ej_vfs *member, const struct ej_vfs *vfs, const char *path);

#endif
