#include "format/entries.h"

#include "base/bytes.h"
#include "format/crc.h"
#include "format/xattr_area.h"

enum { HEADER_BYTES = EXT2_DIR_ENTRY_HEADER_LEN, AT_SPAN = 4, LARGEST_BLOCK = 65536 };

/* False if there is no possible entry at `at`. */
static inline bool decode(const struct ej_entry_reader *reader, uint32_t at, struct ej_entry *entry)
{
	if (at + HEADER_BYTES > reader->size)
		return false;

	const uint8_t *raw = reader->data + at;
	uint32_t span = ej_get_le16(raw + AT_SPAN);
	if (reader->size == LARGEST_BLOCK && (!span || span == UINT16_MAX))
		span = LARGEST_BLOCK;
	*entry = (struct ej_entry){ ej_get_le32(raw), at,   (const char *)raw + HEADER_BYTES,
				    raw[6],	      span, raw[7] };
	return span % 4 == 0 && span <= reader->size - at && span >= HEADER_BYTES + entry->length;
}

static inline bool step(struct ej_entry_reader *reader, struct ej_entry *entry)
{
	if (reader->at >= reader->size)
		return false;
	if (!decode(reader, reader->at, entry)) {
		reader->broken = true;
		return false;
	}
	reader->at += entry->span;
	return true;
}

bool ej_entry_step(struct ej_entry_reader *reader, struct ej_entry *entry)
{
	return step(reader, entry);
}

static bool is_name(const struct ej_entry *entry)
{
	return entry->inode && entry->length && !ej_name_is_dots(entry->name, entry->length);
}

bool ej_entry_next(struct ej_entry_reader *reader, struct ej_entry *entry)
{
	while (step(reader, entry))
		if (is_name(entry))
			return true;
	return false;
}

/* A deleted entry is swallowed by the one before it, whose span then leaps over it. */
bool ej_entry_next_remnant(struct ej_entry_reader *reader, struct ej_entry *entry)
{
	for (struct ej_entry host = { 0 }; decode(reader, host.offset + host.span, &host);) {
		const uint32_t end = host.offset + host.span;

		reader->at = (uint32_t)ej_max(reader->at, host.offset + ej_entry_bytes(&host));
		while (reader->at < end) {
			const uint32_t at = reader->at;

			reader->at += 4;
			if (decode(reader, at, entry) && is_name(entry) &&
			    at + HEADER_BYTES + entry->length <= end &&
			    !memchr(entry->name, 0, entry->length))
				return true;
		}
	}
	return false;
}

bool ej_entry_find(struct ej_entry_reader *reader, const char *name, size_t length,
		   struct ej_entry *entry)
{
	struct ej_entry_reader own = *reader;

	for (struct ej_entry next; step(&own, &next);)
		if (next.length == length && next.name[length - 1] == name[length - 1] &&
		    next.inode && !memcmp(next.name, name, length)) {
			*entry = next;
			return true;
		}
	reader->broken = own.broken;
	return false;
}

bool ej_entries_are_sound(const uint8_t *data, uint32_t size)
{
	struct ej_entry_reader reader = { .data = data, .size = size };
	struct ej_entry entry;

	while (step(&reader, &entry))
		continue;
	return !reader.broken;
}

void ej_inline_entries(struct ej_raw_inode inode, struct ej_entry_reader parts[EJ_INLINE_PARTS])
{
	const struct ext2_inode *fields = inode.fields;

	parts[0] = parts[1] = (struct ej_entry_reader){ 0 };
	if (!fields || !LINUX_S_ISDIR(fields->i_mode) || !(fields->i_flags & EXT4_INLINE_DATA_FL))
		return;
	/* The first word is the parent's number. */
	parts[0].data = (const uint8_t *)&fields->i_block[1];
	parts[0].size = sizeof(fields->i_block) - sizeof(fields->i_block[0]);
	parts[1].size = (uint32_t)ej_inode_inline_rest(inode, &parts[1].data);
}

void ej_entry_set_span(uint8_t *data, uint32_t offset, uint32_t span)
{
	ej_put_le16(data + offset + AT_SPAN, (uint16_t)ej_min(span, UINT16_MAX));
}

void ej_entry_point(uint8_t *data, uint32_t offset, uint32_t inode, uint8_t type)
{
	ej_put_le32(data + offset, inode);
	data[offset + 7] = type;
}

