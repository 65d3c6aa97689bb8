/* dir.h - the names in a directory: linear, hashed or inline. Link counts are the caller's. */
#ifndef EJ_EXT_DIR_H
#define EJ_EXT_DIR_H

#include "ext/dirblock.h"

/* What a name stands for, and where it is. That holds until a name is added to its directory. */
struct ej_dir_slot {
	uint64_t inode;
	uint64_t area;
	uint32_t offset;
	uint8_t type; /* EXT2_FT_* */
};

/* The slot's inode is 0 if the name is not there. */
errcode_t ej_dir_lookup(struct ej_inode *directory, const char *name, struct ej_dir_slot *slot);
/* A name's inode. In a strict volume, it has to fit the name. */
errcode_t ej_dir_get_child(struct ej_volume *volume, struct ej_dir_slot slot,
			   struct ej_inode **child);
/* EJ_ET_FS_DAMAGED unless the directory's ".." agrees that its name is in `parent`. */
errcode_t ej_dir_check_parent(struct ej_volume *volume, uint32_t directory_number, uint32_t parent);
/* The name must be new. Grows the directory, and charges its owner for that. */
errcode_t ej_dir_add(struct ej_inode *directory, const char *name, uint32_t inode, uint16_t mode);
/* Points a name, or "..", at another inode. */
errcode_t ej_dir_replace(struct ej_inode *directory, struct ej_dir_slot slot, uint32_t inode,
			 uint16_t mode);
errcode_t ej_dir_remove(struct ej_inode *directory, struct ej_dir_slot slot);
errcode_t ej_dir_name_at(struct ej_inode *directory, struct ej_dir_slot slot,
			 char name[EXT2_NAME_LEN + 1]);
/* Gives a directory without blocks its first one. */
errcode_t ej_dir_start(struct ej_inode *directory, uint32_t parent);
/* Counts a subdirectory more (1) or less (-1) in the directory's links. */
errcode_t ej_dir_count_child(struct ej_inode *directory, int change);

#endif
