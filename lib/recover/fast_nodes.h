/* fast_nodes.h - the inodes that fast commits touch, kept in memory until all records are in. */
#ifndef EJ_RECOVER_FAST_NODES_H
#define EJ_RECOVER_FAST_NODES_H

#include "ext/orphan.h"
#include "recover/fast_claims.h"

struct ej_fast_node {
	struct ej_file file; /* of a directory on disk, only the type and generation stay true */
	struct ej_extent_set ranges; /* stand for the file's extents until all records are in */
	bool exists;
	bool on_disk;
	bool changed;
	bool was_deleted; /* from the disk, by this replay */
	uint32_t deleted_generation;
	uint32_t names;
};

struct ej_fast_replay {
	struct ej_volume *volume;
	struct ej_orphans *orphans;
	struct ej_claims claims;

	uint32_t searches;
	struct ej_map nodes;
	EJ_ARRAY(struct ej_fast_node *)
	order; /* as first met, so that the outcome is reproducible */
};

static inline bool ej_fast_is_directory(const struct ej_fast_node *node)
{
	return node->exists && LINUX_S_ISDIR(node->file.inode->i_mode);
}

/* Loads the inode when it is first met. */
errcode_t ej_fast_node_find(struct ej_fast_replay *replay, uint32_t number,
			    struct ej_fast_node **out);
/* Deletes the inode if it is on disk, and leaves the node blank. */
errcode_t ej_fast_node_end(struct ej_fast_replay *replay, struct ej_fast_node *node);
/* Runs `change` on the inode as it is on disk, without its map. */
errcode_t ej_fast_with_file(struct ej_fast_replay *replay, uint32_t number,
			    errcode_t (*change)(struct ej_fast_replay *, struct ej_file *,
						const void *),
			    const void *argument);
/* Brings the bitmaps in line with the changed files. */
errcode_t ej_fast_nodes_mark(struct ej_fast_replay *replay);
/* Then writes those, which may take blocks for their maps. */
errcode_t ej_fast_nodes_save(struct ej_fast_replay *replay);
void ej_fast_nodes_free(struct ej_fast_replay *replay);

#endif
