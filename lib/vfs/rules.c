#include "vfs/rules.h"

#include "ext/xattr.h"

static errcode_t check_flags(const struct ej_file *file, bool only_adds, const char *who)
{
	const uint32_t flags = file->inode->i_flags;

	if (flags & EXT2_IMMUTABLE_FL)
		return ej_fail(EPERM, "%s is immutable (chattr +i)", who);
	if (flags & EXT2_APPEND_FL && !only_adds)
		return ej_fail(EPERM, "%s is append-only (chattr +a)", who);
	return 0;
}

errcode_t ej_may_change(const struct ej_file *file, bool only_adds)
{
	return check_flags(file, only_adds,
			   LINUX_S_ISDIR(file->inode->i_mode) ? "the directory" : "the file");
}

static errcode_t may_change_inode(struct ej_volume *volume, uint32_t inode, const char *who)
{
	struct ej_file file;
	errcode_t err = ej_file_open_without_map(volume, inode, &file);

	if (!err)
		err = who ? check_flags(&file, false, who) : ej_may_change(&file, false);
	ej_file_close(&file);
	return err;
}

errcode_t ej_may_unname(struct ej_volume *volume, const struct ej_place *place)
{
	EJ_TRY(may_change_inode(volume, place->parent, "its directory"));
	return may_change_inode(volume, place->inode, NULL);
}

errcode_t ej_may_name(const struct ej_file *file, uint32_t directory)
{
	struct ej_file parent;
	errcode_t err = ej_file_open_without_map(file->volume, directory, &parent);

	if (!err)
		err = ej_may_change(&parent, true);
	if (!err && parent.inode->i_flags & EXT4_PROJINHERIT_FL &&
	    ext2fs_has_feature_project(file->volume->fs->super) &&
	    ej_file_project(&parent) != ej_file_project(file))
		err = ej_fail(EXDEV,
			      "the directory is for project %u, and the file is in project %u; put "
			      "a copy there instead",
			      ej_file_project(&parent), ej_file_project(file));
	ej_file_close(&parent);
	return err;
}

errcode_t ej_may_replace(struct ej_volume *volume, const struct ej_place *place)
{
	struct ej_file file;

	EJ_TRY(ej_may_unname(volume, place));

	errcode_t err = ej_file_open(volume, place->inode, &file);
	if (!err)
		err = ej_xattrs_verify(&file);
	if (!err)
		ej_file_keep_map(&file);
	ej_file_close(&file);
	return err;
}
