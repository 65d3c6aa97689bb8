/* kept_maps.h - the block maps of the last few files, so that a run of small writes reads each
 * once. */
#ifndef EJ_EXT_KEPT_MAPS_H
#define EJ_EXT_KEPT_MAPS_H

#include "format/blockmap.h"

enum { EJ_KEPT_MAPS = 8 };

struct ej_kept_maps {
	uint32_t inodes[EJ_KEPT_MAPS]; /* 0 for a free place */
	struct ej_blockmap maps[EJ_KEPT_MAPS];
	uint64_t clusters[EJ_KEPT_MAPS]; /* that each map has */
	size_t next;
};

/* Takes over *map, which must be what the store holds. */
void ej_kept_maps_put(struct ej_kept_maps *kept, uint32_t inode, struct ej_blockmap *map,
		      uint64_t clusters);
/* Moves the inode's map out, so that whoever changes a map leaves no old one behind. */
bool ej_kept_maps_take(struct ej_kept_maps *kept, uint32_t inode, struct ej_blockmap *map,
		       uint64_t *clusters);
void ej_kept_maps_clear(struct ej_kept_maps *kept);

#endif
