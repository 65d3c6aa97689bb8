/* Power cuts while orphans are freed, and while a journal is added or removed. */
#include "test_image.h"

#include "base/bytes.h"
#include "journal/ring_scan.h"

enum { SUPER_BLOCK = 1 };

struct picture {
	struct ext2_super_block super;
	uint8_t blocks[BLOCKS][SIZE];
};

/* A change, after which a recovery must give one of two pictures. */
struct change {
	const struct test_image *image;
	ej_runs ignored; /* the journal */
	bool may_need_check;
	size_t done_at;
	struct picture before, after, found;
};

static void take_picture(const struct test_image *image, struct picture *picture)
{
	read_home(image, 0, BLOCKS, picture->blocks);
	memcpy(&picture->super, picture->blocks[SUPER_BLOCK], sizeof(picture->super));
}

static void ignore_journal(struct change *change)
{
	struct ej_image *image;

	assert_int_equal(ej_image_open(&change->image->target, EJ_READ, &image), 0);
	for (size_t i = 0; image->journal && i < image->journal->owned.count; i++) {
		const struct ej_run run = image->journal->owned.items[i];

		assert_int_equal(ej_runs_add(&change->ignored, run.start, run.count), 0);
	}
	assert_int_equal(ej_image_close(image), 0);
}

static struct change *begin_change(const struct test_image *image)
{
	struct change *change = calloc(1, sizeof(*change));

	setenv("SOURCE_DATE_EPOCH", "1900000000", 1);
	change->image = image;
	take_picture(image, &change->before);
	ignore_journal(change);
	watch_image(image);
	return change;
}

static bool is_like(const struct change *change, const struct picture *picture)
{
	for (uint64_t block = SUPER_BLOCK + 1; block < BLOCKS; block++)
		if (memcmp(change->found.blocks[block], picture->blocks[block], SIZE) != 0 &&
		    !ej_runs_overlap(&change->ignored, block, 1))
			return false;
	return !memcmp(&change->found.super, &picture->super, sizeof(picture->super));
}

static void check_picture(void *context, size_t moment)
{
	struct change *change = context;
	const bool is_done = moment >= change->done_at;
	struct ext2_super_block super;

	read_home(change->image, SUPER_BLOCK, 1, &super);

	const enum ej_verdict verdict = recover_image(change->image);
	if (change->may_need_check && !(super.s_state & EXT2_VALID_FS) && !is_done)
		return;
	assert_in_range(verdict, EJ_CLEAN, is_done ? EJ_CLEAN : EJ_RECOVERED);
	take_picture(change->image, &change->found);
	assert_true(is_like(change, &change->after) ||
		    (!is_done && is_like(change, &change->before)));
}

static void cut_change(struct change *change)
{
	change->done_at = disk_moment();
	take_picture(change->image, &change->after);
	if (!change->ignored.count)
		ignore_journal(change);
	disk_cut_everywhere(check_picture, change);
	free(change->ignored.items);
	free(change);
}

/* Inode 12 has blocks, and no name. */
static void make_nameless(const struct test_image *image)
{
	static const char *const commands[] = { "write /dev/null gone", "fallocate gone 0 9",
						"sif gone links_count 0", "unlink gone" };

	for (size_t i = 0; i < EJ_COUNT(commands); i++)
		run_debugfs(image, commands[i]);
}

TEST(a_power_cut_never_leaves_an_orphan_half_freed)
{
	for (enum journal_place place = INTERNAL; place <= NO_JOURNAL; place++) {
		format_image(*state, place, BLOCKS);
		make_nameless(*state);
		run_debugfs(*state, "ssv last_orphan 12");

		struct change *change = begin_change(*state);
		change->may_need_check = place == NO_JOURNAL;
		assert_int_equal(recover_image(*state), EJ_RECOVERED);
		cut_change(change);
	}
}

