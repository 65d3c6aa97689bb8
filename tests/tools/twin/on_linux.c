/*
 * on_linux.c - the calls as system calls. A handle is a descriptor with O_PATH.
 * usage: linux-twin FOLDER [SETTING=NUMBER]... [follow=TRANSCRIPT]
 */
#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <linux/fs.h>
#include <string.h>
#include <sys/ioctl.h>
#include <sys/statvfs.h>
#include <sys/sysmacros.h>
#include <sys/xattr.h>
#include <unistd.h>

#include "twin.h"

static long sized(ssize_t length, struct reply *reply)
{
	reply->length = length < 0 ? 0 : (size_t)length;
	return length;
}

static long list_directory(int fd, struct reply *reply)
{
	_Alignas(8) char entries[32768];
	ssize_t length;

	while ((length = getdents64(fd, entries, sizeof(entries))) > 0) {
		const struct dirent64 *entry;

		for (ssize_t at = 0; at < length; at += entry->d_reclen) {
			entry = (const struct dirent64 *)(entries + at);
			reply->length += (size_t)sprintf(reply->data + reply->length, "%c%s",
							 entry->d_type, entry->d_name) +
					 1;
		}
	}
	return length;
}

static long change_flags(int fd, const struct call *call)
{
	uint32_t flags;

	if (ioctl(fd, FS_IOC_GETFLAGS, &flags))
		return -1;
	flags = (flags & ~call->mode) | call->flags;
	return ioctl(fd, FS_IOC_SETFLAGS, &flags);
}

static long seek(int fd, const struct call *call, struct reply *reply)
{
	const off_t found = lseek(fd, (off_t)call->offset, (int)call->mode);
	/* That is what Linux says of the hole behind inline data. It may even have passed data. */
	const bool is_lost = found < 0 && errno == ENOENT;

	reply->offset = (uint64_t)found;
	if (is_lost && call->mode == SEEK_HOLE)
		return (long)(reply->offset = (call->offset | 4095) + 1);
	if (is_lost)
		errno = ENXIO;
	return found;
}

static long on_open_file(int fd, const struct call *call, struct reply *reply)
{
	const off_t offset = (off_t)call->offset;

	switch (call->kind) {
	case GETATTR:
		return ioctl(fd, FS_IOC_GETFLAGS, &reply->flags);
	case TRUNCATE:
		return ftruncate(fd, offset);
	case CHATTR:
		return change_flags(fd, call);
	case READDIR:
		return list_directory(fd, reply);
	case READ:
		return sized(pread(fd, reply->data, call->length, offset), reply);
	case SEEK:
		return seek(fd, call, reply);
	case WRITE:
		return sized(pwrite(fd, call->data, call->length, offset), reply);
	case FALLOCATE:
		return fallocate(fd, (int)call->mode, offset, (off_t)call->length);
	default:
		return fsync(fd);
	}
}

static long open_and_perform(const char *path, const struct call *call, struct reply *reply)
{
	int flags = call->kind == READDIR ? O_DIRECTORY : O_RDONLY;
	struct stat status;

	if (stat(path, &status))
		return -1;
	if (call->kind == TRUNCATE || call->kind == WRITE || call->kind == FALLOCATE)
		flags = O_WRONLY;
	/* An append-only file opens in no other way. */
	if (call->kind == FALLOCATE ||
	    (call->kind == WRITE && call->offset == (uint64_t)status.st_size))
		flags |= O_APPEND;

	const int fd = open(path, flags);
	if (fd < 0)
		return -1;

	const long result = on_open_file(fd, call, reply);
	const int err = errno;
	close(fd);
	errno = err;
	return result;
}

static long create(int directory, const struct call *call)
{
	umask(call->flags);
	if (S_ISDIR(call->mode))
		return mkdirat(directory, call->name, call->mode & 07777);
	if (S_ISLNK(call->mode))
		return symlinkat(call->data, directory, call->name);
	return mknodat(directory, call->name, call->mode, makedev(call->user, call->group));
}

static long system_call(const struct call *call, struct reply *reply)
{
	const int fd = (int)call->file;
	char path[32];

	snprintf(path, sizeof(path), "/proc/self/fd/%d", fd);
	switch (call->kind) {
	case LOOKUP:
		return reply->file = openat(fd, call->name, O_PATH | O_NOFOLLOW);
	case FORGET:
		return close(fd);
	case GETATTR:
		if (fstat(fd, &reply->status))
			return -1;
		return S_ISREG(reply->status.st_mode) || S_ISDIR(reply->status.st_mode)
			       ? open_and_perform(path, call, reply)
			       : 0;
	case CHMOD:
		return chmod(path, call->mode);
	case CHOWN:
		return fchownat(fd, "", call->user, call->group, AT_EMPTY_PATH);
	case UTIMES:
		return utimensat(AT_FDCWD, path, call->times, 0);
	case READLINK:
		return sized(readlinkat(fd, "", reply->data, MOST_BYTES), reply);
	case CREATE:
		return create(fd, call);
	case LINK:
		return linkat(fd, "", (int)call->other, call->name, AT_EMPTY_PATH);
	case UNLINK:
	case RMDIR:
		return unlinkat(fd, call->name, call->kind == RMDIR ? AT_REMOVEDIR : 0);
	case RENAME:
		return renameat2(fd, call->name, (int)call->other, call->new_name, call->flags);
	case GETXATTR:
		return sized(getxattr(path, call->name, reply->data, XATTR_SIZE_MAX), reply);
	case LISTXATTR:
		return sized(listxattr(path, reply->data, XATTR_LIST_MAX), reply);
	case SETXATTR:
		return call->data ? setxattr(path, call->name, call->data, call->length,
					     (int)call->flags)
				  : removexattr(path, call->name);
	case STATFS: {
		struct statvfs usage = { 0 };
		const int result = statvfs(path, &usage);

		reply->offset = usage.f_bsize;
		return result;
	}
	default:
		return open_and_perform(path, call, reply);
	}
}

int perform(const struct call *call, struct reply *reply)
{
	return system_call(call, reply) < 0 ? errno : 0;
}

int main(int argc, char **argv)
{
	struct twin twin = { .root = argc > 1 ? open(argv[1], O_PATH | O_DIRECTORY) : -1 };

	if (twin.root < 0)
		die("usage: linux-twin FOLDER [SETTING=NUMBER]... [follow=TRANSCRIPT]");
	read_settings(&twin, argv + 2);
	run_sequence(&twin);
	survey(&twin);
	end_transcript(&twin);
	return 0;
}
