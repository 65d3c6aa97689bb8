/* inode_diff.h - what a raw inode says, and how two versions of one differ. */
#ifndef EJ_HISTORY_INODE_DIFF_H
#define EJ_HISTORY_INODE_DIFF_H

#include <time.h>

#include "format/ext.h"

/* An inode's bytes as they are on disk, aligned to four. */
struct ej_raw_inode {
	const struct ext2_inode *fields;
	uint32_t size;
};

enum ej_stamp { EJ_ACCESSED, EJ_MODIFIED, EJ_CHANGED, EJ_BORN };

/* Small inodes have no time of birth; it is then 0. */
struct timespec ej_inode_time(struct ej_raw_inode inode, enum ej_stamp stamp);
int ej_compare_times(struct timespec left, struct timespec right);
/* "file", "directory", "symlink" and so on. */
const char *ej_mode_type_name(uint16_t mode);
/* The major and minor number of a device. */
void ej_inode_device(const struct ext2_inode *inode, uint32_t *major, uint32_t *minor);
/* The part of inline data that does not fit into i_block. Returns its size. */
size_t ej_inode_inline_rest(struct ej_raw_inode inode, const uint8_t **data);

enum ej_difference {
	EJ_DIFFERS_CONTENT = 1 << 0,
	EJ_DIFFERS_MODE = 1 << 1,
	EJ_DIFFERS_OWNER = 1 << 2,
	EJ_DIFFERS_TIMES = 1 << 3, /* set on purpose */
	EJ_DIFFERS_FLAGS = 1 << 4,
	EJ_DIFFERS_XATTRS = 1 << 5,
};

/* What a user did to get from one version of a file to the other, as ej_difference bits. */
uint32_t ej_inode_differences(struct ej_raw_inode before, struct ej_raw_inode after);
/* Whether two versions are of one file, with one size, map and time of modification. */
bool ej_inode_same_data(struct ej_raw_inode before, struct ej_raw_inode after);
/* The name of one of those bits. */
const char *ej_difference_name(uint32_t bit);

#endif
