#include "vfs/mounts.h"

#include <stdio.h>

#include "base/name.h"
#include "journal/share.h"

/* `at` has no slash at its end, so a root is "". */
struct locating {
	const struct ej_location *top;
	struct ej_location *at;
	uint32_t links_left;
	bool is_lost; /* from here on the names are only joined */
};

const char *ej_vfs_point(const struct ej_vfs *vfs)
{
	return vfs->mounts && vfs->member ? vfs->mounts->items[vfs->member].point : "";
}

struct ej_vfs *ej_vfs_covering(const struct ej_vfs *vfs, uint32_t inode)
{
	for (uint32_t i = 1; vfs->mounts && i < vfs->mounts->count; i++)
		if (vfs->mounts->items[i].parent == vfs && vfs->mounts->items[i].covered == inode)
			return vfs->mounts->vfs[i];
	return NULL;
}

errcode_t ej_vfs_cross(struct ej_vfs **vfs, uint32_t *inode)
{
	struct ej_vfs *covering = ej_vfs_covering(*vfs, *inode);

	if (!covering)
		return 0;
	if (!covering->volume)
		return ej_fail(EJ_ET_UNSUPPORTED,
			       "%s is another filesystem, whose past cannot be shown together with "
			       "this one's",
			       ej_word(ej_vfs_point(covering)).text);
	*vfs = covering;
	*inode = EXT2_ROOT_INO;
	return 0;
}

errcode_t ej_vfs_check_uncovered(const struct ej_vfs *vfs, uint32_t inode)
{
	const struct ej_vfs *covering = ej_vfs_covering(vfs, inode);

	return covering ? ej_fail(EBUSY, "another filesystem is at %s",
				  ej_word(ej_vfs_point(covering)).text)
			: 0;
}

/* The length of the path, without the slashes and the dot that may end it. */
static size_t bare_length(const char *path)
{
	size_t length = strlen(path);

	while (length &&
	       (path[length - 1] == '/' || (length > 1 && !memcmp(path + length - 2, "/.", 2))))
		length--;
	return length;
}

bool ej_vfs_lies_below(const struct ej_vfs *member, const struct ej_vfs *vfs, const char *path)
{
	const char *point = ej_vfs_point(member);
	const size_t start = strlen(ej_vfs_point(vfs)), length = bare_length(path);

	return !strncmp(point, ej_vfs_point(vfs), start) && !strncmp(point + start, path, length) &&
	       point[start + length] == '/';
}

static errcode_t add_name(struct ej_location *at, const char *name, size_t length)
{
	const size_t used = strlen(at->path);

	if (used + length + 2 > PATH_MAX)
		return ENAMETOOLONG;
	ej_format(at->path + used, PATH_MAX - used, "/%.*s", (int)length, name);
	return 0;
}

static void go_to_top(const struct locating *locating)
{
	struct ej_location *at = locating->at;

	at->vfs = locating->top->vfs;
	at->mode = LINUX_S_IFDIR;
	ej_format(at->path, PATH_MAX, "%.*s", (int)bare_length(locating->top->path),
		  locating->top->path);
}

static void go_up(const struct locating *locating)
{
	struct ej_location *at = locating->at;

	if (at->vfs == locating->top->vfs && strlen(at->path) <= bare_length(locating->top->path))
		return;
	if (!*at->path) {
		const struct ej_mount *mount = &at->vfs->mounts->items[at->vfs->member];

		at->vfs = mount->parent;
		ej_format(at->path, PATH_MAX, "%s", mount->point + strlen(ej_vfs_point(at->vfs)));
	}

	char *slash = strrchr(at->path, '/');
	if (slash)
		*slash = '\0';
}

static errcode_t walk(struct locating *locating, const char *path, enum ej_follow follow);

static errcode_t follow_link(struct locating *locating, uint32_t inode)
{
	char *target = NULL;
	errcode_t err =
		locating->links_left-- ? ej_vfs_readlink(locating->at->vfs, inode, &target) : ELOOP;

	if (!err) {
		if (*target == '/')
			go_to_top(locating);
		else
			go_up(locating);
		locating->at->mode = LINUX_S_IFDIR;
		err = walk(locating, target, EJ_FOLLOW_LINK);
	}
	free(target);
	return err;
}

static errcode_t go_down(struct locating *locating, const char *name, size_t length, bool follows)
{
	struct ej_location *at = locating->at;
	struct ej_dentry dentry = { 0 };

	EJ_TRY(add_name(at, name, length));
	if (!locating->is_lost)
		EJ_TRY(ej_dentry_find(at->vfs->volume, at->path, EJ_KEEP_LINK, &dentry));
	at->mode = dentry.mode;
	locating->is_lost = !dentry.inode;
	if (follows && LINUX_S_ISLNK(dentry.mode))
		return follow_link(locating, dentry.inode);
	if (dentry.inode && ej_vfs_covering(at->vfs, dentry.inode)) {
		EJ_TRY(ej_vfs_cross(&at->vfs, &dentry.inode));
		*at->path = '\0';
	}
	return 0;
}

