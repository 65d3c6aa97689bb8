/* new_image.c - a new image: made under a temporary name, so that a failure replaces nothing. */
#include <inttypes.h>
#include <limits.h>
#include <sys/stat.h>
#include <unistd.h>
#include <uuid/uuid.h>

#include "base/clock.h"
#include "base/process.h"
#include "base/size.h"
#include "create/create_steps.h"
#include "device/copy.h"

enum { MAX_ARGUMENTS = 20 };

/* The same request at the same time gives the same filesystem. */
static struct ej_uuid_text derive_uuid(const struct ej_format_request *format)
{
	static const uuid_t base;
	char name[64];
	uuid_t uuid;

	ej_format(name, sizeof(name), "%s %" PRIu64 " %" PRIu64, format->type, format->bytes,
		  ej_now().seconds);
	uuid_generate_sha1(uuid, base, name, strlen(name));
	return ej_uuid_text(uuid);
}

static errcode_t run_mke2fs(const struct ej_dev *dev, const struct ej_format_request *format)
{
	const struct ej_uuid_text uuid = derive_uuid(format);
	char file[32], seed[64], time[48], output[512];
	const char *argv[MAX_ARGUMENTS] = {
		"mke2fs", "-q", "-F", "-t", format->type, "-O", "^has_journal,^orphan_file"
	};
	size_t count = 7;
	int status;

	ej_format(file, sizeof(file), "/dev/fd/%d", dev->fd);
	ej_format(seed, sizeof(seed), "hash_seed=%s", uuid.text);
	ej_format(time, sizeof(time), "E2FSPROGS_FAKE_TIME=%" PRIu64, ej_now().seconds);
	if (format->folder) {
		argv[count++] = "-d";
		argv[count++] = format->folder;
	}
	if (ej_clock_is_fixed()) {
		argv[count++] = "-U";
		argv[count++] = uuid.text;
		argv[count++] = "-E";
		argv[count++] = seed;
	}
	argv[count] = file;
	EJ_TRY(ej_run_command(
		&(struct ej_command){
			.argv = argv,
			.environment =
				(const char *const[]){ ej_clock_is_fixed() ? time : NULL, NULL },
			.keep_fds = &dev->fd,
			.keep_count = 1,
			.capture = output,
			.capture_size = sizeof(output) },
		&status));
	for (char *at = output; (at = strpbrk(at, "\n\t"));)
		*at = at[1] ? ' ' : '\0';
	if (status && format->folder && strstr(output, "Could not allocate"))
		return ej_fail(ENOSPC, "%s does not fit %s; choose a larger size", format->folder,
			       ej_size_text(format->bytes).text);
	return status ? ej_fail(EJ_ET_PROGRAM, "mke2fs failed: %s", output) : 0;
}

static errcode_t format_file(struct ej_dev *dev, const struct ej_format_request *format)
{
	const mode_t mask = umask(0);

	umask(mask);
	fchmod(dev->fd, 0666 & ~mask);
	EJ_TRY(ej_dev_resize(dev, format->bytes));
	return run_mke2fs(dev, format);
}

static errcode_t build(const struct ej_target *target, const struct ej_format_request *format,
		       const struct ej_journal_request *request, struct ej_journal_outcome *outcome)
{
	char path[PATH_MAX];
	struct ej_target temporary = { .path = path, .journal_path = target->journal_path };
	struct ej_dev *dev = NULL;

	if (request->dry_run)
		ej_format(path, sizeof(path), "%s/mkjfs", ej_temporary_folder());
	EJ_TRY(ej_dev_create_temporary(request->dry_run ? path : target->path, EJ_WRITE, &dev));
	ej_format(path, sizeof(path), "%s", dev->path);

	errcode_t err = format_file(dev, format);
	err = ej_first_error(err, ej_dev_close(dev));
	if (!err)
		err = ej_change_journal(&temporary, request, outcome);
	if (!err && !request->dry_run && rename(path, target->path))
		err = ej_fail_errno("cannot create");
	if (err || request->dry_run) {
		unlink(path);
		return err;
	}
	return ej_flush_folder_of(target->path);
}

errcode_t ej_create_image(const struct ej_target *target, const struct ej_format_request *format,
			  const struct ej_journal_request *request,
			  struct ej_journal_outcome *outcome)
{
	struct ej_dev *replaced = NULL;
	struct stat status;

	if (!ej_target_is_plain(target))
		return ej_fail(EJ_ET_USAGE, "--create makes a whole raw file; format a partition "
					    "with mke2fs -E offset=");
	if (format->folder && stat(format->folder, &status))
		return ej_fail_errno("cannot read the folder %s", format->folder);
	if (format->folder && !S_ISDIR(status.st_mode))
		return ej_fail_in(ENOTDIR, "cannot copy %s", format->folder);
	if (!lstat(target->path, &status)) {
		if (!request->overwrite)
			return ej_fail(EEXIST,
				       "exists; choose another name, or replace it with -F");
		if (!S_ISREG(status.st_mode))
			return ej_fail(EEXIST, "is not a regular file; format it with mke2fs");
		/* Held to the end, so that nothing that is in use is replaced. */
		EJ_TRY(ej_dev_open(target->path, request->dry_run ? EJ_READ : EJ_WRITE, &replaced));
	}

	const errcode_t err = build(target, format, request, outcome);
	ej_dev_close(replaced);
	return err;
}
