/* changes.c - the difference between two versions of a block, in words. */
#include <inttypes.h>
#include <stdarg.h>
#include <stdio.h>

#include "base/bits.h"
#include "base/bytes.h"
#include "base/name.h"
#include "format/entries.h"
#include "history/describe.h"

enum { MOST_RANGES = 8, LINE_BYTES = 512 };

struct comparison {
	struct ej_history *history;
	ext2_filsys fs;
	struct ej_block_note *note;
	uint32_t point; /* after the transaction */
	uint8_t *before, *after;
};

/* A little-endian number. `high` is the place of its upper half, of the same size, or 0. */
struct field {
	const char *name;
	uint16_t at, bytes, high;
	bool is_octal;
};

#define FIELD(type, text, member)                            \
	.name = (text), .at = offsetof(struct type, member), \
	.bytes = sizeof(((struct type *)0)->member)
#define WIDE_FIELD(type, text, member, upper) \
	FIELD(type, text, member), .high = offsetof(struct type, upper)

static const struct field super_fields[] = {
	{ WIDE_FIELD(ext2_super_block, "blocks", s_blocks_count, s_blocks_count_hi) },
	{ WIDE_FIELD(ext2_super_block, "free blocks", s_free_blocks_count, s_free_blocks_hi) },
	{ FIELD(ext2_super_block, "free inodes", s_free_inodes_count) },
	{ FIELD(ext2_super_block, "first orphan", s_last_orphan) },
	{ FIELD(ext2_super_block, "state", s_state) },
	{ FIELD(ext2_super_block, "mounts", s_mnt_count) },
	{ FIELD(ext2_super_block, "compat features", s_feature_compat) },
	{ FIELD(ext2_super_block, "incompat features", s_feature_incompat) },
	{ FIELD(ext2_super_block, "ro_compat features", s_feature_ro_compat) },
	{ 0 },
};

static const struct field descriptor_fields[] = {
	{ WIDE_FIELD(ext4_group_desc, "free blocks", bg_free_blocks_count,
		     bg_free_blocks_count_hi) },
	{ WIDE_FIELD(ext4_group_desc, "free inodes", bg_free_inodes_count,
		     bg_free_inodes_count_hi) },
	{ WIDE_FIELD(ext4_group_desc, "directories", bg_used_dirs_count, bg_used_dirs_count_hi) },
	{ FIELD(ext4_group_desc, "flags", bg_flags) },
	{ 0 },
};

static const struct field inode_fields[] = {
	{ FIELD(ext2_inode, "mode", i_mode), .is_octal = true },
	{ WIDE_FIELD(ext2_inode, "uid", i_uid, osd2.linux2.l_i_uid_high) },
	{ WIDE_FIELD(ext2_inode, "gid", i_gid, osd2.linux2.l_i_gid_high) },
	{ WIDE_FIELD(ext2_inode, "size", i_size, i_size_high) },
	{ FIELD(ext2_inode, "links", i_links_count) },
	{ FIELD(ext2_inode, "sectors", i_blocks) },
	{ FIELD(ext2_inode, "flags", i_flags) },
	{ FIELD(ext2_inode, "attribute block", i_file_acl) },
	{ 0 },
};

EJ_PRINTF(2, 3) static errcode_t say(const struct comparison *versions, const char *format, ...)
{
	struct ej_block_note *note = versions->note;
	va_list arguments;

	EJ_TRY(EJ_RESERVE(&note->changes, note->changes.count + 1));
	va_start(arguments, format);

	const int length = vasprintf(&note->changes.items[note->changes.count], format, arguments);
	va_end(arguments);
	note->changes.count += length >= 0;
	return length < 0 ? ENOMEM : 0;
}

static uint64_t value_of(const struct field *field, const uint8_t *data, size_t size)
{
	uint64_t low = 0;
	uint64_t high = 0;

	memcpy(&low, data + field->at, field->bytes);
	if (field->high && field->high < size)
		memcpy(&high, data + field->high, field->bytes);
	return low | high << 8 * field->bytes;
}

/* Writes "size 0 -> 5, links 1 -> 2" for the structure at `offset`; "" if none of them differ. */
static void list_fields(const struct comparison *versions, const struct field *fields,
			size_t offset, size_t size, char line[LINE_BYTES])
{
	for (line[0] = '\0'; fields->name; fields++) {
		const uint64_t old = value_of(fields, versions->before + offset, size);
		const uint64_t new = value_of(fields, versions->after + offset, size);
		const size_t used = strlen(line);

		if (old != new)
			ej_format(line + used, LINE_BYTES - used,
				  fields->is_octal ? "%s%s %" PRIo64 " -> %" PRIo64
						   : "%s%s %" PRIu64 " -> %" PRIu64,
				  used ? ", " : "", fields->name, old, new);
	}
}

