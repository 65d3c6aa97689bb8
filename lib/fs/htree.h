/* htree.h - the parts of hashed directories that libext2fs lacks: searching one, and starting one.
 */
#ifndef EJ_FS_HTREE_H
#define EJ_FS_HTREE_H

#include "format/ext.h"

typedef errcode_t ej_leaf_visitor(void *context, uint32_t directory, uint64_t physical,
				  uint8_t *block, bool *done);

/* Visits the leaves in which the name can be. */
errcode_t ej_htree_visit_leaves(ext2_filsys fs, uint32_t directory, struct ext2_inode *inode,
				const char *name, ej_leaf_visitor *visit, void *context);
bool ej_htree_can_index(ext2_filsys fs, const struct ext2_inode *inode);
/* Turns a directory of one block into an index with one leaf. */
errcode_t ej_htree_create(ext2_filsys fs, uint32_t directory);

#endif
