#include "ext/dirblock.h"

#include <inttypes.h>

#include "ext/alloc.h"
#include "ext/xattr.h"
#include "format/crc.h"

/* NULL unless the entries tile the block. */
static const void *last_entry(ext2_filsys fs, const uint8_t *block)
{
	const struct ext2_dir_entry *entry = NULL;

	for (uint32_t at = 0, length; at < fs->blocksize; at += length) {
		entry = (const struct ext2_dir_entry *)(block + at);
		if (fs->blocksize - at < EXT2_DIR_ENTRY_HEADER_LEN)
			return NULL;
		length = ej_dirent_length(fs, entry);
		if (length % 4 || length > fs->blocksize - at ||
		    length < EXT2_DIR_ENTRY_HEADER_LEN + (uint32_t)ext2fs_dirent_name_len(entry) ||
		    entry->inode > fs->super->s_inodes_count)
			return NULL;
	}
	return entry;
}

bool ej_dir_block_is_sound(ext2_filsys fs, const uint8_t *block)
{
	return last_entry(fs, block) != NULL;
}

uint32_t ej_dir_block_room(ext2_filsys fs)
{
	return fs->blocksize - (ej_super_has_checksums(fs->super)
					? (uint32_t)sizeof(struct ext2_dir_entry_tail)
					: 0);
}

static uint32_t bytes_for_name(uint32_t length)
{
	return (EXT2_DIR_ENTRY_HEADER_LEN + length + 3) & ~3U;
}

uint32_t ej_dir_entry_bytes(const struct ej_dir_entry *entry)
{
	return bytes_for_name(entry->length);
}

static void encode(ext2_filsys fs, uint8_t *at, uint32_t length, const struct ej_dir_entry *entry)
{
	struct ext2_dir_entry *raw = (struct ext2_dir_entry *)at;

	memset(at, 0, ej_dir_entry_bytes(entry));
	raw->inode = entry->inode;
	ext2fs_set_rec_len(fs, length, raw);
	ext2fs_dirent_set_name_len(raw, (int)entry->length);
	ext2fs_dirent_set_file_type(raw, entry->type);
	memcpy(at + EXT2_DIR_ENTRY_HEADER_LEN, entry->name, entry->length);
}

void ej_dir_block_pack(ext2_filsys fs, uint8_t *block, const struct ej_dir_entry *entries,
		       size_t count)
{
	const uint32_t room = ej_dir_block_room(fs);
	uint32_t at = 0;

	memset(block, 0, fs->blocksize);
	ext2fs_set_rec_len(fs, room, (struct ext2_dir_entry *)block);
	for (size_t i = 0; i < count; at += ej_dir_entry_bytes(&entries[i++]))
		encode(fs, block + at, i + 1 < count ? ej_dir_entry_bytes(&entries[i]) : room - at,
		       &entries[i]);
	if (room < fs->blocksize)
		ext2fs_initialize_dirent_tail(fs, (struct ext2_dir_entry_tail *)(block + room));
}

bool ej_dir_block_insert(ext2_filsys fs, uint8_t *block, const struct ej_dir_entry *entry)
{
	for (uint32_t at = 0, length; at < ej_dir_block_room(fs); at += length) {
		struct ext2_dir_entry *raw = (struct ext2_dir_entry *)(block + at);
		const uint32_t used =
			raw->inode ? bytes_for_name((uint32_t)ext2fs_dirent_name_len(raw)) : 0;

		length = ej_dirent_length(fs, raw);
		if (length - used < ej_dir_entry_bytes(entry))
			continue;
		ext2fs_set_rec_len(fs, used, raw);
		encode(fs, block + at + used, length - used, entry);
		return true;
	}
	return false;
}

/* libext2fs would walk all entries again, and read the inode, to get at a leaf's checksum. */
static struct ext2_dir_entry_tail *leaf_tail(ext2_filsys fs, uint8_t *block)
{
	struct ext2_dir_entry_tail *tail =
		(struct ext2_dir_entry_tail *)(block + ej_dir_block_room(fs));

	return ej_super_has_checksums(fs->super) && !tail->det_reserved_zero1 &&
			       tail->det_rec_len == sizeof(*tail) &&
			       tail->det_reserved_name_len == EXT2_DIR_NAME_LEN_CSUM
		       ? tail
		       : NULL;
}

static uint32_t leaf_checksum(const struct ej_file *directory, const uint8_t *block)
{
	ext2_filsys fs = directory->volume->fs;

	return ej_crc32c(ej_inode_seed(fs, directory->number, directory->inode), block,
			 ej_dir_block_room(fs));
}

errcode_t ej_dir_block_read(const struct ej_file *directory, uint64_t physical, uint8_t *block)
{
	ext2_filsys fs = directory->volume->fs;

	EJ_TRY(ej_store_read_block(directory->volume->store, physical, block));
	const void *last = last_entry(fs, block);
	const struct ext2_dir_entry_tail *tail = leaf_tail(fs, block);

	if (!last)
		return ej_fail(EJ_ET_FS_DAMAGED, "block %" PRIu64 " has a bad entry", physical);
	/* Linux leaves the old tail's bytes in a block that it turns into an index. */
	const bool is_good = tail == last
				     ? tail->det_checksum == leaf_checksum(directory, block)
				     : ext2fs_dir_block_csum_verify(fs, directory->number,
								    (struct ext2_dir_entry *)block);

	return is_good ? 0
		       : ej_fail(EJ_ET_FS_DAMAGED, "block %" PRIu64 " fails its checksum",
				 physical);
}

