/*
 * check.c - whether the replayed blocks agree with themselves and with each other.
 *
 * The checksum of a directory or extent block depends on its inode, which Linux logs along with it.
 * Only if such a block has no logged owner are the other inodes searched.
 */
#include <inttypes.h>

#include "base/bits.h"
#include "ext/group.h"
#include "format/entries.h"
#include "recover/plan_steps.h"

/* With so few unexplained blocks and inodes, a search costs next to nothing. */
enum { FEW_BLOCKS = 64, FEW_INODES = 20000 };

struct check {
	struct ej_volume *volume;
	ext2_filsys fs;
	const ej_copies *copies;
	bool *explained; /* for each copy */
	uint8_t *bitmap, *table, *block;
};

static size_t first_copy_from(const struct check *check, uint64_t block)
{
	return ej_lower_bound(check->copies->items, check->copies->count, sizeof(struct ej_copy),
			      block);
}

/* Steps *at through the copies in `run` that are not explained yet, and explains them. */
static bool next_copy(const struct check *check, struct ej_run run, size_t *at, uint64_t *block)
{
	for (; *at < check->copies->count &&
	       check->copies->items[*at].fs_block < run.start + run.count;
	     ++*at) {
		if (check->explained[*at])
			continue;
		check->explained[*at] = true;
		*block = check->copies->items[*at].fs_block;
		return true;
	}
	return false;
}

static bool explain(const struct check *check, uint64_t block)
{
	size_t at = first_copy_from(check, block);

	return next_copy(check, (struct ej_run){ block, 1 }, &at, &block);
}

static bool directory_block_is_good(const uint8_t *block, uint32_t size, uint32_t seed)
{
	return ej_entries_are_sound(block, size) && ej_dir_block_checksum_ok(block, size, seed);
}

static bool has_sound_entries(const uint8_t *block, uint32_t size, uint32_t seed)
{
	(void)seed;
	return ej_entries_are_sound(block, size);
}

static errcode_t check_owned(struct check *check, uint32_t seed, struct ej_run run,
			     const char *kind,
			     bool (*is_good)(const uint8_t *block, uint32_t size, uint32_t seed))
{
	uint64_t block;

	for (size_t at = first_copy_from(check, run.start); next_copy(check, run, &at, &block);) {
		if (!is_good)
			continue;
		EJ_TRY(ej_store_read_block(check->volume->cache.below, block, check->block));
		if (!is_good(check->block, check->fs->blocksize, seed))
			return ej_fail(EJ_ET_FS_DAMAGED, "%s block %" PRIu64 " is damaged", kind,
				       block);
	}
	return 0;
}

static errcode_t check_map(struct check *check, uint32_t number, const struct ext2_inode *inode,
			   struct ej_blockmap *map)
{
	const struct ej_block_source source = { check->fs->super, ej_store_read_block,
						check->volume->cache.below };
	const uint32_t seed = ej_inode_seed(check->fs, number, inode);
	const bool has_checksums = ej_super_has_checksums(check->fs->super);

	EJ_TRY(ej_blockmap_read(&source, inode, map));
	for (size_t i = 0; i < map->nodes.count; i++)
		EJ_TRY(check_owned(check, seed, map->nodes.items[i], "extent",
				   has_checksums && inode->i_flags & EXT4_EXTENTS_FL
					   ? ej_node_checksum_ok
					   : NULL));
	for (size_t i = 0; LINUX_S_ISDIR(inode->i_mode) && i < map->extents.count; i++)
		EJ_TRY(check_owned(check, seed,
				   (struct ej_run){ map->extents.items[i].physical,
						    map->extents.items[i].count },
				   "directory",
				   has_checksums ? directory_block_is_good : has_sound_entries));
	return 0;
}

static errcode_t check_blocks_of(struct check *check, uint32_t number,
				 const struct ext2_inode *inode)
{
	const struct ext3_extent_header *root = (const struct ext3_extent_header *)inode->i_block;
	const uint64_t attributes = ext2fs_file_acl_block(check->fs, inode);
	struct ej_blockmap map = { 0 };
	errcode_t err = 0;

	if (attributes && explain(check, attributes))
		err = ext2fs_read_ext_attr3(check->fs, attributes, check->block, number);
	if (!err &&
	    (LINUX_S_ISDIR(inode->i_mode) || (inode->i_flags & EXT4_EXTENTS_FL && root->eh_depth)))
		err = check_map(check, number, inode, &map);
	ej_blockmap_free(&map);
	return err ? ej_fail_in(err, "inode %u", number) : 0;
}

static errcode_t check_inode(struct check *check, uint32_t number, bool used,
			     struct ext2_inode_large *inode)
{
	const bool ordinary = number == EXT2_ROOT_INO || number >= EXT2_FIRST_INO(check->fs->super);

	if (used && !ext2fs_inode_csum_verify(check->fs, number, inode))
		return ej_fail(EJ_ET_FS_DAMAGED, "inode %u fails its checksum", number);
	if (!ordinary)
		return 0;
	if (used != (inode->i_links_count > 0))
		return ej_fail(EJ_ET_FS_DAMAGED, "inode %u has %u links, but is %s in the bitmap",
			       number, inode->i_links_count, used ? "in use" : "free");
	return used ? check_blocks_of(check, number, (const struct ext2_inode *)inode) : 0;
}

