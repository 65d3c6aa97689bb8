/* dir_iterator.h - going through the names of a directory, but for the dots. */
#ifndef EJ_EXT_DIR_ITERATOR_H
#define EJ_EXT_DIR_ITERATOR_H

#include "ext/dir.h"

/* Cookies below this are free for the dots. */
enum { EJ_FIRST_COOKIE = 3 };

/* `next` is the cookie with which to go on after this entry. */
typedef errcode_t ej_entry_visitor(void *context, const struct ej_entry *entry, uint64_t next,
				   bool *done);

/*
 * Starts at a cookie, or 0. Over any number of calls and changes between them, a name that stays is
 * visited just once: the order is by hash wherever entries can move, and else by position.
 * A forgiving volume visits all that is legible, and then fails if some was not.
 */
errcode_t ej_dir_iterate(struct ej_inode *directory, uint64_t cookie, ej_entry_visitor *visit,
			 void *context);

typedef EJ_ARRAY(struct ej_dir_slot) ej_dir_slots;

/* The caller frees *slots in any case. */
errcode_t ej_dir_list(struct ej_volume *volume, uint32_t directory, ej_dir_slots *slots);
errcode_t ej_dir_is_empty(struct ej_volume *volume, uint32_t directory, bool *empty);

#endif
