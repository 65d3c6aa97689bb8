/*
 * inode_check.h - what an inode must pass before anything is written because of it.
 *
 * All fail with EJ_ET_FS_DAMAGED. None can see that a block in use is also another file's.
 */
#ifndef EJ_EXT_INODE_CHECK_H
#define EJ_EXT_INODE_CHECK_H

#include "ext/inode.h"

/* The inode is in use, has its checksum, and its fields are possible on this filesystem. */
errcode_t ej_inode_check(const struct ej_inode *inode);
/* False for a block of an extent tree that fails its checksum. */
bool ej_inode_map_block_is_sound(const struct ej_inode *inode, const uint8_t *data);
/* ej_blockmap_read, with the checksums of an extent tree. The caller frees *map in any case. */
errcode_t ej_inode_read_map(struct ej_inode *inode, struct ej_blockmap *map);
/* With bigalloc, whether an extent lines up with the clusters, and with `last` before it. */
errcode_t ej_extent_check_clusters(ext2_filsys fs, const struct ej_extent *last,
				   struct ej_extent extent);
/* Appends the whole clusters of these extents, which must line up. */
errcode_t ej_extents_list_clusters(ext2_filsys fs, const ej_extents *extents, ej_runs *runs);
/* The whole map: no block is in it twice; all are counted, in use, and none of the system's. */
errcode_t ej_inode_check_map(struct ej_inode *inode);
/* So is an internal journal, which the log is about to be written through. */
errcode_t ej_volume_check_journal(struct ej_volume *volume);

#endif
