/* dir.h - the names in a directory: linear, hashed or inline. Link counts are the caller's. */
#ifndef EJ_EXT_DIR_H
#define EJ_EXT_DIR_H

#include "ext/dirblock.h"

/* What a name stands for, and where it is. That holds until a name is added to its directory. */
struct ej_dir_slot {
	uint64_t inode;
	uint64_t physical; /* 0 in an inline directory */
	int type;	   /* EXT2_FT_* */
};

/* The slot's inode is 0 if the name is not there. */
errcode_t ej_dir_lookup(struct ej_volume *volume, uint32_t directory, const char *name,
			struct ej_dir_slot *slot);
/* Opens a name's inode without its map, and checks that it fits. The caller closes it in any case.
 */
errcode_t ej_dir_open_child(struct ej_volume *volume, struct ej_dir_slot slot,
			    struct ej_file *child);
/* EJ_ET_FS_DAMAGED unless the directory's ".." agrees that its name is in `parent`. */
errcode_t ej_dir_check_parent(struct ej_volume *volume, uint32_t directory, uint32_t parent);
/* The name must be new. Grows the directory, and charges its owner for that. */
errcode_t ej_dir_add(struct ej_volume *volume, uint32_t directory, const char *name, uint32_t inode,
		     uint16_t mode);
/* Points a name that is there at another inode, or with 0 removes it. */
errcode_t ej_dir_replace(struct ej_volume *volume, uint32_t directory, const char *name,
			 uint32_t inode, uint16_t mode);
/* Gives a directory without blocks its first one, and saves it. */
errcode_t ej_dir_start(struct ej_file *directory, uint32_t parent);
/* Counts a subdirectory more (1) or less (-1) in the directory's links. It is not saved. */
errcode_t ej_dir_count_child(struct ej_file *directory, int change);
/* 1 to 255 bytes, without a slash or a NUL, and neither "." nor "..". */
bool ej_name_is_valid(const char *name, size_t length);

/* Reads "<12>" at the start of `text`, and returns what follows it, or NULL. */
const char *ej_parse_inode_name(const char *text, uint32_t *number);

#endif
