/* tree.h - visiting all that lies under a directory, whatever is wrong with it. */
#ifndef EJ_VFS_TREE_H
#define EJ_VFS_TREE_H

#include "vfs/node.h"

enum ej_concern_kind {
	EJ_CONCERN_DAMAGE,  /* of the image: something is missing or wrong */
	EJ_CONCERN_FAILURE, /* something could not be done */
	EJ_CONCERN_NEWER,   /* what was given may be from after the moment that was asked for */
	EJ_CONCERN_NOTE,    /* worth saying, and no more */
};

/* Told of what goes wrong with one file, while the work goes on with the others. */
struct ej_concerns {
	void (*report)(void *context, enum ej_concern_kind kind, const char *path,
		       const char *text);
	void *context;
};

/* Reports and forgets a failure that concerns only this file; returns any other. */
errcode_t ej_concern_tolerate(const struct ej_concerns *concerns, const char *path, errcode_t err);
/* Reports a bad checksum, or parts that may be newer. */
void ej_concern_node(const struct ej_concerns *concerns, const char *path,
		     const struct ej_node *node);

struct ej_visit {
	struct ej_node *node;
	const char *path;
	const char *name;
	uint32_t parent;
	uint32_t depth; /* 0 for where the walk began */
	bool name_maybe_newer;
};

struct ej_tree_walk {
	const struct ej_concerns *concerns;
	uint32_t max_depth;
	/* A failure is a concern, and skips what lies below; ECANCELED ends the walk. */
	errcode_t (*enter)(void *context, const struct ej_visit *visit);
	/* Follows each directory that was entered without failure. May be NULL. */
	errcode_t (*leave)(void *context, const struct ej_visit *visit);
	void *context;
};

/* Depth first, by name. No directory is entered twice, and no invalid name is visited. */
errcode_t ej_walk_tree(const struct ej_tree_walk *walk, struct ej_node *top, const char *path);

#endif
