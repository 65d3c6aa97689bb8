#include "format/extent_node.h"

#include "format/crc.h"

struct ej_extent ej_extent_decode(const uint8_t *raw)
{
	struct ext3_extent entry;

	memcpy(&entry, raw, sizeof(entry));

	const bool unwritten = entry.ee_len > EXT_INIT_MAX_LEN;
	return (struct ej_extent){
		.logical = entry.ee_block,
		.physical = entry.ee_start | (uint64_t)entry.ee_start_hi << 32,
		.count = entry.ee_len - (unwritten ? EXT_INIT_MAX_LEN : 0),
		.unwritten = unwritten,
	};
}

void ej_extent_encode(uint8_t *raw, struct ej_extent extent)
{
	ej_put_le32(raw, (uint32_t)extent.logical);
	ej_put_le16(raw + 4, (uint16_t)(extent.count + (extent.unwritten ? EXT_INIT_MAX_LEN : 0)));
	ej_put_le16(raw + 6, (uint16_t)(extent.physical >> 32));
	ej_put_le32(raw + 8, (uint32_t)extent.physical);
}

void ej_node_index_encode(uint8_t *raw, uint32_t key, uint64_t child)
{
	ej_put_le32(raw, key);
	ej_put_le64(raw + 4, child);
}

void ej_node_start(uint8_t *node, uint32_t size, uint32_t depth)
{
	const struct ext3_extent_header header = { .eh_magic = EXT3_EXT_MAGIC,
						   .eh_max = (uint16_t)ej_node_capacity(size),
						   .eh_depth = (uint16_t)depth };

	memset(node, 0, size);
	memcpy(node, &header, sizeof(header));
}

errcode_t ej_node_check_header(const uint8_t *node, uint32_t size, uint32_t depth)
{
	const struct ext3_extent_header *header = ej_node_header(node);

	if (header->eh_magic != EXT3_EXT_MAGIC || header->eh_depth != depth ||
	    depth > EJ_MAX_TREE_DEPTH || header->eh_entries > header->eh_max ||
	    header->eh_max > ej_node_capacity(size) || (depth && !header->eh_entries))
		return ej_fail(EJ_ET_FS_DAMAGED, "its extent tree has a bad header");
	return 0;
}

bool ej_node_checksum_ok(const uint8_t *node, uint32_t size, uint32_t seed)
{
	const uint32_t tail = ej_node_offset(ej_node_header(node)->eh_max);

	return tail + 4 <= size && ej_get_le32(node + tail) == ej_crc32c(seed, node, tail);
}
