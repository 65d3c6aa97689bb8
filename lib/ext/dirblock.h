/* dirblock.h - the blocks of a directory, and the entries inside one. */
#ifndef EJ_EXT_DIRBLOCK_H
#define EJ_EXT_DIRBLOCK_H

#include "ext/inode.h"

struct ej_dir_entry {
	const char *name;
	uint32_t length;
	uint32_t inode;
	int type;
	uint32_t hash;
};

static inline uint32_t ej_dirent_length(ext2_filsys fs, const void *entry)
{
	unsigned int length = ((const struct ext2_dir_entry *)entry)->rec_len;

	if (fs->blocksize > UINT16_MAX)
		ext2fs_get_rec_len(fs, (struct ext2_dir_entry *)entry, &length);
	return length;
}

static inline bool ej_dir_is_inline(const struct ej_file *directory)
{
	return directory->inode->i_flags & EXT4_INLINE_DATA_FL;
}

/* Whether the entries of a block tile it. */
bool ej_dir_block_is_sound(ext2_filsys fs, const uint8_t *block);
/* The bytes that entries can take: all but the checksum. */
uint32_t ej_dir_block_room(ext2_filsys fs);
uint32_t ej_dir_entry_bytes(const struct ej_dir_entry *entry);
/* Fills a block with these entries, which must fit, and nothing else. */
void ej_dir_block_pack(ext2_filsys fs, uint8_t *block, const struct ej_dir_entry *entries,
		       size_t count);
/* Puts the entry into a sound block's first gap. False if there is none. */
bool ej_dir_block_insert(ext2_filsys fs, uint8_t *block, const struct ej_dir_entry *entry);

/* Opens a directory with its map, and runs `work` on it. Damage is said to be in the directory. */
errcode_t ej_with_directory(struct ej_volume *volume, uint32_t number,
			    errcode_t (*work)(struct ej_file *directory, void *context),
			    void *context);

/* Reads one of its blocks, and checks that it is sound and has its checksum. */
errcode_t ej_dir_block_read(const struct ej_file *directory, uint64_t physical, uint8_t *block);
/* The same by its place in the directory, which says whether it has to start with the dots. */
errcode_t ej_dir_block_find(const struct ej_file *directory, uint64_t logical, uint64_t *physical,
			    uint8_t *block);
/* Writes a block, with its checksum. */
errcode_t ej_dir_block_write(const struct ej_file *directory, uint64_t physical, uint8_t *block);
/* The same, faster, for a block that is no part of an index. */
errcode_t ej_dir_leaf_write(const struct ej_file *directory, uint64_t physical, uint8_t *block);
/* Adds a last block, whose number is *logical. The directory is open with its map, and is saved. */
errcode_t ej_dir_block_append(struct ej_file *directory, uint8_t *block, uint32_t *logical);

/* `block` is sound. */
typedef errcode_t ej_leaf_visitor(void *context, uint64_t physical, uint8_t *block, bool *done);
errcode_t ej_dir_visit_blocks(const struct ej_file *directory, ej_leaf_visitor *visit,
			      void *context);

#endif
