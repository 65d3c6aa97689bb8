/*
 * mapping.h - an inode's block map, read and edited in place along one path from its root.
 *
 * The map's own blocks are taken, freed and counted here. Those of the data are the caller's.
 * In a strict volume, an extent tree with checksums is checked node by node as it is read; any
 * other map is checked whole at its first use, since only its count may show the damage.
 */
#ifndef EJ_EXT_MAPPING_H
#define EJ_EXT_MAPPING_H

#include "ext/inode.h"

/* Gives an inode without blocks an empty map, of the kind that its flags ask for. */
void ej_mapping_clear(struct ej_inode *inode);
/* The same, with an extent tree if the filesystem has them. */
void ej_mapping_start(struct ej_inode *inode);
/* What lies from `logical` on, to the end of an extent or a part of a hole (physical 0). */
errcode_t ej_mapping_at(struct ej_inode *inode, uint64_t logical, struct ej_extent *extent);
/* The first mapped piece from `logical` on, cut at `end`. Its count is 0 if there is none. */
errcode_t ej_mapping_next(struct ej_inode *inode, uint64_t logical, uint64_t end,
			  struct ej_extent *extent);
/* The last mapped piece before `end`, likewise. */
errcode_t ej_mapping_before(struct ej_inode *inode, uint64_t end, struct ej_extent *extent);
/* Reads, and so checks, all that maps these blocks. */
errcode_t ej_mapping_check_range(struct ej_inode *inode, uint64_t logical, uint64_t count);
/* Maps a range anew, or with a physical block of 0, unmaps it. */
errcode_t ej_mapping_set(struct ej_inode *inode, struct ej_extent range);

/* The two kinds of map. `set` may stop early, and says how many blocks it has done. */
struct ej_map_kind {
	errcode_t (*at)(struct ej_inode *inode, uint64_t logical, struct ej_extent *extent);
	errcode_t (*before)(struct ej_inode *inode, uint64_t end, struct ej_extent *extent);
	errcode_t (*set)(struct ej_inode *inode, struct ej_extent range, uint64_t *done);
};

extern const struct ej_map_kind ej_extent_tree, ej_indirect_map;

/* For those: a zeroed block near `goal` that the inode is charged for, and its end. */
errcode_t ej_inode_take_block(struct ej_inode *inode, uint64_t goal, struct ej_cached **block);
errcode_t ej_inode_free_block(struct ej_inode *inode, uint64_t block);
/* The first block of the inode's group. */
uint64_t ej_inode_goal(const struct ej_inode *inode);

#endif
