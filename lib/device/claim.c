#include "device/claim.h"

#include <fcntl.h>
#include <glob.h>
#include <limits.h>
#include <mntent.h>
#include <pthread.h>
#include <sys/file.h>
#include <sys/stat.h>
#include <unistd.h>

#include "device/mount_notice.h"
#include "format/ext.h"

/* QEMU read-locks byte 100 + n while it holds permission n, and 200 + n to deny it to others. */
enum { QEMU_HOLDS = 100, QEMU_WRITES = 101, QEMU_DENIES_WRITES = 201 };

static bool locked_by_other(int fd, off_t start, off_t length, struct flock *holder)
{
	*holder = (struct flock){ .l_type = F_WRLCK, .l_start = start, .l_len = length };
	return !fcntl(fd, F_OFD_GETLK, holder) && holder->l_type != F_UNLCK;
}

static errcode_t refuse_locked(int fd)
{
	struct flock holder;

	if (locked_by_other(fd, QEMU_HOLDS, QEMU_HOLDS, &holder) && holder.l_start >= QEMU_HOLDS)
		return ej_fail(EJ_ET_IN_USE,
			       "in use: locked by QEMU; shut the virtual machine down first");
	return ej_fail(EJ_ET_IN_USE,
		       "in use: locked by another ejournal tool or program; wait for it to end");
}

/* Where the file's filesystem has no locks, the calls fail in other ways, and we go on. */
static errcode_t lock(const struct ej_dev *dev)
{
	struct flock wanted = { .l_type = F_WRLCK };
	struct flock holder;

	if (!dev->writable)
		wanted = (struct flock){ .l_type = F_RDLCK,
					 .l_start = QEMU_DENIES_WRITES,
					 .l_len = 1 };
	if (fcntl(dev->fd, F_OFD_SETLK, &wanted) && (errno == EAGAIN || errno == EACCES))
		return refuse_locked(dev->fd);
	if (!dev->writable && locked_by_other(dev->fd, QEMU_WRITES, 1, &holder))
		return refuse_locked(dev->fd);
	return 0;
}

/*
 * flock(1) and User-Mode Linux use the other kind of lock. It is only tested: over NFS the two
 * kinds are one, and holding both would collide. udev holds it on block devices as it probes.
 */
static errcode_t check_flock(const struct ej_dev *dev)
{
	if (dev->is_block_device)
		return 0;
	if (flock(dev->fd, (dev->writable ? LOCK_EX : LOCK_SH) | LOCK_NB))
		return errno == EWOULDBLOCK ? refuse_locked(dev->fd) : 0;
	flock(dev->fd, LOCK_UN);
	return 0;
}

static bool backs_loop(const char *attribute, const struct ej_dev *dev)
{
	char path[PATH_MAX];
	struct stat backing;
	const int fd = open(attribute, O_RDONLY | O_CLOEXEC);

	if (fd < 0)
		return false;

	const ssize_t length = read(fd, path, sizeof(path));
	close(fd);
	if (length <= 0)
		return false;
	path[length - 1] = '\0'; /* the newline */
	return !stat(path, &backing) && ej_dev_is_file(dev, &backing);
}

static errcode_t check_loop_devices(const struct ej_dev *dev)
{
	glob_t found;
	errcode_t err = 0;

	if (glob("/sys/block/loop*/loop/backing_file", 0, NULL, &found))
		return 0;
	for (size_t i = 0; !err && i < found.gl_pathc; i++) {
		const char *name = found.gl_pathv[i] + strlen("/sys/block/");

		if (backs_loop(found.gl_pathv[i], dev))
			err = ej_fail(EJ_ET_IN_USE,
				      "in use: attached to the loop device /dev/%.*s; unmount it "
				      "and detach it with losetup -d",
				      (int)strcspn(name, "/"), name);
	}
	globfree(&found);
	return err;
}

static errcode_t refuse_held(void)
{
	return ej_fail(EJ_ET_IN_USE, "in use: the kernel or another program holds this device; "
				     "unmount or detach it first, or wait for the program to end");
}

/* Its locks say more: a read-only one lets readers in, and a dead one all. */
static bool is_jmount(const char *where)
{
	FILE *table = setmntent("/proc/self/mounts", "re");
	char text[4 * PATH_MAX];
	struct mntent entry;
	bool found = false;

	if (!table)
		return false;
	while (!found && getmntent_r(table, &entry, text, sizeof(text)))
		found = !strcmp(entry.mnt_dir, where) && !strcmp(entry.mnt_type, "fuse.jmount");
	endmntent(table);
	return found;
}

static errcode_t check_mounts(const struct ej_dev *dev)
{
	/* libext2fs reads the mount table with getmntent(), whose buffer all threads share. */
	static pthread_mutex_t table_lock = PTHREAD_MUTEX_INITIALIZER;
	char where[PATH_MAX] = "";
	int flags = 0;

	pthread_mutex_lock(&table_lock);
	const errcode_t err = ext2fs_check_mount_point(dev->path, &flags, where, sizeof(where) - 1);
	pthread_mutex_unlock(&table_lock);
	if (err)
		return 0; /* no mount table to ask */
	if (flags & EXT2_MF_MOUNTED && !is_jmount(where))
		return ej_fail(EJ_ET_IN_USE, "in use: mounted on %s; unmount it first", where);
	if (flags & EXT2_MF_BUSY)
		return refuse_held();
	return 0;
}

errcode_t ej_claim_device(const struct ej_dev *dev, int *fd)
{
	struct stat status;

	*fd = open(dev->path, O_RDONLY | O_EXCL | O_NONBLOCK | O_CLOEXEC);
	if (*fd < 0)
		return errno == EBUSY ? refuse_held() : ej_fail_errno("cannot open for writing");
	if (fstat(*fd, &status) || !ej_dev_is_file(dev, &status))
		return ej_fail(EJ_ET_IN_USE, "in use: its name has just passed to another device");
	return 0;
}

static errcode_t try_claim(const struct ej_dev *dev)
{
	EJ_TRY(check_mounts(dev));
	EJ_TRY(check_loop_devices(dev));
	EJ_TRY(check_flock(dev));
	return lock(dev);
}

errcode_t ej_claim(const struct ej_dev *dev)
{
	const errcode_t err = try_claim(dev);

	if (err != EJ_ET_IN_USE)
		return err;
	ej_error_forget();
	EJ_TRY(ej_mount_notice_await(dev->path));
	return try_claim(dev);
}

void ej_claim_unlock(const struct ej_dev *dev)
{
	fcntl(dev->fd, F_OFD_SETLK, &(struct flock){ .l_type = F_UNLCK });
}
