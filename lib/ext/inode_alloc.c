#include "ext/inode_alloc.h"

#include "base/bits.h"
#include "ext/group.h"
#include "ext/inode.h"

errcode_t ej_inode_is_used(struct ej_volume *volume, uint32_t number, bool *used)
{
	const struct ext2_super_block *super = volume->fs->super;
	struct ej_cached *bitmap;

	if (!number || number > super->s_inodes_count)
		return ej_fail(EJ_ET_FS_DAMAGED, "there is no inode %u", number);
	EJ_TRY(ej_bitmap_get(volume, (number - 1) / super->s_inodes_per_group, EJ_INODE_BITMAP,
			     &bitmap));
	*used = ej_bit(bitmap->data, (number - 1) % super->s_inodes_per_group);
	return 0;
}

/* Brings the table's lazily initialised part into use up to `bit`, clearing what junk it holds. */
static errcode_t extend_table(struct ej_volume *volume, uint32_t group, const uint8_t *bits,
			      uint32_t bit)
{
	ext2_filsys fs = volume->fs;
	const uint32_t per_group = fs->super->s_inodes_per_group;
	const uint32_t limit = ej_group_inode_limit(fs, group);

	if (ej_bits_find(bits, limit, per_group, true) < per_group)
		return ej_fail(EJ_ET_FS_DAMAGED,
			       "group %u has inodes in use where its table is said to be unused",
			       group);
	/* Linux gives a group a real block bitmap along with its first inode. */
	if (ej_group_is_uninit(fs, group, EXT2_BG_BLOCK_UNINIT))
		EJ_TRY(ej_bitmap_touch(volume, group, EJ_BLOCK_BITMAP, &(uint8_t *){ NULL }));
	ext2fs_bg_itable_unused_set(fs, group, per_group - bit - 1);
	for (uint32_t at = limit; at <= bit; at++) {
		const uint64_t offset = ej_inode_offset(fs, group * per_group + at + 1);
		struct ej_cached *block;

		EJ_TRY(ej_cache_get(&volume->cache, offset / fs->blocksize, &block));
		ej_cache_touch(&volume->cache, block);
		memset(block->data + offset % fs->blocksize, 0, EXT2_INODE_SIZE(fs->super));
	}
	return 0;
}

static errcode_t check_vacant(struct ej_volume *volume, uint32_t number)
{
	const struct ext2_inode *fields;

	EJ_TRY(ej_inode_peek(volume, number, &fields));
	if (fields->i_links_count)
		return ej_fail(EJ_ET_FS_DAMAGED, "inode %u has links, but is free in the bitmap",
			       number);
	return 0;
}

errcode_t ej_inode_mark(struct ej_volume *volume, uint32_t number, bool is_directory, bool used)
{
	ext2_filsys fs = volume->fs;
	const uint32_t group = (number - 1) / fs->super->s_inodes_per_group;
	const uint32_t bit = (number - 1) % fs->super->s_inodes_per_group;
	const uint32_t change = used ? 1 : UINT32_MAX;
	uint8_t *bits;
	bool was_used;

	EJ_TRY(ej_inode_is_used(volume, number, &was_used));
	if (number < EXT2_FIRST_INODE(fs->super))
		return ej_fail(EJ_ET_FS_DAMAGED, "inode %u is reserved", number);
	if (was_used == used)
		return ej_fail(EJ_ET_FS_DAMAGED, "inode %u is %s already", number,
			       used ? "in use" : "free");
	if (is_directory && !used && !ext2fs_bg_used_dirs_count(fs, group))
		return ej_fail(EJ_ET_FS_DAMAGED, "group %u has more directories than it counts",
			       group);

	const bool was_uninit = ej_group_is_uninit(fs, group, EXT2_BG_INODE_UNINIT);
	EJ_TRY(ej_bitmap_touch(volume, group, EJ_INODE_BITMAP, &bits));
	if (was_uninit)
		ext2fs_bg_itable_unused_set(fs, group, fs->super->s_inodes_per_group);
	if (used)
		EJ_TRY(bit < ej_group_inode_limit(fs, group)
			       ? check_vacant(volume, number)
			       : extend_table(volume, group, bits, bit));
	ej_bits_fill(bits, bit, bit + 1, used);
	if (!used)
		ej_group_note_free(volume, group, EJ_INODE_BITMAP, bit);
	ext2fs_bg_free_inodes_count_set(fs, group, ext2fs_bg_free_inodes_count(fs, group) - change);
	if (is_directory)
		ext2fs_bg_used_dirs_count_set(fs, group,
					      ext2fs_bg_used_dirs_count(fs, group) + change);
	fs->super->s_free_inodes_count -= change;
	return 0;
}

/* *number stays 0 if the group has none. */
static errcode_t find_in_group(struct ej_volume *volume, uint32_t group, uint32_t *number)
{
	ext2_filsys fs = volume->fs;
	const uint32_t per_group = fs->super->s_inodes_per_group;
	const uint32_t before = group * per_group;
	const uint32_t reserved = EXT2_FIRST_INODE(fs->super) - 1;
	struct ej_group *state;
	struct ej_cached *bitmap;

	if (!ext2fs_bg_free_inodes_count(fs, group))
		return 0;
	EJ_TRY(ej_bitmap_get(volume, group, EJ_INODE_BITMAP, &bitmap));
	EJ_TRY(ej_group_check_zones(volume, group));
	EJ_TRY(ej_group_get(volume, group, &state));

	const uint32_t first = ej_group_first_free(state, EJ_INODE_BITMAP, bitmap->data, per_group);
	const uint32_t bit =
		ej_bits_find(bitmap->data, reserved > before + first ? reserved - before : first,
			     per_group, false);
	if (bit < ej_group_inode_limit(fs, group))
		EJ_TRY(check_vacant(volume, before + bit + 1));
	*number = bit < per_group ? before + bit + 1 : 0;
	return 0;
}

errcode_t ej_inode_find_free(struct ej_volume *volume, uint32_t neighbour, uint32_t *number)
{
	ext2_filsys fs = volume->fs;
	const uint32_t first = ext2fs_group_of_ino(fs, neighbour);

	*number = 0;
	for (uint32_t step = 0; !*number && step < fs->group_desc_count; step++)
		EJ_TRY(ej_volume_pass_damage(
			volume,
			find_in_group(volume, (first + step) % fs->group_desc_count, number)));
	return *number ? 0 : ej_fail(ENOSPC, "the filesystem has no free inode");
}
