/* specimen.c - changing an image where it matters. */
#include "fuzz.h"

#include "base/bytes.h"
#include "journal/log_format.h"

enum { CHANGE_BYTES = 8 };

uint64_t offset_of(const struct specimen *specimen, uint32_t position)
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

uint64_t offset_of_block(const struct specimen *specimen, uint64_t block)
{
	const struct ej_record *copy = ej_log_find(specimen->log, block, specimen->log->intact);

	return copy ? offset_of(specimen, copy->position) : block * specimen->image->block_size;
}

/* The workload's data has no zeroes early on. */
static void find_metadata_spots(struct specimen *specimen)
{
	const struct ej_image *image = specimen->image;

	for (uint64_t block = 0; block < image->block_count; block++) {
		const uint64_t offset = offset_of_block(specimen, block);
		const uint8_t *data = specimen->pristine + offset;

		if (!ej_runs_overlap(&image->journal->owned, block, 1) &&
		    !ej_is_zero(data, image->block_size) && memchr(data, 0, 12))
			REQUIRE(!EJ_PUSH(&specimen->spots, offset));
	}
	REQUIRE(!EJ_PUSH(&specimen->spots, SUPERBLOCK_OFFSET));
}

void specimen_load(struct specimen *specimen, const char *path, bool journal_only)
{
	REQUIRE(!ej_image_open(&(struct ej_target){ .path = (char *)path }, EJ_READ,
			       &specimen->image));
	REQUIRE(!ej_log_read(specimen->image, NULL, &specimen->log));
	REQUIRE(!ej_view_new(specimen->image, specimen->log, specimen->log->intact,
			     &specimen->view));
	REQUIRE(!ej_store_open_fs(&specimen->view->store, 0, &specimen->fs));
	specimen->size = specimen->image->dev->size;
	specimen->pristine = malloc(specimen->size);
	specimen->bytes = malloc(specimen->size);
	REQUIRE(specimen->pristine && specimen->bytes &&
		!ej_dev_read(specimen->image->dev, 0, specimen->pristine, specimen->size));
	(journal_only ? find_journal_spots : find_metadata_spots)(specimen);
}

/* Which block, where in it and how, and four bytes. Fields are near the start, and not zero. */
static void apply_change(const struct specimen *specimen, const uint8_t change[CHANGE_BYTES])
{
	const uint32_t size = specimen->image->block_size;
	uint8_t *block = specimen->bytes +
			 specimen->spots.items[ej_get_le16(change) % specimen->spots.count];
	const uint16_t place = ej_get_le16(change + 2);
	const uint32_t width = 1U << (place >> 14);
	size_t at = (place & 0xFFF) % (place & 0x1000 ? 128 : size);

	for (uint32_t tried = 0; place & 0x2000 && tried < size && !block[at]; tried++)
		at = (at + 1) % size;
	if (width > 4)
		block[at] = (uint8_t)(block[at] + change[4] % 9 - 4);
	else
		memcpy(block + at, change + 4, ej_min(width, size - at));
}

void specimen_mutate(struct specimen *specimen, const uint8_t *input, size_t length)
{
	memcpy(specimen->bytes, specimen->pristine, specimen->size);
	for (; length >= CHANGE_BYTES; input += CHANGE_BYTES, length -= CHANGE_BYTES)
		apply_change(specimen, input);
	/* A compact log holds no whole blocks that could be repaired in place. */
	if (!specimen->image->journal->format->has_deltas)
		repair_metadata(specimen);
	repair_journal(specimen);
}
