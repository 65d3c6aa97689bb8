#include "unit.h"

#include "base/bytes.h"
#include "format/crc.h"
#include "format/extent_set.h"
#include "format/fast_commit.h"
#include "format/jbd2.h"

enum { SIZE = 1024 };

static struct ej_codec codec_for(uint32_t incompat)
{
	return ej_jsb_codec(
		&(struct ej_jsb){ .block_size = SIZE, .incompat = incompat, .uuid = { 1, 2, 3 } });
}

TEST(the_checksums_have_their_check_values)
{
	uint8_t data[5000];
	uint64_t seed = 3;

	assert_int_equal(ej_crc32c(UINT32_MAX, "123456789", 9), 0x1CF96D7C);
	assert_int_equal(ej_crc32_be(UINT32_MAX, "123456789", 9), 0x0376E6E7);
	for (size_t i = 0; i < sizeof(data); i++)
		data[i] = (uint8_t)draw(&seed, 256);
	for (size_t length = 0; length < sizeof(data) - 1; length += 131) {
		assert_int_equal(ej_crc32c(7, data + 1, length),
				 ext2fs_crc32c_le(7, data + 1, length));
		assert_int_equal(ej_crc32_be(7, data + 1, length),
				 ext2fs_crc32_be(7, data + 1, length));
	}
}

TEST(a_full_descriptor_survives_in_every_layout)
{
	static const struct {
		uint32_t incompat, tag_bytes, checksum_mask;
	} layouts[] = {
		{ 0, 8, 0 },
		{ EJ_JINCOMPAT_64BIT, 12, 0 },
		{ EJ_JINCOMPAT_CHECKSUM_V2, 10, UINT16_MAX },
		{ EJ_JINCOMPAT_CHECKSUM_V2 | EJ_JINCOMPAT_64BIT, 14, UINT16_MAX },
		{ EJ_JINCOMPAT_CHECKSUM_V3, 16, UINT32_MAX },
		{ EJ_JINCOMPAT_CHECKSUM_V3 | EJ_JINCOMPAT_64BIT, 16, UINT32_MAX },
	};
	uint64_t seed = 4;

	for (size_t at = 0; at < EJ_COUNT(layouts); at++) {
		const struct ej_codec codec = codec_for(layouts[at].incompat);
		const uint32_t count = ej_tags_per_block(&codec);
		struct ej_tag tags[SIZE / 8], tag;
		uint8_t block[SIZE];
		uint32_t cursor = 0;

		assert_int_equal(codec.tag_bytes, layouts[at].tag_bytes);
		for (uint32_t i = 0; i < count; i++)
			tags[i] = (struct ej_tag){
				(uint64_t)draw(&seed, 1U << 30) << (codec.wide ? 16 : 0),
				draw(&seed, 1U << 31) & layouts[at].checksum_mask, draw(&seed, 2)
			};
		ej_descriptor_encode(&codec, block, 9, tags, count);
		assert_true(ej_tail_ok(&codec, block));
		for (uint32_t i = 0; i < count; i++) {
			assert_true(ej_tag_next(&codec, block, &cursor, &tag));
			assert_true(tag.fs_block == tags[i].fs_block &&
				    tag.checksum == tags[i].checksum &&
				    tag.escaped == tags[i].escaped);
		}
		assert_false(ej_tag_next(&codec, block, &cursor, &tag));
		block[100] ^= 1;
		assert_int_equal(ej_tail_ok(&codec, block), !layouts[at].checksum_mask);
	}
}

TEST(a_commit_block_is_good_partial_or_bad)
{
	const struct ej_codec codec = codec_for(EJ_JINCOMPAT_CHECKSUM_V3);
	uint8_t block[SIZE];

	ej_commit_encode(&codec, block, 5, &(struct ej_commit){ .time = { 1700000000, 12 } });
	assert_int_equal(ej_commit_decode(&codec, block).state, EJ_COMMIT_GOOD);
	assert_int_equal(ej_commit_decode(&codec, block).time.seconds, 1700000000);
	block[600] = 1;
	assert_int_equal(ej_commit_decode(&codec, block).state, EJ_COMMIT_PARTIAL);
	block[100] = 1;
	assert_int_equal(ej_commit_decode(&codec, block).state, EJ_COMMIT_BAD);
}

