/* blockmap.h - reading an inode's block map, extent tree or indirect blocks, as untrusted input. */
#ifndef EJ_FORMAT_BLOCKMAP_H
#define EJ_FORMAT_BLOCKMAP_H

#include "base/runs.h"
#include "format/ext.h"

struct ej_extent {
	uint64_t logical;
	uint64_t physical;
	uint64_t count;
	bool unwritten;
};

typedef EJ_ARRAY(struct ej_extent) ej_extents;

/* An inode's data, in logical order, and the blocks that hold the map itself. */
struct ej_blockmap {
	ej_extents extents;
	ej_runs nodes;
	bool is_ours; /* we wrote these nodes, so we know what each holds */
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
/* Joins the neighbours that touch. */
void ej_extents_join(ej_extents *extents);

/* As the root of its extent tree gives it. */
uint32_t ej_tree_depth(const struct ext2_inode *inode);
struct ej_extent ej_extent_decode(const uint8_t *raw);

#endif
