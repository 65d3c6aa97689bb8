/* mapwrite.h - writing an inode's whole block map from a list of extents. */
#ifndef EJ_EXT_MAPWRITE_H
#define EJ_EXT_MAPWRITE_H

#include "ext/volume.h"
#include "format/blockmap.h"

/* How many blocks the map itself takes, as an extent tree or as indirect blocks. */
uint64_t ej_blockmap_nodes_needed(uint32_t block_size, bool as_tree, const ej_extents *extents);
/* The largest size that Linux allows a file with such a map. */
uint64_t ej_blockmap_size_limit(const struct ext2_super_block *super, bool as_tree);
/*
 * Writes the nodes to the store and the root to inode->i_block. map->nodes must have as many blocks
 * as are needed. They are used in the order in which a map is read, so that the part of a map that
 * stays the same stays in the same blocks. Unless `grown_from` is 0, the map has only gained blocks
 * since it was last written, and none below that one.
 */
errcode_t ej_blockmap_write(struct ej_volume *volume, uint32_t number, struct ext2_inode *inode,
			    struct ej_blockmap *map, uint64_t grown_from);

#endif