TEST(transaction_numbers_wrap)
{
	assert_true(ej_tid_after(0, UINT32_MAX) && ej_tid_after(5, UINT32_MAX - 5));
	assert_false(ej_tid_after(7, 7) || ej_tid_after(UINT32_MAX, 0));
}

TEST(remapping_extents_agrees_with_an_array)
{
	enum { BLOCKS = 100 };
	uint64_t model[BLOCKS] = { 0 };
	ej_extents extents = { 0 }, listed = { 0 };
	struct ej_extent_set set = { 0 };
	uint64_t seed = 5;

	for (int step = 0; step < 2000; step++) {
		const uint32_t from = draw(&seed, BLOCKS);
		const struct ej_extent range = {
			from, draw(&seed, 3) ? 1 + draw(&seed, 9999) : 0,
			draw(&seed, (uint32_t)ej_min(20, BLOCKS - from + 1)), false
		};

		assert_int_equal(ej_extents_set(&extents, range), 0);
		assert_int_equal(ej_extent_set_put(&set, range), 0);
		assert_int_equal(ej_extent_set_list(&set, &listed), 0);
		for (uint64_t i = 0; i < range.count; i++)
			model[from + i] = range.physical ? range.physical + i : 0;
		for (uint64_t i = 0; i < BLOCKS; i++) {
			assert_int_equal(ej_extents_at(&extents, i).physical, model[i]);
			assert_int_equal(ej_extents_at(&listed, i).physical, model[i]);
		}
	}
	ej_extent_set_clear(&set);
	free(extents.items);
	free(listed.items);
}

static errcode_t read_self_reference(void *context, uint64_t block, uint8_t *data)
{
	(void)context;
	for (size_t at = 0; at < SIZE; at += 4)
		ej_put_le32(data + at, (uint32_t)block);
	return 0;
}

TEST(a_block_map_with_a_loop_or_a_wild_block_is_damage)
{
	const struct ext2_super_block super = { .s_blocks_count = 1000, .s_first_data_block = 1 };
	const struct ej_block_source source = { &super, read_self_reference, NULL };
	struct ext2_inode inode = { .i_mode = LINUX_S_IFREG, .i_block[EXT2_TIND_BLOCK] = 50 };
	struct ej_blockmap map;

	assert_int_equal(ej_blockmap_read(&source, &inode, &map), EJ_ET_FS_DAMAGED);
	ej_blockmap_free(&map);
	inode = (struct ext2_inode){ .i_mode = LINUX_S_IFREG, .i_block = { 999, 1000 } };
	assert_int_equal(ej_blockmap_read(&source, &inode, &map), EJ_ET_FS_DAMAGED);
	ej_blockmap_free(&map);
}

TEST(a_fast_commit_record_must_have_its_length)
{
	uint8_t raw[600] = { EJ_FAST_LINK, 0, 9, 0, 2, 0, 0, 0, 12, 0, 0, 0, 'a' };
	struct ej_fast_record record;

	assert_true(ej_fast_decode(raw, 13, 256, &record));
	assert_true(record.parent == 2 && record.inode == 12 && record.length == 1);
	assert_false(ej_fast_decode(raw, 12, 256, &record));
	ej_put_le16(raw + 2, 8 + 256);
	assert_false(ej_fast_decode(raw, sizeof(raw), 256, &record));
	raw[0] = EJ_FAST_INODE;
	assert_false(ej_fast_decode(raw, sizeof(raw), 256, &record));
	raw[0] = 10;
	assert_false(ej_fast_decode(raw, sizeof(raw), 256, &record));
}

int test_format(void)
{
	static const struct CMUnitTest tests[] = {
		cmocka_unit_test(the_checksums_have_their_check_values),
		cmocka_unit_test(a_full_descriptor_survives_in_every_layout),
		cmocka_unit_test(a_commit_block_is_good_partial_or_bad),
		cmocka_unit_test(transaction_numbers_wrap),
		cmocka_unit_test(remapping_extents_agrees_with_an_array),
		cmocka_unit_test(a_block_map_with_a_loop_or_a_wild_block_is_damage),
		cmocka_unit_test(a_fast_commit_record_must_have_its_length),
	};

	return cmocka_run_group_tests_name("format", tests, NULL, NULL);
}
