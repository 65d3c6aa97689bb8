#include "format/entries.h"

#include "base/bytes.h"

enum { HEADER_BYTES = EXT2_DIR_ENTRY_HEADER_LEN, LARGEST_BLOCK = 65536 };

/* Returns the entry's length, or 0 if there is no possible one at `at`. */
static uint32_t decode(const struct ej_entry_reader *reader, uint32_t at, struct ej_entry *entry)
{
	if (at + HEADER_BYTES > reader->size)
		return 0;

	const uint8_t *raw = reader->data + at;
	uint32_t length = ej_get_le16(raw + 4);
	if (reader->size == LARGEST_BLOCK && (!length || length == UINT16_MAX))
		length = LARGEST_BLOCK;
	*entry =
		(struct ej_entry){ ej_get_le32(raw), at, (const char *)raw + HEADER_BYTES, raw[6] };
	if (length % 4 || length > reader->size - at || length < HEADER_BYTES + entry->length)
		return 0;
	return length;
}

static bool is_name(const struct ej_entry *entry)
{
	return entry->inode && entry->length && !ej_name_is_dots(entry->name, entry->length);
}

bool ej_entry_next(struct ej_entry_reader *reader, struct ej_entry *entry)
{
	while (reader->at < reader->size && !reader->broken) {
		const uint32_t length = decode(reader, reader->at, entry);

		reader->at += length;
		reader->broken = !length;
		if (length && is_name(entry))
			return true;
	}
	return false;
}

/* A deleted entry is swallowed by the one before it, whose length then leaps over it. */
bool ej_entry_next_remnant(struct ej_entry_reader *reader, struct ej_entry *entry)
{
	for (uint32_t start = 0, length; (length = decode(reader, start, entry)); start += length) {
		const uint32_t slack = start + HEADER_BYTES + (entry->length + 3) / 4 * 4;

		for (reader->at = (uint32_t)ej_max(reader->at, slack);
		     reader->at < start + length;) {
			const uint32_t at = reader->at;

			reader->at += 4;
			if (decode(reader, at, entry) && is_name(entry) &&
			    at + HEADER_BYTES + entry->length <= start + length &&
			    !memchr(entry->name, 0, entry->length))
				return true;
		}
	}
	return false;
}

bool ej_entries_are_sound(const uint8_t *data, uint32_t size)
{
	struct ej_entry_reader reader = { .data = data, .size = size };
	struct ej_entry entry;

	while (ej_entry_next(&reader, &entry))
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
