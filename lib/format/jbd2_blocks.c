/* jbd2_blocks.c - descriptor, revoke, data and commit blocks. */
#include "format/jbd2.h"

#include "base/bytes.h"
#include "format/crc.h"

enum {
	HEADER_BYTES = 12,
	SECTOR_BYTES = 512,

	TAG_AT_CHECKSUM_V2 = 4,
	TAG_AT_FLAGS = 6,
	TAG_AT_HIGH = 8,
	TAG_AT_CHECKSUM_V3 = 12,
	TAG_ESCAPED = 1,
	TAG_SAME_UUID = 2,
	TAG_LAST = 8,

	REVOKE_AT_END = 12,
	REVOKE_HEADER_BYTES = 16,

	SUMS_AT_MAGIC = 16,
	SUMS_AT_COUNT = 20,
	SUMS_HEADER_BYTES = 24,
	SUM_BYTES = 12,
	SUMS_MAGIC = 0x454A4453, /* EJDS */

	COMMIT_AT_SUM_TYPE = 0x0C,
	COMMIT_AT_SUM_SIZE = 0x0D,
	COMMIT_AT_SUM = 0x10,
	COMMIT_AT_FIRST_UNDURABLE = 0x14,
	COMMIT_AT_SECONDS = 0x30,
	COMMIT_AT_NANOSECONDS = 0x38,
	SUM_TYPE_CRC32 = 1,
};

struct ej_header ej_header_decode(const uint8_t *block)
{
	const uint32_t type = ej_get_be32(block + 4);

	if (ej_get_be32(block) != EJ_JBD2_MAGIC ||
	    (type > EJ_BLOCK_REVOKE && type != EJ_BLOCK_COMPACT))
		return (struct ej_header){ EJ_BLOCK_NONE, 0 };
	return (struct ej_header){ (enum ej_block_type)type, ej_get_be32(block + 8) };
}

void ej_header_encode(const struct ej_codec *codec, uint8_t *block, struct ej_header header)
{
	memset(block, 0, codec->block_size);
	ej_put_be32(block, EJ_JBD2_MAGIC);
	ej_put_be32(block + 4, header.type);
	ej_put_be32(block + 8, header.tid);
}

static uint32_t tail_of(const struct ej_codec *codec, const uint8_t *block)
{
	return ej_crc32c_around(codec->seed, block, codec->block_size, codec->usable_bytes);
}

bool ej_tail_ok(const struct ej_codec *codec, const uint8_t *block)
{
	return codec->checksum_version < 2 ||
	       ej_get_be32(block + codec->usable_bytes) == tail_of(codec, block);
}

void ej_tail_set_checksum(const struct ej_codec *codec, uint8_t *block)
{
	if (codec->checksum_version >= 2)
		ej_put_be32(block + codec->usable_bytes, tail_of(codec, block));
}

bool ej_tag_next(const struct ej_codec *codec, const uint8_t *block, uint32_t *cursor,
		 struct ej_tag *tag)
{
	const uint32_t at = *cursor ? *cursor : HEADER_BYTES;

	if (at + codec->tag_bytes > codec->usable_bytes)
		return false;

	const uint8_t *raw = block + at;
	const uint16_t flags = ej_get_be16(raw + TAG_AT_FLAGS);
	*tag = (struct ej_tag){ .fs_block = ej_get_be32(raw), .escaped = flags & TAG_ESCAPED };
	if (codec->wide)
		tag->fs_block |= (uint64_t)ej_get_be32(raw + TAG_AT_HIGH) << 32;
	if (codec->checksum_version == 3)
		tag->checksum = ej_get_be32(raw + TAG_AT_CHECKSUM_V3);
	else if (codec->checksum_version == 2)
		tag->checksum = ej_get_be16(raw + TAG_AT_CHECKSUM_V2);

	if (flags & TAG_LAST)
		*cursor = codec->block_size;
	else
		*cursor = at + codec->tag_bytes + (flags & TAG_SAME_UUID ? 0 : EJ_UUID_BYTES);
	return true;
}

uint32_t ej_tags_per_block(const struct ej_codec *codec)
{
	return (codec->usable_bytes - HEADER_BYTES - EJ_UUID_BYTES) / codec->tag_bytes;
}

