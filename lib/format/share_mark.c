#include "format/share_mark.h"

#include "base/bytes.h"
#include "format/crc.h"

#define MAGIC 0x454A5348U	  /* EJSH */
#define RECEIPT_MAGIC 0x454A5352U /* EJSR */

enum {
	AT_VERSION = 4,
	AT_INDEX = 5,
	AT_COUNT = 6,
	AT_SESSION = 8,
	AT_ENTRIES = 24,
	AT_LAST_GENERATION = 24, /* in a receipt */
	AT_CHECKSUM = EJ_SHARE_MARK_BYTES - 4,

	ENTRY_BYTES = 32,
	ENTRY_SIZE = 16, /* the block size's logarithm in one byte, and the count in seven */
	ENTRY_GENERATION = 24,
	COUNT_BITS = 56,
};

void ej_window_pad(const struct ej_window *window, uint8_t *data, uint64_t count)
{
	const size_t own = window->block_size, padded = window->log_block_size;

	while (count--) {
		memmove(data + count * padded, data + count * own, own);
		memset(data + count * padded + own, 0, padded - own);
	}
}

void ej_window_unpad(const struct ej_window *window, uint8_t *data, uint64_t count)
{
	for (uint64_t i = 1; i < count; i++)
		memmove(data + i * window->block_size, data + i * window->log_block_size,
			window->block_size);
}

static uint32_t span_of(const struct ej_share_mark *mark, uint32_t index)
{
	return (uint32_t)ej_div_up(mark->members[index].block_size, mark->members[0].block_size);
}

struct ej_window ej_share_window(const struct ej_share_mark *mark, uint32_t index)
{
	struct ej_window window = { .span = span_of(mark, index),
				    .block_size = mark->members[index].block_size,
				    .log_block_size = mark->members[0].block_size,
				    .block_count = mark->members[index].block_count };

	for (uint32_t i = 0; i < index; i++)
		window.base += mark->members[i].block_count * span_of(mark, i);
	return window;
}

uint64_t ej_share_blocks(const struct ej_share_mark *mark)
{
	uint64_t total = 0;

	for (uint32_t i = 0; i < mark->count; i++) {
		if (mark->members[i].block_count > EJ_SHARE_MAX_BLOCKS)
			return UINT64_MAX;
		total += mark->members[i].block_count * span_of(mark, i);
	}
	return total <= EJ_SHARE_MAX_BLOCKS ? total : UINT64_MAX;
}

bool ej_super_is_shared(const struct ext2_super_block *super)
{
	return EJ_HAS_INCOMPAT(super, EJ_INCOMPAT_SHARED);
}

static const uint8_t *place_in(const struct ext2_super_block *super)
{
	return (const uint8_t *)super + EJ_SHARE_MARK_AT;
}

bool ej_super_has_mark(const struct ext2_super_block *super)
{
	return ej_get_be32(place_in(super)) == MAGIC;
}

bool ej_super_can_be_marked(const struct ext2_super_block *super)
{
	return ej_is_zero(place_in(super), EJ_SHARE_MARK_BYTES) ||
	       ej_get_be32(place_in(super)) == RECEIPT_MAGIC;
}

static bool describes(const struct ej_member_entry *entry, const struct ext2_super_block *super)
{
	return entry->block_size == ej_super_block_size(super) &&
	       entry->block_count == ej_super_block_count(super) &&
	       !memcmp(entry->uuid, super->s_uuid, EJ_UUID_BYTES);
}

static bool decode_entry(const uint8_t *raw, struct ej_member_entry *entry)
{
	const uint8_t shift = raw[ENTRY_SIZE];

	if (shift < EXT2_MIN_BLOCK_LOG_SIZE || shift > EXT2_MAX_BLOCK_LOG_SIZE)
		return false;
	memcpy(entry->uuid, raw, EJ_UUID_BYTES);
	entry->block_size = 1U << shift;
	entry->block_count = ej_get_be64(raw + ENTRY_SIZE) % (UINT64_C(1) << COUNT_BITS);
	entry->generation = ej_get_be64(raw + ENTRY_GENERATION);
	return entry->block_count >= 4;
}

static bool decode(const uint8_t *raw, struct ej_share_mark *mark)
{
	*mark = (struct ej_share_mark){ .index = raw[AT_INDEX], .count = raw[AT_COUNT] };
	memcpy(mark->session, raw + AT_SESSION, EJ_UUID_BYTES);
	if (ej_get_be32(raw) != MAGIC ||
	    ej_get_be32(raw + AT_CHECKSUM) != ej_crc32c(UINT32_MAX, raw, AT_CHECKSUM) ||
	    mark->count < 2 || mark->count > EJ_MAX_MEMBERS || mark->index >= mark->count)
		return false;
	for (size_t i = 0; i < mark->count; i++)
		if (!decode_entry(raw + AT_ENTRIES + i * ENTRY_BYTES, &mark->members[i]))
			return false;
	return ej_share_blocks(mark) != UINT64_MAX;
}

