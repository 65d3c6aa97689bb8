#include "test_image.h"

#include <fcntl.h>
#include <unistd.h>

#include "base/bytes.h"
#include "base/process.h"
#include "create/create.h"
#include "device/copy.h"

#define RUN(...) run((const char *const[]){ __VA_ARGS__, NULL })

static void run(const char *const *argv)
{
	char said[4096];
	const struct ej_command command = { .argv = argv,
					    .capture = said,
					    .capture_size = sizeof(said) };
	int status;

	assert_int_equal(ej_run_command(&command, &status), 0);
	if (status)
		fail_msg("%s exits %d: %s", argv[0], status, said);
}

void watch_image(const struct test_image *image)
{
	disk_watch(image->path, image->target.journal_path);
}

void format_image(struct test_image *image, enum journal_place place, uint32_t blocks)
{
	const struct ej_journal_request request = { .bytes = EJ_MIB };
	struct ej_journal_outcome outcome;
	char size[16];

	disk_reset();
	unlink(image->path);
	unlink(image->journal_path);
	ej_format(size, sizeof(size), "%u", blocks);
	RUN("mke2fs", "-qF", "-text4", "-b1024", "-N32",
	    place == INTERNAL ? "-Ohas_journal" : "-O^has_journal", image->path, size);
	image->target.journal_path = place == EXTERNAL ? image->journal_path : NULL;
	if (place == EXTERNAL)
		assert_int_equal(ej_change_journal(&image->target, &request, &outcome), 0);
	watch_image(image);
}

int set_up_image(void **state)
{
	struct test_image *image = calloc(1, sizeof(*image));

	*state = image;
	ej_format(image->path, sizeof(image->path), "%s/unit-%d.img", ej_temporary_folder(),
		  getpid());
	ej_format(image->journal_path, sizeof(image->journal_path), "%s.log", image->path);
	image->target.path = image->path;
	format_image(image, INTERNAL, BLOCKS);
	return 0;
}

int tear_down_image(void **state)
{
	struct test_image *image = *state;

	disk_reset();
	unsetenv("SOURCE_DATE_EPOCH");
	unlink(image->path);
	unlink(image->journal_path);
	free(image);
	return 0;
}

void run_debugfs(const struct test_image *image, const char *command)
{
	RUN("debugfs", "-w", "-R", command, image->path);
	watch_image(image);
}

void assert_consistent(const struct test_image *image)
{
	RUN("e2fsck", "-fn", image->path);
}

enum ej_verdict recover_image(const struct test_image *image)
{
	ej_report *report;

	assert_int_equal(ej_recover(&image->target, 0, &report), 0);

	const enum ej_verdict verdict = ej_report_verdict(report);
	ej_report_free(report);
	return verdict;
}

void read_home(const struct test_image *image, uint64_t block, size_t count, void *data)
{
	const int fd = open(image->path, O_RDONLY | O_CLOEXEC);

	assert_int_equal(pread(fd, data, count * SIZE, (off_t)(block * SIZE)), count * SIZE);
	close(fd);
}

uint32_t value_at_home(const struct test_image *image, uint64_t block)
{
	uint8_t data[SIZE];

	read_home(image, block, 1, data);
	return ej_get_le32(data);
}

ej_engine *open_engine(const struct test_image *image, enum ej_mode mode, uint32_t flags)
{
	ej_engine *engine;

	assert_int_equal(ej_engine_open(&image->target, mode, flags, &engine), 0);
	ej_engine_set_commit_interval(engine, 600000);
	return engine;
}

ej_handle *start_handle(ej_engine *engine, uint32_t credits)
{
	ej_handle *handle;

	assert_int_equal(ej_handle_start(engine, credits, &handle), 0);
	return handle;
}

uint32_t value_of(ej_engine *engine, uint64_t block)
{
	uint8_t data[SIZE];

	assert_int_equal(ej_engine_read(engine, block, 1, data), 0);
	return ej_get_le32(data);
}

errcode_t add_to(ej_handle *handle, uint64_t block, uint32_t amount)
{
	void *data;

	EJ_TRY(ej_handle_get_write_access(handle, block, &data));
	ej_put_le32(data, ej_get_le32(data) + amount);
	return ej_handle_mark_dirty(handle, block);
}

void count_up(ej_engine *engine, uint64_t block, uint32_t count)
{
	ej_handle *handle = start_handle(engine, count);

	for (uint32_t i = 0; i < count; i++)
		assert_int_equal(add_to(handle, block + i, 1), 0);
	assert_int_equal(ej_handle_stop(handle), 0);
}

errcode_t write_value(ej_handle *handle, uint64_t block, uint32_t value)
{
	uint8_t data[SIZE] = { 0 };

	ej_put_le32(data, value);
	return ej_handle_write_data(handle, block, 1, data);
}
