/*
 * node.h - reading files and directories from any store, as untrusted input.
 *
 * Bitmaps are never read, and a bad checksum is a concern rather than a failure, so that a damaged
 * filesystem still gives what it can.
 */
#ifndef EJ_VFS_NODE_H
#define EJ_VFS_NODE_H

#include "format/blockmap.h"
#include "history/inode_diff.h"
#include "block/versions.h"

struct ej_files {
	struct ej_store *store;
	ext2_filsys fs;	      /* for the layout; it may have been opened on another state */
	struct ej_past *past; /* the store, if it is a past state; else NULL */
};

/* Grows with each block that is read and may be from later. */
static inline uint64_t ej_files_doubts(const struct ej_files *files)
{
	return files->past ? files->past->doubts : 0;
}

struct ej_node {
	uint32_t number;
	struct ext2_inode *inode; /* all of its bytes */
	struct ej_raw_inode raw;
	struct ej_blockmap map;
	bool has_map;
	const char *bad_checksum; /* the first part that failed its checksum, or NULL */
	bool maybe_newer;	  /* of a past state: some part that was read may be from later */
};

/* The caller closes *node in any case. The map is read when it is needed. */
errcode_t ej_node_open(const struct ej_files *files, uint32_t number, struct ej_node *node);
/* `path` starts at the root, or at "<INODE>". Symlinks are followed, the last only if `follow`. */
errcode_t ej_node_find(const struct ej_files *files, const char *path, bool follow,
		       struct ej_node *node);
void ej_node_close(struct ej_node *node);
/* False for a block of an extent tree that fails its checksum. */
bool ej_node_map_block_is_sound(const struct ej_files *files, const struct ej_node *node,
				uint8_t *data);
errcode_t ej_node_read_map(const struct ej_files *files, struct ej_node *node);

/*
 * Whether a logged copy of one of the node's data blocks still held after `upto`. Once a copy is
 * checkpointed, the block may be written in place, or given away, without a revoke.
 */
errcode_t ej_node_copy_holds(struct ej_versions *versions, const struct ej_node *node,
			     const struct ej_record *copy, size_t upto, bool *holds);

/* Gives the contents in order, without the holes. */
typedef errcode_t ej_data_sink(void *context, uint64_t offset, const uint8_t *data, size_t length);
errcode_t ej_node_read(const struct ej_files *files, struct ej_node *node, ej_data_sink *sink,
		       void *context);
/* The caller frees *target. */
errcode_t ej_node_read_link(const struct ej_files *files, struct ej_node *node, char **target);

struct ej_child {
	char *name; /* as stored, up to a NUL: it may hold a slash */
	uint32_t inode;
	bool is_valid;
};

typedef EJ_ARRAY(struct ej_child) ej_children;

/* Sorted by name. The caller frees *children in any case; after damage, it has what was legible. */
errcode_t ej_node_list(const struct ej_files *files, struct ej_node *directory,
		       ej_children *children);
void ej_children_free(ej_children *children);

/* Values are as getxattr(2) gives them. */
typedef errcode_t ej_xattr_sink(void *context, const char *name, const void *value, size_t size);
errcode_t ej_node_xattrs(const struct ej_files *files, struct ej_node *node, ej_xattr_sink *sink,
			 void *context);

#endif