errcode_t ej_share_mark_decode(const struct ext2_super_block *super, struct ej_share_mark *mark)
{
	const uint8_t *raw = place_in(super);
	const struct ej_member_entry *own = decode(raw, mark) ? &mark->members[mark->index] : NULL;

	if (ej_super_has_mark(super) && raw[AT_VERSION] != EJ_SHARE_VERSION)
		return ej_fail(
			EJ_ET_UNSUPPORTED,
			"the shared journal has the unknown version %u; use a newer ejournal",
			raw[AT_VERSION]);
	if (!own || !describes(own, super))
		return ej_fail(EJ_ET_WRONG_MEMBER,
			       "it shares a journal, but its list of the other filesystems is "
			       "damaged; run jfsck -y --without all, and give each with --with");
	return 0;
}

const uint8_t *ej_share_mark_raw_uuid(const struct ext2_super_block *super, size_t index)
{
	return place_in(super) + AT_ENTRIES + index * ENTRY_BYTES;
}

bool ej_share_mark_rebuild(const struct ext2_super_block *super, const struct ej_share_mark *other,
			   struct ej_share_mark *mark)
{
	const uint8_t *raw = place_in(super);
	struct ext2_super_block mended = *super;
	uint32_t alike = 0;

	*mark = *other;
	for (mark->index = 0; !describes(&mark->members[mark->index], super);)
		if (++mark->index == mark->count)
			return false;
	for (size_t i = 0; i < EJ_UUID_BYTES; i++)
		alike += raw[AT_SESSION + i] == other->session[i];
	for (size_t i = 0; i < mark->count; i++)
		mark->members[i].generation =
			ej_get_be64(raw + AT_ENTRIES + i * ENTRY_BYTES + ENTRY_GENERATION);
	ej_share_mark_encode(mark, &mended);
	mark->lacks_generations =
		ej_get_be32(place_in(&mended) + AT_CHECKSUM) != ej_get_be32(raw + AT_CHECKSUM);
	for (size_t i = 0; mark->lacks_generations && i < mark->count; i++)
		mark->members[i].generation = 0;
	/* Half of a random number does not match by chance. */
	return !mark->lacks_generations || alike >= EJ_UUID_BYTES / 2;
}

void ej_share_mark_encode(const struct ej_share_mark *mark, struct ext2_super_block *super)
{
	uint8_t *raw = memset((uint8_t *)super + EJ_SHARE_MARK_AT, 0, EJ_SHARE_MARK_BYTES);

	super->s_feature_incompat &= ~EJ_INCOMPAT_SHARED;
	if (!mark)
		return;
	super->s_feature_incompat |= EJ_INCOMPAT_SHARED;
	ej_put_be32(raw, MAGIC);
	raw[AT_VERSION] = EJ_SHARE_VERSION;
	raw[AT_INDEX] = (uint8_t)mark->index;
	raw[AT_COUNT] = (uint8_t)mark->count;
	memcpy(raw + AT_SESSION, mark->session, EJ_UUID_BYTES);
	for (size_t i = 0; i < mark->count; i++) {
		const struct ej_member_entry *entry = &mark->members[i];
		uint8_t *place = raw + AT_ENTRIES + i * ENTRY_BYTES;

		memcpy(place, entry->uuid, EJ_UUID_BYTES);
		ej_put_be64(place + ENTRY_SIZE, entry->block_count);
		place[ENTRY_SIZE] = (uint8_t)__builtin_ctz(entry->block_size);
		ej_put_be64(place + ENTRY_GENERATION, entry->generation);
	}
	ej_put_be32(raw + AT_CHECKSUM, ej_crc32c(UINT32_MAX, raw, AT_CHECKSUM));
}

void ej_share_receipt_encode(const struct ej_share_mark *mark, struct ext2_super_block *super)
{
	uint8_t *raw = (uint8_t *)super + EJ_SHARE_MARK_AT;

	ej_share_mark_encode(NULL, super);
	ej_put_be32(raw, RECEIPT_MAGIC);
	memcpy(raw + AT_SESSION, mark->session, EJ_UUID_BYTES);
	ej_put_be64(raw + AT_LAST_GENERATION, mark->members[mark->index].generation);
}

bool ej_share_receipt_decode(const struct ext2_super_block *super, const struct ej_share_mark *mark,
			     uint64_t *generation)
{
	const uint8_t *raw = place_in(super);

	if (ej_super_is_shared(super) || ej_get_be32(raw) != RECEIPT_MAGIC ||
	    memcmp(raw + AT_SESSION, mark->session, EJ_UUID_BYTES) != 0)
		return false;
	*generation = ej_get_be64(raw + AT_LAST_GENERATION);
	return true;
}
