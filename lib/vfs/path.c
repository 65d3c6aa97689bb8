#include "vfs/path.h"

#include "ext/dir.h"

struct walk {
	struct ej_volume *volume;
	uint32_t links_left;
};

static errcode_t read_mode(struct ej_volume *volume, struct ej_dir_slot slot,
			   struct ej_place *place)
{
	struct ej_file file;

	/* Old tools made the journal a visible file. */
	if (place->inode >= EXT2_FIRST_INODE(volume->fs->super) &&
	    place->inode == volume->fs->super->s_journal_inum)
		return ej_fail(EPERM, "it is one of the filesystem's own inodes");

	const errcode_t err = ej_dir_open_child(volume, slot, &file);
	if (!err)
		place->mode = file.inode->i_mode;
	ej_file_close(&file);
	return err;
}

static errcode_t look_up(struct ej_volume *volume, uint32_t directory, const char *name,
			 size_t length, struct ej_place *place)
{
	struct ej_dir_slot slot;

	if (length > EXT2_NAME_LEN)
		return ENAMETOOLONG;
	*place = (struct ej_place){ .parent = ej_name_is_valid(name, length) ? directory : 0 };
	memcpy(place->name, name, length);
	EJ_TRY(ej_dir_lookup(volume, directory, place->name, &slot));
	place->inode = (uint32_t)slot.inode;
	if (!place->inode && !place->parent)
		return ej_fail(EJ_ET_FS_DAMAGED, "directory inode %u lacks '%s'", directory,
			       place->name);
	return place->inode ? read_mode(volume, slot, place) : 0;
}

errcode_t ej_place_in(struct ej_volume *volume, uint32_t directory, const char *name,
		      struct ej_place *place)
{
	return look_up(volume, directory, name, strlen(name), place);
}

static errcode_t walk_path(struct walk *walk, uint32_t start, const char *path,
			   enum ej_follow follow, struct ej_place *place);

static errcode_t follow_link(struct walk *walk, struct ej_place *place)
{
	const uint32_t room = walk->volume->fs->blocksize;
	struct ej_file link;

	if (!walk->links_left--)
		return ELOOP;

	char *target = calloc(1, (size_t)room + 1);
	errcode_t err = ej_file_open(walk->volume, place->inode, &link);
	if (!err)
		err = target ? ej_file_read(&link, 0, (uint8_t *)target, room) : ENOMEM;
	ej_file_close(&link);
	if (!err)
		err = walk_path(walk, place->parent, target, EJ_FOLLOW_LINK, place);
	free(target);
	return err;
}

static errcode_t walk_path(struct walk *walk, uint32_t start, const char *path,
			   enum ej_follow follow, struct ej_place *place)
{
	if (!*path)
		return ENOENT;
	*place = (struct ej_place){ .inode = *path == '/' ? EXT2_ROOT_INO : start,
				    .mode = LINUX_S_IFDIR };
	for (const char *at = path + strspn(path, "/"); *at; at += strspn(at, "/")) {
		const size_t length = strcspn(at, "/");
		const bool is_last = !at[length + strspn(at + length, "/")];

		if (!place->inode)
			return ENOENT;
		if (!LINUX_S_ISDIR(place->mode))
			return ENOTDIR;
		EJ_TRY(look_up(walk->volume, place->inode, at, length, place));
		if (LINUX_S_ISLNK(place->mode) && (!is_last || follow == EJ_FOLLOW_LINK))
			EJ_TRY(follow_link(walk, place));
		at += length;
		place->wants_directory |= *at == '/';
	}
	return place->wants_directory && place->inode && !LINUX_S_ISDIR(place->mode) ? ENOTDIR : 0;
}

errcode_t ej_place_find(struct ej_volume *volume, const char *path, enum ej_follow follow,
			struct ej_place *place)
{
	if (ej_parse_inode_name(path, &(uint32_t){ 0 }))
		return ej_fail(EJ_ET_USAGE,
			       "<INODE> is only for reading; give the path from the root");
	return walk_path(&(struct walk){ volume, EJ_MAX_SYMLINKS }, EXT2_ROOT_INO, path, follow,
			 place);
}

errcode_t ej_place_follow_to_directory(struct ej_volume *volume, struct ej_place *place)
{
	struct ej_place target = *place;

	if (!LINUX_S_ISLNK(place->mode))
		return 0;
	const errcode_t err = follow_link(&(struct walk){ volume, EJ_MAX_SYMLINKS }, &target);

	if (!err && LINUX_S_ISDIR(target.mode))
		*place = target;
	return err == ENOENT || err == ENOTDIR || err == ELOOP || err == ENAMETOOLONG ? 0 : err;
}

errcode_t ej_place_need(struct ej_volume *volume, const char *path, enum ej_follow follow,
			struct ej_place *place)
{
	EJ_TRY(ej_place_find(volume, path, follow, place));
	return place->inode ? 0 : ENOENT;
}

const char *ej_path_last_name(const char *path, size_t *length)
{
	size_t end = strlen(path);

	while (end && path[end - 1] == '/')
		end--;
	const char *slash = memrchr(path, '/', end);
	const char *name = slash ? slash + 1 : path;

	*length = (size_t)(path + end - name);
	return name;
}

const char *ej_path_inside(const char *directory, const char *source, char joined[PATH_MAX])
{
	size_t length;
	const char *name = ej_path_last_name(source, &length);
	const char *slash = directory[strlen(directory) - 1] == '/' ? "" : "/";

	return snprintf(joined, PATH_MAX, "%s%s%.*s", directory, slash, (int)length, name) <
			       PATH_MAX
		       ? joined
		       : directory;
}
