/* Seeded file activity in the current directory, for making crashed images.
 * usage: churn SEED OPERATIONS SYNC_EVERY ORPHANS [mail]
 * Files held open after unlink stay open in a child, so they are orphans at the crash. */
#ifndef _GNU_SOURCE
#define _GNU_SOURCE
#endif
#include <fcntl.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <sys/xattr.h>
#include <unistd.h>

static uint64_t state;
static unsigned dirs = 6, names = 60;
static char buf[1 << 17];

static unsigned pick(unsigned n)
{
	state = state * 6364136223846793005ULL + 1442695040888963407ULL;
	return (state >> 33) % n;
}

static void name(char *path)
{
	unsigned d = pick(dirs);
	sprintf(path, "d%u/file-%u", d, pick(names));
}

/* Compressible, different in every KiB; some blocks begin with the journal's magic number. */
static void fill(int fd, size_t size, off_t at)
{
	memset(buf, 'a' + (int)pick(26), size);
	for (size_t i = 0; i + 24 < size; i += 1024)
		sprintf(buf + i, "%s%08x", pick(9) ? "data" : "\xc0\x3b\x39\x98", pick(1u << 30));
	if (pwrite(fd, buf, size, at) < 0)
		perror("write");
}

static void sync_one(void)
{
	char a[64];
	name(a);
	int fd = open(a, O_WRONLY | O_CREAT, 0644);
	fill(fd, 1 + pick(3000), lseek(fd, 0, SEEK_END));
	fsync(fd);
	close(fd);
}

static void operate(int mail)
{
	char a[64], b[80];
	int fd, kind = mail ? (int[]){ 0, 0, 3, 6, 7 }[pick(5)] : (int)pick(14);
	name(a);
	name(b);
	switch (kind) {
	case 0:
	case 1:
	case 2:
		fd = open(a, O_WRONLY | O_CREAT | O_TRUNC, 0644);
		fill(fd, mail || pick(4) ? pick(5000) : pick(70000), 0);
		close(fd);
		break;
	case 3:
	case 4:
	case 5:
		if ((fd = open(a, O_WRONLY)) < 0)
			break;
		fill(fd, 1 + pick(mail ? 2000 : 9000),
		     kind == 5 ? pick(200000) : lseek(fd, 0, SEEK_END));
		close(fd);
		break;
	case 6:
		rename(a, b);
		break;
	case 7:
		unlink(a);
		break;
	case 8:
		if (link(a, b))
			chmod(a, 0600 + pick(64));
		break;
	case 9:
		if (truncate(a, pick(30000))) {
		}
		break;
	case 10:
		strncat(b, ".lnk", sizeof b - strlen(b) - 1);
		unlink(b);
		if (symlink(a, b)) {
		}
		break;
	case 11:
		strncat(b, ".dir", sizeof b - strlen(b) - 1);
		if (mkdir(b, 0755))
			rmdir(b);
		break;
	case 12:
		memset(buf, 'x', 700);
		setxattr(a, "user.note", buf, 1 + pick(700), 0);
		break;
	case 13:
		if (chown(a, 1000 + pick(3), 1000 + pick(3))) {
		}
		break;
	}
}

int main(int argc, char **argv)
{
	char a[64];
	int mail = argc > 5, count = (int)strtol(argv[2], NULL, 10),
	    every = (int)strtol(argv[3], NULL, 10), orphans = (int)strtol(argv[4], NULL, 10);
	state = strtoull(argv[1], NULL, 0);
	if (mail)
		dirs = 64, names = 600;
	for (unsigned d = 0; d < dirs; d++)
		sprintf(a, "d%u", d), mkdir(a, 0755);
	for (int i = 0; i < orphans; i++) {
		sprintf(a, "d0/held-%d", i);
		int fd = open(a, O_WRONLY | O_CREAT, 0644);
		for (int piece = 0; piece <= i * 3; piece++)
			fill(fd, 20000, piece * 70000);
		memset(buf, 'x' - i, 3000);
		if (i % 2)
			fsetxattr(fd, "user.note", buf, 700, 0);
		if (i % 3 == 0) /* with ea_inode, this value gets an inode of its own */
			fsetxattr(fd, "user.large", buf, 3000, 0);
		fsync(fd);
		unlink(a);
	}
	for (int i = 1; i <= count; i++) {
		operate(mail);
		if (i % every == 0)
			sync_one();
	}
	if (orphans && fork() == 0)
		pause();
	return 0;
}
