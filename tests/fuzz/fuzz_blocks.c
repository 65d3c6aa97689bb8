/*
 * fuzz_blocks.c - the parsers of lib/format, on one block in memory, so thousands of times a
 * second. The input's first byte chooses the parser, and the second its variant.
 */
#include "format/crc.h"
#include "format/share_mark.h"
#include "fuzz.h"

#include "base/bytes.h"
#include "format/acl.h"
#include "format/compact_blocks.h"
#include "format/entries.h"
#include "format/fast_commit.h"
#include "format/xattr_area.h"

enum { SIZE = 1024, INODE_SIZE = 256 };

static struct ej_codec codec_of(uint8_t variant)
{
	static const uint32_t checksums[] = { 0, EJ_JINCOMPAT_CHECKSUM_V2,
					      EJ_JINCOMPAT_CHECKSUM_V3 };

	return ej_jsb_codec(&(struct ej_jsb){ .type = EJ_BLOCK_SUPER_V2,
					      .block_size = SIZE,
					      .incompat = checksums[variant % 3] |
							  (variant & 4 ? EJ_JINCOMPAT_64BIT : 0) });
}

static void parse_supers(uint8_t *block, uint8_t variant)
{
	const char *names[EJ_JSB_MAX_FEATURES];
	const struct ext2_super_block *super = (const void *)block;
	struct ej_jsb jsb;

	ej_jsb_decode(block, &jsb);
	REQUIRE(ej_jsb_feature_names(&jsb, names) <= EJ_JSB_MAX_FEATURES);
	if (!ej_jsb_check(&jsb, SIZE, UINT64_C(1) << variant % 40))
		REQUIRE(jsb.first < ej_jsb_ring_end(&jsb) &&
			ej_jsb_ring_end(&jsb) <= jsb.block_count);
	if (!ej_super_check_geometry(super) && !ej_super_check_features(super, false))
		REQUIRE(ej_super_descriptors_per_block(super) &&
			ej_blockmap_size_limit(super, variant & 1));
}

static void parse_log_block(uint8_t *block, uint8_t variant)
{
	const struct ej_codec codec = codec_of(variant);
	uint32_t count = 0, tags = 0;
	struct ej_tag tag;

	for (uint32_t cursor = 0; ej_tag_next(&codec, block, &cursor, &tag);)
		REQUIRE(++tags <= SIZE / codec.tag_bytes);
	for (uint32_t i = 0; ej_revoke_count(&codec, block, &count) && i < count; i++)
		REQUIRE(codec.wide || ej_revoke_entry(&codec, block, i) <= UINT32_MAX);
	for (uint32_t i = 0; i < ej_sums_count(&codec, block); i++)
		ej_sums_entry(block, i);
	REQUIRE(ej_commit_decode(&codec, block).state <= EJ_COMMIT_BAD);
}

static void parse_compact_block(uint8_t *block, uint8_t variant)
{
	const struct ej_codec codec = codec_of(2);
	uint8_t changed[SIZE] = { 0 }, again[SIZE] = { 0 }, ranges[SIZE + EJ_RANGE_HEADER_BYTES];
	struct ej_compact_header header;

	if (ej_compact_decode(&codec, block, &header))
		for (uint32_t i = 0; i < ej_compact_entry_count(&codec, &header); i++)
			ej_compact_entry_decode(block, i);
	ej_ranges_apply(block, 4U * variant, changed, SIZE);
	memcpy(again, changed, SIZE);
	REQUIRE(ej_ranges_apply(ranges, ej_ranges_encode(changed, block, SIZE, ranges), again,
				SIZE));
	REQUIRE(!memcmp(again, block, SIZE));
}

static void parse_fast_commits(uint8_t *block, uint8_t variant)
{
	struct ej_fast_record record;

	for (uint32_t at = 0;
	     ej_fast_decode(block + at, SIZE - at, variant & 1 ? 128 : INODE_SIZE, &record);
	     at += record.size)
		REQUIRE(record.size && record.size <= SIZE - at &&
			(!record.length ||
			 record.bytes + record.length <= block + at + record.size));
}

static void parse_entries(uint8_t *block, uint8_t variant)
{
	const struct ej_entry added = { .inode = 12, .name = "added", .length = 1U + variant % 5 };
	const struct ej_entry_reader start = { .data = block, .size = SIZE };
	struct ej_entry_reader reader = start;
	struct ej_entry entry;

	while (ej_entry_next_remnant(&reader, &entry))
		REQUIRE((const uint8_t *)entry.name + entry.length <= block + SIZE);
	ej_dir_block_checksum_ok(block, SIZE, variant);
	reader = start;
	if (!ej_entries_are_sound(block, SIZE) ||
	    !ej_entries_find_room(&reader, ej_entry_bytes(&added), &entry))
		return;
	ej_entries_insert(block, entry, added);
	REQUIRE(ej_entries_are_sound(block, SIZE) &&
		ej_entry_find(&reader, added.name, added.length, &entry));
}