TEST(after_an_optimistic_log_recovery_takes_a_number_that_the_ring_cannot_hold)
{
	const struct test_image *image = *state;
	ej_ring_headers headers = { 0 };
	struct ej_image *opened;
	void *super;

	make_nameless(image);

	ej_engine *engine = open_engine(image, EJ_MODE_OPTIMISTIC, 0);
	ej_handle *handle = start_handle(engine, 1);
	assert_int_equal(ej_handle_get_write_access(handle, SUPER_BLOCK, &super), 0);
	((struct ext2_super_block *)super)->s_last_orphan = 12;
	assert_false(ej_handle_mark_dirty(handle, SUPER_BLOCK) || ej_handle_stop(handle) ||
		     ej_dsync(engine) || ej_engine_crash(engine));
	assert_int_equal(recover_image(image), EJ_RECOVERED);
	assert_consistent(image);

	assert_int_equal(ej_image_open(&image->target, EJ_READ, &opened), 0);

	const uint32_t ring = ej_ring_blocks(opened->journal);
	assert_int_equal(ej_ring_scan(opened->journal, 1, ring, &headers), 0);
	assert_true(headers.items[headers.count - 1].header.tid > headers.items->header.tid + ring);
	free(headers.items);
	assert_int_equal(ej_image_close(opened), 0);
}

static uint32_t journal_blocks(const struct test_image *image, struct ext2_super_block *super)
{
	struct ej_image *opened;

	assert_int_equal(ej_image_open(&image->target, EJ_READ, &opened), 0);

	const uint32_t blocks = opened->journal ? opened->journal->jsb.block_count : 0;
	*super = opened->super;
	assert_int_equal(ej_image_close(opened), 0);
	return blocks;
}

TEST(a_journal_is_added_and_removed_through_the_api)
{
	const struct test_image *image = *state;
	struct ext2_super_block bare, super;

	format_image(*state, NO_JOURNAL, 4 * BLOCKS);
	assert_int_equal(journal_blocks(image, &bare), 0);
	assert_int_equal(ej_add_journal(&image->target, 0, 2), EJ_ET_USAGE);
	assert_int_not_equal(ej_add_journal(&image->target, 16 * EJ_MIB, 0), 0);
	assert_int_equal(disk_moment(), 0);
	for (uint32_t flags = 0; flags <= EJ_JOURNAL_FAST_COMMIT; flags++) {
		assert_int_equal(ej_add_journal(&image->target, flags ? 0 : 2 * EJ_MIB, flags), 0);
		assert_int_equal(journal_blocks(image, &super), flags ? 1024 + 16 : 2048);
		assert_int_equal(ext2fs_has_feature_fast_commit(&super), flags);
		assert_consistent(image);
		assert_int_equal(ej_remove_journal(&image->target), 0);
		assert_int_equal(journal_blocks(image, &super), 0);
		assert_int_equal(super.s_free_blocks_count, bare.s_free_blocks_count);
		assert_consistent(image);
	}
}

TEST(a_power_cut_leaves_a_journal_whole_or_not_there)
{
	const struct test_image *image = *state;
	struct change *change = begin_change(image);

	assert_int_equal(ej_remove_journal(&image->target), 0);
	cut_change(change);
	format_image(*state, NO_JOURNAL, BLOCKS);
	change = begin_change(image);
	assert_int_equal(ej_add_journal(&image->target, EJ_MIB, 0), 0);
	cut_change(change);
}

int test_recovery_cuts(void)
{
	static const struct CMUnitTest tests[] = {
		IMAGE_TEST(a_power_cut_never_leaves_an_orphan_half_freed),
		IMAGE_TEST(
			after_an_optimistic_log_recovery_takes_a_number_that_the_ring_cannot_hold),
		IMAGE_TEST(a_journal_is_added_and_removed_through_the_api),
		IMAGE_TEST(a_power_cut_leaves_a_journal_whole_or_not_there),
	};

	return cmocka_run_group_tests_name("recovery cuts", tests, NULL, NULL);
}
