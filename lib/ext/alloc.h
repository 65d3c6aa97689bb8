/* alloc.h - taking and freeing blocks. Runs of blocks are widened to whole clusters. */
#ifndef EJ_EXT_ALLOC_H
#define EJ_EXT_ALLOC_H

#include "ext/group.h"

/* EJ_ET_FS_DAMAGED unless the blocks lie in the filesystem, and are in use. */
errcode_t ej_blocks_check_marked(struct ej_volume *volume, struct ej_run blocks);
/* The same, and they must be no system blocks, unless they are those of inode `owner`. */
errcode_t ej_blocks_check_owned(struct ej_volume *volume, struct ej_run blocks, uint32_t owner);
errcode_t ej_block_is_used(struct ej_volume *volume, uint64_t block, bool *used);
/*
 * EJ_ET_FS_DAMAGED if one of them is in that state already, or a system block is to be taken.
 * Blocks to be freed must have passed ej_blocks_check_owned.
 */
errcode_t ej_blocks_mark(struct ej_volume *volume, struct ej_run blocks, bool used);
errcode_t ej_runs_mark(struct ej_volume *volume, const ej_runs *runs, bool used);
/* Keeps free blocks from being handed out, or ends that. */
errcode_t ej_blocks_set_busy(struct ej_volume *volume, struct ej_run blocks, bool busy);
/* All free runs that are not busy, in block order. Reads, and checks, every block bitmap. */
errcode_t ej_blocks_list_free(struct ej_volume *volume, ej_runs *runs);

struct ej_block_request {
	uint64_t goal, count;
	uint32_t owner;	  /* if not 0, its reservation is used first */
	uint64_t ahead;	  /* how much more to reserve for it */
	bool is_optional; /* not worth a wait for busy blocks */
};

/* Finds and marks one run of at most that many blocks. ENOSPC if there is none. */
errcode_t ej_blocks_take(struct ej_volume *volume, struct ej_block_request request,
			 struct ej_run *run);
void ej_reservation_end(struct ej_volume *volume, uint32_t owner);
void ej_reservations_end(struct ej_volume *volume);

#endif
