/*
 * node.h - a file that is being looked at, in a read-only vfs: all of it, and how sure that is.
 *
 * A bad checksum is a concern rather than a failure, so that a damaged filesystem gives what it
 * can.
 */
#ifndef EJ_VFS_NODE_H
#define EJ_VFS_NODE_H

#include "vfs/vfs.h"

struct ej_node {
	struct ej_vfs *vfs;
	struct ej_inode *file; /* its own copy */
	uint32_t number;
	struct ext2_inode *inode; /* the copy's bytes */
	struct ej_raw_inode raw;
	struct ej_blockmap map;
	bool has_map;
	bool maybe_newer; /* of a past state: some part that was read may be from later */
};

/* Tells it from all other files in the tree, of whichever filesystem. */
static inline uint64_t ej_node_identity(const struct ej_node *node)
{
	return (uint64_t)node->vfs->member << 32 | node->number;
}

/* The caller closes *node in any case. The map is read when it is needed. */
errcode_t ej_node_open(struct ej_vfs *vfs, uint32_t number, struct ej_node *node);
/* `path` starts at the root, or at "<INODE>". Symlinks are followed, the last only if `follow`. */
errcode_t ej_node_find(struct ej_vfs *vfs, const char *path, bool follow, struct ej_node *node);
void ej_node_close(struct ej_node *node);
errcode_t ej_node_read_map(struct ej_node *node);
/* The same; and EJ_ET_FS_DAMAGED if it leads into the filesystem's own metadata. */
errcode_t ej_node_check_blocks(struct ej_node *node);

/*
 * Whether a logged copy of one of the node's data blocks still held after `upto`. Once a copy is
 * checkpointed, the block may be written in place, or given away, without a revoke.
 */
errcode_t ej_node_copy_holds(struct ej_versions *versions, const struct ej_node *node,
			     const struct ej_record *copy, size_t upto, bool *holds);
/* In a past state, sets `maybe_newer` unless all of the contents are sure to be of that time. */
errcode_t ej_node_doubt_contents(struct ej_node *node);

/* Gives the contents in order, without the holes. */
typedef errcode_t ej_data_sink(void *context, uint64_t offset, const uint8_t *data, size_t length);
errcode_t ej_node_read(struct ej_node *node, ej_data_sink *sink, void *context);
/* The caller frees *target. */
errcode_t ej_node_read_link(struct ej_node *node, char **target);

struct ej_child {
	char *name; /* as stored, up to a NUL: it may hold a slash */
	uint32_t inode;
	bool is_valid;
};

typedef EJ_ARRAY(struct ej_child) ej_children;

/* Sorted by name. The caller frees *children in any case; after damage, it has what was legible. */
errcode_t ej_node_list(struct ej_node *directory, ej_children *children);
void ej_children_free(ej_children *children);

/* Values are as getxattr(2) gives them. */
typedef errcode_t ej_xattr_sink(void *context, const char *name, const void *value, size_t size);
errcode_t ej_node_xattrs(struct ej_node *node, ej_xattr_sink *sink, void *context);

#endif
