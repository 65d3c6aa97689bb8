/* htree.h - hashed directories. libext2fs cannot search one, and pads the blocks it splits with
 * heap memory. */
#ifndef EJ_EXT_HTREE_H
#define EJ_EXT_HTREE_H

#include "ext/dirblock.h"

/* Visits the leaves in which the name can be. */
errcode_t ej_htree_visit_leaves(struct ej_file *directory, const char *name, ej_leaf_visitor *visit,
				void *context);
errcode_t ej_htree_insert(struct ej_file *directory, struct ej_dir_entry entry);
bool ej_htree_can_index(const struct ej_file *directory);
/* Turns a directory of one block into an index with one leaf. */
errcode_t ej_htree_create(struct ej_file *directory);

#endif
