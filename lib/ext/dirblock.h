/* dirblock.h - the areas that hold a directory's entries: its blocks, or two parts of its inode. */
#ifndef EJ_EXT_DIRBLOCK_H
#define EJ_EXT_DIRBLOCK_H

#include "ext/inode.h"
#include "format/entries.h"

/* In a strict volume, its entries tile it and it has its checksum. */
struct ej_dir_area {
	uint64_t index;	   /* the logical block, or the part */
	uint64_t position; /* of its first byte; the same once an inline directory has a block */
	uint8_t *data;
	uint32_t size;
	struct ej_cached *block; /* NULL in an inline directory */
};

static inline bool ej_dir_is_inline(const struct ej_inode *directory)
{
	return ej_inode_has_flag(directory, EXT4_INLINE_DATA_FL);
}

static inline struct ej_entry_reader ej_dir_area_reader(const struct ej_dir_area *area)
{
	return (struct ej_entry_reader){ .data = area->data, .size = area->size };
}

/* ej_inode_get, for an inode that something says is a directory. */
errcode_t ej_dir_get(struct ej_volume *volume, uint32_t number, struct ej_inode **directory);
/* Returns `err`, which if it is damage is said to be in the directory. */
errcode_t ej_dir_blame(const struct ej_inode *directory, errcode_t err);
/* The bytes of a block that entries can take: all but the checksum. */
uint32_t ej_dir_block_room(ext2_filsys fs);
/* The EXT2_FT_* that an entry has for this mode, on this filesystem. */
uint8_t ej_dir_entry_type(ext2_filsys fs, uint16_t mode);
/* A name's hash, with its minor hash in the low half. In a casefold directory, of all its cases. */
errcode_t ej_dir_hash(const struct ej_inode *directory, int version, const uint32_t seed[4],
		      const char *name, size_t length, uint64_t *hash);

errcode_t ej_dir_area_get(struct ej_inode *directory, uint64_t index, struct ej_dir_area *area);
/* Comes right after each change to an area. */
void ej_dir_area_changed(struct ej_inode *directory, const struct ej_dir_area *area);
/* Adds a last block, which the caller fills. */
errcode_t ej_dir_area_append(struct ej_inode *directory, struct ej_dir_area *area);
/* Makes a block a leaf with these entries, which must fit, and nothing else. */
void ej_dir_area_pack(struct ej_inode *directory, const struct ej_dir_area *area,
		      const struct ej_entry *entries, size_t count);
/* Puts the entry into the area's first gap. False if there is none. */
bool ej_dir_area_insert(struct ej_inode *directory, const struct ej_dir_area *area,
			const struct ej_entry *entry);

typedef errcode_t ej_area_visitor(void *context, const struct ej_dir_area *area, bool *done);
/* From the one with the index `first` on. An area lasts only if the visit ends with it. */
errcode_t ej_dir_visit_areas(struct ej_inode *directory, uint64_t first, ej_area_visitor *visit,
			     void *context);

#endif
