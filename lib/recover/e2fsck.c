#include "recover/e2fsck.h"

#include <inttypes.h>
#include <limits.h>

#include "base/clock.h"
#include "base/process.h"
#include "device/copy.h"
#include "device/undo.h"
#include "device/watch.h"
#include "journal/mmp.h"

/* Older ones do not know the orphan file, and mishandle fast commits in more ways. */
#define OLDEST_VERSION "1.47.0"

enum { CORRECTED = 1, REBOOT = 2, UNCORRECTED = 4, CANCELLED = 32, MAX_ARGUMENTS = 16 };

struct invocation {
	const char *argv[MAX_ARGUMENTS];
	size_t count;
	int fds[3];
	size_t fd_count;
	char image[PATH_MAX + 32], journal[PATH_MAX], progress[16];
};

errcode_t ej_e2fsck_probe(void)
{
	static const char prefix[] = "e2fsck ";
	char banner[256];
	int status;
	const errcode_t err = ej_run_command(
		&(struct ej_command){ .argv = (const char *const[]){ "e2fsck", "-V", NULL },
				      .capture = banner,
				      .capture_size = sizeof(banner) },
		&status);

	if (err)
		return err == EJ_ET_PROGRAM
			       ? ej_fail(err, "%s; install e2fsprogs", ej_strerror(err))
			       : err;
	if (strncmp(banner, prefix, strlen(prefix)) != 0)
		return 0;

	char *version = banner + strlen(prefix);
	version[strspn(version, "0123456789.")] = '\0';
	if (*version && strverscmp(version, OLDEST_VERSION) < 0)
		return ej_fail(EJ_ET_PROGRAM,
			       "e2fsck %s is too old; install e2fsprogs " OLDEST_VERSION
			       " or later",
			       version);
	return 0;
}

static void add(struct invocation *call, const char *argument)
{
	call->argv[call->count++] = argument;
}

/* e2fsck reads options after a "?" and a label after an "=", so such names go by descriptor. */
static void name_file(struct invocation *call, const struct ej_dev *dev, char *name, size_t size)
{
	if (strpbrk(dev->path, "?=")) {
		ej_format(name, size, "/dev/fd/%d", dev->fd);
		call->fds[call->fd_count++] = dev->fd;
	} else {
		ej_format(name, size, "%s%s", dev->path[0] == '-' ? "./" : "", dev->path);
	}
	if (dev->offset)
		ej_format(name + strlen(name), size - strlen(name), "?offset=%" PRIu64,
			  dev->offset);
}

static void build(struct invocation *call, const struct ej_dev *dev, const struct ej_dev *journal,
		  const struct ej_e2fsck_options *options)
{
	static const char *const modes[] = {
		[EJ_CHECK_PREEN] = "-p", [EJ_CHECK_YES] = "-y", [EJ_CHECK_NO] = "-n"
	};

	add(call, "e2fsck");
	add(call, "-f");
	add(call, modes[options->mode]);
	if (options->has_progress) {
		ej_format(call->progress, sizeof(call->progress), "-C%d", options->progress_fd);
		add(call, call->progress);
		if (options->progress_fd)
			call->fds[call->fd_count++] = abs(options->progress_fd);
	}
	if (journal) {
		name_file(call, journal, call->journal, sizeof(call->journal));
		add(call, "-j");
		add(call, call->journal);
	}
	name_file(call, dev, call->image, sizeof(call->image));
	add(call, call->image);
}

/* *ran is false if e2fsck's writes cannot be shown to the undo files. */
static errcode_t launch(struct ej_dev *dev, struct ej_dev *journal,
			const struct ej_e2fsck_options *options, bool *ran, int *status)
{
	struct invocation call = { 0 };
	char times[2][48];
	const char *const fixed_time[] = { times[0], times[1], NULL };

	build(&call, dev, journal, options);
	ej_format(times[0], sizeof(times[0]), "E2FSCK_TIME=%" PRIu64, ej_now().seconds);
	ej_format(times[1], sizeof(times[1]), "E2FSPROGS_FAKE_TIME=%" PRIu64, ej_now().seconds);

	const struct ej_command command = { .argv = call.argv,
					    .environment = ej_clock_is_fixed() ? fixed_time : NULL,
					    .keep_fds = call.fds,
					    .keep_count = call.fd_count,
					    .output_fd = options->output_fd,
					    .capture = options->capture,
					    .capture_size = options->capture_size };
	*ran = true;
	/* Its own undo files miss writes at an offset, after a restart, and to a journal device. */
	return ej_undo_is_attached(dev) ? ej_run_watched(&command, dev, journal, ran, status)
					: ej_run_command(&command, status);
}

