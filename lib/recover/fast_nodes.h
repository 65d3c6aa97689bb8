/* fast_nodes.h - the inodes that fast commits touch, kept aside until all records are in. */
#ifndef EJ_RECOVER_FAST_NODES_H
#define EJ_RECOVER_FAST_NODES_H

#include "ext/inode.h"
#include "recover/fast_claims.h"

struct ej_fast_node {
	uint32_t number;
	/* As last recorded. Of a directory on disk, only the type and generation stay true. */
	struct ext2_inode *raw;
	struct ext2_inode_large *large;
	struct ej_extent_set ranges;
	ej_extents extents; /* the same, once all records are in */
	bool exists;
	bool on_disk;
	bool changed;
	bool was_deleted; /* from the disk, by this replay */
	uint32_t deleted_generation;
	uint32_t names;
};

struct ej_fast_replay {
	struct ej_volume *volume;
	struct ej_claims claims;

	uint32_t searches;
	struct ej_map nodes;
	EJ_ARRAY(struct ej_fast_node *) order; /* as first met, for a reproducible outcome */
};

static inline bool ej_fast_is_directory(const struct ej_fast_node *node)
{
	return node->exists && LINUX_S_ISDIR(node->raw->i_mode);
}

/* Loads the inode when it is first met. */
errcode_t ej_fast_node_find(struct ej_fast_replay *replay, uint32_t number,
			    struct ej_fast_node **out);
/* Deletes the inode if it is on disk, and leaves the node blank. */
errcode_t ej_fast_node_end(struct ej_fast_replay *replay, struct ej_fast_node *node);
/* Puts a node that is not on disk there, without blocks, and charges for it. */
errcode_t ej_fast_node_start(struct ej_fast_replay *replay, struct ej_fast_node *node,
			     struct ej_inode **inode);
/* Frees what the changed files have lost, and marks what they have gained. */
errcode_t ej_fast_nodes_mark(struct ej_fast_replay *replay);
/* Then maps that, which may take blocks for the maps. */
errcode_t ej_fast_nodes_save(struct ej_fast_replay *replay);
void ej_fast_nodes_free(struct ej_fast_replay *replay);

#endif