void ej_descriptor_encode(const struct ej_codec *codec, uint8_t *block, uint32_t tid,
			  const struct ej_tag *tags, uint32_t count)
{
	uint8_t *raw = block + HEADER_BYTES;

	ej_header_encode(codec, block, (struct ej_header){ EJ_BLOCK_DESCRIPTOR, tid });
	for (uint32_t i = 0; i < count; i++) {
		const struct ej_tag *tag = &tags[i];

		ej_put_be32(raw, (uint32_t)tag->fs_block);
		ej_put_be16(raw + TAG_AT_FLAGS,
			    (uint16_t)((tag->escaped ? TAG_ESCAPED : 0) | (i ? TAG_SAME_UUID : 0) |
				       (i + 1 == count ? TAG_LAST : 0)));
		if (codec->wide)
			ej_put_be32(raw + TAG_AT_HIGH, (uint32_t)(tag->fs_block >> 32));
		if (codec->checksum_version == 3)
			ej_put_be32(raw + TAG_AT_CHECKSUM_V3, tag->checksum);
		else if (codec->checksum_version == 2)
			ej_put_be16(raw + TAG_AT_CHECKSUM_V2, (uint16_t)tag->checksum);
		raw += codec->tag_bytes + (i ? 0 : EJ_UUID_BYTES);
	}
	ej_tail_set_checksum(codec, block);
}

static uint32_t revoke_entry_bytes(const struct ej_codec *codec)
{
	return codec->wide ? 8 : 4;
}

bool ej_revoke_count(const struct ej_codec *codec, const uint8_t *block, uint32_t *count)
{
	const uint32_t end = ej_get_be32(block + REVOKE_AT_END);

	*count = 0;
	if (end > codec->usable_bytes)
		return false;
	if (end > REVOKE_HEADER_BYTES)
		*count = (end - REVOKE_HEADER_BYTES) / revoke_entry_bytes(codec);
	return true;
}

uint64_t ej_revoke_entry(const struct ej_codec *codec, const uint8_t *block, uint32_t index)
{
	const uint8_t *entry =
		block + REVOKE_HEADER_BYTES + (size_t)index * revoke_entry_bytes(codec);

	return codec->wide ? ej_get_be64(entry) : ej_get_be32(entry);
}

uint32_t ej_revokes_per_block(const struct ej_codec *codec)
{
	return (codec->usable_bytes - REVOKE_HEADER_BYTES) / revoke_entry_bytes(codec);
}

void ej_revoke_encode(const struct ej_codec *codec, uint8_t *block, uint32_t tid,
		      const uint64_t *fs_blocks, uint32_t count)
{
	uint32_t end = REVOKE_HEADER_BYTES;

	ej_header_encode(codec, block, (struct ej_header){ EJ_BLOCK_REVOKE, tid });
	for (uint32_t i = 0; i < count; i++, end += revoke_entry_bytes(codec)) {
		if (codec->wide)
			ej_put_be64(block + end, fs_blocks[i]);
		else
			ej_put_be32(block + end, (uint32_t)fs_blocks[i]);
	}
	ej_put_be32(block + REVOKE_AT_END, end);
	ej_tail_set_checksum(codec, block);
}

uint32_t ej_data_sum_of(const uint8_t *block, uint32_t size)
{
	return ej_crc32c(UINT32_MAX, block, size);
}

uint32_t ej_sums_per_block(const struct ej_codec *codec)
{
	return (codec->usable_bytes - SUMS_HEADER_BYTES) / SUM_BYTES;
}

uint32_t ej_sums_count(const struct ej_codec *codec, const uint8_t *block)
{
	if (ej_get_be32(block + REVOKE_AT_END) != REVOKE_HEADER_BYTES ||
	    ej_get_be32(block + SUMS_AT_MAGIC) != SUMS_MAGIC)
		return 0;
	return (uint32_t)ej_min(ej_get_be32(block + SUMS_AT_COUNT), ej_sums_per_block(codec));
}

struct ej_data_sum ej_sums_entry(const uint8_t *block, uint32_t index)
{
	const uint8_t *entry = block + SUMS_HEADER_BYTES + (size_t)index * SUM_BYTES;

	return (struct ej_data_sum){ ej_get_be64(entry), ej_get_be32(entry + 8) };
}

