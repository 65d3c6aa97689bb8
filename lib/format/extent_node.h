/* extent_node.h - one node of an extent tree: a header, and entries that each begin with a key. */
#ifndef EJ_FORMAT_EXTENT_NODE_H
#define EJ_FORMAT_EXTENT_NODE_H

#include "base/bytes.h"
#include "format/ext.h"

struct ej_extent {
	uint64_t logical;
	uint64_t physical;
	uint64_t count;
	bool unwritten;
};

/* No file has a block from here on. */
#define EJ_LOGICAL_END (UINT64_C(1) << 32)

enum {
	EJ_NODE_ENTRY_BYTES = 12, /* the header's too */
	EJ_ROOT_BYTES = 4 * EXT2_N_BLOCKS,
	EJ_MAX_TREE_DEPTH = 5,
};

static inline uint64_t ej_extent_end(struct ej_extent extent)
{
	return extent.logical + extent.count;
}

static inline uint64_t ej_extent_longest(struct ej_extent extent)
{
	return extent.unwritten ? EXT_UNINIT_MAX_LEN : EXT_INIT_MAX_LEN;
}

/* Whether `next` goes on where `extent` ends, in the file and on the disk. */
static inline bool ej_extents_touch(struct ej_extent extent, struct ej_extent next)
{
	return ej_extent_end(extent) == next.logical &&
	       extent.physical + extent.count == next.physical &&
	       extent.unwritten == next.unwritten;
}

static inline const struct ext3_extent_header *ej_node_header(const uint8_t *node)
{
	return (const struct ext3_extent_header *)node;
}

static inline uint32_t ej_node_capacity(uint32_t size)
{
	return size / EJ_NODE_ENTRY_BYTES - 1;
}

/* Where an entry begins. After the last possible one comes the checksum. */
static inline uint32_t ej_node_offset(uint32_t index)
{
	return (index + 1) * EJ_NODE_ENTRY_BYTES;
}

static inline uint32_t ej_node_key(const uint8_t *node, uint32_t index)
{
	return ej_get_le32(node + ej_node_offset(index));
}

/* The block that an entry of an inner node leads to. */
static inline uint64_t ej_node_child(const uint8_t *node, uint32_t index)
{
	return ej_get_le64(node + ej_node_offset(index) + 4) & ((UINT64_C(1) << 48) - 1);
}

struct ej_extent ej_extent_decode(const uint8_t *raw);
void ej_extent_encode(uint8_t *raw, struct ej_extent extent);
void ej_node_index_encode(uint8_t *raw, uint32_t key, uint64_t child);
/* Writes a header, and zeroes the rest. */
void ej_node_start(uint8_t *node, uint32_t size, uint32_t depth);

/* EJ_ET_FS_DAMAGED unless the header fits the node's size and its place in the tree. */
errcode_t ej_node_check_header(const uint8_t *node, uint32_t size, uint32_t depth);
bool ej_node_checksum_ok(const uint8_t *node, uint32_t size, uint32_t seed);

#endif
