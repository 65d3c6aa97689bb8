/*
 * inode_check.h - what an inode must pass before anything is written because of it.
 *
 * All fail with EJ_ET_FS_DAMAGED. None can see that a block in use is also another file's.
 */
#ifndef EJ_EXT_INODE_CHECK_H
#define EJ_EXT_INODE_CHECK_H

#include "ext/inode.h"

/* ej_blockmap_read, with the checksums of an extent tree. The caller frees *map in any case. */
errcode_t ej_map_read_checked(struct ej_volume *volume, uint32_t number,
			      const struct ext2_inode *inode, struct ej_blockmap *map);
/* The inode is in use, and its fields are possible on this filesystem. */
errcode_t ej_verify_inode(const struct ej_file *file);
/* The map has no block twice, and with bigalloc, its clusters line up. */
errcode_t ej_verify_map_shape(const struct ej_file *file);
/* That, and the file counts all its blocks, which are in use and none of the system's. */
errcode_t ej_verify_map(const struct ej_file *file);
/* So is an internal journal, which the log is about to be written through. */
errcode_t ej_verify_journal(struct ej_volume *volume);

#endif
