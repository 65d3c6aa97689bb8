#include "vfs/path.h"

#include <ctype.h>

#include "ext/contents.h"
#include "vfs/rules.h"

struct walk {
	struct ej_volume *volume;
	uint32_t root;
	uint32_t links_left;
};

errcode_t ej_dir_open(struct ej_volume *volume, uint32_t number, struct ej_inode **directory)
{
	EJ_TRY(ej_inode_get(volume, number, directory));
	if (!ej_inode_is_directory(*directory))
		return ENOTDIR;
	if (volume->is_strict && !(*directory)->raw->i_links_count)
		return ENOENT;
	EJ_TRY(ej_may_read(*directory));
	return ej_dir_get(volume, number, directory);
}

errcode_t ej_symlink_read(struct ej_inode *link, char **target)
{
	const uint64_t size = ej_inode_size(link);

	*target = NULL;
	if (!LINUX_S_ISLNK(link->raw->i_mode))
		return EINVAL;
	if (!size || size >= PATH_MAX)
		return ej_fail(EJ_ET_FS_DAMAGED, "its target has an impossible length");
	EJ_TRY(ej_may_read(link));
	*target = calloc(1, size + 1);
	if (!*target)
		return ENOMEM;
	EJ_TRY(ej_inode_read(link, 0, (uint8_t *)*target, size));
	return strlen(*target) == size ? 0 : ej_fail(EJ_ET_FS_DAMAGED, "its target is cut short");
}

static errcode_t read_mode(struct ej_volume *volume, struct ej_dentry *dentry)
{
	struct ej_inode *child;

	/* Old tools made the journal a visible file. */
	if (volume->is_strict && dentry->inode >= EXT2_FIRST_INODE(volume->fs->super) &&
	    dentry->inode == volume->fs->super->s_journal_inum)
		return ej_fail(EPERM, "it is one of the filesystem's own inodes");
	EJ_TRY(ej_dir_get_child(volume, dentry->slot, &child));
	dentry->mode = child->raw->i_mode;
	return 0;
}

/* As in Linux, such a name cannot even be looked for. A reader may still get at one. */
static errcode_t check_encoding(struct ej_volume *volume, uint32_t number, const char *name,
				size_t length)
{
	ext2_filsys fs = volume->fs;
	struct ej_inode *directory;

	if (!volume->is_strict || !fs->encoding ||
	    !(fs->super->s_encoding_flags & EXT4_ENC_STRICT_MODE_FL))
		return 0;
	EJ_TRY(ej_inode_get(volume, number, &directory));
	if (ej_inode_has_flag(directory, EXT4_CASEFOLD_FL) &&
	    ext2fs_check_encoded_name(fs->encoding, (char *)name, length, &(char *){ NULL }))
		return ej_fail(EINVAL, "the directory takes only names in UTF-8");
	return 0;
}

static errcode_t look_up(struct ej_volume *volume, uint32_t number, const char *name, size_t length,
			 struct ej_dentry *dentry)
{
	const bool is_dots = ej_name_is_dots(name, length);
	struct ej_inode *directory;

	EJ_TRY(check_encoding(volume, number, name, length));
	EJ_TRY(is_dots ? ej_dir_get(volume, number, &directory)
		       : ej_dir_open(volume, number, &directory));
	if (length > EXT2_NAME_LEN)
		return ENAMETOOLONG;
	if (!is_dots && !ej_name_is_valid(name, length))
		return length ? EINVAL : ENOENT;
	*dentry = (struct ej_dentry){ .parent = is_dots ? 0 : number, .slot.inode = number };
	memcpy(dentry->name, name, length);
	if (!is_dots || (length == 2 && number != EXT2_ROOT_INO))
		EJ_TRY(ej_dir_lookup(directory, dentry->name, &dentry->slot));
	dentry->inode = (uint32_t)dentry->slot.inode;
	if (!dentry->inode && is_dots)
		return ej_fail(EJ_ET_FS_DAMAGED, "directory inode %u lacks '%s'", number,
			       dentry->name);
	return dentry->inode ? read_mode(volume, dentry) : 0;
}

errcode_t ej_dentry_in(struct ej_volume *volume, uint32_t directory, const char *name,
		       struct ej_dentry *dentry)
{
	return look_up(volume, directory, name, strlen(name), dentry);
}

static errcode_t walk_path(struct walk *walk, const char *path, enum ej_follow follow,
			   struct ej_dentry *dentry);

