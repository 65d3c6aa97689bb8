#include "format/compact_blocks.h"

#include "base/bytes.h"
#include "format/crc.h"

enum {
	AT_TYPE = 4,
	AT_TID = 8,
	AT_CHECKSUM = 12,
	AT_INDEX = 16,
	AT_ENTRIES = 20,
	AT_BYTES = 24,
	AT_SECONDS = 32,
	AT_NANOSECONDS = 40,
	AT_FIRST_UNDURABLE = 44,

	ENTRY_BLOCK_BITS = 48, /* above them is its kind */
	ENTRY_AT_CHECKSUM = 8,
	ENTRY_AT_BYTES = 12,

	WORD_BYTES = 8,
};

uint32_t ej_compact_payload(const struct ej_codec *codec)
{
	return codec->block_size - EJ_COMPACT_HEADER_BYTES;
}

uint64_t ej_compact_blocks(const struct ej_codec *codec, uint64_t bytes)
{
	return ej_max(ej_div_up(bytes, ej_compact_payload(codec)), 1);
}

/* How many of the transaction's first `bytes` lie in this block. */
static uint32_t share_of(const struct ej_codec *codec, const struct ej_compact_header *header,
			 uint64_t bytes)
{
	const uint64_t before = (uint64_t)header->index * ej_compact_payload(codec);

	return (uint32_t)ej_min(bytes - ej_min(bytes, before), ej_compact_payload(codec));
}

bool ej_compact_decode(const struct ej_codec *codec, const uint8_t *block,
		       struct ej_compact_header *header)
{
	*header = (struct ej_compact_header){
		.tid = ej_get_be32(block + AT_TID),
		.index = ej_get_be32(block + AT_INDEX),
		.entries = ej_get_be32(block + AT_ENTRIES),
		.bytes = ej_get_be64(block + AT_BYTES),
		.time = { ej_get_be64(block + AT_SECONDS), ej_get_be32(block + AT_NANOSECONDS) },
		.first_undurable = ej_get_be32(block + AT_FIRST_UNDURABLE),
	};
	return ej_header_decode(block).type == EJ_BLOCK_COMPACT &&
	       header->entries <= header->bytes / EJ_COMPACT_ENTRY_BYTES &&
	       header->index < ej_compact_blocks(codec, header->bytes) &&
	       ej_get_be32(block + AT_CHECKSUM) ==
		       ej_crc32c_around(codec->seed, block,
					EJ_COMPACT_HEADER_BYTES +
						share_of(codec, header, header->bytes),
					AT_CHECKSUM);
}

uint32_t ej_compact_encode(const struct ej_codec *codec, uint8_t *block,
			   const struct ej_compact_header *header)
{
	const uint32_t used = EJ_COMPACT_HEADER_BYTES + share_of(codec, header, header->bytes);

	ej_put_be32(block, EJ_JBD2_MAGIC);
	ej_put_be32(block + AT_TYPE, EJ_BLOCK_COMPACT);
	ej_put_be32(block + AT_TID, header->tid);
	ej_put_be32(block + AT_INDEX, header->index);
	ej_put_be32(block + AT_ENTRIES, header->entries);
	ej_put_be64(block + AT_BYTES, header->bytes);
	ej_put_be64(block + AT_SECONDS, header->time.seconds);
	ej_put_be32(block + AT_NANOSECONDS, header->time.nanoseconds);
	ej_put_be32(block + AT_FIRST_UNDURABLE, header->first_undurable);
	ej_put_be32(block + AT_CHECKSUM, ej_crc32c_around(codec->seed, block, used, AT_CHECKSUM));
	return used;
}

uint32_t ej_compact_entry_count(const struct ej_codec *codec,
				const struct ej_compact_header *header)
{
	return share_of(codec, header, (uint64_t)header->entries * EJ_COMPACT_ENTRY_BYTES) /
	       EJ_COMPACT_ENTRY_BYTES;
}

struct ej_compact_entry ej_compact_entry_decode(const uint8_t *block, uint32_t index)
{
	const uint8_t *raw =
		block + EJ_COMPACT_HEADER_BYTES + (size_t)index * EJ_COMPACT_ENTRY_BYTES;
	const uint16_t kind = ej_get_be16(raw);

	return (struct ej_compact_entry){
		.kind = kind <= EJ_ENTRY_SUM ? (enum ej_entry_kind)kind : EJ_ENTRY_UNKNOWN,
		.fs_block = ej_get_be64(raw) & ((UINT64_C(1) << ENTRY_BLOCK_BITS) - 1),
		.checksum = ej_get_be32(raw + ENTRY_AT_CHECKSUM),
		.bytes = ej_get_be32(raw + ENTRY_AT_BYTES),
	};
}

void ej_compact_entry_encode(uint8_t raw[EJ_COMPACT_ENTRY_BYTES], struct ej_compact_entry entry)
{
	ej_put_be64(raw, (uint64_t)entry.kind << ENTRY_BLOCK_BITS | entry.fs_block);
	ej_put_be32(raw + ENTRY_AT_CHECKSUM, entry.checksum);
	ej_put_be32(raw + ENTRY_AT_BYTES, entry.bytes);
}

/* An old transaction lies in a journal whose features have changed since. */
uint32_t ej_compact_checksum(const struct ej_codec *codec, uint32_t tid, const uint8_t *block)
{
	struct ej_codec version_3 = *codec;

	version_3.checksum_version = 3;
	return ej_data_checksum(&version_3, tid, block);
}

static uint64_t changed_bits(const uint8_t *before, const uint8_t *after, uint32_t at)
{
	return ej_get_le64(after + at) ^ (before ? ej_get_le64(before + at) : 0);
}

/* Only a whole unchanged word parts two ranges, which pays for the second one's header. */
uint32_t ej_ranges_encode(const uint8_t *before, const uint8_t *after, uint32_t block_size,
			  uint8_t *ranges)
{
	uint32_t bytes = 0;

	for (uint32_t at = 0; at < block_size; at += WORD_BYTES) {
		uint64_t bits = changed_bits(before, after, at);

		if (!bits)
			continue;

		const uint32_t start = at + (uint32_t)__builtin_ctzll(bits) / 8;
		while (at + WORD_BYTES < block_size && changed_bits(before, after, at + WORD_BYTES))
			at += WORD_BYTES;
		bits = changed_bits(before, after, at);

		const uint32_t length =
			at + WORD_BYTES - (uint32_t)__builtin_clzll(bits) / 8 - start;
		ej_put_be16(ranges + bytes, (uint16_t)start);
		ej_put_be16(ranges + bytes + 2, (uint16_t)(length - 1));
		memcpy(ranges + bytes + EJ_RANGE_HEADER_BYTES, after + start, length);
		bytes += EJ_RANGE_HEADER_BYTES + length;
	}
	return bytes;
}

bool ej_ranges_apply(const uint8_t *ranges, uint32_t bytes, uint8_t *block, uint32_t block_size)
{
	while (bytes > EJ_RANGE_HEADER_BYTES) {
		const uint32_t start = ej_get_be16(ranges);
		const uint32_t length = ej_get_be16(ranges + 2) + 1U;

		if (length > bytes - EJ_RANGE_HEADER_BYTES || start + length > block_size)
			return false;
		memcpy(block + start, ranges + EJ_RANGE_HEADER_BYTES, length);
		ranges += EJ_RANGE_HEADER_BYTES + length;
		bytes -= EJ_RANGE_HEADER_BYTES + length;
	}
	return !bytes;
}
