/* sequence.c - the moves. Names are picked blindly, so many fail, and their errors are compared. */
#include <errno.h>
#include <fcntl.h>
#include <linux/fs.h>
#include <string.h>
#include <unistd.h>

#include "choices.h"

static void look_up(struct game *game)
{
	const int64_t directory = pick_directory(game);
	const struct name name = pick_name(game);

	hold(game, directory, name.text);
}

static void look_at(struct game *game)
{
	describe_file(game->twin, pick_held(game, 0).file, "held");
}

static void create(struct game *game)
{
	static const uint32_t types[] = { S_IFREG, S_IFREG, S_IFREG, S_IFREG, S_IFREG,
					  S_IFREG, S_IFDIR, S_IFDIR, S_IFDIR, S_IFDIR,
					  S_IFLNK, S_IFLNK, S_IFCHR, S_IFBLK, S_IFIFO };
	const struct name name = pick_name(game);
	struct call call = { CREATE, pick_directory(game), .name = name.text };
	char target[4200] = { 0 };

	call.mode = types[pick(game, sizeof(types) / sizeof(*types))];
	if (S_ISLNK(call.mode)) {
		call.length = one_in(game, 8) ? game->settings->block - pick(game, 2)
					      : 1 + pick(game, 120);
		/* A call with a longer one would not get as far as the filesystem. */
		call.length -= call.length == 4096;
		call.data = memset(target, 'a' + (int)pick(game, 26), call.length);
		call.mode |= 0777;
	} else {
		call.mode |= (uint32_t)pick(game, S_ISDIR(call.mode) ? 02000 : 010000);
		call.flags = (uint32_t)pick(game, 0100);
		call.user = (uint32_t)pick(game, one_in(game, 2) ? 256 : 4096);
		call.group = (uint32_t)pick(game, one_in(game, 2) ? 256 : 1 << 20);
	}
	if (!play(game->twin, call) && one_in(game, 2))
		hold(game, call.file, name.text);
}

static void make_link(struct game *game)
{
	const struct name name = pick_name(game);
	struct call call = { LINK, pick_held(game, 0).file, .name = name.text };

	call.other = pick_directory(game);
	play(game->twin, call);
}

static void remove_name(struct game *game)
{
	const struct name name = pick_name(game);
	struct call call = { one_in(game, 3) ? RMDIR : UNLINK, .name = name.text };

	call.file = pick_directory(game);
	play(game->twin, call);
}

static void rename_file(struct game *game)
{
	const struct name name = pick_name(game);
	const struct name new_name = pick_name(game);
	struct call call = { RENAME, pick_held(game, S_IFDIR).file, .name = name.text,
			     .new_name = new_name.text };

	call.other = one_in(game, 3) ? call.file : pick_held(game, S_IFDIR).file;
	call.flags = (uint32_t)pick(game, RENAME_EXCHANGE + 1);
	/* Which of two wrong names Linux complains of is a matter of its name cache. */
	if (strchr(new_name.text, '\xFF')) {
		if (play(game->twin, (struct call){ LOOKUP, call.file, .name = name.text }))
			return;
		must((struct call){ FORGET, .file = answer.file });
	}
	play(game->twin, call);
}

static int seek(int64_t file, uint64_t offset, uint32_t whence)
{
	return perform(&(struct call){ SEEK, file, .offset = offset, .mode = whence }, &answer);
}

void write_at(struct game *game, int64_t file, uint64_t offset, uint64_t length)
{
	if (game->settings->only_holes && !seek(file, offset, SEEK_HOLE))
		offset = answer.offset;
	if (game->settings->only_holes && !seek(file, offset, SEEK_DATA) &&
	    answer.offset - offset < length)
		length = answer.offset - offset;
	play(game->twin, (struct call){ WRITE, file, .offset = offset, .length = length,
					.data = pick_bytes(game, length) });
}

static void write_some(struct game *game)
{
	const int64_t file = pick_regular(game);
	const uint64_t offset = pick_offset(game, file);

	write_at(game, file, offset, pick_length(game));
}

/* In optimistic mode, the second write moves to new blocks. */
static void write_twice(struct game *game)
{
	const int64_t file = pick_regular(game);
	const uint64_t longest = game->settings->longest;

	write_at(game, file, 0, longest);
	if (one_in(game, 2))
		play(game->twin,
		     (struct call){ FSYNC, game->held[0].file, .flags = one_in(game, 2) });
	write_at(game, file, pick(game, longest / 8), longest - longest / 4);
}

void allocate_at(struct game *game, int64_t file, uint32_t mode, uint64_t offset, uint64_t length)
{
	/* Linux ignores a hole past the end, times and all, and one past an indirect map's reach.
	 */
	if (mode & FALLOC_FL_PUNCH_HOLE && (offset >= size_of(file) || offset > UINT64_C(1) << 33))
		return;
	play(game->twin,
	     (struct call){ FALLOCATE, file, .offset = offset, .length = length, .mode = mode });
}

