/* setattr_tree.c - chmod -R and chown -R. */
#include "base/name.h"
#include "vfs/mounts.h"
#include "vfs/operation.h"
#include "vfs/rules.h"

typedef EJ_ARRAY(uint32_t) inode_list;

static errcode_t add_child(struct ej_volume *volume, uint32_t directory, struct ej_dir_slot slot,
			   inode_list *inodes)
{
	struct ej_inode *child;

	ej_volume_trim(volume);
	EJ_TRY(ej_dir_get_child(volume, slot, &child));
	EJ_TRY(ej_may_change(child, false));
	if (ej_inode_is_directory(child))
		EJ_TRY(ej_dir_check_parent(volume, child->number, directory));
	return EJ_PUSH(inodes, child->number);
}

static errcode_t blame(struct ej_volume *volume, uint32_t directory, struct ej_dir_slot slot,
		       errcode_t err)
{
	char name[EXT2_NAME_LEN + 1], cause[EJ_MESSAGE_MAX];
	struct ej_inode *parent;

	ej_format(cause, sizeof(cause), "%s", ej_strerror(err));
	if (ej_dir_open(volume, directory, &parent) || ej_dir_name_at(parent, slot, name))
		return ej_fail(err, "%s", cause);
	return ej_fail(err, "at %s, <%u>: %s", ej_word(name).text, (uint32_t)slot.inode, cause);
}

static errcode_t list_below(struct ej_volume *volume, uint32_t number, struct ej_map *listed,
			    inode_list *inodes)
{
	ej_dir_slots slots = { 0 };
	struct ej_inode *inode;

	EJ_TRY(ej_check_interrupt());
	ej_volume_trim(volume);
	EJ_TRY(ej_inode_get(volume, number, &inode));
	if (!ej_inode_is_directory(inode))
		return 0;
	if (ej_map_find(listed, number))
		return ej_fail(EJ_ET_FS_DAMAGED, "directory inode %u has two names", number);
	EJ_TRY(ej_map_put(listed, number, NULL));

	errcode_t err = ej_dir_list(volume, number, &slots);
	EJ_SORT_BY_KEY(&slots);
	for (size_t i = 0; !err && i < slots.count; i++) {
		err = add_child(volume, number, slots.items[i], inodes);
		if (err)
			err = blame(volume, number, slots.items[i], err);
	}
	free(slots.items);
	return err;
}

static errcode_t change(struct ej_vfs *vfs, uint32_t number, uint32_t fields,
			const struct ej_attr *attr)
{
	struct ej_inode *inode;

	EJ_TRY(ej_op_step_if_due(vfs));
	EJ_TRY(ej_inode_get(vfs->volume, number, &inode));
	if (LINUX_S_ISLNK(inode->raw->i_mode))
		fields &= ~(uint32_t)EJ_SET_MODE;
	return fields && !ej_vfs_covering(vfs, number) ? ej_op_setattr(vfs, inode, fields, attr)
						       : 0;
}

errcode_t ej_op_setattr_tree(struct ej_vfs *vfs, struct ej_inode *top, uint32_t fields,
			     const struct ej_attr *attr)
{
	struct ej_map listed = { 0 };
	inode_list inodes = { 0 };
	errcode_t err = EJ_PUSH(&inodes, top->number);

	for (size_t i = 0; !err && i < inodes.count; i++)
		if (!ej_vfs_covering(vfs, inodes.items[i]))
			err = list_below(vfs->volume, inodes.items[i], &listed, &inodes);
	for (size_t i = 0; !err && i < inodes.count; i++)
		err = change(vfs, inodes.items[i], fields, attr);
	ej_map_clear(&listed);
	free(inodes.items);
	return err;
}