static errcode_t write_back(const struct ej_image *image, struct ej_dev *const devs[2],
			    struct ej_dev *const copies[2], uint64_t mmp_offset)
{
	if (image)
		EJ_TRY(ej_mmp_confirm(image));
	if (devs[1])
		EJ_TRY(ej_dev_copy_changes(copies[1], devs[1], 0));
	return ej_dev_copy_changes(copies[0], devs[0], mmp_offset);
}

static errcode_t launch_on_copies(struct ej_image *image, struct ej_dev *const devs[2],
				  const struct ej_e2fsck_options *options, int *status)
{
	struct ej_dev *copies[2] = { NULL };
	const bool writes = options->mode != EJ_CHECK_NO;
	char prefix[PATH_MAX];
	uint64_t mmp_offset = 0;
	bool ran;

	/* e2fsck's own claim is only on the copy. A damaged mmp block is left to it to mend. */
	errcode_t err = image && writes ? ej_mmp_claim(image) : 0;
	if (err == EJ_ET_FS_DAMAGED)
		err = 0;
	ej_format(prefix, sizeof(prefix), "%s/jfsck", ej_temporary_folder());
	for (size_t i = 0; !err && i < 2 && devs[i]; i++)
		err = ej_dev_clone(devs[i], prefix, NULL, &copies[i]);
	if (!err && image)
		err = ej_mmp_free_copy(image, copies[0], &mmp_offset);
	if (!err)
		err = launch(copies[0], copies[1], options, &ran, status);
	/* What a failed or cancelled e2fsck leaves may be half-made. */
	if (!err && writes && !(*status & ~(CORRECTED | REBOOT | UNCORRECTED)))
		err = write_back(image, devs, copies, mmp_offset);
	ej_dev_discard(copies[1]);
	ej_dev_discard(copies[0]);
	return image ? ej_mmp_release(image, err) : err;
}

static errcode_t set_exclusive(struct ej_dev *dev, struct ej_dev *journal, bool exclusive)
{
	EJ_TRY(ej_dev_set_exclusive(dev, exclusive));
	return ej_dev_set_exclusive(journal, exclusive);
}

errcode_t ej_e2fsck_run(struct ej_image *image, struct ej_dev *dev, struct ej_dev *journal,
			const struct ej_e2fsck_options *options, int *status)
{
	const bool has_mmp = image && EJ_HAS_INCOMPAT(&image->super, EXT4_FEATURE_INCOMPAT_MMP);
	bool ran = false;

	/* e2fsck takes only files, and no offset for a journal or an mmp block. It holds block
	 * devices itself. */
	if (dev->fd >= 0 && !(has_mmp && dev->offset) &&
	    (!journal || (journal->fd >= 0 && !journal->offset))) {
		EJ_TRY(set_exclusive(dev, journal, false));
		EJ_TRY(launch(dev, journal, options, &ran, status));
	}
	if (!ran) {
		EJ_TRY(set_exclusive(dev, journal, true));
		EJ_TRY(launch_on_copies(image, (struct ej_dev *const[]){ dev, journal }, options,
					status));
	}
	if (*status & CANCELLED)
		return EJ_ET_INTERRUPTED;
	if (*status & UNCORRECTED)
		*status = UNCORRECTED;
	else if (*status & ~(CORRECTED | REBOOT))
		return ej_fail(EJ_ET_PROGRAM, "e2fsck could not check the filesystem (status %d)",
			       *status);
	else if (*status)
		*status = CORRECTED;
	return 0;
}
