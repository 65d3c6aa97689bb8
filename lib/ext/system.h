/* system.h - the blocks that no user's file may have, and no bitmap may offer. */
#ifndef EJ_EXT_SYSTEM_H
#define EJ_EXT_SYSTEM_H

#include "base/runs.h"

struct ej_volume;

/* What the filesystem keeps outside the groups' zones. */
struct ej_system_file {
	const char *name;
	uint32_t inode; /* 0 if it has none */
	ej_runs blocks;
};

/* Found when they are first asked for. */
struct ej_system_blocks {
	bool known;
	ej_runs zones; /* superblocks, descriptors, bitmaps and inode tables */
	EJ_ARRAY(struct ej_system_file) files;
};

void ej_system_blocks_free(struct ej_system_blocks *system);
/* Marks the group's zones in its bitmap, for a group that has none on disk yet. */
errcode_t ej_system_mark_zones(struct ej_volume *volume, uint32_t group, uint8_t *bits);
/* EJ_ET_FS_DAMAGED if the blocks share a cluster with any but those of inode `owner`, or of 0. */
errcode_t ej_system_check_clear(struct ej_volume *volume, struct ej_run blocks, uint32_t owner);
/* For reading: the same, of the zones alone, which takes no look at other inodes. */
errcode_t ej_system_check_readable(struct ej_volume *volume, struct ej_run blocks, uint32_t owner);
/* EJ_ET_FS_DAMAGED if the group's block bitmap has one of them as free. */
errcode_t ej_system_check_bitmap(struct ej_volume *volume, uint32_t group, const uint8_t *bits);

#endif
