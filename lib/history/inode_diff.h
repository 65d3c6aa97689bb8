/* inode_diff.h - how two versions of an inode differ. */
#ifndef EJ_HISTORY_INODE_DIFF_H
#define EJ_HISTORY_INODE_DIFF_H

#include "format/raw_inode.h"

/* How long a transaction is taken to have been open at most. */
enum { EJ_LONGEST_COMMIT_SECONDS = 600 };

enum ej_difference {
	EJ_DIFFERS_CONTENT = 1 << 0,
	EJ_DIFFERS_MODE = 1 << 1,
	EJ_DIFFERS_OWNER = 1 << 2,
	EJ_DIFFERS_TIMES = 1 << 3, /* set on purpose */
	EJ_DIFFERS_FLAGS = 1 << 4,
	EJ_DIFFERS_XATTRS = 1 << 5,
};

/* The mode has the file's type in it, and is 0 if all three are unknown. */
struct ej_permissions {
	uint32_t mode, user, group;
};

/* In seconds since 1970. */
struct ej_time_shift {
	int64_t from, to;
};

struct ej_permissions ej_inode_permissions(const struct ext2_inode *inode);
/* A bit for each ej_stamp that was set to a time which the file had already passed. */
uint8_t ej_inode_set_back(struct ej_raw_inode before, struct ej_raw_inode after,
			  struct ej_time_shift shifts[EJ_STAMPS]);
/* The same for a new file: the times that are from before it was made. */
uint8_t ej_inode_backdated(struct ej_raw_inode inode, struct ej_time_shift shifts[EJ_STAMPS]);
/* "atime", "mtime", "ctime" or "crtime". */
const char *ej_stamp_name(enum ej_stamp stamp);

/* What a user did to get from one version of a file to the other, as ej_difference bits. */
uint32_t ej_inode_differences(struct ej_raw_inode before, struct ej_raw_inode after);
/* The name of one of those bits. */
const char *ej_difference_name(uint32_t bit);

#endif
