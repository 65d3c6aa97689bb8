#include "ext/dirblock.h"

#include <inttypes.h>

#include "ext/contents.h"
#include "ext/xattr.h"

enum { DOTS_BYTES = 24 };

uint32_t ej_dir_block_room(ext2_filsys fs)
{
	return fs->blocksize - (ej_super_has_checksums(fs->super) ? EJ_DIR_TAIL_BYTES : 0);
}

uint8_t ej_dir_entry_type(ext2_filsys fs, uint16_t mode)
{
	return ext2fs_has_feature_filetype(fs->super) ? (uint8_t)ej_file_type_of(mode) : 0;
}

errcode_t ej_dir_hash(const struct ej_inode *directory, int version, const uint32_t seed[4],
		      const char *name, size_t length, uint64_t *hash)
{
	const struct ext2fs_nls_table *encoding = directory->volume->fs->encoding;
	uint32_t major, minor;
	errcode_t err = ext2fs_dirhash2(version, name, (int)length, encoding,
					(int)(directory->raw->i_flags & EXT4_CASEFOLD_FL), seed,
					&major, &minor);

	/* Linux takes a name that is not UTF-8 as it is. libext2fs does so only for some. */
	if (err < 0)
		err = ext2fs_dirhash(version, name, (int)length, seed, &major, &minor);
	*hash = err ? 0 : (uint64_t)major << 32 | minor;
	return err;
}

errcode_t ej_dir_blame(const struct ej_inode *directory, errcode_t err)
{
	return err && ej_is_damage(err) && directory->volume->is_strict
		       ? ej_fail_in(err, "directory inode %u", directory->number)
		       : err;
}

static bool is_sound(const struct ej_inode *directory, struct ej_entry_reader reader)
{
	struct ej_entry entry;

	while (ej_entry_step(&reader, &entry))
		if (entry.inode > directory->volume->fs->super->s_inodes_count)
			return false;
	return !reader.broken;
}

static errcode_t check_directory(struct ej_inode *directory)
{
	struct ej_entry_reader parts[EJ_INLINE_PARTS];
	struct ej_extent last;

	if (ej_dir_is_inline(directory)) {
		EJ_TRY(ej_inline_check(directory));
		ej_inline_entries(ej_inode_bytes(directory), parts);
		return is_sound(directory, parts[0]) && is_sound(directory, parts[1])
			       ? 0
			       : ej_fail(EJ_ET_FS_DAMAGED, "directory inode %u has a bad entry",
					 directory->number);
	}
	EJ_TRY(ej_mapping_before(directory, EJ_LOGICAL_END, &last));
	if (!last.count ||
	    ej_extent_end(last) * directory->volume->fs->blocksize != ej_inode_size(directory))
		return ej_fail(EJ_ET_FS_DAMAGED,
			       "the size of directory inode %u does not match its blocks",
			       directory->number);
	return 0;
}

errcode_t ej_dir_get(struct ej_volume *volume, uint32_t number, struct ej_inode **directory)
{
	EJ_TRY(ej_inode_get(volume, number, directory));
	if (!ej_inode_is_directory(*directory))
		return ej_fail(EJ_ET_FS_DAMAGED, "inode %u is not a directory", number);
	if (volume->is_strict && !(*directory)->is_checked_directory)
		EJ_TRY(check_directory(*directory));
	(*directory)->is_checked_directory = true;
	return 0;
}

static bool next_is(struct ej_entry_reader *reader, const char *name, struct ej_entry *entry)
{
	return ej_entry_step(reader, entry) && entry->inode && entry->length == strlen(name) &&
	       !memcmp(entry->name, name, entry->length);
}

static bool has_right_dots(const struct ej_inode *directory, const struct ej_dir_area *area)
{
	struct ej_entry_reader reader = ej_dir_area_reader(area);
	struct ej_entry entry;

	if (!next_is(&reader, ".", &entry))
		return area->index;
	return !area->index && entry.inode == directory->number && next_is(&reader, "..", &entry);
}

static errcode_t check_block(struct ej_inode *directory, const struct ej_dir_area *area)
{
	const struct ej_volume *volume = directory->volume;
	const uint64_t number = area->block->number;

	/* A forgiving reader gets as far as the entries do. */
	if (!is_sound(directory, ej_dir_area_reader(area)))
		return volume->is_strict ? ej_fail(EJ_ET_FS_DAMAGED,
						   "block %" PRIu64 " has a bad entry", number)
					 : 0;
	if (ej_super_has_checksums(volume->fs->super) &&
	    !ej_dir_block_checksum_ok(area->data, area->size, directory->seed))
		return ej_inode_fail_checksum(directory, "a block of entries", "block", number);
	if (volume->is_strict && !has_right_dots(directory, area))
		return ej_fail(EJ_ET_FS_DAMAGED, "block %" PRIu64 " has the wrong '.' or '..'",
			       number);
	area->block->checked_as = ej_use_by(EJ_USE_DIRECTORY, directory->number);
	return 0;
}

