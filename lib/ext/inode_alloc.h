/* inode_alloc.h - taking and freeing inode numbers. */
#ifndef EJ_EXT_INODE_ALLOC_H
#define EJ_EXT_INODE_ALLOC_H

#include "ext/volume.h"

errcode_t ej_inode_is_used(struct ej_volume *volume, uint32_t number, bool *used);
errcode_t ej_inode_mark(struct ej_volume *volume, uint32_t number, bool is_directory, bool used);
/* A free one, near `neighbour` if possible. ENOSPC if there is none. */
errcode_t ej_inode_find_free(struct ej_volume *volume, uint32_t neighbour, uint32_t *number);

#endif
