/* orphan.h - the two records of inodes whose deletion or truncation is under way: list and file. */
#ifndef EJ_EXT_ORPHAN_H
#define EJ_EXT_ORPHAN_H

#include "ext/inode.h"

struct ej_orphans {
	ej_keys found; /* at the reading: the list in its order, then the file */
	struct ej_map
		links;	 /* inode -> the one before it on the list, 0, or its slot in the file */
	bool is_changed; /* since the last acceptance */
};

/* Fills in volume->orphans, unless that is done. */
errcode_t ej_orphans_read(struct ej_volume *volume);
/* For after that. */
bool ej_is_orphan(const struct ej_volume *volume, uint32_t number);
/* Puts it at the head of the list, unless it is an orphan already. */
errcode_t ej_orphan_add(struct ej_inode *inode);
/* Takes it off the list or out of the orphan file, if it is there. */
errcode_t ej_orphan_remove(struct ej_inode *inode);

/* The volume's. */
void ej_orphans_accept(struct ej_volume *volume);
void ej_orphans_revert(struct ej_volume *volume);
void ej_orphans_forget(struct ej_volume *volume);

#endif
