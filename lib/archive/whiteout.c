#include "archive/whiteout.h"

#include "vfs/rules.h"

static const char prefix[] = ".wh.";
static const char opaque[] = ".wh..wh..opq";

static uint64_t key_of(uint32_t directory, uint32_t inode)
{
	return (uint64_t)directory << 32 | inode;
}

errcode_t ej_layer_note(struct ej_map *layer, uint32_t directory, uint32_t inode)
{
	return ej_map_put(layer, key_of(directory, inode), NULL);
}

bool ej_is_whiteout(const char *name)
{
	return !strncmp(name, prefix, strlen(prefix));
}

static errcode_t clear_directory(struct ej_vfs *vfs, const struct ej_map *layer, uint32_t directory,
				 uint32_t depth);

static errcode_t clear(struct ej_vfs *vfs, const struct ej_map *layer,
		       const struct ej_dentry *dentry, uint32_t depth)
{
	if (ej_map_find(layer, key_of(dentry->parent, dentry->inode)))
		return LINUX_S_ISDIR(dentry->mode)
			       ? clear_directory(vfs, layer, dentry->inode, depth + 1)
			       : 0;
	EJ_TRY(ej_may_unname(vfs->volume, dentry));
	EJ_TRY(ej_op_remove_tree(vfs, dentry));
	return ej_op_step_if_due(vfs);
}

static errcode_t clear_slot(struct ej_vfs *vfs, const struct ej_map *layer, uint32_t directory,
			    struct ej_dir_slot slot, uint32_t depth)
{
	struct ej_inode *child;

	EJ_TRY(ej_dir_get_child(vfs->volume, slot, &child));
	return clear(vfs, layer,
		     &(struct ej_dentry){ .parent = directory,
					  .inode = child->number,
					  .mode = child->raw->i_mode,
					  .slot = slot },
		     depth);
}

static errcode_t clear_directory(struct ej_vfs *vfs, const struct ej_map *layer, uint32_t directory,
				 uint32_t depth)
{
	ej_dir_slots slots = { 0 };
	errcode_t err = depth > EJ_MAX_DEPTH ? ELOOP : ej_dir_list(vfs->volume, directory, &slots);

	for (size_t i = 0; !err && i < slots.count; i++)
		err = clear_slot(vfs, layer, directory, slots.items[i], depth);
	free(slots.items);
	return err;
}

errcode_t ej_whiteout_apply(struct ej_vfs *vfs, const struct ej_map *layer, uint32_t directory,
			    const char *name)
{
	const char *hidden = name + strlen(prefix);
	struct ej_dentry dentry;

	if (!strcmp(name, opaque))
		return clear_directory(vfs, layer, directory, 0);
	if (!ej_name_is_valid(hidden, strlen(hidden)))
		return ej_fail(EINVAL, "the whiteout names no file");
	EJ_TRY(ej_dentry_in(vfs->volume, directory, hidden, &dentry));
	return dentry.inode ? clear(vfs, layer, &dentry, 0) : 0;
}