static void read_attributes(struct ej_xattr_reader reader)
{
	char name[EJ_XATTR_NAME_BYTES];

	for (struct ej_xattr xattr; ej_xattr_next(&reader, &xattr);) {
		ej_xattr_name_text(xattr.name, name);
		REQUIRE(xattr.value_inode || !xattr.size ||
			xattr.value + xattr.size <= reader.bytes + reader.size);
	}
}

static void parse_attributes(uint8_t *block, uint8_t variant)
{
	const struct ej_raw_inode inode = { (const void *)(block + SIZE - INODE_SIZE), INODE_SIZE };
	struct ej_entry_reader parts[EJ_INLINE_PARTS];

	read_attributes(variant & 1 ? ej_xattrs_in_block(block, SIZE) : ej_xattrs_in_inode(inode));
	ej_inline_entries(inode, parts);
	for (size_t i = 0; i < EJ_INLINE_PARTS; i++)
		ej_entries_are_sound(parts[i].data, parts[i].size);
}

static void parse_acl(uint8_t *block, uint8_t variant)
{
	uint8_t *stored = NULL, *shown = NULL;
	size_t length, shown_length;
	uint32_t mode;

	if (!ej_acl_to_user(block, variant, &shown, &shown_length))
		REQUIRE(!ej_acl_set_mode(block, variant, 0751) &&
			!ej_acl_read_mode(block, variant, &mode, &(bool){ false }));
	free(shown);
	shown = NULL;
	if (!ej_acl_from_user(block, variant, &stored, &length) && length)
		REQUIRE(!ej_acl_to_user(stored, length, &shown, &shown_length) &&
			shown_length == variant);
	free(stored);
	free(shown);
}

/* Each block of the map is the same bytes, turned by its number. */
static errcode_t read_turned(void *block, uint64_t number, uint8_t *data)
{
	const size_t turn = number % (SIZE / 4) * 4;

	memcpy(data, (const uint8_t *)block + turn, SIZE - turn);
	memcpy(data + SIZE - turn, block, turn);
	return 0;
}

static void parse_map(uint8_t *block, uint8_t variant)
{
	const struct ext2_super_block super = { .s_blocks_count = 256, .s_first_data_block = 1 };
	struct ext2_inode inode = { .i_mode = LINUX_S_IFREG,
				    .i_flags = variant & 1 ? EXT4_EXTENTS_FL : 0 };
	struct ej_blockmap map;

	memcpy(inode.i_block, block, sizeof(inode.i_block));
	ej_blockmap_read(&(struct ej_block_source){ &super, read_turned, block }, &inode, &map);
	for (size_t i = 0; i < map.extents.count; i++) {
		const struct ej_extent *extent = &map.extents.items[i];

		REQUIRE(extent->physical &&
			extent->physical + extent->count <= super.s_blocks_count);
		REQUIRE(!i || ej_extent_end(extent[-1]) <= extent->logical);
	}
	ej_blockmap_free(&map);
}

/* The checksum is made right, or nothing would get past it. */
static void parse_share_mark(uint8_t *block, uint8_t variant)
{
	struct ext2_super_block *super = (void *)block;
	uint8_t *raw = block + EJ_SHARE_MARK_AT;
	struct ej_share_mark mark, again;
	uint64_t end = 0;

	if (variant)
		ej_put_be32(raw + EJ_SHARE_MARK_BYTES - 4,
			    ej_crc32c(UINT32_MAX, raw, EJ_SHARE_MARK_BYTES - 4));
	if (ej_super_check_geometry(super) || ej_share_mark_decode(super, &mark))
		return;
	for (uint32_t i = 0; i < mark.count; i++) {
		const struct ej_window window = ej_share_window(&mark, i);

		REQUIRE(window.base == end &&
			window.span * window.log_block_size >= window.block_size);
		end = ej_window_at(&window, window.block_count);
	}
	REQUIRE(end == ej_share_blocks(&mark) && end <= INT64_MAX / mark.members[0].block_size);
	ej_share_mark_encode(&mark, super);
	REQUIRE(!ej_share_mark_decode(super, &again) && again.index == mark.index &&
		ej_share_blocks(&again) == end);
}

void fuzz_block(const uint8_t *input, size_t length)
{
	static void (*const parsers[])(uint8_t *, uint8_t) = {
		parse_supers,	    parse_log_block, parse_compact_block,
		parse_fast_commits, parse_entries,   parse_attributes,
		parse_acl,	    parse_map,	     parse_share_mark,
	};
	uint8_t *block = calloc(1, SIZE);

	REQUIRE(block);
	if (length >= 2) {
		memcpy(block, input + 2, ej_min(length - 2, SIZE));
		parsers[input[0] % EJ_COUNT(parsers)](block, input[1]);
	}
	free(block);
}