/* check->bitmap holds the group's inode bitmap. */
static errcode_t check_table_block(struct check *check, uint32_t group, uint64_t block)
{
	ext2_filsys fs = check->fs;
	const uint32_t size = EXT2_INODE_SIZE(fs->super);
	const uint32_t first =
		(uint32_t)(block - ext2fs_inode_table_loc(fs, group)) * (fs->blocksize / size);
	const uint32_t limit = ej_group_inode_limit(fs, group);

	EJ_TRY(ej_check_interrupt());
	EJ_TRY(ej_store_read_block(check->volume->cache.below, block, check->table));
	for (uint32_t bit = first; bit < first + fs->blocksize / size && bit < limit; bit++)
		EJ_TRY(check_inode(
			check, group * fs->super->s_inodes_per_group + bit + 1,
			ej_bit(check->bitmap, bit),
			(struct ext2_inode_large *)(check->table + (size_t)(bit - first) * size)));
	return 0;
}

static errcode_t check_group(struct check *check, uint32_t group, bool descriptor_logged)
{
	ext2_filsys fs = check->fs;
	const struct ej_run table = { ext2fs_inode_table_loc(fs, group),
				      fs->inode_blocks_per_group };
	size_t at = first_copy_from(check, table.start);
	uint64_t block;

	EJ_TRY(ej_descriptor_check(fs, group));
	if ((explain(check, ext2fs_block_bitmap_loc(fs, group)) || descriptor_logged) &&
	    !ej_group_is_uninit(fs, group, EXT2_BG_BLOCK_UNINIT))
		EJ_TRY(ej_bitmap_read(check->volume, group, EJ_BLOCK_BITMAP, check->bitmap));

	bool more = next_copy(check, table, &at, &block);
	if (explain(check, ext2fs_inode_bitmap_loc(fs, group)) || descriptor_logged || more)
		EJ_TRY(ej_bitmap_read(check->volume, group, EJ_INODE_BITMAP, check->bitmap));
	for (; more; more = next_copy(check, table, &at, &block))
		EJ_TRY(check_table_block(check, group, block));
	return 0;
}

static errcode_t search_is_due(struct check *check, bool *due)
{
	const struct ext2_super_block *super = check->fs->super;
	size_t unexplained = 0;

	*due = false;
	for (size_t i = 0; !*due && i < check->copies->count; i++) {
		const struct ej_copy *copy = &check->copies->items[i];

		unexplained += !check->explained[i];
		if (check->explained[i] || copy->record->plain || !ej_super_has_checksums(super))
			continue;
		EJ_TRY(ej_store_read_block(check->volume->cache.below, copy->fs_block,
					   check->block));
		*due = ej_block_looks_owned(check->block, check->fs->blocksize);
	}
	*due |= unexplained && unexplained <= FEW_BLOCKS &&
		super->s_inodes_count - super->s_free_inodes_count <= FEW_INODES;
	return 0;
}

static errcode_t search_group(struct check *check, uint32_t group)
{
	ext2_filsys fs = check->fs;
	const uint32_t per_block = fs->blocksize / EXT2_INODE_SIZE(fs->super);
	const uint32_t limit = ej_group_inode_limit(fs, group);

	if (ext2fs_bg_free_inodes_count(fs, group) == fs->super->s_inodes_per_group)
		return 0;
	EJ_TRY(ej_bitmap_read(check->volume, group, EJ_INODE_BITMAP, check->bitmap));
	for (uint32_t bit = 0; (bit = ej_bits_find(check->bitmap, bit, limit, true)) < limit;
	     bit = (bit / per_block + 1) * per_block)
		EJ_TRY(check_table_block(check, group,
					 ext2fs_inode_table_loc(fs, group) + bit / per_block));
	return 0;
}

static errcode_t run_check(struct check *check)
{
	ext2_filsys fs = check->fs;
	bool descriptor_logged = false;
	bool due;

	explain(check, ej_super_home(fs->blocksize));
	for (uint32_t group = 0; group < fs->group_desc_count; group++) {
		if (group % ej_super_descriptors_per_block(fs->super) == 0)
			descriptor_logged = explain(check, ej_descriptor_block(fs, group));
		EJ_TRY(check_group(check, group, descriptor_logged));
	}
	EJ_TRY(search_is_due(check, &due));
	for (uint32_t group = 0; due && group < fs->group_desc_count; group++)
		EJ_TRY(search_group(check, group));
	return 0;
}

errcode_t ej_check_touched(struct ej_volume *volume, const ej_copies *copies)
{
	const size_t size = volume->fs->blocksize;
	uint8_t *blocks = malloc(3 * size);
	bool *explained = calloc(copies->count + 1, sizeof(*explained));
	errcode_t err = ENOMEM;

	if (blocks && explained)
		err = run_check(&(struct check){ volume, volume->fs, copies, explained, blocks,
						 blocks + size, blocks + 2 * size });
	free(blocks);
	free(explained);
	return err;
}
