/* specimen.c - changing an image so that the change gets past its checksums. */
#include "fuzz.h"

#include "base/bytes.h"
#include "format/crc.h"
#include "format/fast_commit.h"
#include "log/log.h"

enum { CHANGE_BYTES = 8 };

static uint64_t offset_of(const struct specimen *specimen, uint32_t position)
{
	const struct ej_journal *journal = specimen->image->journal;

	return ej_extents_at(&journal->map.extents, position).physical * journal->block_size;
}

static void find_journal_spots(struct specimen *specimen)
{
	const struct ej_journal *journal = specimen->image->journal;

	for (uint32_t position = 0; position < journal->jsb.block_count; position++) {
		const uint8_t *block = specimen->pristine + offset_of(specimen, position);

		if (position > journal->end ? !ej_is_zero(block, journal->block_size)
					    : ej_header_decode(block).type != EJ_BLOCK_NONE)
			REQUIRE(!EJ_PUSH(&specimen->spots, offset_of(specimen, position)));
	}
}

/* Each block where it counts: in the log, or else at home. The workload's data has no zeroes early
 * on. */
static void find_metadata_spots(struct specimen *specimen)
{
	const struct ej_image *image = specimen->image;
	struct ej_log *log = NULL;

	REQUIRE(!ej_log_read(image, NULL, &log));
	for (uint64_t block = 0; block < image->block_count; block++) {
		const struct ej_record *copy = ej_log_find(log, block, log->intact);
		const uint64_t offset =
			copy ? offset_of(specimen, copy->position) : block * image->block_size;
		const uint8_t *data = specimen->pristine + offset;

		if (!ej_runs_overlap(&image->journal->owned, block, 1) &&
		    !ej_is_zero(data, image->block_size) && memchr(data, 0, 12))
			REQUIRE(!EJ_PUSH(&specimen->spots, offset));
	}
	REQUIRE(!EJ_PUSH(&specimen->spots, SUPERBLOCK_OFFSET));
	ej_log_free(log);
}

void specimen_load(struct specimen *specimen, const char *path, bool journal_only)
{
	REQUIRE(!ej_image_open(&(struct ej_target){ .path = (char *)path }, EJ_READ,
			       &specimen->image));
	REQUIRE(!ej_image_need_journal(specimen->image));
	specimen->size = specimen->image->dev->size;
	specimen->pristine = malloc(specimen->size);
	specimen->bytes = malloc(specimen->size);
	REQUIRE(specimen->pristine && specimen->bytes &&
		!ej_dev_read(specimen->image->dev, 0, specimen->pristine, specimen->size));
	(journal_only ? find_journal_spots : find_metadata_spots)(specimen);
}

static void repair_super(uint8_t *raw)
{
	struct ext2_super_block *super = (struct ext2_super_block *)raw;

	if (super->s_magic == EXT2_SUPER_MAGIC)
		ej_super_seal(super);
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
		} else if (header.type != EJ_BLOCK_NONE) {
			ej_tail_seal(&journal->codec, block);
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

void specimen_mutate(struct specimen *specimen, const uint8_t *input, size_t length)
{
	const uint32_t block_size = specimen->image->block_size;
	uint8_t *raw_jsb = specimen->bytes + offset_of(specimen, 0);
	struct ej_jsb jsb;

	memcpy(specimen->bytes, specimen->pristine, specimen->size);
	/* A change: which block, where in it, how many bytes, and those bytes. Most fields are near
	 * the start. */
	for (; length >= CHANGE_BYTES; input += CHANGE_BYTES, length -= CHANGE_BYTES) {
		const uint16_t place = ej_get_le16(input + 2);
		const size_t at = (place & 0xFFF) % (place & 0x1000 ? 128 : block_size);

		memcpy(specimen->bytes +
			       specimen->spots.items[ej_get_le16(input) % specimen->spots.count] +
			       at,
		       input + 4, ej_min((size_t)1 << (place >> 14) % 3, block_size - at));
	}
	repair_super(specimen->bytes + SUPERBLOCK_OFFSET);
	repair_log(specimen);
	repair_fast_commits(specimen);
	ej_jsb_decode(raw_jsb, &jsb);
	if (jsb.type == EJ_BLOCK_SUPER_V2)
		ej_jsb_encode(&jsb, raw_jsb);
}
