/*
 * storm - file activity of every kind, by several processes, to crash Linux in the middle of.
 * usage: storm SEED
 *
 * It returns at once, and leaves its workers running in the current directory. Each seed leaves out
 * some kinds of operation, since some hide others.
 */
#ifndef _GNU_SOURCE
#define _GNU_SOURCE
#endif
#include <fcntl.h>
#include <linux/fs.h>
#include <stdbool.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/ioctl.h>
#include <sys/stat.h>
#include <sys/sysmacros.h>
#include <sys/xattr.h>
#include <unistd.h>

enum { PATH_BYTES = 400, HELD = 6, BLOCK = 4096 };

static uint64_t state;
static _Alignas(BLOCK) char data[1 << 18];

static uint32_t pick(uint32_t choices)
{
	state = state * 6364136223846793005ULL + 1442695040888963407ULL;
	return (uint32_t)(state >> 33) % choices;
}

/* Names are picked blindly, so many calls fail, and that is part of the load. */
static void attempt(long result)
{
	(void)result;
}

static void name_directory(char *path)
{
	const int length = sprintf(path, "d%u", pick(4));

	if (pick(2))
		attempt(sprintf(path + length, "/sub%u", pick(3)));
}

static void name_file(char *path)
{
	const uint32_t number = pick(14);

	name_directory(path);
	attempt(sprintf(path + strlen(path), "/f%0*u", number % 5 ? 1 : 200, number));
}

static int open_file(const char *path, int flags)
{
	return open(path, O_RDWR | O_NONBLOCK | O_NOFOLLOW | flags, 0644);
}

/* Some blocks begin with the journal's magic number. */
static void fill(int fd, size_t size, off_t at)
{
	memset(data, 'a' + (int)pick(26), size);
	for (size_t i = 0; i + 24 < size; i += 1024)
		attempt(sprintf(data + i, "%s%08x", pick(9) ? "data" : "\xc0\x3b\x39\x98",
				pick(1U << 30)));
	attempt(pwrite(fd, data, size, at));
}

/* Keeps a file open for a while, as an orphan if it has no name. */
static void hold(int fd)
{
	static int held[HELD];
	int *slot = &held[pick(HELD)];

	if (*slot > 0)
		close(*slot);
	*slot = fd;
}

static void append(int fd)
{
	fill(fd, 1 + pick(pick(3) ? 90 : 9000), lseek(fd, 0, SEEK_END));
}

static void rewrite(int fd)
{
	attempt(ftruncate(fd, 0));
	fill(fd, pick(pick(8) ? 5000 : sizeof(data)), 0);
}

static void scatter(int fd)
{
	for (uint32_t left = 1 + pick(pick(8) ? 3 : 120); left; left--)
		fill(fd, 1 + pick(3000), pick(900000));
}

static void write_directly(int fd)
{
	attempt(fcntl(fd, F_SETFL, O_DIRECT));
	fill(fd, (size_t)BLOCK * (1 + pick(8)), (off_t)BLOCK * pick(100));
}

static void cut(int fd)
{
	attempt(ftruncate(fd, pick(pick(2) ? 200 : 400000)));
}

static void preallocate(int fd)
{
	attempt(fallocate(fd, pick(2) ? FALLOC_FL_KEEP_SIZE : 0, pick(200000), 1 + pick(90000)));
}

static void punch(int fd)
{
	attempt(fallocate(
		fd, FALLOC_FL_KEEP_SIZE | (pick(2) ? FALLOC_FL_PUNCH_HOLE : FALLOC_FL_ZERO_RANGE),
		pick(100000), 1 + pick(60000)));
}

static void shift(int fd)
{
	attempt(fallocate(fd, pick(2) ? FALLOC_FL_COLLAPSE_RANGE : FALLOC_FL_INSERT_RANGE,
			  (off_t)BLOCK * 4 * pick(4), (off_t)BLOCK * 4));
}

/* Few values, so that files share attribute blocks and EA inodes. */
static void set_attribute(int fd)
{
	static const size_t sizes[] = { 1, 30, 600, 5000 };
	const char *name = pick(2) ? "user.a" : "user.b";

	memset(data, 'x', 5000);
	attempt(pick(4) ? fsetxattr(fd, name, data, sizes[pick(4)], 0) : fremovexattr(fd, name));
}

static void set_owner(int fd)
{
	attempt(fchown(fd, 1000 * pick(3), 70000 * pick(3)));
	attempt(fchmod(fd, 0600 + pick(64)));
}

static void set_project(int fd)
{
	struct fsxattr settings;

	if (ioctl(fd, FS_IOC_FSGETXATTR, &settings))
		return;
	settings.fsx_projid = pick(3);
	attempt(ioctl(fd, FS_IOC_FSSETXATTR, &settings));
}

