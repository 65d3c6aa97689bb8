/* targets.c - what is done with each input. Any outcome is fine but a crash, a hang or a stray
 * write. */
#include "fuzz.h"

#include <sys/mman.h>
#include <sys/stat.h>
#include <unistd.h>

#include "../../jdebug/lines.h"
#include "../../jdebug/script.h"
#include "../../jdebug/writing.h"
#include "base/bytes.h"
#include "crash/cause.h"
#include "recover/recovery.h"

int LLVMFuzzerTestOneInput(const uint8_t *input, size_t length);

static const char reading[] =
	"info\nlog --all\nverify\nmap\nshow 3\nshow 4 --json\nls -lR /\nstat /d1 --json\n"
	"ls -l /d2 --at 3\ntimeline --all\nhistory /d0\ndeleted\nreport /dev/null\n"
	"deleted --as body\nls --at 2100-01\nicheck 300 4000\nncheck 12\n";
static const char writing[] = "mkdir /d0/new\nappend /proc/version /d0/new/file\nchown 77:88 "
			      "/d0/new/file\nmv /d1 /d0/new\n"
			      "setxattr /d3 user.a b\nln /kept /many/new\nrm "
			      "/many/100009\ntruncate /kept 100\nappend /proc/version "
			      "/small\nrm -r /d2\nrm -r /d0\nrm -r /many\n";

static struct specimen specimen;
static const char *kind;
static int file;
static char path[64];
static struct ej_target target = { .path = path };

static void fill_file(const uint8_t *bytes, size_t length)
{
	REQUIRE(!ftruncate(file, (off_t)length) &&
		pwrite(file, bytes, length, 0) == (ssize_t)length);
}

/* Unlike a script, goes on after a line that fails. */
static void run_lines(const char *text, bool to_write)
{
	struct writing options = { .enabled = to_write };
	struct session session = { .image = path, .target = &target, .writing = &options };
	char *lines = strdup(text);

	if (!(to_write ? start_writing(&session)
		       : ej_inspection_open(&target, EJ_READ, NULL, &session.inspection)))
		for (char *rest, *line = strtok_r(lines, "\n", &rest); line;
		     line = strtok_r(NULL, "\n", &rest))
			run_line(&session, line);
	end_writing(&session, 0);
	ej_inspection_close(session.inspection);
	free(session.directory);
	free(lines);
}

static bool is_unchanged(uint64_t offset, size_t length)
{
	uint8_t *now = malloc(length);
	const bool same = pread(file, now, length, (off_t)offset) == (ssize_t)length &&
			  !memcmp(now, specimen.bytes + offset, length);

	free(now);
	return same;
}

static void fuzz_image(const uint8_t *input, size_t length)
{
	const struct ej_image *image = specimen.image;
	const uint64_t end = image->block_count * image->block_size;
	struct ej_report report;
	struct stat status;

	specimen_mutate(&specimen, input, length);
	fill_file(specimen.bytes, specimen.size);
	run_lines(reading, false);

	const errcode_t err = ej_recover_with(
		&target, &(struct ej_recover_options){ .flags = EJ_RECOVER_SALVAGE }, &report);
	/* With the journal's inode as it was,
	 * a mere replay writes to no block of it but the first. */
	if (!strcmp(kind, "journal") && !err && !report.fast_commits && !report.orphans_deleted &&
	    !report.orphans_truncated)
		for (uint32_t position = 1; position < image->journal->jsb.block_count;
		     position += 7)
			REQUIRE(is_unchanged(
				ej_extents_at(&image->journal->map.extents, position).physical *
					image->block_size,
				image->block_size));
	run_lines(writing, true);
	REQUIRE(!fstat(file, &status) && (size_t)status.st_size == specimen.size);
	/* A changed superblock may rightly claim the spare room at the file's end. */
	if (!strcmp(kind, "journal"))
		REQUIRE(is_unchanged(end, specimen.size - end));
}

static bool always(void *context, struct ej_piece unit)
{
	(void)context, (void)unit;
	return true;
}

static void fuzz_trace(const uint8_t *input, size_t length)
{
	struct ej_trace trace;
	struct ej_crash_model model = {
		.trace = &trace, .block_units = 1, .delay = length % 3, .depth = length % 5
	};
	struct ej_crash_state state = { 0 };
	ej_crash_points points = { 0 };
	size_t exhaustive;

	fill_file(input, length);
	if (!ej_trace_read(path, 0, &trace) &&
	    !ej_writes_classify(specimen.image, &trace, &model.roles))
		REQUIRE(!ej_choose_points(&model, 30, 1, &points, &exhaustive));
	for (size_t i = 0; i < points.count; i++) {
		ej_state_locate(&model, &points.items[i], &state);
		REQUIRE(!ej_state_draw_losses(&model, &points.items[i], always, NULL, &state));
		REQUIRE(ej_state_cause(&trace, model.roles, &state) < EJ_CAUSES);
	}
	free(state.lost.items);
	free(points.items);
	free(model.roles);
	ej_trace_free(&trace);
}

/* The commands are only parsed: run, they could write anywhere on this machine. */
static void fuzz_script(const uint8_t *input, size_t length)
{
	FILE *stream = length ? fmemopen((void *)input, length, "r") : NULL;
	struct line_reader reader = { .file = stream };
	char *line;

	if (!stream)
		return;
	while (!reader.ended && !read_line(&reader, &line)) {
		word_list words = { 0 };

		if (!split_words(line, &words) && words.count)
			check_command(words.items, words.count);
		free(words.items);
	}
	line_reader_free(&reader);
	fclose(stream);
}

static void fuzz_file(const uint8_t *input, size_t length)
{
	fill_file(input, length);
	fuzz_container(path);
}

int LLVMFuzzerTestOneInput(const uint8_t *input, size_t length)
{
	if (!kind) {
		kind = getenv("FUZZ_TARGET");
		file = memfd_create("image", 0);
		REQUIRE(kind && file >= 0 && getenv("FUZZ_IMAGE"));
		ej_format(path, sizeof(path), "/proc/self/fd/%d", file);
		ej_cli.tool = "fuzz";
		specimen_load(&specimen, getenv("FUZZ_IMAGE"), !strcmp(kind, "journal"));
	}
	if (!strcmp(kind, "trace"))
		fuzz_trace(input, length);
	else if (!strcmp(kind, "script"))
		fuzz_script(input, length);
	else if (!strcmp(kind, "block"))
		fuzz_block(input, length);
	else if (!strcmp(kind, "lvm"))
		fuzz_lvm(path, input, length);
	else if (!strcmp(kind, "container"))
		fuzz_file(input, length);
	else
		fuzz_image(input, length);
	return 0;
}
