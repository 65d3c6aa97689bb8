/* The compact log: its ranges, its chains of deltas, and logs that no writer of ours would make. */
#include "test_image.h"

#include "base/bytes.h"
#include "format/compact_blocks.h"

TEST(ranges_turn_one_block_into_another_and_are_never_much_longer)
{
	static uint8_t before[65536], after[65536], ranges[65536 + EJ_RANGE_HEADER_BYTES];
	uint64_t seed = 1;

	for (uint32_t round = 0; round < 300; round++) {
		const uint32_t size = round % 30 ? SIZE : sizeof(after);
		const uint32_t odds = 1U << round / 30;

		for (uint32_t i = 0; i < size; i++)
			after[i] = (uint8_t)(before[i] +
					     (draw(&seed, odds) ? 0 : 1 + draw(&seed, 255)));

		const uint32_t bytes = ej_ranges_encode(before, after, size, ranges);
		assert_in_range(bytes, 0, size + EJ_RANGE_HEADER_BYTES);
		assert_true(ej_ranges_apply(ranges, bytes, before, size));
		assert_memory_equal(before, after, size);
	}
	after[SIZE - 1]++;
	assert_int_equal(ej_ranges_encode(before, after, SIZE, ranges), 5);
	assert_false(ej_ranges_apply(ranges, 4, before, SIZE));
	assert_false(ej_ranges_apply(ranges, 5, before, SIZE - 1));
	assert_false(ej_ranges_apply((const uint8_t[]){ 0, 0, 0, 1, 7 }, 5, before, SIZE));
}

static struct ej_log *read_log(const struct test_image *image, struct ej_image **opened)
{
	struct ej_log *log = NULL;

	assert_int_equal(ej_image_open(&image->target, EJ_WRITE, opened), 0);
	assert_int_equal(ej_log_read(*opened, NULL, &log), 0);
	return log;
}

/* Blocks change a little, are freed, and come back as data, as metadata, or in the same
 * transaction. */
static void change_by_lot(ej_engine *engine, uint64_t *seed, uint8_t blocks[][SIZE], bool *is_free)
{
	ej_handle *handle = start_handle(engine, 3);

	for (int i = 0; i < 3; i++) {
		const uint32_t at = draw(seed, 4);
		const uint32_t lot = at ? draw(seed, 8) : 7;

		blocks[at][draw(seed, SIZE)]++;
		is_free[at] = !lot;
		assert_int_equal(!lot	   ? ej_handle_revoke(handle, FIRST + at)
				 : lot < 4 ? ej_handle_write_data(handle, FIRST + at, 1, blocks[at])
					   : ej_handle_put_block(handle, FIRST + at, blocks[at]),
				 0);
	}
	assert_false(ej_handle_stop(handle) || ej_dsync(engine));
}

TEST(each_version_is_rebuilt_through_revokes_reuse_and_new_bases)
{
	enum { COUNT = 4, STEPS = 2 * EJ_MAX_DELTAS + 40 };
	static uint8_t versions[STEPS][COUNT][SIZE];
	uint8_t blocks[COUNT][SIZE] = { 0 }, data[SIZE];
	bool is_free[COUNT] = { false };
	ej_engine *engine = open_engine(*state, EJ_MODE_ORDERED, EJ_ENGINE_COMPACT);
	struct ej_image *opened;
	uint32_t bases = 0, revokes = 0;
	uint64_t seed = 2;

	for (uint32_t step = 0; step < STEPS; step++) {
		change_by_lot(engine, &seed, blocks, is_free);
		memcpy(versions[step], blocks, sizeof(blocks));
	}
	assert_int_equal(ej_engine_crash(engine), 0);

	struct ej_log *log = read_log(*state, &opened);
	assert_int_equal(log->intact, STEPS);
	for (size_t i = 0; i < log->records.count; i++) {
		const struct ej_record *record = &log->records.items[i];

		revokes += record->revoke;
		bases += record->fs_block == FIRST && !record->is_delta;
		if (record->revoke)
			continue;
		assert_int_equal(ej_log_read_copy(log, record, data), 0);
		assert_memory_equal(data, versions[record->txn][record->fs_block - FIRST], SIZE);
	}
	assert_true(revokes > 10 && bases == 2 && log->dependencies.count > 5);
	ej_log_free(log);
	assert_int_equal(ej_image_close(opened), 0);
	assert_int_equal(recover_image(*state), EJ_RECOVERED);
	for (uint32_t at = 0; at < COUNT; at++) {
		read_home(*state, FIRST + at, 1, data);
		assert_true(is_free[at] || !memcmp(data, blocks[at], SIZE));
	}
}

