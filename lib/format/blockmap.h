/* blockmap.h - reading an inode's block map, extent tree or indirect blocks, as untrusted input. */
#ifndef EJ_FORMAT_BLOCKMAP_H
#define EJ_FORMAT_BLOCKMAP_H

#include "base/runs.h"
#include "format/extent_node.h"

typedef EJ_ARRAY(struct ej_extent) ej_extents;

/* An inode's data, in logical order, and the blocks that hold the map itself. */
struct ej_blockmap {
	ej_extents extents;
	ej_runs nodes;
};

/* Where the map's own blocks are read from. */
struct ej_block_source {
	const struct ext2_super_block *super;
	errcode_t (*read)(void *context, uint64_t block, uint8_t *data);
	void *context;
};

/* False for devices, fast symlinks and inline data, whose i_block holds something else. */
bool ej_inode_has_blockmap(const struct ext2_inode *inode);
/*
 * EJ_ET_FS_DAMAGED for a loop, a wrong order or a block outside the filesystem. Checksums are not
 * looked at. The caller frees *map in any case; after a failure it holds what was read so far.
 */
errcode_t ej_blockmap_read(const struct ej_block_source *source, const struct ext2_inode *inode,
			   struct ej_blockmap *map);
/* Appends all its blocks, of data and of nodes, in no order. */
errcode_t ej_blockmap_list(const struct ej_blockmap *map, ej_runs *blocks);
void ej_blockmap_free(struct ej_blockmap *map);

/* The part of an extent from `logical` on. */
struct ej_extent ej_extent_from(struct ej_extent extent, uint64_t logical);
/* Appends an extent that lies after all others, joining it to the last if they touch. */
errcode_t ej_extents_append(ej_extents *extents, struct ej_extent extent);
/* The index of the first extent that ends after `logical`. */
size_t ej_extents_seek(const ej_extents *extents, uint64_t logical);
/* What is mapped from `logical` to the end of its extent. The count is 0 in a hole. */
struct ej_extent ej_extents_at(const ej_extents *extents, uint64_t logical);
/* Maps a range anew, or with a physical block of 0, unmaps it. */
errcode_t ej_extents_set(ej_extents *extents, struct ej_extent range);

/* EJ_ET_FS_DAMAGED unless a map may name these blocks. */
errcode_t ej_blockmap_check_range(const struct ext2_super_block *super, uint64_t start,
				  uint64_t count);
/* How many blocks the map of a file without holes takes, when it is filled from the start. */
uint64_t ej_blockmap_nodes_needed(uint32_t block_size, bool as_tree, const ej_extents *extents);
/* The first logical block that such a map cannot hold. */
uint64_t ej_blockmap_reach(uint32_t block_size, bool as_tree);
/* The largest size that Linux allows a file with such a map. */
uint64_t ej_blockmap_size_limit(const struct ext2_super_block *super, bool as_tree);
/* How many blocks lie under a pointer that has `depth` levels of indirect blocks below it. */
uint64_t ej_indirect_span(uint32_t block_size, uint32_t depth);

#endif