void ej_sums_encode(const struct ej_codec *codec, uint8_t *block, uint32_t tid,
		    const struct ej_data_sum *sums, uint32_t count)
{
	ej_header_encode(codec, block, (struct ej_header){ EJ_BLOCK_REVOKE, tid });
	ej_put_be32(block + REVOKE_AT_END, REVOKE_HEADER_BYTES);
	ej_put_be32(block + SUMS_AT_MAGIC, SUMS_MAGIC);
	ej_put_be32(block + SUMS_AT_COUNT, count);
	for (size_t i = 0; i < count; i++) {
		ej_put_be64(block + SUMS_HEADER_BYTES + i * SUM_BYTES, sums[i].fs_block);
		ej_put_be32(block + SUMS_HEADER_BYTES + i * SUM_BYTES + 8, sums[i].sum);
	}
	ej_tail_set_checksum(codec, block);
}

uint32_t ej_data_checksum(const struct ej_codec *codec, uint32_t tid, const uint8_t *block)
{
	uint8_t number[4];

	if (codec->checksum_version < 2)
		return 0;
	ej_put_be32(number, tid);

	const uint32_t seed = ej_crc32c(codec->seed, number, sizeof(number));
	const uint32_t checksum = ej_crc32c(seed, block, codec->block_size);
	return codec->checksum_version == 2 ? checksum & UINT16_MAX : checksum;
}

bool ej_data_needs_escape(const uint8_t *block)
{
	return ej_get_be32(block) == EJ_JBD2_MAGIC;
}

void ej_data_escape(uint8_t *block)
{
	ej_put_be32(block, 0);
}

void ej_data_unescape(uint8_t *block)
{
	ej_put_be32(block, EJ_JBD2_MAGIC);
}

static enum ej_commit_state commit_state_v2(const struct ej_codec *codec, const uint8_t *block)
{
	static const uint8_t zeroes[SECTOR_BYTES];
	const uint32_t stored = ej_get_be32(block + COMMIT_AT_SUM);

	if (stored == ej_crc32c_around(codec->seed, block, codec->block_size, COMMIT_AT_SUM))
		return EJ_COMMIT_GOOD;

	uint32_t crc = ej_crc32c_around(codec->seed, block, SECTOR_BYTES, COMMIT_AT_SUM);
	for (uint32_t at = SECTOR_BYTES; at < codec->block_size; at += SECTOR_BYTES)
		crc = ej_crc32c(crc, zeroes, SECTOR_BYTES);
	return stored == crc ? EJ_COMMIT_PARTIAL : EJ_COMMIT_BAD;
}

struct ej_commit ej_commit_decode(const struct ej_codec *codec, const uint8_t *block)
{
	struct ej_commit commit = {
		.state = EJ_COMMIT_GOOD,
		.time = { ej_get_be64(block + COMMIT_AT_SECONDS),
			  ej_get_be32(block + COMMIT_AT_NANOSECONDS) },
		.sum = ej_get_be32(block + COMMIT_AT_SUM),
		.first_undurable = ej_get_be32(block + COMMIT_AT_FIRST_UNDURABLE),
	};
	const uint8_t type = block[COMMIT_AT_SUM_TYPE];
	const uint8_t size = block[COMMIT_AT_SUM_SIZE];

	/* debugfs stores its 32-bit time in the upper half. */
	if (!(uint32_t)commit.time.seconds)
		commit.time.seconds >>= 32;
	if (codec->checksum_version >= 2) {
		commit.state = commit_state_v2(codec, block);
	} else if (codec->checksum_version == 1 && (type || size || commit.sum)) {
		commit.has_sum = type == SUM_TYPE_CRC32 && size == sizeof(commit.sum);
		commit.state = commit.has_sum ? EJ_COMMIT_GOOD : EJ_COMMIT_BAD;
	}
	return commit;
}

void ej_commit_encode(const struct ej_codec *codec, uint8_t *block, uint32_t tid,
		      const struct ej_commit *commit)
{
	ej_header_encode(codec, block, (struct ej_header){ EJ_BLOCK_COMMIT, tid });
	ej_put_be64(block + COMMIT_AT_SECONDS, commit->time.seconds);
	ej_put_be32(block + COMMIT_AT_NANOSECONDS, commit->time.nanoseconds);
	ej_put_be32(block + COMMIT_AT_FIRST_UNDURABLE, commit->first_undurable);
	if (codec->checksum_version == 1) {
		block[COMMIT_AT_SUM_TYPE] = SUM_TYPE_CRC32;
		block[COMMIT_AT_SUM_SIZE] = sizeof(commit->sum);
		ej_put_be32(block + COMMIT_AT_SUM, commit->sum);
	} else if (codec->checksum_version >= 2) {
		ej_put_be32(block + COMMIT_AT_SUM,
			    ej_crc32c(codec->seed, block, codec->block_size));
	}
}