static errcode_t compare_super(const struct comparison *versions)
{
	char line[LINE_BYTES];

	list_fields(versions, super_fields,
		    versions->note->group ? 0 : ej_super_offset(versions->fs->blocksize),
		    SUPERBLOCK_SIZE, line);
	return *line ? say(versions, "%s", line) : 0;
}

static errcode_t compare_descriptors(const struct comparison *versions)
{
	ext2_filsys fs = versions->fs;
	const uint32_t size = ej_super_descriptor_size(fs->super);
	const uint32_t count = ej_super_descriptors_per_block(fs->super);
	char line[LINE_BYTES];

	for (uint64_t first = 0; first < fs->group_desc_count; first += count) {
		if (ej_descriptor_block(fs, (uint32_t)first) != versions->note->record->fs_block)
			continue;
		for (size_t i = 0; i < count; i++) {
			list_fields(versions, descriptor_fields, i * size, size, line);
			if (*line)
				EJ_TRY(say(versions, "group %" PRIu64 ": %s", first + i, line));
		}
	}
	return 0;
}

/* Says which bits went to `value`, as the numbers of blocks or inodes. */
static errcode_t list_bits(const struct comparison *versions, bool value)
{
	ext2_filsys fs = versions->fs;
	const bool of_blocks = versions->note->role == EJ_ZONE_BLOCK_BITMAP;
	const uint64_t group = versions->note->group;
	const uint64_t base = of_blocks ? ext2fs_group_first_block2(fs, (uint32_t)group)
					: group * fs->super->s_inodes_per_group + 1;
	const uint64_t unit = of_blocks ? (uint64_t)EXT2FS_CLUSTER_RATIO(fs) : 1;
	const uint32_t end =
		of_blocks ? fs->super->s_clusters_per_group : fs->super->s_inodes_per_group;
	char line[LINE_BYTES] = "";
	uint64_t total = 0;

	for (uint32_t from = 0, to, ranges = 0; from < end; from = to + 1) {
		for (to = from; to < end && ej_bit(versions->after, to) == value &&
				ej_bit(versions->before, to) != value;)
			to++;
		total += (to - from) * unit;
		if (to == from || ranges++ > MOST_RANGES)
			continue;

		const size_t used = strlen(line);
		if (ranges > MOST_RANGES)
			ej_format(line + used, LINE_BYTES - used, " ...");
		else if ((to - from) * unit == 1)
			ej_format(line + used, LINE_BYTES - used, " %" PRIu64, base + from);
		else
			ej_format(line + used, LINE_BYTES - used, " %" PRIu64 "-%" PRIu64,
				  base + from * unit, base + to * unit - 1);
	}
	return total ? say(versions, "%" PRIu64 " %s:%s", total, value ? "taken" : "freed", line)
		     : 0;
}

static errcode_t compare_bitmap(const struct comparison *versions)
{
	EJ_TRY(list_bits(versions, true));
	return list_bits(versions, false);
}

static errcode_t compare_inode(const struct comparison *versions, uint32_t number, size_t offset,
			       ej_text *path)
{
	const uint32_t size = EXT2_INODE_SIZE(versions->fs->super);
	const struct ej_raw_inode old = { (void *)(versions->before + offset), size };
	const struct ej_raw_inode new = { (void *)(versions->after + offset), size };
	const bool is_new =
		new.fields->i_links_count && (!old.fields->i_links_count ||
					      old.fields->i_generation != new.fields->i_generation);
	char line[LINE_BYTES];
	uint32_t life;

	if (!memcmp(old.fields, new.fields, size))
		return 0;
	EJ_TRY(ej_history_want(versions->history, number, versions->point, &life));
	EJ_TRY(ej_life_path(versions->history, life, versions->point, path));
	list_fields(versions, inode_fields, offset, size, line);
	if (is_new)
		ej_format(line, sizeof(line), "new %s, size %" PRIu64,
			  ej_mode_type_name(new.fields->i_mode), (uint64_t)EXT2_I_SIZE(new.fields));
	else if (!new.fields->i_links_count && old.fields->i_generation != new.fields->i_generation)
		return say(versions, "inode %u: used and deleted again", number);
	else if (!*line && ej_inode_differences(old, new) & EJ_DIFFERS_XATTRS)
		ej_format(line, sizeof(line), "attributes");
	else if (!*line)
		ej_format(line, sizeof(line), "%s",
			  memcmp(old.fields->i_block, new.fields->i_block,
				 sizeof(old.fields->i_block)) != 0
				  ? "block map or inline data"
				  : "times");
	return say(versions, "inode %u, %s: %s", number, ej_word(path->items).text, line);
}

static errcode_t compare_inodes(const struct comparison *versions)
{
	const struct ej_run inodes = versions->note->inodes;
	ej_text path = { 0 };
	errcode_t err = 0;

	for (size_t i = 0; !err && i < inodes.count; i++)
		err = compare_inode(versions, (uint32_t)(inodes.start + i),
				    i * EXT2_INODE_SIZE(versions->fs->super), &path);
	free(path.items);
	return err;
}

