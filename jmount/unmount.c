/* unmount.c - jmount -u. */
#include <limits.h>
#include <mntent.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mount.h>
#include <sys/socket.h>
#include <unistd.h>

#include "base/process.h"
#include "cli/cli.h"
#include "control.h"

struct found_mount {
	char path[PATH_MAX], image[PATH_MAX];
	uid_t owner;
};

/* With a slash at the end, realpath would ask the mount, which may be dead or another user's. */
static errcode_t resolve(const char *directory, char path[PATH_MAX])
{
	char bare[PATH_MAX];

	ej_format(bare, sizeof(bare), "%s", directory);
	for (size_t length = strlen(bare); length > 1 && bare[length - 1] == '/';)
		bare[--length] = '\0';
	return realpath(bare, path) ? 0 : ej_fail_errno("cannot unmount");
}

static errcode_t find_mount(const char *directory, struct found_mount *found)
{
	bool is_ours = false;

	EJ_TRY(resolve(directory, found->path));

	FILE *table = setmntent("/proc/self/mounts", "re");
	if (!table)
		return ej_fail_errno("cannot read /proc/self/mounts");
	/* Of several at one place, the last is on top. */
	for (const struct mntent *entry; (entry = getmntent(table));) {
		if (strcmp(entry->mnt_dir, found->path) != 0)
			continue;

		const char *owner = hasmntopt(entry, "user_id");
		is_ours = owner && !strcmp(entry->mnt_type, "fuse.jmount");
		found->owner = is_ours ? (uid_t)strtoul(owner + strlen("user_id="), NULL, 10) : 0;
		ej_format(found->image, sizeof(found->image), "%s", entry->mnt_fsname);
	}
	endmntent(table);
	return is_ours ? 0 : ej_fail(EINVAL, "jmount has mounted nothing here");
}

static errcode_t detach(const char *path)
{
	char said[EJ_MESSAGE_MAX] = "";
	int status;

	if (!umount2(path, UMOUNT_NOFOLLOW))
		return 0;
	if (errno != EPERM)
		return ej_fail_errno("cannot unmount");
	EJ_TRY(ej_run_command(&(struct ej_command){ .argv = (const char *[]){ "fusermount3", "-u",
									      "--", path, NULL },
						    .capture = said,
						    .capture_size = sizeof(said) },
			      &status));
	said[strcspn(said, "\n")] = '\0';
	return status ? ej_fail(EJ_ET_PROGRAM, "%s", said) : 0;
}

static errcode_t await_outcome(int fd, struct outcome *outcome)
{
	if (fd < 0)
		return ej_fail(ESRCH,
			       "unmounted, but its server was dead or out of reach; run jfsck");
	send(fd, "", 1, MSG_NOSIGNAL);

	const ssize_t got = recv(fd, outcome, sizeof(*outcome), 0);
	if (got < 0 && errno == EINTR)
		return ej_fail(EJ_ET_INTERRUPTED, "unmounted, but the server is still writing");
	outcome->message[sizeof(outcome->message) - 1] = '\0';
	return got == sizeof(*outcome)
		       ? 0
		       : ej_fail(ESRCH, "unmounted, but its server died; run jfsck");
}

int unmount(const char *directory)
{
	struct found_mount found;
	struct outcome outcome = { 0 };
	errcode_t err = find_mount(directory, &found);
	int fd = -1;

	if (!err && !control_connect(found.path, &fd) && !control_trusts(fd, found.owner)) {
		close(fd);
		fd = -1;
	}
	if (!err)
		err = detach(found.path);
	if (err)
		return ej_cli_fail(directory, err);
	err = await_outcome(fd, &outcome);
	if (err)
		return ej_cli_fail(found.image, err);
	if (outcome.status)
		ej_cli_fail(found.image,
			    ej_fail(outcome.status == EJ_EXIT_REMAINS ? EJ_ET_FS_DAMAGED : EIO,
				    "%s", outcome.message));
	else if (*outcome.message)
		ej_cli_message(found.image, "%s", outcome.message);
	return outcome.status;
}
