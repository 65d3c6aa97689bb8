/* repair_journal.c - making the checksums of the superblocks and of the log fit a change. */
#include "fuzz.h"

#include "base/bytes.h"
#include "format/compact_blocks.h"
#include "format/crc.h"
#include "format/fast_commit.h"

static void repair_super(uint8_t *raw)
{
	struct ext2_super_block *super = (struct ext2_super_block *)raw;

	if (super->s_magic == EXT2_SUPER_MAGIC)
		ej_super_set_checksum(super);
}

static void repair_descriptor(const struct specimen *specimen, uint32_t position, uint8_t *block)
{
	const struct ej_journal *journal = specimen->image->journal;
	const struct ej_codec *codec = &journal->codec;
	uint32_t cursor = 0;
	struct ej_tag tag;

	for (uint32_t at = 12; ej_tag_next(codec, block, &cursor, &tag); at = cursor) {
		position = ej_ring_advance(journal, position, 1);

		uint8_t *copy = specimen->bytes + offset_of(specimen, position);
		if (tag.fs_block == ej_super_home(codec->block_size))
			repair_super(copy + ej_super_offset(codec->block_size));
		if (codec->checksum_version == 3)
			ej_put_be32(block + at + 12,
				    ej_data_checksum(codec, ej_header_decode(block).tid, copy));
	}
}

static void repair_log(const struct specimen *specimen)
{
	const struct ej_journal *journal = specimen->image->journal;

	for (uint32_t position = journal->jsb.first; position < journal->end; position++) {
		uint8_t *block = specimen->bytes + offset_of(specimen, position);
		const struct ej_header header = ej_header_decode(block);

		if (header.type == EJ_BLOCK_DESCRIPTOR)
			repair_descriptor(specimen, position, block);
		if (header.type == EJ_BLOCK_COMMIT) {
			const struct ej_commit commit = ej_commit_decode(&journal->codec, block);

			ej_commit_encode(&journal->codec, block, header.tid, &commit);
		} else if (header.type == EJ_BLOCK_COMPACT) {
			struct ej_compact_header compact;

			ej_compact_decode(&journal->codec, block, &compact);
			ej_compact_encode(&journal->codec, block, &compact);
		} else if (header.type != EJ_BLOCK_NONE) {
			ej_tail_set_checksum(&journal->codec, block);
		}
	}
}

static void repair_fast_commits(const struct specimen *specimen)
{
	const struct ej_journal *journal = specimen->image->journal;
	struct ej_fast_record record;
	uint32_t checksum = 0;

	for (uint32_t position = journal->end + 1; position < journal->jsb.block_count;
	     position++) {
		uint8_t *block = specimen->bytes + offset_of(specimen, position);

		for (uint32_t at = 0;
		     ej_fast_decode(block + at, journal->block_size - at, UINT16_MAX, &record);
		     at += record.size) {
			checksum = ej_crc32c(checksum, block + at, record.summed_size);
			if (record.tag == EJ_FAST_TAIL) {
				ej_put_le32(block + at + record.summed_size, checksum);
				checksum = 0;
			}
		}
	}
}

void repair_journal(const struct specimen *specimen)
{
	uint8_t *raw_jsb = specimen->bytes + offset_of(specimen, 0);
	struct ej_jsb jsb;

	repair_super(specimen->bytes + SUPERBLOCK_OFFSET);
	repair_log(specimen);
	repair_fast_commits(specimen);
	ej_jsb_decode(raw_jsb, &jsb);
	if (jsb.type == EJ_BLOCK_SUPER_V2)
		ej_jsb_encode(&jsb, raw_jsb);
}
