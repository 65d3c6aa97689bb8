/* new_image.c - a new image: made under a temporary name, so that a failure replaces nothing. */
#include <fcntl.h>
#include <inttypes.h>
#include <limits.h>
#include <sys/stat.h>
#include <unistd.h>
#include <uuid/uuid.h>

#include "base/bytes.h"
#include "base/clock.h"
#include "base/name.h"
#include "base/process.h"
#include "base/size.h"
#include "create/create_steps.h"
#include "device/copy.h"

enum { MAX_ARGUMENTS = 24, PIECE_BYTES = 64 * EJ_KIB };

struct building {
	const struct ej_format_request *format;
	struct ej_uuid_text uuid; /* empty for a random one */
	const char *contents_name;
	int contents;	     /* -1 for none */
	char path[PATH_MAX]; /* of the temporary file; empty for none */
};

static struct ej_uuid_text uuid_of(const void *data, size_t length)
{
	static const uuid_t base;
	uuid_t uuid;

	uuid_generate_sha1(uuid, base, data, length);
	return ej_uuid_text(uuid);
}

static void choose_uuid(struct building *work)
{
	const struct ej_format_request *format = work->format;
	char name[64];

	ej_format(name, sizeof(name), "%s %" PRIu64 " %" PRIu64, format->type, format->bytes,
		  ej_now().seconds);
	if (format->uuid)
		ej_format(work->uuid.text, sizeof(work->uuid.text), "%s", format->uuid);
	else if (ej_clock_is_fixed())
		work->uuid = uuid_of(name, strlen(name));
}

/* Not a CRC, which would miss a change to a block that ends in its own. */
static uint64_t mix(uint64_t sum, const uint8_t *data, size_t length)
{
	for (size_t at = 0; at + sizeof(sum) <= length; at += sizeof(sum)) {
		sum = (sum ^ ej_get_le64(data + at)) * UINT64_C(0x9E3779B97F4A7C15);
		sum ^= sum >> 32;
	}
	return sum;
}

static errcode_t sum_pieces(const struct ej_dev *dev, uint8_t *piece, ej_keys *sums)
{
	struct ej_data_or_hole found;

	for (uint64_t at = 0; at < dev->size; at += PIECE_BYTES) {
		const size_t length = ej_min(PIECE_BYTES, dev->size - at);

		EJ_TRY(ej_dev_find_hole(dev, at, dev->size - at, &found));
		if (found.is_hole && found.length >= PIECE_BYTES) {
			at += (found.length / PIECE_BYTES - 1) * PIECE_BYTES;
			continue;
		}
		EJ_TRY(ej_dev_read(dev, at, piece, length));
		if (!ej_is_zero(piece, length))
			EJ_TRY(EJ_PUSH(sums, mix(at, piece, length)));
	}
	return 0;
}

static errcode_t derive_uuid(struct building *work)
{
	uint8_t *piece = malloc(PIECE_BYTES);
	struct ej_dev *dev = NULL;
	ej_keys sums = { 0 };
	errcode_t err = piece ? ej_dev_open(work->path, EJ_READ, &dev) : ENOMEM;

	if (!err)
		err = sum_pieces(dev, piece, &sums);
	if (!err)
		work->uuid = uuid_of(sums.items, sums.count * sizeof(*sums.items));
	ej_dev_close(dev);
	free(sums.items);
	free(piece);
	return err;
}