static void allocate(struct game *game)
{
	static const uint32_t actions[] = { 0, FALLOC_FL_ZERO_RANGE, FALLOC_FL_PUNCH_HOLE };
	const int64_t file = pick_regular(game);
	const uint64_t offset = pick_offset(game, file);
	uint32_t mode = actions[pick(game, 3)];

	if (mode == FALLOC_FL_PUNCH_HOLE || one_in(game, 2))
		mode |= FALLOC_FL_KEEP_SIZE;
	allocate_at(game, file, mode, offset, pick_length(game));
}

static void truncate_file(struct game *game)
{
	const int64_t file = pick_regular(game);

	play(game->twin, (struct call){ TRUNCATE, file, .offset = pick_offset(game, file) });
}

static void read_some(struct game *game)
{
	struct call call = { READ, .file = pick_regular(game) };

	call.offset = pick_offset(game, call.file);
	call.length = pick_length(game);
	if (!game->settings->bare)
		play(game->twin, call);
}

static void need_zeroes(int64_t file, uint64_t offset, uint64_t end)
{
	must((struct call){ READ, file, .offset = offset,
			    .length = end - offset < 100000 ? end - offset : 100000 });
	for (size_t i = 0; i < answer.length; i++)
		if (answer.data[i])
			die("a hole has data at %ju", (uintmax_t)(offset + i));
}

static void seek_around(struct game *game)
{
	const struct held held = pick_held(game, S_IFREG);
	const uint64_t offset = pick_offset(game, held.file), size = size_of(held.file);

	if (held.type != S_IFREG)
		return;

	const int err = seek(held.file, offset, SEEK_HOLE);
	const uint64_t hole = answer.offset;
	say(game->twin, "seek from %ju: %d", (uintmax_t)offset, err);
	if (err || game->twin->leader)
		return;

	const uint64_t data = seek(held.file, offset, SEEK_DATA) == ENXIO ? size : answer.offset;
	if (hole < offset || hole > size || data < offset || data > size ||
	    (hole == offset) == (data == offset))
		die("a seek from %ju has gone astray", (uintmax_t)offset);
	need_zeroes(held.file, offset, data);
	need_zeroes(held.file, hole, hole + 1);
}

static void change_mode(struct game *game)
{
	const struct held held = pick_held(game, 0);

	if (held.type != S_IFLNK)
		play(game->twin,
		     (struct call){ CHMOD, held.file, .mode = (uint32_t)pick(game, 010000) });
}

static uint32_t pick_id(struct game *game)
{
	return (uint32_t)(one_in(game, 4) ? 70000 * pick(game, 30) : pick(game, 4));
}

static void change_owner(struct game *game)
{
	struct call call = { CHOWN, .file = pick_held(game, 0).file };

	call.user = one_in(game, 4) ? UINT32_MAX : pick_id(game);
	call.group = call.user != UINT32_MAX && one_in(game, 4) ? UINT32_MAX : pick_id(game);
	play(game->twin, call);
}

static void change_times(struct game *game)
{
	static const int64_t eras[] = { -2100000000, -1000, 900000000, 2200000000, 9000000000 };
	struct call call = { UTIMES, .file = pick_held(game, 0).file };
	const uint64_t omitted = pick(game, 6);

	for (size_t i = 0; i < 2; i++) {
		call.times[i].tv_sec = eras[pick(game, 5)];
		call.times[i].tv_nsec = one_in(game, 4) ? UTIME_NOW : (long)pick(game, 1000000000);
		if (i == omitted)
			call.times[i].tv_nsec = UTIME_OMIT;
	}
	play(game->twin, call);
}

static void change_flags(struct game *game)
{
	static const uint32_t flags[] = { FS_IMMUTABLE_FL,   FS_APPEND_FL, FS_NODUMP_FL,
					  FS_NOATIME_FL,     FS_SYNC_FL,   FS_DIRSYNC_FL,
					  FS_TOPDIR_FL,	     FS_NOTAIL_FL, FS_PROJINHERIT_FL,
					  FS_JOURNAL_DATA_FL };
	struct call call = { CHATTR,
			     .file = pick_held(game, one_in(game, 2) ? S_IFDIR : S_IFREG).file };
	const uint32_t flag = flags[pick(game, sizeof(flags) / sizeof(*flags))];

	call.mode = flag | (one_in(game, 4) ? 0 : FS_IMMUTABLE_FL | FS_APPEND_FL);
	/* A locked root would end all the fun. */
	call.flags = one_in(game, 2) && call.file != game->held[0].file ? flag : 0;
	play(game->twin, call);
}

static void fold_directory(struct game *game)
{
	const struct name name = pick_name(game);
	const int64_t parent = pick_directory(game);

	if (!game->settings->fold)
		return;
	play(game->twin,
	     (struct call){ CREATE, parent, .name = name.text, .mode = S_IFDIR | 0755 });

	const struct held held = hold(game, parent, name.text);
	if (held.type == S_IFDIR)
		play(game->twin, (struct call){ CHATTR, held.file, .mode = FS_CASEFOLD_FL,
						.flags = one_in(game, 8) ? 0 : FS_CASEFOLD_FL });
}

