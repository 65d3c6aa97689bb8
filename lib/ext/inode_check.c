#include "ext/inode_check.h"

#include <inttypes.h>

#include "ext/alloc.h"
#include "ext/inode_alloc.h"
#include "ext/xattr.h"

static bool has_impossible_flags(const struct ext2_super_block *super, uint32_t flags)
{
	return (flags & EXT4_INLINE_DATA_FL &&
		(flags & EXT4_EXTENTS_FL ||
		 !EJ_HAS_INCOMPAT(super, EXT4_FEATURE_INCOMPAT_INLINE_DATA))) ||
	       (flags & EXT4_EXTENTS_FL &&
		!EJ_HAS_INCOMPAT(super, EXT3_FEATURE_INCOMPAT_EXTENTS)) ||
	       (flags & EXT4_ENCRYPT_FL &&
		!EJ_HAS_INCOMPAT(super, EXT4_FEATURE_INCOMPAT_ENCRYPT)) ||
	       (flags & EXT4_CASEFOLD_FL &&
		!EJ_HAS_INCOMPAT(super, EXT4_FEATURE_INCOMPAT_CASEFOLD)) ||
	       (flags & EXT4_VERITY_FL && !EJ_HAS_RO_COMPAT(super, EXT4_FEATURE_RO_COMPAT_VERITY));
}

static const char *impossible_field(const struct ext2_super_block *super,
				    const struct ext2_inode *inode, uint32_t extra)
{
	if (ej_file_type_of(inode->i_mode) == EXT2_FT_UNKNOWN)
		return "type";
	if (extra % 4 || EXT2_GOOD_OLD_INODE_SIZE + extra > EXT2_INODE_SIZE(super))
		return "length";
	if (EXT2_I_SIZE(inode) > INT64_MAX ||
	    (LINUX_S_ISLNK(inode->i_mode) && EXT2_I_SIZE(inode) > ej_super_block_size(super)))
		return "size";
	return has_impossible_flags(super, inode->i_flags) ? "flag" : NULL;
}

errcode_t ej_inode_check(const struct ej_inode *inode)
{
	struct ej_volume *volume = inode->volume;
	const char *field =
		impossible_field(volume->fs->super, inode->raw, inode->large->i_extra_isize);
	bool used;

	EJ_TRY(ej_inode_is_used(volume, inode->number, &used));
	if (!used)
		return ej_fail(EJ_ET_FS_DAMAGED, "it is free in the bitmap");
	if (inode->bad_checksum)
		return ej_fail(EJ_ET_FS_DAMAGED, "it fails its checksum");
	if (field)
		return ej_fail(EJ_ET_FS_DAMAGED, "it has an impossible %s", field);
	return ej_group_check_zones(volume, ext2fs_group_of_ino(volume->fs, inode->number));
}

bool ej_inode_map_block_is_sound(const struct ej_inode *inode, const uint8_t *data)
{
	ext2_filsys fs = inode->volume->fs;

	return !ej_inode_has_flag(inode, EXT4_EXTENTS_FL) || !ej_super_has_checksums(fs->super) ||
	       ej_node_checksum_ok(data, fs->blocksize, inode->seed);
}

static errcode_t read_node(void *context, uint64_t block, uint8_t *data)
{
	struct ej_inode *inode = context;

	EJ_TRY(ej_store_read_block(&inode->volume->cache.store, block, data));
	return ej_inode_map_block_is_sound(inode, data)
		       ? 0
		       : ej_inode_fail_checksum(inode, "an extent block", "extent block", block);
}

errcode_t ej_inode_read_map(struct ej_inode *inode, struct ej_blockmap *map)
{
	return ej_blockmap_read(
		&(struct ej_block_source){ inode->volume->fs->super, read_node, inode }, inode->raw,
		map);
}

static errcode_t refuse_twice(void)
{
	return ej_fail(EJ_ET_FS_DAMAGED, "it has a block twice");
}

/* Two extents in a row share a physical cluster just if they share the logical one. */
errcode_t ej_extent_check_clusters(ext2_filsys fs, const struct ej_extent *last,
				   struct ej_extent extent)
{
	const uint64_t mask = (uint64_t)EXT2FS_CLUSTER_MASK(fs);
	const struct ej_extent before =
		last ? ej_extent_from(*last, ej_extent_end(*last) - 1) : extent;
	const bool same_logical = (before.logical | mask) == (extent.logical | mask);
	const bool same_physical = (before.physical | mask) == (extent.physical | mask);

