/*
 * remove.c - removing trees. One that is too large for a transaction goes from its leaves up, and
 * all of it is checked before the first step.
 */
#include "base/bytes.h"
#include "base/name.h"
#include "ext/contents.h"
#include "vfs/mounts.h"
#include "vfs/operation.h"
#include "vfs/rules.h"

struct removal {
	struct ej_vfs *vfs;
	uint32_t top;
	bool only_checks, is_checked;
	char failed[PATH_MAX]; /* the path of what was refused, from the top */
};

static errcode_t empty_directory(struct removal *removal, uint32_t directory, uint32_t depth);

/* Not inlined: its buffer would be a part of every level of the recursion. */
__attribute__((noinline)) static errcode_t detach(struct ej_vfs *vfs, uint32_t directory,
						  struct ej_dir_slot slot)
{
	return ej_op_detach(vfs, &(struct ej_dentry){ .parent = directory,
						      .inode = (uint32_t)slot.inode,
						      .slot = slot });
}

static errcode_t remove_child(struct removal *removal, uint32_t directory, struct ej_dir_slot slot,
			      uint32_t depth)
{
	struct ej_volume *volume = removal->vfs->volume;
	struct ej_inode *child;

	ej_volume_trim(volume);
	EJ_TRY(ej_dir_get_child(volume, slot, &child));
	EJ_TRY(ej_may_change(child, false));
	EJ_TRY(ej_vfs_check_uncovered(removal->vfs, child->number));
	if (removal->only_checks)
		EJ_TRY(ej_inode_check_deletable(child));
	if (ej_inode_is_directory(child)) {
		EJ_TRY(ej_dir_check_parent(volume, child->number, directory));
		EJ_TRY(empty_directory(removal, child->number, depth + 1));
	}
	return removal->only_checks ? 0 : detach(removal->vfs, directory, slot);
}

static errcode_t step_if_due(struct removal *removal)
{
	struct ej_vfs *vfs = removal->vfs;

	if (removal->only_checks || vfs->in_group || !ej_op_is_full(vfs, 0))
		return 0;
	if (!removal->is_checked) {
		removal->only_checks = removal->is_checked = true;
		/* A failure leaves the flag set, and its path is whole. */
		EJ_TRY(empty_directory(removal, removal->top, 1));
		removal->only_checks = false;
	}
	return ej_op_step(vfs);
}

/* Not inlined: its buffers would be a part of every level of the recursion. */
__attribute__((noinline)) static void note_name(struct removal *removal, uint32_t directory,
						struct ej_dir_slot slot, errcode_t err)
{
	char name[EXT2_NAME_LEN + 1], below[PATH_MAX], cause[EJ_MESSAGE_MAX];
	struct ej_inode *parent;

	ej_format(cause, sizeof(cause), "%s", ej_strerror(err));
	ej_format(below, sizeof(below), "%s", removal->failed);
	if (!ej_dir_open(removal->vfs->volume, directory, &parent) &&
	    !ej_dir_name_at(parent, slot, name))
		ej_format(removal->failed, sizeof(removal->failed), "%s%s%s", name,
			  *below ? "/" : "", below);
	ej_error_describe(err, "%s", cause);
}

static errcode_t empty_directory(struct removal *removal, uint32_t directory, uint32_t depth)
{
	const bool only_checks = removal->only_checks;
	ej_dir_slots slots = { 0 };

	if (depth > EJ_MAX_DEPTH)
		return ej_fail(ELOOP, "the tree is more than %d directories deep", EJ_MAX_DEPTH);
	errcode_t err = ej_dir_list(removal->vfs->volume, directory, &slots);

	/* In the names' order, each block of inodes would be logged once for each of them. */
	EJ_SORT_BY_KEY(&slots);
	for (size_t i = 0; !err && i < slots.count; i++) {
		err = remove_child(removal, directory, slots.items[i], depth);
		if (err && only_checks == removal->only_checks)
			note_name(removal, directory, slots.items[i], err);
		if (!err)
			err = step_if_due(removal);
	}
	free(slots.items);
	return err;
}

errcode_t ej_op_remove_tree(struct ej_vfs *vfs, const struct ej_dentry *dentry)
{
	EJ_TRY(ej_vfs_check_uncovered(vfs, dentry->inode));
	if (LINUX_S_ISDIR(dentry->mode)) {
		struct removal removal = { .vfs = vfs, .top = dentry->inode };
		struct ej_inode *top;

		EJ_TRY(ej_dir_check_parent(vfs->volume, dentry->inode, dentry->parent));
		EJ_TRY(ej_inode_get(vfs->volume, dentry->inode, &top));
		EJ_TRY(ej_inode_check_deletable(top));

		const errcode_t err = empty_directory(&removal, dentry->inode, 1);
		if (err)
			return *removal.failed
				       ? ej_fail_in(err, "at %s", ej_word(removal.failed).text)
				       : err;
	}
	return ej_op_detach(vfs, dentry);
}