/* Changes one byte of the last transaction, which has one delta, and makes its checksum fit. */
static enum ej_fault_kind fault_after(struct test_image *image, uint32_t at, uint8_t value)
{
	struct ej_compact_header header;
	struct ej_image *opened;
	uint8_t block[SIZE];

	format_image(image, INTERNAL, BLOCKS);

	ej_engine *engine = open_engine(image, EJ_MODE_ORDERED, EJ_ENGINE_COMPACT);
	for (int i = 0; i < 2; i++) {
		count_up(engine, FIRST, 1);
		assert_int_equal(ej_dsync(engine), 0);
	}
	assert_int_equal(ej_engine_crash(engine), 0);

	struct ej_log *log = read_log(image, &opened);
	const uint32_t position = log->txns.items[1].position;
	ej_log_free(log);
	assert_int_equal(ej_journal_read(opened->journal, position, 1, block), 0);
	block[at] = value;
	ej_compact_decode(&opened->journal->codec, block, &header);
	ej_compact_encode(&opened->journal->codec, block, &header);
	assert_false(ej_journal_write(opened->journal, position, 1, block) ||
		     ej_log_read(opened, NULL, &log));

	const struct ej_txn last = log->txns.items[log->txns.count - 1];
	assert_int_equal(last.state == EJ_TXN_INCOMPLETE, last.fault.kind == EJ_FAULT_BROKEN);
	ej_log_free(log);
	assert_int_equal(ej_image_close(opened), 0);
	return last.fault.kind;
}

TEST(a_sound_block_with_impossible_contents_is_never_replayed)
{
	enum { ENTRY = EJ_COMPACT_HEADER_BYTES, RANGE = ENTRY + EJ_COMPACT_ENTRY_BYTES };
	static const struct {
		uint32_t at;
		uint8_t value;
		enum ej_fault_kind fault;
	} cases[] = {
		{ RANGE + 4, 2, EJ_FAULT_NONE },   /* as it was */
		{ 19, 1, EJ_FAULT_BROKEN },	   /* an index past the transaction's end */
		{ 23, 2, EJ_FAULT_BROKEN },	   /* more entries than bytes */
		{ 27, 1, EJ_FAULT_BROKEN },	   /* longer than the ring */
		{ 31, 22, EJ_FAULT_ENTRY },	   /* a byte that belongs to no entry */
		{ ENTRY + 1, 5, EJ_FAULT_ENTRY },  /* an unknown kind */
		{ ENTRY + 1, 3, EJ_FAULT_ENTRY },  /* a revoke with ranges */
		{ ENTRY + 15, 6, EJ_FAULT_ENTRY }, /* ranges past the end */
		{ ENTRY + 4, 1, EJ_FAULT_OUTSIDE },
		{ RANGE, 4, EJ_FAULT_DATA },	 /* a range outside the block */
		{ RANGE + 4, 3, EJ_FAULT_DATA }, /* another result than was logged */
	};

	for (size_t i = 0; i < EJ_COUNT(cases); i++)
		assert_int_equal(fault_after(*state, cases[i].at, cases[i].value), cases[i].fault);
}

TEST(new_data_is_overwritten_without_a_credit_while_its_checksum_can_change)
{
	ej_engine *engine = open_engine(*state, EJ_MODE_ORDERED, EJ_ENGINE_COMPACT);
	ej_handle *handle = start_handle(engine, 0);

	assert_false(write_value(handle, FIRST, 1) || write_value(handle, FIRST, 2));
	assert_false(ej_handle_stop(handle) || ej_dsync(engine));
	handle = start_handle(engine, 0);
	assert_int_equal(write_value(handle, FIRST, 3), EJ_ET_TOO_LARGE);
	assert_false(ej_handle_stop(handle) || ej_engine_crash(engine));

	struct ej_image *opened;
	struct ej_log *log = read_log(*state, &opened);
	assert_int_equal(log->intact, 1);
	assert_int_equal(value_at_home(*state, FIRST), 2);
	ej_log_free(log);
	assert_int_equal(ej_image_close(opened), 0);
}

int test_compact(void)
{
	static const struct CMUnitTest tests[] = {
		cmocka_unit_test(ranges_turn_one_block_into_another_and_are_never_much_longer),
		IMAGE_TEST(each_version_is_rebuilt_through_revokes_reuse_and_new_bases),
		IMAGE_TEST(a_sound_block_with_impossible_contents_is_never_replayed),
		IMAGE_TEST(new_data_is_overwritten_without_a_credit_while_its_checksum_can_change),
	};

	return cmocka_run_group_tests_name("compact log", tests, NULL, NULL);
}
