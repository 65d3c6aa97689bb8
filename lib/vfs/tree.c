#include "vfs/tree.h"

#include <stdio.h>

#include "vfs/mounts.h"

struct walker {
	const struct ej_tree_walk *walk;
	struct ej_map directories;
};

errcode_t ej_concern_tolerate(const struct ej_concerns *concerns, const char *path, errcode_t err)
{
	if (!err || err == EJ_ET_INTERRUPTED || err == ENOMEM || err == ENOSPC || err == EDQUOT ||
	    err == EPIPE || err == ECANCELED)
		return err;
	concerns->report(concerns->context,
			 ej_is_damage(err) ? EJ_CONCERN_DAMAGE : EJ_CONCERN_FAILURE, path,
			 ej_strerror(err));
	ej_error_forget();
	return 0;
}

void ej_concern_node(const struct ej_concerns *concerns, const char *path,
		     const struct ej_node *node)
{
	char text[EJ_MESSAGE_MAX];

	if (node->maybe_newer) {
		concerns->report(concerns->context, EJ_CONCERN_NEWER, path,
				 "may be newer: the journal has no version of it that old");
	} else if (node->file->bad_checksum) {
		ej_format(text, sizeof(text), "%s fails its checksum", node->file->bad_checksum);
		concerns->report(concerns->context, EJ_CONCERN_DAMAGE, path, text);
	}
}

static errcode_t visit_node(struct walker *walker, const struct ej_visit *visit);

static errcode_t open_child(struct ej_vfs *vfs, const struct ej_child *child, struct ej_node *node)
{
	if (!child->is_valid)
		return ej_fail(EJ_ET_FS_DAMAGED, "the name has a slash or a NUL in it");

	uint32_t number = child->inode;
	EJ_TRY(ej_vfs_cross(&vfs, &number));
	EJ_TRY(ej_node_open(vfs, number, node));
	if (!node->inode->i_links_count || !node->inode->i_mode)
		return ej_fail(EJ_ET_FS_DAMAGED, "its inode, %u, is not in use", child->inode);
	return 0;
}

static errcode_t visit_child(struct walker *walker, const struct ej_visit *parent,
			     const struct ej_child *child)
{
	const struct ej_tree_walk *walk = walker->walk;
	const size_t length = strlen(parent->path);
	struct ej_node node = { 0 };
	char *path;

	EJ_TRY(ej_check_interrupt());
	if (asprintf(&path, "%s%s%s", parent->path,
		     length && parent->path[length - 1] == '/' ? "" : "/", child->name) < 0)
		return ENOMEM;

	errcode_t err = open_child(parent->node->vfs, child, &node);
	if (!err) {
		err = visit_node(
			walker, &(struct ej_visit){ &node, path, child->name, parent->node->number,
						    parent->depth + 1, parent->node->maybe_newer });
	} else if (ej_is_damage(err) && (node.maybe_newer || parent->node->maybe_newer)) {
		/* Versions of different ages need not fit together. */
		node.maybe_newer = true;
		ej_concern_node(walk->concerns, path, &node);
		err = 0;
	}
	err = ej_concern_tolerate(walk->concerns, path, err);
	ej_node_close(&node);
	free(path);
	return err;
}

static errcode_t visit_children(struct walker *walker, const struct ej_visit *visit)
{
	const struct ej_tree_walk *walk = walker->walk;
	ej_children children;
	errcode_t err = ej_concern_tolerate(walk->concerns, visit->path,
					    ej_node_list(visit->node, &children));

	for (size_t i = 0; !err && i < children.count; i++)
		err = visit_child(walker, visit, &children.items[i]);
	ej_children_free(&children);
	return err;
}

static errcode_t visit_node(struct walker *walker, const struct ej_visit *visit)
{
	const struct ej_tree_walk *walk = walker->walk;
	const struct ej_node *node = visit->node;
	const bool opens = LINUX_S_ISDIR(node->inode->i_mode) && visit->depth < walk->max_depth;

	if (opens && ej_map_find(&walker->directories, ej_node_identity(node)))
		return ej_fail(EJ_ET_FS_DAMAGED, "directory inode %u has a second name here",
			       node->number);
	if (opens && visit->depth >= EJ_MAX_DEPTH)
		return ej_fail(ENAMETOOLONG, "it lies more than %d directories deep", EJ_MAX_DEPTH);
	if (opens)
		EJ_TRY(ej_map_put(&walker->directories, ej_node_identity(node), NULL));
	EJ_TRY(walk->enter(walk->context, visit));

	errcode_t err = opens ? visit_children(walker, visit) : 0;
	if (opens && walk->leave)
		err = ej_first_error(err, walk->leave(walk->context, visit));
	ej_concern_node(walk->concerns, visit->path, node);
	return err;
}

errcode_t ej_walk_tree(const struct ej_tree_walk *walk, struct ej_node *top, const char *path)
{
	struct walker walker = { .walk = walk };
	const char *slash = strrchr(path, '/');
	const errcode_t err = visit_node(
		&walker, &(struct ej_visit){ top, path, slash ? slash + 1 : path, 0, 0, false });

	ej_map_clear(&walker.directories);
	return err;
}