static errcode_t run_mke2fs(const struct ej_dev *dev, const struct building *work)
{
	const struct ej_format_request *format = work->format;
	char file[32], seed[64], time[48], block_size[24], inodes[24], output[512];
	const char *const options[][2] = {
		{ "-L", format->label },
		{ "-b", format->block_size ? block_size : NULL },
		{ "-N", format->inodes ? inodes : NULL },
		{ "-U", *work->uuid.text ? work->uuid.text : NULL },
		{ "-E", ej_clock_is_fixed() ? seed : NULL },
	};
	const char *argv[MAX_ARGUMENTS] = {
		"mke2fs", "-q", "-F", "-t", format->type, "-O", "^has_journal,^orphan_file"
	};
	size_t count = 7;
	int status;

	ej_format(file, sizeof(file), "/dev/fd/%d", dev->fd);
	ej_format(seed, sizeof(seed), "hash_seed=%s", work->uuid.text);
	ej_format(time, sizeof(time), "E2FSPROGS_FAKE_TIME=%" PRIu64, ej_now().seconds);
	ej_format(block_size, sizeof(block_size), "%" PRIu64, format->block_size);
	ej_format(inodes, sizeof(inodes), "%" PRIu64, format->inodes);
	for (size_t i = 0; i < EJ_COUNT(options); i++)
		if (options[i][1]) {
			argv[count++] = options[i][0];
			argv[count++] = options[i][1];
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
	return status ? ej_fail(EJ_ET_PROGRAM, "mke2fs failed: %s", output) : 0;
}

static void discard(struct building *work)
{
	if (*work->path)
		unlink(work->path);
	*work->path = '\0';
}

static errcode_t format_file(struct building *work, const char *prefix)
{
	const mode_t mask = umask(0);
	struct ej_dev *dev;

	umask(mask);
	discard(work);
	EJ_TRY(ej_dev_create_temporary(prefix, EJ_WRITE, &dev));
	ej_format(work->path, sizeof(work->path), "%s", dev->path);
	fchmod(dev->fd, 0666 & ~mask);

	errcode_t err = ej_dev_resize(dev, work->format->bytes);
	if (!err)
		err = run_mke2fs(dev, work);
	return ej_first_error(err, ej_dev_close(dev));
}

static errcode_t fill(const struct building *work, const struct ej_target *temporary)
{
	lseek(work->contents, 0, SEEK_SET);

	const errcode_t err = work->format->fill(temporary, work->contents_name, work->contents);
	if (err != ENOSPC || !strstr(ej_strerror(err), "the filesystem"))
		return err;
	return ej_fail(err, "%s does not fit %s; choose a larger size%s",
		       ej_word(work->contents_name).text, ej_size_text(work->format->bytes).text,
		       strstr(ej_strerror(err), "no free inode") ? ", or more inodes with -N" : "");
}

static errcode_t build(struct building *work, const char *prefix, char *journal_path,
		       const struct ej_journal_request *request, struct ej_journal_outcome *outcome)
{
	const struct ej_target temporary = { .path = work->path, .journal_path = journal_path };

	EJ_TRY(format_file(work, prefix));
	EJ_TRY(ej_change_journal(&temporary, request, outcome));
	return work->contents < 0 || request->dry_run ? 0 : fill(work, &temporary);
}

/* Shows that the contents fit, and what they come to, before an external journal is touched. */
static errcode_t rehearse(struct building *work, const char *prefix, bool is_external,
			  struct ej_journal_request request)
{
	struct ej_dev *journal;
	char journal_path[PATH_MAX] = "";

	if (is_external) {
		EJ_TRY(ej_dev_create_temporary(prefix, EJ_SCRATCH, &journal));
		ej_format(journal_path, sizeof(journal_path), "%s", journal->path);
		ej_dev_close(journal);
	}
	request.dry_run = false;

	const errcode_t err = build(work, prefix, is_external ? journal_path : NULL, &request,
				    &(struct ej_journal_outcome){ 0 });
	if (is_external)
		unlink(journal_path);
	return err;
}

static errcode_t copy_stream(int from, int to, const char *name)
{
	uint8_t piece[PIECE_BYTES];

	for (ssize_t got; (got = read(from, piece, sizeof(piece)));) {
		EJ_TRY(ej_check_interrupt());
		errno = got < 0 ? errno : ENOSPC;
		if (got < 0 ? errno != EINTR : write(to, piece, (size_t)got) != got)
			return ej_fail_errno("cannot keep a copy of %s", ej_word(name).text);
	}
	return 0;
}

static errcode_t open_contents(struct building *work, bool reads_twice)
{
	const char *name = work->format->contents;
	const bool is_piped = !strcmp(name, "-");
	const int fd = is_piped ? fcntl(STDIN_FILENO, F_DUPFD_CLOEXEC, 0)
				: open(name, O_RDONLY | O_CLOEXEC);
	char copy[PATH_MAX];

	work->contents_name = is_piped ? "standard input" : name;
	work->contents = fd;
	if (fd < 0)
		return ej_fail_errno("cannot read the folder %s", ej_word(name).text);
	if (!reads_twice || !lseek(fd, 0, SEEK_CUR))
		return 0;
	ej_format(copy, sizeof(copy), "%s/mkjfs-XXXXXX", ej_temporary_folder());
	work->contents = mkostemp(copy, O_CLOEXEC);

	const errcode_t err = work->contents < 0 || unlink(copy)
				      ? ej_fail_errno("cannot create %s", copy)
				      : copy_stream(fd, work->contents, work->contents_name);
	close(fd);
	return err;
}

static errcode_t build_all(struct building *work, const struct ej_target *target,
			   const struct ej_journal_request *request,
			   struct ej_journal_outcome *outcome)
{
	const struct ej_format_request *format = work->format;
	/* Checksums depend on the UUID, so one that depends on the contents takes a second build.
	 */
	const bool derives =
		ej_clock_is_fixed() && !format->uuid &&
		(format->contents || format->label || format->block_size || format->inodes);
	const bool rehearses =
		derives || (format->contents && (request->dry_run || target->journal_path));
	char elsewhere[PATH_MAX];
	const char *prefix = request->dry_run ? elsewhere : target->path;

	ej_format(elsewhere, sizeof(elsewhere), "%s/mkjfs", ej_temporary_folder());
	choose_uuid(work);
	if (format->contents)
		EJ_TRY(open_contents(work, rehearses));
	if (rehearses)
		EJ_TRY(rehearse(work, prefix, target->journal_path, *request));
	if (derives)
		EJ_TRY(derive_uuid(work));
	EJ_TRY(build(work, prefix, target->journal_path, request, outcome));
	if (request->dry_run)
		return 0;
	if (rename(work->path, target->path))
		return ej_fail_errno("cannot create");
	*work->path = '\0';
	return ej_flush_folder_of(target->path);
}

static errcode_t create(const struct ej_target *target, const struct ej_format_request *format,
			const struct ej_journal_request *request,
			struct ej_journal_outcome *outcome)
{
	struct building work = { .format = format, .contents = -1 };
	const errcode_t err = build_all(&work, target, request, outcome);

	discard(&work);
	if (work.contents >= 0)
		close(work.contents);
	return err;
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
	if (!lstat(target->path, &status)) {
		if (!request->overwrite)
			return ej_fail(EEXIST,
				       "exists; choose another name, or replace it with -F");
		if (!S_ISREG(status.st_mode))
			return ej_fail(EEXIST, "is not a regular file; format it with mke2fs");
		/* Held to the end, so that nothing that is in use is replaced. */
		EJ_TRY(ej_dev_open(target->path, request->dry_run ? EJ_READ : EJ_WRITE, &replaced));
	}

	const errcode_t err = create(target, format, request, outcome);
	ej_dev_close(replaced);
	return err;
}
