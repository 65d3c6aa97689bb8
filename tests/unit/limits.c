/* The file layer at the limits of a disk and of a file. */
#include <fcntl.h>

#include "test_image.h"

#include "vfs/vfs.h"

static const uint8_t data[BLOCKS * SIZE];

static uint32_t create_file(struct ej_vfs *vfs, const char *name)
{
	const struct ej_new_file file = { .mode = LINUX_S_IFREG };
	struct ej_attr attr;

	assert_int_equal(ej_vfs_create(vfs, EXT2_ROOT_INO, name, &file, &attr), 0);
	return attr.inode;
}

static uint64_t free_blocks(struct ej_vfs *vfs)
{
	struct ej_usage usage;

	ej_vfs_statfs(vfs, &usage);
	return usage.free_blocks;
}

/* So that each needs an extent of its own. */
static void scatter_free_blocks(struct ej_vfs *vfs)
{
	const uint32_t filler = create_file(vfs, "filler");
	const uint64_t count = free_blocks(vfs) - 4;

	assert_int_equal(ej_vfs_fallocate(vfs, filler, 0, 0, count * SIZE), 0);
	for (uint64_t block = 0; block < count; block += 2)
		assert_int_equal(ej_vfs_fallocate(vfs, filler,
						  FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE,
						  block * SIZE, SIZE),
				 0);
}

TEST(a_write_in_steps_says_how_far_it_got)
{
	ej_engine *engine = open_engine(*state, EJ_MODE_JOURNAL, 0);
	struct ej_attr attr;
	struct ej_vfs vfs;
	size_t written;

	assert_int_equal(ej_vfs_open(&vfs, engine), 0);
	scatter_free_blocks(&vfs);
	for (uint64_t spare = 0; spare < 24; spare++) {
		const uint32_t file = create_file(&vfs, "file");
		const size_t length = (free_blocks(&vfs) - spare / 2) * SIZE;

		assert_int_equal(ej_vfs_reference(&vfs, file), 0);
		if (spare % 2)
			assert_int_equal(ej_vfs_unlink(&vfs, EXT2_ROOT_INO, "file"), 0);
		assert_int_equal(ej_vfs_write(&vfs, file, 0, data, length, &written), 0);
		assert_int_equal(ej_vfs_getattr(&vfs, file, &attr), 0);
		assert_int_equal(attr.size, written);
		assert_in_range(written, length / 2 - SIZE, length);
		assert_int_equal(ej_vfs_unlink(&vfs, EXT2_ROOT_INO, "file"),
				 spare % 2 ? ENOENT : 0);
		assert_int_equal(ej_vfs_forget(&vfs, file, 1), 0);
	}
	assert_int_equal(ej_vfs_close(&vfs), 0);
	assert_int_equal(ej_engine_close(engine), 0);
	assert_consistent(*state);
}

TEST(a_hole_may_reach_past_an_indirect_map)
{
	struct ej_attr attr;
	struct ej_vfs vfs;
	size_t written;

	run_debugfs(*state, "write /dev/null file");
	run_debugfs(*state, "sif file flags 0");
	run_debugfs(*state, "sif file block[0] 0");
	run_debugfs(*state, "sif file block[1] 0");

	ej_engine *engine = open_engine(*state, EJ_MODE_ORDERED, 0);
	assert_int_equal(ej_vfs_open(&vfs, engine), 0);
	assert_int_equal(ej_vfs_lookup(&vfs, EXT2_ROOT_INO, "file", &attr), 0);

	const uint32_t file = attr.inode;
	assert_int_equal(ej_vfs_write(&vfs, file, 20 * SIZE, data, SIZE, &written), 0);
	assert_int_equal(ej_vfs_fallocate(&vfs, file, FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE, 0,
					  UINT64_C(1) << 40),
			 0);
	assert_int_equal(ej_vfs_getattr(&vfs, file, &attr), 0);
	assert_int_equal(attr.flags & EXT4_EXTENTS_FL, 0);
	assert_int_equal(attr.sectors, 0);
	assert_int_equal(ej_vfs_close(&vfs), 0);
	assert_int_equal(ej_engine_close(engine), 0);
}

TEST(a_fallocate_that_runs_out_of_room_changes_nothing)
{
	ej_engine *engine = open_engine(*state, EJ_MODE_ORDERED, 0);
	uint32_t refusals = 0;
	struct ej_vfs vfs;
	size_t count;

	assert_int_equal(ej_vfs_open(&vfs, engine), 0);
	scatter_free_blocks(&vfs);
	vfs.budget = 8;
	for (uint64_t spare = 0; spare < 40; spare++) {
		const uint32_t file = create_file(&vfs, "file");
		char first;

		assert_int_equal(ej_vfs_write(&vfs, file, 0, "x", 1, &count), 0);

		const uint64_t before = free_blocks(&vfs);
		if (ej_vfs_fallocate(&vfs, file, spare % 2 ? FALLOC_FL_ZERO_RANGE : 0, 0,
				     (before - spare) * SIZE)) {
			refusals++;
			assert_int_equal(ej_vfs_read(&vfs, file, 0, &first, 1, &count), 0);
			assert_int_equal(first, 'x');
			assert_int_equal(free_blocks(&vfs), before);
		}
		assert_int_equal(ej_vfs_unlink(&vfs, EXT2_ROOT_INO, "file"), 0);
	}
	assert_in_range(refusals, 2, 30);
	assert_int_equal(ej_vfs_close(&vfs), 0);
	assert_int_equal(ej_engine_close(engine), 0);
}

int test_limits(void)
{
	const struct CMUnitTest tests[] = {
		IMAGE_TEST(a_write_in_steps_says_how_far_it_got),
		IMAGE_TEST(a_fallocate_that_runs_out_of_room_changes_nothing),
		IMAGE_TEST(a_hole_may_reach_past_an_indirect_map),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