static errcode_t walk(struct locating *locating, const char *path, enum ej_follow follow)
{
	for (const char *name = path + strspn(path, "/"); *name; name += strspn(name, "/")) {
		const size_t length = strcspn(name, "/");
		const bool is_last = !name[length + strspn(name + length, "/")];

		if (!locating->is_lost && !LINUX_S_ISDIR(locating->at->mode))
			return ENOTDIR;
		if (!ej_name_is_dots(name, length))
			EJ_TRY(go_down(locating, name, length,
				       !is_last || follow == EJ_FOLLOW_LINK));
		else if (length == 2 && locating->is_lost)
			return ENOENT;
		else if (length == 2)
			go_up(locating);
		name += length;
	}
	return 0;
}

errcode_t ej_mounts_locate(const struct ej_mounts *mounts, const struct ej_location *top,
			   const char *path, enum ej_follow follow, struct ej_location *found)
{
	const struct ej_location root = { .vfs = mounts->vfs[0] };
	struct locating locating = { top ? top : &root, found, EJ_MAX_SYMLINKS, false };
	uint32_t number;
	size_t length;
	const char *last = ej_path_last_name(path, &length);

	go_to_top(&locating);
	if (!top && (!*path || ej_parse_inode_name(path, &number))) {
		found->mode = 0;
		return snprintf(found->path, PATH_MAX, "%s", path) < PATH_MAX ? 0 : ENAMETOOLONG;
	}
	EJ_TRY(walk(&locating, path, follow));
	/* How a path ends has a meaning for the operation. */
	if (ej_name_is_dots(last, length))
		return add_name(found, ".", 1);
	return last[length] || !*found->path ? add_name(found, "", 0) : 0;
}

static errcode_t attach(struct ej_mounts *mounts, uint32_t index, const char *point)
{
	struct ej_mount *mount = &mounts->items[index];
	struct ej_location found;
	struct ej_dentry dentry;

	EJ_TRY(ej_mounts_locate(mounts, NULL, point, EJ_FOLLOW_LINK, &found));
	if (!found.mode)
		return ej_fail(ENOENT, "there is no such directory; make it first");
	if (!LINUX_S_ISDIR(found.mode))
		return ENOTDIR;
	if (!bare_length(found.path))
		return ej_fail(EJ_ET_USAGE, "a filesystem is there already");
	EJ_TRY(ej_dentry_need(found.vfs->volume, found.path, EJ_KEEP_LINK, &dentry));
	for (uint32_t i = 1; i < mounts->count; i++)
		if (mounts->items[i].point &&
		    ej_vfs_lies_below(mounts->vfs[i], found.vfs, found.path))
			return ej_fail(EJ_ET_USAGE, "it would hide %s",
				       ej_word(mounts->items[i].point).text);

	char *whole;
	if (asprintf(&whole, "%s%.*s", ej_vfs_point(found.vfs), (int)bare_length(found.path),
		     found.path) < 0)
		return ENOMEM;
	*mount = (struct ej_mount){ found.vfs, dentry.inode, whole };
	return 0;
}

errcode_t ej_mounts_open(struct ej_mounts *mounts, char *const points[EJ_MAX_MEMBERS])
{
	for (uint32_t i = 0; i < mounts->count; i++) {
		if (i && !points[i])
			return ej_fail(EJ_ET_USAGE, "each further filesystem needs its place in "
						    "the tree, as in --with /boot=IMAGE");
		mounts->vfs[i]->mounts = mounts;
		mounts->vfs[i]->member = i;
	}
	/* One may lie within another, so the shortest paths come first. */
	for (uint32_t left = mounts->count - 1; left; left--) {
		uint32_t next = 0;

		for (uint32_t i = 1; i < mounts->count; i++)
			if (!mounts->items[i].point &&
			    (!next || strlen(points[i]) < strlen(points[next])))
				next = i;

		const errcode_t err = attach(mounts, next, points[next]);
		if (err)
			return ej_fail_in(err, "cannot put a filesystem at %s",
					  ej_word(points[next]).text);
	}
	return 0;
}

errcode_t ej_mounts_open_engine(struct ej_mounts *mounts, struct ej_vfs *first,
				struct ej_vfs *const *others)
{
	const struct ej_share *share = first->engine->image->share;

	*mounts = (struct ej_mounts){ .vfs = { first }, .count = 1 };
	while (share && mounts->count < share->mark.count) {
		const uint32_t index = mounts->count++;

		mounts->vfs[index] = others[index - 1];

		const errcode_t err = ej_vfs_open_member(mounts->vfs[index], first->engine, index);
		if (err)
			return ej_fail_in(err, "%s", share->members[index].dev->path);
	}
	return share ? ej_mounts_open(mounts, first->engine->points) : 0;
}

void ej_mounts_close(struct ej_mounts *mounts)
{
	for (uint32_t i = 0; i < mounts->count; i++) {
		mounts->vfs[i]->mounts = NULL;
		free(mounts->items[i].point);
	}
	*mounts = (struct ej_mounts){ 0 };
}
