/* kept_maps.h - the block maps of the last few files, so that a run of small writes reads each
 * once. */
#ifndef EJ_FS_KEPT_MAPS_H
#define EJ_FS_KEPT_MAPS_H

#include "format/blockmap.h"

enum { EJ_KEPT_MAPS = 8 };

struct ej_kept_maps {
	uint32_t inodes[EJ_KEPT_MAPS]; /* 0 for a free place */
	struct ej_blockmap maps[EJ_KEPT_MAPS];
	size_t next;
};

/* Takes over *map, which must be what the store holds. */
void ej_kept_maps_put(struct ej_kept_maps *kept, uint32_t inode, struct ej_blockmap *map);
/* Moves the inode's map out, so that whoever changes a map leaves no old one behind. */
bool ej_kept_maps_take(struct ej_kept_maps *kept, uint32_t inode, struct ej_blockmap *map);
void ej_kept_maps_clear(struct ej_kept_maps *kept);

#endif
