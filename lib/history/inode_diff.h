/* inode_diff.h - how two versions of an inode differ. */
#ifndef EJ_HISTORY_INODE_DIFF_H
#define EJ_HISTORY_INODE_DIFF_H

#include "format/raw_inode.h"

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
/* The name of one of those bits. */
const char *ej_difference_name(uint32_t bit);

#endif