static struct ej_dir_area area_of(const struct ej_inode *directory, uint64_t logical,
				  struct ej_cached *block)
{
	const uint32_t size = directory->volume->fs->blocksize;

	return (struct ej_dir_area){ logical, logical * size, block->data, size, block };
}

static errcode_t get_block(struct ej_inode *directory, struct ej_extent extent,
			   struct ej_dir_area *area)
{
	struct ej_cached *block;

	if (!extent.physical || extent.unwritten)
		return ej_fail(EJ_ET_FS_DAMAGED, "it lacks its block number %" PRIu64,
			       extent.logical);
	EJ_TRY(ej_cache_get(&directory->volume->cache, extent.physical, &block));
	*area = area_of(directory, extent.logical, block);
	return block->checked_as == ej_use_by(EJ_USE_DIRECTORY_INDEX, directory->number) ||
			       ej_cached_is_checked(block,
						    ej_use_by(EJ_USE_DIRECTORY, directory->number))
		       ? 0
		       : check_block(directory, area);
}

errcode_t ej_dir_area_get(struct ej_inode *directory, uint64_t index, struct ej_dir_area *area)
{
	struct ej_entry_reader parts[EJ_INLINE_PARTS];
	struct ej_extent extent;

	if (!ej_dir_is_inline(directory)) {
		EJ_TRY(ej_mapping_at(directory, index, &extent));
		return get_block(directory, extent, area);
	}
	ej_inline_entries(ej_inode_bytes(directory), parts);
	*area = (struct ej_dir_area){ index, DOTS_BYTES + (index ? parts[0].size : 0),
				      (uint8_t *)parts[index != 0].data, parts[index != 0].size,
				      NULL };
	return 0;
}

void ej_dir_area_changed(struct ej_inode *directory, const struct ej_dir_area *area)
{
	uint32_t at, checksum;

	directory->last_found.is_set = false;
	if (!area->block) {
		ej_inode_touch(directory);
		return;
	}
	ej_cache_touch(&directory->volume->cache, area->block);
	area->block->due.at = 0;
	if (!ej_super_has_checksums(directory->volume->fs->super))
		return;
	if (ej_dir_block_has_tail(area->data, area->size))
		area->block->due =
			(struct ej_block_sum){ directory->seed, area->size - EJ_DIR_TAIL_BYTES,
					       area->size - 4 };
	else if (ej_dir_block_checksum(area->data, area->size, directory->seed, &at, &checksum))
		ej_put_le32(area->data + at, checksum);
}

errcode_t ej_dir_area_append(struct ej_inode *directory, struct ej_dir_area *area)
{
	const uint32_t size = directory->volume->fs->blocksize;
	const uint64_t next = ej_inode_size(directory) / size;
	struct ej_cached *block;

	EJ_TRY(ej_inode_set_size(directory, (next + 1) * size));
	EJ_TRY(ej_inode_touch_block(directory, next, &block));
	block->checked_as = ej_use_by(EJ_USE_DIRECTORY, directory->number);
	*area = area_of(directory, next, block);
	return 0;
}

void ej_dir_area_pack(struct ej_inode *directory, const struct ej_dir_area *area,
		      const struct ej_entry *entries, size_t count)
{
	const uint32_t room = ej_dir_block_room(directory->volume->fs);

	ej_entries_pack(area->data, room, entries, count);
	if (room < area->size)
		ej_dir_tail_encode(area->data, area->size);
	ej_dir_area_changed(directory, area);
}

bool ej_dir_area_insert(struct ej_inode *directory, const struct ej_dir_area *area,
			const struct ej_entry *entry)
{
	struct ej_entry_reader reader = ej_dir_area_reader(area);
	struct ej_entry roomy;

	if (area->block)
		reader.size = ej_dir_block_room(directory->volume->fs);
	if (!ej_entries_find_room(&reader, ej_entry_bytes(entry), &roomy))
		return false;
	ej_entries_insert(area->data, roomy, *entry);
	ej_dir_area_changed(directory, area);
	return true;
}

errcode_t ej_dir_visit_areas(struct ej_inode *directory, uint64_t first, ej_area_visitor *visit,
			     void *context)
{
	ext2_filsys fs = directory->volume->fs;
	const uint64_t end = ej_dir_is_inline(directory)
				     ? EJ_INLINE_PARTS
				     : ej_min(ej_div_up(ej_inode_size(directory), fs->blocksize),
					      ej_super_block_count(fs->super));
	struct ej_dir_area area;
	struct ej_extent extent;
	bool done = false;

	for (uint64_t index = first; !done && index < end; index = area.index + 1) {
		if (!directory->volume->is_strict)
			EJ_TRY(ej_check_interrupt());
		if (ej_dir_is_inline(directory)) {
			EJ_TRY(ej_dir_area_get(directory, index, &area));
		} else {
			EJ_TRY(ej_mapping_next(directory, index, end, &extent));
			if (!extent.count)
				break;
			EJ_TRY(get_block(directory, extent, &area));
		}
		EJ_TRY(visit(context, &area, &done));
		if (!done && area.block)
			ej_cache_pass(&directory->volume->cache, area.block);
	}
	return 0;
}