static errcode_t follow_link(struct walk *walk, struct ej_dentry *dentry)
{
	struct ej_inode *link;
	char *target;

	if (!walk->links_left--)
		return ELOOP;
	EJ_TRY(ej_inode_get(walk->volume, dentry->inode, &link));

	errcode_t err = ej_symlink_read(link, &target);
	if (!err) {
		*dentry = (struct ej_dentry){ .inode = *target == '/' ? walk->root : dentry->parent,
					      .mode = LINUX_S_IFDIR };
		err = walk_path(walk, target, EJ_FOLLOW_LINK, dentry);
	}
	free(target);
	return err;
}

/* Goes on from *dentry. */
static errcode_t walk_path(struct walk *walk, const char *path, enum ej_follow follow,
			   struct ej_dentry *dentry)
{
	for (const char *at = path + strspn(path, "/"); *at; at += strspn(at, "/")) {
		const size_t length = strcspn(at, "/");
		const bool is_last = !at[length + strspn(at + length, "/")];

		if (!dentry->inode)
			return ENOENT;
		if (!LINUX_S_ISDIR(dentry->mode))
			return ENOTDIR;
		/* The root's ".." is its ".". */
		const bool stays = dentry->inode == walk->root && ej_name_is_dots(at, length);
		EJ_TRY(look_up(walk->volume, dentry->inode, at, stays ? 1 : length, dentry));
		if (LINUX_S_ISLNK(dentry->mode) && (!is_last || follow == EJ_FOLLOW_LINK))
			EJ_TRY(follow_link(walk, dentry));
		at += length;
		dentry->wants_directory |= *at == '/';
	}
	return walk->volume->is_strict && dentry->wants_directory && dentry->inode &&
			       !LINUX_S_ISDIR(dentry->mode)
		       ? ENOTDIR
		       : 0;
}

errcode_t ej_dentry_find(struct ej_volume *volume, const char *path, enum ej_follow follow,
			 struct ej_dentry *dentry)
{
	*dentry = (struct ej_dentry){ .inode = EXT2_ROOT_INO, .mode = LINUX_S_IFDIR };

	const char *rest = ej_parse_inode_name(path, &dentry->inode);
	if (rest && volume->is_strict)
		return ej_fail(EJ_ET_USAGE,
			       "<INODE> is only for reading; give the path from the root");
	if (!*path || !dentry->inode || dentry->inode > volume->fs->super->s_inodes_count)
		return ENOENT;
	dentry->slot.inode = dentry->inode;
	if (rest)
		EJ_TRY(read_mode(volume, dentry));
	return walk_path(&(struct walk){ volume, EXT2_ROOT_INO, EJ_MAX_SYMLINKS },
			 rest ? rest : path, follow, dentry);
}

errcode_t ej_dentry_find_below(struct ej_volume *volume, uint32_t root, const char *path,
			       enum ej_follow follow, struct ej_dentry *dentry)
{
	*dentry = (struct ej_dentry){ .inode = root, .mode = LINUX_S_IFDIR };
	return walk_path(&(struct walk){ volume, root, EJ_MAX_SYMLINKS }, path, follow, dentry);
}

errcode_t ej_dentry_follow_to_directory(struct ej_volume *volume, struct ej_dentry *dentry)
{
	struct ej_dentry target = *dentry;

	if (!LINUX_S_ISLNK(dentry->mode))
		return 0;
	const errcode_t err =
		follow_link(&(struct walk){ volume, EXT2_ROOT_INO, EJ_MAX_SYMLINKS }, &target);

	if (!err && LINUX_S_ISDIR(target.mode))
		*dentry = target;
	return err == ENOENT || err == ENOTDIR || err == ELOOP || err == ENAMETOOLONG ? 0 : err;
}

errcode_t ej_dentry_need(struct ej_volume *volume, const char *path, enum ej_follow follow,
			 struct ej_dentry *dentry)
{
	EJ_TRY(ej_dentry_find(volume, path, follow, dentry));
	return dentry->inode ? 0 : ENOENT;
}

const char *ej_parse_inode_name(const char *text, uint32_t *number)
{
	char *end;

	if (text[0] != '<' || !isdigit((unsigned char)text[1]))
		return NULL;

	const unsigned long long value = strtoull(text + 1, &end, 10);
	if (value > UINT32_MAX || end[0] != '>' || (end[1] && end[1] != '/'))
		return NULL;
	*number = (uint32_t)value;
	return end + 1;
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
