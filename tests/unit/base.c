#include "unit.h"

#include "base/bits.h"
#include "base/bytes.h"
#include "base/map.h"
#include "base/runs.h"
#include "base/size.h"

TEST(a_map_agrees_with_an_array)
{
	enum { KEYS = 300 };
	uint64_t model[KEYS] = { 0 };
	struct ej_map map = { 0 };
	struct ej_map_entry *entry;
	uint64_t seed = 1;
	size_t count = 0;

	for (uint64_t step = 1; step < 20000; step++) {
		const uint32_t at = draw(&seed, KEYS);
		const uint64_t key = (uint64_t)at * 32768 - 1; /* all bits set is among them */

		entry = ej_map_find(&map, key);
		assert_int_equal(entry ? entry->number : 0, model[at]);
		count -= model[at] != 0;
		model[at] = draw(&seed, 2) ? step : 0;
		count += model[at] != 0;
		if (model[at]) {
			assert_int_equal(ej_map_insert(&map, key, &entry), 0);
			entry->number = step;
		} else {
			ej_map_remove(&map, key);
		}
		assert_int_equal(map.count, count);
	}
	for (size_t cursor = 0; ej_map_next(&map, &cursor);)
		count--;
	assert_int_equal(count, 0);
	ej_map_clear(&map);
}

TEST(sorting_by_key_agrees_with_qsort)
{
	uint64_t seed = 2;

	for (uint32_t round = 0; round < 200; round++) {
		struct ej_run ours[500], theirs[500];
		const size_t count = draw(&seed, EJ_COUNT(ours));
		const uint32_t shift = draw(&seed, 56);

		for (size_t i = 0; i < count; i++) {
			const uint64_t key = (uint64_t)draw(&seed, 1U << round % 31) << shift;

			ours[i] = theirs[i] = (struct ej_run){ key, ~key };
		}
		ej_sort_by_key(ours, count, sizeof(*ours));
		qsort(theirs, count, sizeof(*theirs), ej_compare_u64);
		assert_memory_equal(ours, theirs, count * sizeof(*ours));
	}
}

TEST(bit_ranges_agree_with_single_bits)
{
	enum { BITS = 512 };
	uint8_t bits[BITS / 8] = { 0 };
	bool model[BITS] = { false };
	uint64_t seed = 2;

	for (int step = 0; step < 2000; step++) {
		const uint32_t from = draw(&seed, BITS);
		const uint32_t to = from + draw(&seed, BITS - from + 1);
		const bool value = draw(&seed, 2);
		uint32_t first = from;
		uint32_t set = 0;

		while (first < to && model[first] != value)
			first++;
		assert_int_equal(ej_bits_find(bits, from, to, value), first);
		ej_bits_fill(bits, from, to, value);
		for (uint32_t i = 0; i < to; i++) {
			model[i] = i < from ? model[i] : value;
			set += model[i];
		}
		assert_int_equal(ej_bits_count(bits, to), set);
	}
}

TEST(runs_are_joined_and_overlaps_are_noticed)
{
	ej_runs runs = { 0 };

	assert_int_equal(ej_runs_add(&runs, 20, 5) | ej_runs_add(&runs, 10, 10) |
				 ej_runs_add(&runs, 40, 1),
			 0);
	assert_true(ej_runs_normalize(&runs));
	assert_int_equal(runs.count, 2);
	assert_true(ej_runs_overlap(&runs, 24, 1) && ej_runs_overlap(&runs, 0, 11));
	assert_false(ej_runs_overlap(&runs, 25, 15) || ej_runs_overlap(&runs, 41, 100));
	assert_int_equal(ej_runs_add(&runs, 24, 2), 0);
	assert_false(ej_runs_normalize(&runs));
	assert_int_equal(ej_runs_total(&runs), 17);
	free(runs.items);
}

TEST(sizes_are_read_as_people_write_them)
{
	static const struct {
		const char *text;
		uint64_t bytes; /* 0: refused */
	} cases[] = {
		{ "4", 4 * EJ_MIB },
		{ "4k", 4096 },
		{ "4KiB", 4096 },
		{ "4 MB", 4 * EJ_MIB },
		{ "1.5g", 1536 * EJ_MIB },
		{ "1T", 1024 * EJ_GIB },
		{ "512b", 512 },
		{ "010k", 10240 },
		{ "", 0 },
		{ "-4", 0 },
		{ "4x", 0 },
		{ "4kk", 0 },
		{ "1.5b", 0 },
		{ "99999999999T", 0 },
		{ "1,5G", 0 },
	};

	for (size_t i = 0; i < EJ_COUNT(cases); i++) {
		uint64_t bytes = 0;

		assert_int_equal(ej_parse_size(cases[i].text, EJ_MIB, &bytes), cases[i].bytes != 0);
		assert_int_equal(bytes, cases[i].bytes);
	}
	assert_string_equal(ej_size_text(1023).text, "1023 bytes");
	assert_string_equal(ej_size_text(4 * EJ_MIB).text, "4 MiB");
	assert_string_equal(ej_size_text(2 * EJ_GIB - 1).text, "1.9 GiB");
}

TEST(an_error_keeps_its_sentence_only_for_its_own_code)
{
	const errcode_t err = ej_fail(EJ_ET_BAD_SIZE, "size %d", 7);

	assert_string_equal(ej_strerror(ej_fail_in(err, "file")), "file: size 7");
	assert_non_null(strstr(ej_strerror(ej_fail_in(err, "%05000d", 1)), "01: file: size 7"));
	assert_string_equal(ej_strerror(EJ_ET_INTERRUPTED), "Interrupted");
}

int test_base(void)
{
	static const struct CMUnitTest tests[] = {
		cmocka_unit_test(a_map_agrees_with_an_array),
		cmocka_unit_test(sorting_by_key_agrees_with_qsort),
		cmocka_unit_test(bit_ranges_agree_with_single_bits),
		cmocka_unit_test(runs_are_joined_and_overlaps_are_noticed),
		cmocka_unit_test(sizes_are_read_as_people_write_them),
		cmocka_unit_test(an_error_keeps_its_sentence_only_for_its_own_code),
	};

	return cmocka_run_group_tests_name("base", tests, NULL, NULL);
}
