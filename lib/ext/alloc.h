/* alloc.h - taking and freeing blocks and inodes. Runs of blocks are widened to whole clusters. */
#ifndef EJ_EXT_ALLOC_H
#define EJ_EXT_ALLOC_H

#include "ext/volume.h"

/* EJ_ET_FS_DAMAGED unless the blocks lie in the filesystem, and are in use. */
errcode_t ej_blocks_check_marked(struct ej_volume *volume, struct ej_run blocks);
/* The same, and they must be no system blocks, unless they are those of inode `owner`. */
errcode_t ej_blocks_check_owned(struct ej_volume *volume, struct ej_run blocks, uint32_t owner);
/*
 * EJ_ET_FS_DAMAGED if one of them is in that state already, or a system block is to be taken.
 * Blocks to be freed must have passed ej_blocks_check_owned.
 */
errcode_t ej_blocks_mark(struct ej_volume *volume, struct ej_run blocks, bool used);
errcode_t ej_runs_mark(struct ej_volume *volume, const ej_runs *runs, bool used);
/* Keeps free blocks from being handed out, or ends that. */
errcode_t ej_blocks_hold(struct ej_volume *volume, struct ej_run blocks, bool held);
/* The first free run from `goal` on, of at most `wanted` blocks. ENOSPC if there is none. */
errcode_t ej_blocks_find(struct ej_volume *volume, uint64_t goal, uint64_t wanted,
			 struct ej_run *run);
/* Finds it, and marks it. */
errcode_t ej_blocks_take(struct ej_volume *volume, uint64_t goal, uint64_t wanted,
			 struct ej_run *run);
errcode_t ej_block_is_used(struct ej_volume *volume, uint64_t block, bool *used);
/* All free runs that are not held, in block order. Reads, and checks, every block bitmap. */
errcode_t ej_blocks_list_free(struct ej_volume *volume, ej_runs *runs);

errcode_t ej_inode_mark(struct ej_volume *volume, uint32_t inode, bool is_directory, bool used);
/* A free inode, near `neighbour` if possible. ENOSPC if there is none. */
errcode_t ej_inode_find_free(struct ej_volume *volume, uint32_t neighbour, uint32_t *inode);
errcode_t ej_inode_is_used(struct ej_volume *volume, uint32_t inode, bool *used);

/* Changes only the counts, in the descriptor and the superblock. */
void ej_count_free_clusters(ext2_filsys fs, uint32_t group, int64_t change);
/* Routes the block allocations that libext2fs makes by itself to the functions above. */
errcode_t ej_alloc_serve_library(struct ej_volume *volume);

#endif
