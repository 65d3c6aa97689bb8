/* entries.h - the entries in a directory block, or in an inline directory. */
#ifndef EJ_FORMAT_ENTRIES_H
#define EJ_FORMAT_ENTRIES_H

#include "format/raw_inode.h"

struct ej_entry {
	uint32_t inode; /* 0 for a free one */
	uint32_t offset;
	const char *name; /* inside the bytes that are read; not terminated */
	uint32_t length;
	uint32_t span; /* up to the next */
	uint8_t type;  /* EXT2_FT_* */
};

/* Set the first two members, and leave the rest zero. */
struct ej_entry_reader {
	const uint8_t *data;
	uint32_t size;
	uint32_t at;
	bool broken; /* the entries do not tile the bytes */
};

/* The next entry of any kind. */
bool ej_entry_step(struct ej_entry_reader *reader, struct ej_entry *entry);
/* The next name in use, other than "." and "..". A hash tree's index blocks have none. */
bool ej_entry_next(struct ej_entry_reader *reader, struct ej_entry *entry);
/* The next deleted name that is still legible between the others. Newer kernels wipe them. */
bool ej_entry_next_remnant(struct ej_entry_reader *reader, struct ej_entry *entry);
/* The entry with just this name, which is not empty. The reader does not move. */
bool ej_entry_find(struct ej_entry_reader *reader, const char *name, size_t length,
		   struct ej_entry *entry);
bool ej_entries_are_sound(const uint8_t *data, uint32_t size);

enum { EJ_INLINE_PARTS = 2 };
/* An inline directory's entries. The parts are empty for other inodes. */
void ej_inline_entries(struct ej_raw_inode inode, struct ej_entry_reader parts[EJ_INLINE_PARTS]);

static inline uint32_t ej_entry_bytes(const struct ej_entry *entry)
{
	return (EXT2_DIR_ENTRY_HEADER_LEN + entry->length + 3) & ~3U;
}

/* Writes the entry at its offset. */
void ej_entry_encode(uint8_t *data, const struct ej_entry *entry);
void ej_entry_set_span(uint8_t *data, uint32_t offset, uint32_t span);
void ej_entry_point(uint8_t *data, uint32_t offset, uint32_t inode, uint8_t type);
/* Fills the bytes with these entries, which must fit, and nothing else. */
void ej_entries_pack(uint8_t *data, uint32_t size, const struct ej_entry *entries, size_t count);
/* The first entry with room for `bytes` more in it or behind it. False if there is none. */
bool ej_entries_find_room(struct ej_entry_reader *reader, uint32_t bytes, struct ej_entry *roomy);
void ej_entries_insert(uint8_t *data, struct ej_entry roomy, struct ej_entry entry);

enum { EJ_DIR_TAIL_BYTES = 12, EJ_DX_ROOT_AT_ENTRIES = 32, EJ_DX_NODE_AT_ENTRIES = 8 };

/* With metadata_csum, a leaf ends in an entry for its checksum, and an index block in a word. */
void ej_dir_tail_encode(uint8_t *block, uint32_t size);
bool ej_dir_block_has_tail(const uint8_t *block, uint32_t size);
/* Where a block's checksum is, and what it should be. False if it has no place for one. */
bool ej_dir_block_checksum(const uint8_t *block, uint32_t size, uint32_t seed, uint32_t *at,
			   uint32_t *checksum);
bool ej_dir_block_checksum_ok(const uint8_t *block, uint32_t size, uint32_t seed);

/* 1 to 255 bytes, without a slash or a NUL, and neither "." nor "..". */
bool ej_name_is_valid(const char *name, size_t length);

#endif