static bool has_entry(struct ej_entry_reader reader, const struct ej_entry *wanted)
{
	struct ej_entry entry;

	while (ej_entry_next(&reader, &entry))
		if (entry.inode == wanted->inode && entry.length == wanted->length &&
		    !memcmp(entry.name, wanted->name, entry.length))
			return true;
	return false;
}

/* Says which of the entries in `data` are missing from `other`. */
static errcode_t list_entries(const struct comparison *versions, const uint8_t *data,
			      const uint8_t *other, char sign)
{
	struct ej_entry_reader reader = { .data = data, .size = versions->fs->blocksize };
	struct ej_entry entry;

	while (ej_entry_next(&reader, &entry))
		if (!has_entry((struct ej_entry_reader){ .data = other, .size = reader.size },
			       &entry))
			EJ_TRY(say(versions, "%c %s (inode %u)", sign,
				   ej_word_of(entry.name, entry.length).text, entry.inode));
	return 0;
}

static errcode_t compare_directory(const struct comparison *versions)
{
	EJ_TRY(list_entries(versions, versions->before, versions->after, '-'));
	return list_entries(versions, versions->after, versions->before, '+');
}

static errcode_t compare_bytes(const struct comparison *versions)
{
	uint32_t count = 0;
	uint32_t first = 0;
	uint32_t last = 0;

	for (uint32_t at = 0; at < versions->fs->blocksize; at++)
		if (versions->before[at] != versions->after[at]) {
			first = count++ ? first : at;
			last = at;
		}
	if (!count)
		return say(versions, "unchanged");
	return say(versions, "%u %s, from %u to %u", count,
		   count == 1 ? "byte differs" : "bytes differ", first, last);
}

/* What a block held before it was allocated says nothing about its new owner. */
static errcode_t was_free(const struct comparison *versions, size_t upto, bool *is_free)
{
	ext2_filsys fs = versions->fs;
	const uint64_t block = versions->note->record->fs_block;
	const uint32_t group = ext2fs_group_of_blk2(fs, block);
	struct ej_version version;

	*is_free = false;
	if (versions->note->role < EJ_ZONE_KINDS || group >= fs->group_desc_count ||
	    block < fs->super->s_first_data_block)
		return 0;
	EJ_TRY(ej_versions_read(versions->history->versions, ext2fs_block_bitmap_loc(fs, group),
				upto, versions->before, &version));
	*is_free = version.certainty == EJ_EXACT &&
		   !ej_bit(versions->before,
			   (uint32_t)EXT2FS_B2C(fs, block - ext2fs_group_first_block2(fs, group)));
	return 0;
}

static errcode_t compare(const struct comparison *versions)
{
	static errcode_t (*const comparers[EJ_BLOCK_KIND_UNKNOWN + 1])(
		const struct comparison *) = {
		[EJ_ZONE_SUPER] = compare_super,
		[EJ_ZONE_DESCRIPTORS] = compare_descriptors,
		[EJ_ZONE_BLOCK_BITMAP] = compare_bitmap,
		[EJ_ZONE_INODE_BITMAP] = compare_bitmap,
		[EJ_ZONE_INODE_TABLE] = compare_inodes,
		[EJ_BLOCK_KIND_DIRECTORY] = compare_directory,
	};
	struct ej_versions *all = versions->history->versions;
	struct ej_block_note *note = versions->note;
	const size_t upto = ej_min(note->record->txn, all->end);
	struct ej_version version;
	bool is_new;

	EJ_TRY(ej_log_read_copy(all->log, note->record, versions->after));
	EJ_TRY(was_free(versions, upto, &is_new));
	EJ_TRY(ej_versions_read(all, note->record->fs_block, upto, versions->before, &version));
	note->has_previous = is_new || version.certainty != EJ_NEWER;
	if (!note->has_previous)
		return 0;
	if (is_new) {
		memset(versions->before, 0, versions->fs->blocksize);
		EJ_TRY(say(versions, "newly allocated"));
	}
	if (comparers[note->role])
		EJ_TRY(comparers[note->role](versions));
	return note->changes.count ? 0 : compare_bytes(versions);
}

errcode_t ej_describe_changes(struct ej_history *history, struct ej_block_note *note)
{
	ext2_filsys fs = history->versions->fs;
	uint8_t *blocks = malloc((size_t)2 * fs->blocksize);
	const uint32_t point = (uint32_t)ej_min(note->record->txn + 1, history->versions->end);
	errcode_t err = blocks ? ej_check_interrupt() : ENOMEM;

	if (!err && !note->record->corrupt)
		err = compare(&(struct comparison){ history, fs, note, point, blocks,
						    blocks + fs->blocksize });
	free(blocks);
	return ej_is_damage(err) ? 0 : err;
}
