/* dir.h - the names in a directory: linear, hashed or inline. Link counts are the caller's. */
#ifndef EJ_FS_DIR_H
#define EJ_FS_DIR_H

#include "fs/dirblock.h"

/* *inode is 0 if the name is not there. */
errcode_t ej_dir_lookup(struct ej_volume *volume, uint32_t directory, const char *name,
			uint32_t *inode);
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
