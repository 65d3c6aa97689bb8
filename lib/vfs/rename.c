/* rename.c - moving and exchanging names. The checks come in Linux's order. */
#include <stdio.h>

#include "vfs/mounts.h"
#include "vfs/operation.h"
#include "vfs/rules.h"

/* One of the two names. */
struct side {
	const struct ej_dentry *dentry;
	struct ej_inode *parent;
	struct ej_inode *inode; /* NULL if the name is free */
	bool is_directory;
};

static errcode_t open_side(struct ej_volume *volume, const struct ej_dentry *dentry,
			   struct side *side)
{
	*side = (struct side){ .dentry = dentry, .is_directory = LINUX_S_ISDIR(dentry->mode) };
	EJ_TRY(ej_dir_get(volume, dentry->parent, &side->parent));
	if (side->is_directory)
		EJ_TRY(ej_dir_check_parent(volume, dentry->inode, dentry->parent));
	return dentry->inode ? ej_inode_get(volume, dentry->inode, &side->inode) : 0;
}

/* Whether the name `lower` lies in or below the directory that `upper` names. */
static errcode_t is_above(const struct side *upper, const struct side *lower, bool *above)
{
	struct ej_inode *directory = lower->parent;
	struct ej_volume *volume = directory->volume;
	const struct ext2_super_block *super = volume->fs->super;
	struct ej_dir_slot dots;

	*above = false;
	if (!upper->is_directory || upper->parent == lower->parent)
		return 0;
	for (uint32_t steps = 0; directory != upper->inode; steps++) {
		if (directory->number == EXT2_ROOT_INO)
			return 0;
		EJ_TRY(ej_dir_lookup(directory, "..", &dots));
		if (!dots.inode || steps > super->s_inodes_count - super->s_free_inodes_count)
			return ej_fail(EJ_ET_FS_DAMAGED,
				       "the parents of a directory do not lead to the root");
		EJ_TRY(ej_dir_get(volume, (uint32_t)dots.inode, &directory));
	}
	*above = true;
	return 0;
}

static errcode_t check_no_loop(const struct side *from, const struct side *to, bool exchanges)
{
	bool source_is_above, target_is_above;

	EJ_TRY(is_above(from, to, &source_is_above));
	EJ_TRY(is_above(to, from, &target_is_above));
	if (source_is_above || (target_is_above && exchanges))
		return ej_fail(EINVAL, "a directory cannot be moved into itself");
	return target_is_above ? ENOTEMPTY : 0;
}

static errcode_t check_allowed(const struct side *from, const struct side *to, bool exchanges)
{
	struct ej_volume *volume = from->parent->volume;
	bool empty = true;

	EJ_TRY(ej_may_unname(volume, from->dentry));
	EJ_TRY(to->inode ? ej_may_unname(volume, to->dentry) : ej_may_add(volume, to->dentry));
	if (!exchanges && to->inode && to->is_directory != from->is_directory)
		return to->is_directory ? EISDIR : ENOTDIR;
	if (!from->is_directory && to->dentry->wants_directory)
		return ENOTDIR;
	EJ_TRY(ej_may_enter(from->inode, to->parent->number));
	if (!to->inode)
		return 0;
	if (exchanges)
		return ej_may_enter(to->inode, from->parent->number);
	if (to->is_directory)
		EJ_TRY(ej_dir_is_empty(volume, to->inode->number, &empty));
	return empty ? 0 : ENOTEMPTY;
}

/* Gives the inode of one side the name of the other. */
static errcode_t take_name(struct ej_vfs *vfs, const struct side *from, const struct side *to)
{
	const uint32_t number = from->inode->number;
	const uint16_t mode = from->inode->raw->i_mode;
	struct ej_dir_slot dots;

	ej_op_stamp(vfs, from->inode, EJ_CTIME);
	EJ_TRY(to->inode ? ej_dir_replace(to->parent, to->dentry->slot, number, mode)
			 : ej_dir_add(to->parent, to->dentry->name, number, mode));
	if (!from->is_directory || from->parent == to->parent)
		return 0;
	EJ_TRY(ej_dir_lookup(from->inode, "..", &dots));
	return ej_dir_replace(from->inode, dots, to->parent->number, LINUX_S_IFDIR);
}

static errcode_t move(struct ej_vfs *vfs, const struct side *from, const struct side *to,
		      bool exchanges)
{
	const int leaving = from->is_directory - (exchanges && to->is_directory);
	const int arriving = from->is_directory - to->is_directory;
	const bool stays = from->parent == to->parent;

	/* The old name goes first: its slot lasts only until a name is added. */
	EJ_TRY(exchanges ? take_name(vfs, to, from)
			 : ej_dir_remove(from->parent, from->dentry->slot));
	EJ_TRY(take_name(vfs, from, to));
	EJ_TRY(ej_op_touch_directory(vfs, from->parent, stays ? arriving - leaving : -leaving));
	if (!stays)
		EJ_TRY(ej_op_touch_directory(vfs, to->parent, arriving));
	return to->inode && !exchanges ? ej_op_drop_link(vfs, to->inode) : 0;
}

errcode_t ej_op_rename(struct ej_vfs *vfs, const struct ej_dentry *from, const struct ej_dentry *to,
		       uint32_t flags)
{
	const bool exchanges = flags == RENAME_EXCHANGE;
	struct side source, target;

	if (flags && !exchanges && flags != RENAME_NOREPLACE)
		return EINVAL;
	if (!from->inode || (exchanges && !to->inode))
		return ENOENT;
	if (flags == RENAME_NOREPLACE && to->inode)
		return EEXIST;
	if (from->inode == to->inode)
		return 0;
	if (!from->parent || !to->parent)
		return EBUSY;
	EJ_TRY(ej_vfs_check_uncovered(vfs, from->inode));
	EJ_TRY(ej_vfs_check_uncovered(vfs, to->inode));
	EJ_TRY(open_side(vfs->volume, from, &source));
	EJ_TRY(open_side(vfs->volume, to, &target));
	EJ_TRY(check_no_loop(&source, &target, exchanges));
	EJ_TRY(check_allowed(&source, &target, exchanges));
	return move(vfs, &source, &target, exchanges);
}

static errcode_t rename_in(struct ej_vfs *vfs, uint32_t directory, const char *name,
			   uint32_t new_directory, const char *new_name, uint32_t flags)
{
	struct ej_dentry from, to;

	EJ_TRY(ej_op_enter(vfs));
	EJ_TRY(ej_dentry_in(vfs->volume, directory, name, &from));
	EJ_TRY(from.inode ? ej_dentry_in(vfs->volume, new_directory, new_name, &to) : ENOENT);
	return ej_op_rename(vfs, &from, &to, flags);
}

errcode_t ej_vfs_rename(struct ej_vfs *vfs, uint32_t directory, const char *name,
			uint32_t new_directory, const char *new_name, uint32_t flags)
{
	return ej_op_leave(vfs, rename_in(vfs, directory, name, new_directory, new_name, flags));
}

errcode_t ej_vfs_rename_leaving(struct ej_vfs *vfs, uint32_t directory, const char *name,
				uint32_t new_directory, const char *new_name, uint32_t flags,
				const struct ej_new_file *left)
{
	struct ej_dentry vacated;
	struct ej_inode *inode;
	errcode_t err = rename_in(vfs, directory, name, new_directory, new_name, flags);

	if (!err)
		err = ej_dentry_in(vfs->volume, directory, name, &vacated);
	if (!err && !vacated.inode)
		err = ej_op_create(vfs, &vacated, left, &inode);
	return ej_op_leave(vfs, err);
}