static void remove_file(const char *path)
{
	attempt(unlink(path));
}

static void remove_open_file(const char *path)
{
	const int fd = open_file(path, 0);

	attempt(unlink(path));
	if (pick(2))
		append(fd);
	hold(fd);
}

static void make_unnamed(const char *path)
{
	const int fd = open_file(".", O_TMPFILE);

	append(fd);
	if (pick(2))
		attempt(linkat(fd, "", AT_FDCWD, path, AT_EMPTY_PATH));
	hold(fd);
}

static void move(const char *path)
{
	char other[PATH_BYTES];

	name_file(other);
	attempt(rename(path, other));
}

static void exchange(const char *path)
{
	char other[PATH_BYTES];

	name_file(other);
	attempt(renameat2(AT_FDCWD, path, AT_FDCWD, other, RENAME_EXCHANGE));
}

static void make_link(const char *path)
{
	char other[PATH_BYTES];

	name_file(other);
	attempt(link(other, path));
}

static void make_symlink(const char *path)
{
	char target[PATH_BYTES];

	name_file(target);
	attempt(symlink(target, path));
}

static void make_special(const char *path)
{
	attempt(mknod(path, (pick(2) ? S_IFIFO : S_IFBLK) | 0600, makedev(4000, pick(400))));
}

static void make_or_remove_directory(const char *path)
{
	if (!mkdir(path, 0755))
		return;
	hold(open(path, O_RDONLY | O_DIRECTORY));
	attempt(rmdir(path));
}

static void move_directory(const char *path)
{
	char other[PATH_BYTES];

	name_directory(other);
	attempt(rename(other, path));
	attempt(mkdir(other, 0755));
}

/* Enough long names to give a directory an index, and to split its blocks. */
static void crowd(const char *path)
{
	char other[PATH_BYTES];

	for (uint32_t left = pick(30); left; left--) {
		name_directory(other);
		attempt(sprintf(other + strlen(other), "/n%090u", pick(150)));
		if (link(path, other))
			attempt(unlink(other));
	}
}

static const struct operation {
	void (*on_file)(int fd);
	void (*on_path)(const char *path);
	bool needs_full_commit;
} operations[] = {
	{ .on_file = append },
	{ .on_file = rewrite },
	{ .on_file = scatter },
	{ .on_file = write_directly },
	{ .on_file = cut },
	{ .on_file = preallocate },
	{ .on_file = punch },
	{ .on_file = set_owner },
	{ .on_file = set_project },
	{ .on_path = remove_file },
	{ .on_path = remove_open_file },
	{ .on_path = make_unnamed },
	{ .on_path = move },
	{ .on_path = make_link },
	{ .on_path = make_or_remove_directory },
	{ .on_path = crowd },
	{ .on_file = shift, .needs_full_commit = true },
	{ .on_file = set_attribute, .needs_full_commit = true },
	{ .on_path = exchange, .needs_full_commit = true },
	{ .on_path = make_symlink, .needs_full_commit = true },
	{ .on_path = make_special, .needs_full_commit = true },
	{ .on_path = move_directory, .needs_full_commit = true },
};

enum { KINDS = sizeof(operations) / sizeof(*operations) };

_Noreturn static void work(uint32_t kinds, uint32_t sync_every)
{
	for (;;) {
		const uint32_t kind = pick(KINDS);
		char path[PATH_BYTES];

		if (!(kinds >> kind & 1))
			continue;
		name_file(path);
		if (operations[kind].on_path)
			operations[kind].on_path(path);

		const int fd = operations[kind].on_file ? open_file(path, O_CREAT)
							: open(path, O_RDONLY | O_NONBLOCK);
		if (fd < 0)
			continue;
		if (operations[kind].on_file)
			operations[kind].on_file(fd);
		if (!pick(sync_every))
			attempt(fsync(fd));
		close(fd);
	}
}

int main(int argc, char **argv)
{
	char path[PATH_BYTES];
	uint32_t kinds = 1;

	if (argc != 2) {
		fputs("usage: storm SEED\n", stderr);
		return 2;
	}
	state = strtoull(argv[1], NULL, 0) * 0x9E3779B97F4A7C15ULL;

	const bool fast_only = pick(2);
	for (uint32_t kind = 0, share = 3 + pick(6); kind < KINDS; kind++)
		if (pick(10) < share && !(fast_only && operations[kind].needs_full_commit))
			kinds |= 1U << kind;
	for (int i = 0; i < 100; i++) {
		name_directory(path);
		attempt(mkdir(path, 0755));
	}

	const uint32_t sync_every = 2U << pick(5);
	for (uint32_t workers = 1 + pick(3); workers; workers--) {
		state += workers;
		if (fork() == 0)
			work(kinds, sync_every);
	}
	return 0;
}
