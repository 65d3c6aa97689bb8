/* layout.h - the blocks whose place the superblock and the descriptors fix. */
#ifndef EJ_EXT_LAYOUT_H
#define EJ_EXT_LAYOUT_H

#include "base/runs.h"
#include "format/ext.h"

enum ej_zone_kind {
	EJ_ZONE_SUPER,
	EJ_ZONE_DESCRIPTORS,
	EJ_ZONE_RESERVED_DESCRIPTORS,
	EJ_ZONE_BLOCK_BITMAP,
	EJ_ZONE_INODE_BITMAP,
	EJ_ZONE_INODE_TABLE,
	EJ_ZONE_KINDS,
};

/* Where a group keeps each kind; the count is 0 for those it lacks. The places are untrusted. */
void ej_group_zones(ext2_filsys fs, uint32_t group, struct ej_run zones[EJ_ZONE_KINDS]);
/* The block that holds the primary copy of a group's descriptor. */
uint64_t ej_descriptor_block(ext2_filsys fs, uint32_t group);
/* How many of the group's inodes were ever in use. The rest of its table may be junk. */
uint32_t ej_group_inode_limit(ext2_filsys fs, uint32_t group);
/* Whether a lazy-initialisation flag is set, and means anything. */
bool ej_group_is_uninit(ext2_filsys fs, uint32_t group, uint16_t flag);
/* The byte at which an inode is stored. */
uint64_t ej_inode_offset(ext2_filsys fs, uint32_t inode);
/* EJ_ET_FS_DAMAGED for a bad checksum, count or place in the descriptor. */
errcode_t ej_descriptor_check(ext2_filsys fs, uint32_t group);

/* What the checksums of an inode's own blocks start from. */
uint32_t ej_inode_seed(ext2_filsys fs, uint32_t number, const struct ext2_inode *inode);

#endif