/* Together they fit any block, since what fits beyond that depends on where each was put. */
static const char *const attribute_names[] = {
	"user.a", "user.a longer name", "user.b", "trusted.a", "security.a", "other.a",
};

static void set_attribute(struct game *game)
{
	const struct held held = pick_held(game, 0);
	struct call call = { SETXATTR, .file = held.file };
	/* e2fsck misreads a short symlink that has a value in an inode, from Linux too. */
	const bool is_large = held.type != S_IFLNK && one_in(game, 8);

	call.name = attribute_names[pick(game, 6)];
	call.length = is_large ? 4097 + pick(game, one_in(game, 8) ? 61439 : 3) : pick(game, 90);
	if (!one_in(game, 4)) {
		call.data = pick_bytes(game, call.length);
		call.flags = (uint32_t)(one_in(game, 2) ? 0 : pick(game, 3));
	}
	play(game->twin, call);
}

static void get_attribute(struct game *game)
{
	const int64_t file = pick_held(game, 0).file;

	play(game->twin, (struct call){ GETXATTR, file, .name = attribute_names[pick(game, 6)] });
}

static void set_capability(struct game *game)
{
	static const uint32_t capability[5] = { 0x02000000, 0x400 };

	play(game->twin,
	     (struct call){ SETXATTR, pick_held(game, S_IFREG).file, .name = "security.capability",
			    .data = capability, .length = sizeof(capability) });
}

static void set_access_list(struct game *game)
{
	enum { NAMED_USER = 2, NAMED_GROUP = 8, MASK = 16, OTHERS = 32 };
	const struct held held = pick_held(game, one_in(game, 2) ? S_IFDIR : 0);
	const bool is_minimal = one_in(game, 4);
	uint32_t list[13] = { 2 }, *end = list + 1;

	for (uint32_t tag = 1; tag <= OTHERS; tag *= 2) {
		const bool is_named = tag & (NAMED_USER | NAMED_GROUP);

		if ((is_minimal && (is_named || tag == MASK)) || (is_named && one_in(game, 3)))
			continue;
		*end++ = tag | (uint32_t)pick(game, 8) << 16;
		*end++ = is_named ? pick_id(game) : UINT32_MAX;
	}

	struct call call = { SETXATTR, held.file, .length = (size_t)(end - list) * 4 };
	call.name = one_in(game, 2) ? "system.posix_acl_access" : "system.posix_acl_default";
	call.data = one_in(game, 5) ? NULL : list;
	play(game->twin, call);
}

static void sync_files(struct game *game)
{
	play(game->twin, (struct call){ FSYNC, game->held[0].file, .flags = !one_in(game, 3) });
	must((struct call){ STATFS, .file = game->held[0].file });
	say(game->twin, "blocks of %ju", (uintmax_t)answer.offset);
}

static void leave_orphans(struct game *game)
{
	const int64_t root = game->held[0].file;

	for (int i = 0; i < 4; i++) {
		const uint32_t type = i ? S_IFREG : S_IFDIR;

		if (play(game->twin, (struct call){ CREATE, root, .name = "last", .mode = type }))
			continue;

		const struct held held = hold(game, root, "last");
		play(game->twin, (struct call){ i ? UNLINK : RMDIR, root, .name = "last" });
		write_at(game, held.file, 0, pick_length(game));
	}
}

static const struct {
	void (*make)(struct game *game);
	uint32_t weight;
} moves[] = {
	{ look_up, 90 },	{ look_at, 30 },	{ create, 150 },
	{ make_link, 30 },	{ remove_name, 110 },	{ rename_file, 120 },
	{ write_some, 130 },	{ write_twice, 6 },	{ allocate, 80 },
	{ truncate_file, 35 },	{ read_some, 30 },	{ seek_around, 20 },
	{ change_mode, 25 },	{ change_owner, 25 },	{ change_times, 35 },
	{ change_flags, 25 },	{ fold_directory, 20 }, { set_attribute, 70 },
	{ get_attribute, 10 },	{ set_capability, 6 },	{ set_access_list, 25 },
	{ sync_files, 15 },	{ list_in_pieces, 8 },	{ shred_file, 2 },
	{ crowd_directory, 1 },
};

void run_sequence(struct twin *twin)
{
	struct game game = { twin, &twin->settings, mix(twin->settings.seed),
			     .held = { { twin->root, S_IFDIR } } };
	uint64_t total = 0;

	if (!twin->settings.calls)
		return;
	for (size_t i = 0; i < sizeof(moves) / sizeof(*moves); i++)
		total += moves[i].weight;
	for (uint64_t left = twin->settings.calls; left; left--) {
		size_t move = 0;

		for (uint64_t lot = pick(&game, total); lot >= moves[move].weight; move++)
			lot -= moves[move].weight;
		moves[move].make(&game);
		if (left == twin->settings.calls / 2) {
			shred_file(&game);
			crowd_directory(&game);
		}
	}
	leave_orphans(&game);
}
