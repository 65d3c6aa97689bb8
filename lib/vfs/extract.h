/*
 * extract.h - copying files out of an image, to the host.
 *
 * Invariant: each name is made anew, as one component under a directory that we hold open. So no
 * symlink is ever followed, nothing is written elsewhere, and no file of the host is replaced.
 */
#ifndef EJ_VFS_EXTRACT_H
#define EJ_VFS_EXTRACT_H

#include "vfs/tree.h"

/* Set `concerns`, and leave the rest zero. */
struct ej_exporter {
	const struct ej_concerns *concerns;
	uint64_t files, directories, bytes;
	bool maybe_newer; /* of a past state: something that was copied may be from later */

	EJ_ARRAY(int) open;	   /* the directories from the top down to the current one */
	EJ_ARRAY(char) path;	   /* of the current one, from the top */
	struct ej_map first_names; /* of files with several -> path from the top */
	bool noted_xattrs;
};

/* Starts in a directory of the host, which is made first if `create` and it is missing. */
errcode_t ej_export_start(struct ej_exporter *exporter, const char *directory, bool create);
/* Starts in the directory that holds `path`. The caller frees *name, its last component. */
errcode_t ej_export_start_beside(struct ej_exporter *exporter, const char *path, char **name);
void ej_export_end(struct ej_exporter *exporter);

/* Writes a file as visit->name. A directory becomes the current one, until ej_export_leave(). */
errcode_t ej_export_enter(struct ej_exporter *exporter, const struct ej_visit *visit);
/* Without a node in the visit, the directory keeps the attributes that it has. */
errcode_t ej_export_leave(struct ej_exporter *exporter, const struct ej_visit *visit);

/* Copies a tree into the current directory as `name`; with NULL, only what a directory holds. */
errcode_t ej_export_tree(struct ej_exporter *exporter, struct ej_node *top, const char *path,
			 const char *name);

#endif
