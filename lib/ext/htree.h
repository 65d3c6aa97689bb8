/* htree.h - hashed directories. libext2fs cannot search one, and pads what it splits with junk. */
#ifndef EJ_EXT_HTREE_H
#define EJ_EXT_HTREE_H

#include "ext/dirblock.h"

static inline bool ej_dir_has_index(const struct ej_inode *directory)
{
	return ej_inode_has_flag(directory, EXT2_INDEX_FL) && !ej_dir_is_inline(directory);
}

/* Whether it has none yet, but gets one when it outgrows its first block. */
bool ej_htree_is_due(const struct ej_inode *directory);
/* Which hash its index has, or will have. */
errcode_t ej_htree_version(struct ej_inode *directory, int *version);
errcode_t ej_htree_hash(const struct ej_inode *directory, int version, const char *name,
			size_t length, uint32_t *hash);

/* `next` is the next leaf's hash, with its low bit set if this leaf's last one runs on there. */
typedef errcode_t ej_leaf_visitor(void *context, const struct ej_dir_area *leaf, uint64_t next,
				  bool *done);
#define EJ_NO_NEXT_LEAF (UINT64_C(1) << 32)
/* Visits the leaves in order, from the first in which the hash can be. */
errcode_t ej_htree_scan(struct ej_inode *directory, uint32_t hash, ej_leaf_visitor *visit,
			void *context);
errcode_t ej_htree_insert(struct ej_inode *directory, const struct ej_entry *entry);
/* Turns a directory of one block into an index with one leaf. */
errcode_t ej_htree_create(struct ej_inode *directory);

#endif