	if (same_physical && !same_logical)
		return refuse_twice();
	if ((extent.physical ^ extent.logical) & mask || same_logical != same_physical)
		return ej_fail(EJ_ET_FS_DAMAGED, "its extents do not line up with the clusters");
	return 0;
}

errcode_t ej_extents_list_clusters(ext2_filsys fs, const ej_extents *extents, ej_runs *runs)
{
	uint64_t previous = UINT64_MAX; /* the cluster of the mapped block before */

	for (size_t i = 0; i < extents->count; i++) {
		const struct ej_extent *extent = &extents->items[i];
		uint64_t first = EXT2FS_B2C(fs, extent->physical);

		EJ_TRY(ej_extent_check_clusters(fs, i ? extent - 1 : NULL, *extent));
		first += first == previous;
		previous = EXT2FS_B2C(fs, extent->physical + extent->count - 1);
		EJ_TRY(ej_runs_add(runs, EXT2FS_C2B(fs, first),
				   EXT2FS_C2B(fs, previous + 1 - first)));
	}
	return 0;
}

/* All that the inode has, as whole clusters, in block order. */
static errcode_t list_clusters(struct ej_inode *inode, struct ej_blockmap *map, ej_runs *runs)
{
	ext2_filsys fs = inode->volume->fs;
	const uint64_t mask = (uint64_t)EXT2FS_CLUSTER_MASK(fs);
	const uint64_t attributes = ext2fs_file_acl_block(fs, inode->raw);

	EJ_TRY(ej_inode_read_map(inode, map));
	EJ_TRY(ej_extents_list_clusters(fs, &map->extents, runs));
	for (size_t i = 0; i < map->nodes.count; i++) {
		const struct ej_run nodes = map->nodes.items[i];

		for (uint64_t block = nodes.start; block < nodes.start + nodes.count; block++)
			EJ_TRY(ej_runs_add(runs, block & ~mask, mask + 1));
	}
	if (attributes)
		EJ_TRY(ej_runs_add(runs, attributes & ~mask, mask + 1));
	return ej_runs_normalize(runs) ? 0 : refuse_twice();
}

/*
 * Where the count is too low, the map has gained blocks that are likely to be another file's. One
 * that is too high would pass into the quota files.
 */
static errcode_t check_count(struct ej_inode *inode, uint64_t blocks)
{
	ext2_filsys fs = inode->volume->fs;
	const uint64_t counted = ext2fs_get_stat_i_blocks(fs, inode->raw) / (fs->blocksize / 512);
	uint32_t value_inodes = 0;

	if (blocks == counted || inode->volume->forgives_counts)
		return 0;
	if (blocks < counted) {
		if (!ext2fs_has_feature_quota(fs->super))
			return 0;
		EJ_TRY(ej_xattrs_count_value_inodes(inode, &value_inodes));
	}
	return value_inodes ? 0
			    : ej_fail(EJ_ET_FS_DAMAGED,
				      "it has %" PRIu64 " blocks, but counts %s%" PRIu64, blocks,
				      blocks > counted ? "only " : "", counted);
}

errcode_t ej_inode_check_map(struct ej_inode *inode)
{
	struct ej_blockmap map = { 0 };
	ej_runs runs = { 0 };

	if (inode->map_is_checked)
		return 0;

	errcode_t err = list_clusters(inode, &map, &runs);
	for (size_t i = 0; !err && i < runs.count; i++)
		err = ej_blocks_check_owned(inode->volume, runs.items[i], inode->number);
	if (!err)
		err = check_count(inode, ej_runs_total(&runs));
	free(runs.items);
	ej_blockmap_free(&map);
	inode->map_is_checked = !err;
	return ej_inode_blame(inode, err);
}

errcode_t ej_volume_check_journal(struct ej_volume *volume)
{
	const ej_runs *blocks = volume->journal_blocks;
	const uint32_t number = volume->fs->super->s_journal_inum;
	struct ej_blockmap map = { 0 };
	struct ej_inode *inode;

	if (!blocks || !blocks->count || volume->journal_is_verified)
		return 0;

	errcode_t err = ej_inode_get(volume, number, &inode);
	/* Indirect blocks have no checksums; all else was checked when the journal was found. */
	if (!err && ej_inode_has_flag(inode, EXT4_EXTENTS_FL))
		err = ej_inode_read_map(inode, &map);
	for (size_t i = 0; !err && i < blocks->count; i++)
		err = ej_blocks_check_owned(volume, blocks->items[i], number);
	ej_blockmap_free(&map);
	volume->journal_is_verified = !err;
	return ej_is_damage(err) ? ej_fail_in(err, "the journal's place cannot be verified") : err;
}
