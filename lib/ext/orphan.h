/* orphan.h - the two records of inodes whose deletion or truncation is under way: list and file. */
#ifndef EJ_EXT_ORPHAN_H
#define EJ_EXT_ORPHAN_H

#include "ext/inode.h"

struct ej_orphan {
	uint32_t inode; /* 0 once it is removed */
	uint64_t block; /* of the orphan file; 0 for one on the list */
	uint32_t slot;
	size_t before; /* all that lie between this place in `all` and its own are removed */
};

struct ej_orphans {
	struct ej_volume *volume;
	EJ_ARRAY(struct ej_orphan) all; /* the list in its order, then the file */
	struct ej_map index;		/* inode -> place in `all` */
};

/* The caller frees *orphans in any case. */
errcode_t ej_orphans_read(struct ej_volume *volume, struct ej_orphans *orphans);
void ej_orphans_free(struct ej_orphans *orphans);
bool ej_orphans_has(const struct ej_orphans *orphans, uint32_t inode);
/* Puts the open file at the head of the list. It is not saved. */
void ej_orphan_list_push(struct ej_file *file);
/* Undoes that, for the file that is at the head. */
void ej_orphan_list_pop(struct ej_file *file);
/* Takes the open file off the list or out of the orphan file, if it is there. It is not saved. */
errcode_t ej_orphans_remove(struct ej_orphans *orphans, struct ej_file *file);

#endif
