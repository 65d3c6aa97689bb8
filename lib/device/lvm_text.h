/* lvm_text.h - the text in which LVM2 describes a volume group, as a tree. */
#ifndef EJ_DEVICE_LVM_TEXT_H
#define EJ_DEVICE_LVM_TEXT_H

#include "base/array.h"

/* A section or a list, which have children; or a string or a number. */
struct ej_lvm_node {
	const char *name;   /* "" in a list */
	const char *value;  /* "" for a section or a list */
	size_t descendants; /* they follow it in the array */
};

/* The first is the section that holds all. */
typedef EJ_ARRAY(struct ej_lvm_node) ej_lvm_tree;

/* The tree points into `text`, which is changed. EINVAL if it is malformed. The caller frees the
 * array. */
errcode_t ej_lvm_parse(char *text, ej_lvm_tree *tree);

/* These accept NULL for `parent`. The child after `child`, or with NULL the first; NULL at the end.
 */
const struct ej_lvm_node *ej_lvm_next(const struct ej_lvm_node *parent,
				      const struct ej_lvm_node *child);
const struct ej_lvm_node *ej_lvm_find(const struct ej_lvm_node *parent, const char *name);
/* "" if there is none. */
const char *ej_lvm_string(const struct ej_lvm_node *parent, const char *name);
bool ej_lvm_number(const struct ej_lvm_node *parent, const char *name, uint64_t limit,
		   uint64_t *number);
/* Whether the list of this name has the word. */
bool ej_lvm_lists(const struct ej_lvm_node *parent, const char *name, const char *word);

#endif
