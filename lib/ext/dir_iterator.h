/* dir_iterator.h - going through all names of a directory, but for the dots. */
#ifndef EJ_EXT_DIR_ITERATOR_H
#define EJ_EXT_DIR_ITERATOR_H

#include "ext/dir.h"

typedef EJ_ARRAY(struct ej_dir_slot) ej_dir_slots;

/* The caller frees *slots in any case. */
errcode_t ej_dir_list(struct ej_volume *volume, uint32_t directory, ej_dir_slots *slots);
/* Removes a name without searching for it. */
errcode_t ej_dir_clear(struct ej_volume *volume, uint32_t directory, struct ej_dir_slot slot);
errcode_t ej_dir_name_at(struct ej_volume *volume, uint32_t directory, struct ej_dir_slot slot,
			 char name[EXT2_NAME_LEN + 1]);
errcode_t ej_dir_is_empty(struct ej_volume *volume, uint32_t directory, bool *empty);
/*
 * Searches the whole filesystem for an inode's names, and removes them until *names is 0. *parent
 * is the directory of the last.
 */
errcode_t ej_dirs_forget(struct ej_volume *volume, uint32_t inode, uint32_t *names,
			 uint32_t *parent);

#endif