static bool is_named(const struct ext2_dir_entry *entry, const char *name)
{
	return entry->inode && (size_t)ext2fs_dirent_name_len(entry) == strlen(name) &&
	       !memcmp(entry->name, name, strlen(name));
}

static bool has_dots(const struct ej_file *directory, const uint8_t *block)
{
	const struct ext2_dir_entry *first = (const struct ext2_dir_entry *)block;
	const uint32_t length = ej_dirent_length(directory->volume->fs, first);

	return is_named(first, ".") && first->inode == directory->number &&
	       length < directory->volume->fs->blocksize &&
	       is_named((const struct ext2_dir_entry *)(block + length), "..");
}

errcode_t ej_dir_block_find(const struct ej_file *directory, uint64_t logical, uint64_t *physical,
			    uint8_t *block)
{
	const struct ej_extent extent = ej_extents_at(&directory->map.extents, logical);

	if (!extent.count || extent.unwritten)
		return ej_fail(EJ_ET_FS_DAMAGED, "it lacks its block number %" PRIu64, logical);
	*physical = extent.physical;
	EJ_TRY(ej_dir_block_read(directory, *physical, block));
	if (logical ? is_named((const struct ext2_dir_entry *)block, ".")
		    : !has_dots(directory, block))
		return ej_fail(EJ_ET_FS_DAMAGED, "block %" PRIu64 " has the wrong '.' or '..'",
			       *physical);
	return 0;
}

errcode_t ej_dir_leaf_write(const struct ej_file *directory, uint64_t physical, uint8_t *block)
{
	struct ext2_dir_entry_tail *tail = leaf_tail(directory->volume->fs, block);

	if (!tail)
		return ej_dir_block_write(directory, physical, block);
	tail->det_checksum = leaf_checksum(directory, block);
	return directory->volume->store->write(directory->volume->store, physical, block);
}

errcode_t ej_dir_block_write(const struct ej_file *directory, uint64_t physical, uint8_t *block)
{
	struct ej_volume *volume = directory->volume;

	EJ_TRY(ext2fs_dir_block_csum_set(volume->fs, directory->number,
					 (struct ext2_dir_entry *)block));
	return volume->store->write(volume->store, physical, block);
}

errcode_t ej_dir_block_append(struct ej_file *directory, uint8_t *block, uint32_t *logical)
{
	ext2_filsys fs = directory->volume->fs;
	const uint64_t next = EXT2_I_SIZE(directory->inode) / fs->blocksize;
	struct ej_run run = { ej_file_goal(directory, next), 1 };

	/* With bigalloc, the last cluster is filled first. */
	if (!(next & (uint64_t)EXT2FS_CLUSTER_MASK(fs)))
		EJ_TRY(ej_blocks_take(directory->volume, run.start, 1, &run));
	EJ_TRY(ej_extents_append(&directory->map.extents,
				 (struct ej_extent){ next, run.start, 1, false }));
	EJ_TRY(ej_file_set_size(directory, (next + 1) * fs->blocksize));
	EJ_TRY(ej_file_save_map(directory));
	*logical = (uint32_t)next;
	return ej_dir_block_write(directory, run.start, block);
}

errcode_t ej_dir_visit_blocks(const struct ej_file *directory, ej_leaf_visitor *visit,
			      void *context)
{
	const ej_extents *extents = &directory->map.extents;
	uint8_t *block = malloc(directory->volume->fs->blocksize);
	errcode_t err = block ? 0 : ENOMEM;
	bool done = false;

	for (size_t i = 0; i < extents->count; i++)
		for (uint64_t at = 0; !err && !done && at < extents->items[i].count; at++) {
			uint64_t physical;

			err = ej_dir_block_find(directory, extents->items[i].logical + at,
						&physical, block);
			if (!err)
				err = visit(context, physical, block, &done);
		}
	free(block);
	return err;
}

static errcode_t open_directory(struct ej_volume *volume, uint32_t number,
				struct ej_file *directory)
{
	const ej_extents *extents = &directory->map.extents;

	EJ_TRY(ej_file_open(volume, number, directory));
	if (!LINUX_S_ISDIR(directory->inode->i_mode))
		return ej_fail(EJ_ET_FS_DAMAGED, "inode %u is not a directory", number);
	if (ej_dir_is_inline(directory))
		return ej_xattrs_verify(directory);
	if (!extents->count || extents->items->logical ||
	    (extents->items[extents->count - 1].logical +
	     extents->items[extents->count - 1].count) *
			    volume->fs->blocksize !=
		    EXT2_I_SIZE(directory->inode))
		return ej_fail(EJ_ET_FS_DAMAGED,
			       "the size of directory inode %u does not match its blocks", number);
	return 0;
}

errcode_t ej_with_directory(struct ej_volume *volume, uint32_t number,
			    errcode_t (*work)(struct ej_file *directory, void *context),
			    void *context)
{
	struct ej_file directory;
	errcode_t err = open_directory(volume, number, &directory);

	if (!err) {
		err = work(&directory, context);
		if (ej_is_damage(err))
			err = ej_fail_in(err, "directory inode %u", number);
	}
	if (!err)
		ej_file_keep_map(&directory);
	ej_file_close(&directory);
	return err;
}