void ej_entry_encode(uint8_t *data, const struct ej_entry *entry)
{
	uint8_t *raw = memset(data + entry->offset, 0, ej_entry_bytes(entry));

	ej_entry_point(data, entry->offset, entry->inode, entry->type);
	ej_entry_set_span(data, entry->offset, entry->span);
	raw[6] = (uint8_t)entry->length;
	memcpy(raw + HEADER_BYTES, entry->name, entry->length);
}

void ej_entries_pack(uint8_t *data, uint32_t size, const struct ej_entry *entries, size_t count)
{
	memset(data, 0, size);
	ej_entry_set_span(data, 0, size);
	for (uint32_t i = 0, at = 0; i < count; at += ej_entry_bytes(&entries[i++])) {
		struct ej_entry entry = entries[i];

		entry.offset = at;
		entry.span = i + 1 < count ? ej_entry_bytes(&entry) : size - at;
		ej_entry_encode(data, &entry);
	}
}

static uint32_t bytes_in_use(const struct ej_entry *entry)
{
	return entry->inode ? ej_entry_bytes(entry) : 0;
}

bool ej_entries_find_room(struct ej_entry_reader *reader, uint32_t bytes, struct ej_entry *roomy)
{
	struct ej_entry_reader own = *reader;

	for (struct ej_entry next; step(&own, &next);)
		if (next.span >= bytes_in_use(&next) + bytes) {
			*roomy = next;
			return true;
		}
	return false;
}

void ej_entries_insert(uint8_t *data, struct ej_entry roomy, struct ej_entry entry)
{
	entry.offset = roomy.offset + bytes_in_use(&roomy);
	entry.span = roomy.span - bytes_in_use(&roomy);
	ej_entry_set_span(data, roomy.offset, bytes_in_use(&roomy));
	ej_entry_encode(data, &entry);
}

static const uint8_t tail_start[] = { 0, 0, 0, 0, EJ_DIR_TAIL_BYTES, 0, 0, 0xDE };

void ej_dir_tail_encode(uint8_t *block, uint32_t size)
{
	memcpy(block + size - EJ_DIR_TAIL_BYTES, tail_start, sizeof(tail_start));
}

/* Where the limit and the count of an index block are, or 0 if it cannot be one. */
static uint32_t index_start(const uint8_t *block, uint32_t size)
{
	const struct ej_entry_reader reader = { .data = block, .size = size };
	struct ej_entry first, second;

	if (!decode(&reader, 0, &first))
		return 0;
	if (first.span == size)
		return EJ_DX_NODE_AT_ENTRIES;
	return first.span == 12 && decode(&reader, first.span, &second) &&
			       second.span == size - first.span
		       ? EJ_DX_ROOT_AT_ENTRIES
		       : 0;
}

bool ej_dir_block_has_tail(const uint8_t *block, uint32_t size)
{
	/* Linux leaves the old tail's bytes in a block that it turns into an index. */
	return !index_start(block, size) &&
	       !memcmp(block + size - EJ_DIR_TAIL_BYTES, tail_start, sizeof(tail_start));
}

bool ej_dir_block_checksum(const uint8_t *block, uint32_t size, uint32_t seed, uint32_t *at,
			   uint32_t *checksum)
{
	const uint32_t start = index_start(block, size);
	const uint32_t tail = start + ej_get_le16(block + start) * 8U;
	const uint32_t end = start + ej_get_le16(block + start + 2) * 8U;

	if (ej_dir_block_has_tail(block, size)) {
		*at = size - 4;
		*checksum = ej_crc32c(seed, block, size - EJ_DIR_TAIL_BYTES);
		return true;
	}
	if (!start || end > tail || tail + 8 > size)
		return false;
	*at = tail + 4;
	*checksum = ej_crc32c_around(ej_crc32c(seed, block, end), block + tail, 8, 4);
	return true;
}

bool ej_dir_block_checksum_ok(const uint8_t *block, uint32_t size, uint32_t seed)
{
	uint32_t at, checksum;

	return ej_dir_block_checksum(block, size, seed, &at, &checksum) &&
	       ej_get_le32(block + at) == checksum;
}

bool ej_name_is_valid(const char *name, size_t length)
{
	return length && length <= EXT2_NAME_LEN && !memchr(name, '/', length) &&
	       !memchr(name, 0, length) && !ej_name_is_dots(name, length);
}
