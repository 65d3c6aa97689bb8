#include "ext/inode_check.h"

#include <inttypes.h>

#include "base/bytes.h"
#include "ext/alloc.h"
#include "format/crc.h"

struct node_source {
	struct ej_store *store;
	bool has_checksums;
	uint32_t seed;
};

static errcode_t read_node(void *context, uint64_t block, uint8_t *data)
{
	const struct node_source *source = context;

	EJ_TRY(ej_store_read_block(source->store, block, data));
	if (!source->has_checksums)
		return 0;

	const size_t tail = sizeof(struct ext3_extent_header) +
			    ej_get_le16(data + offsetof(struct ext3_extent_header, eh_max)) *
				    sizeof(struct ext3_extent);
	if (tail + sizeof(struct ext3_extent_tail) > source->store->block_size ||
	    ej_get_le32(data + tail) != ej_crc32c(source->seed, data, tail))
		return ej_fail(EJ_ET_FS_DAMAGED, "extent block %" PRIu64 " fails its checksum",
			       block);
	return 0;
}

errcode_t ej_map_read_checked(struct ej_volume *volume, uint32_t number,
			      const struct ext2_inode *inode, struct ej_blockmap *map)
{
	struct node_source nodes = { volume->store,
				     inode->i_flags & EXT4_EXTENTS_FL &&
					     ej_super_has_checksums(volume->fs->super),
				     ej_inode_seed(volume->fs, number, inode) };

	return ej_blockmap_read(&(struct ej_block_source){ volume->fs->super, read_node, &nodes },
				inode, map);
}

static bool has_impossible_flags(const struct ext2_super_block *super, uint32_t flags)
{
	return (flags & EXT4_INLINE_DATA_FL &&
		(flags & EXT4_EXTENTS_FL ||
		 !EJ_HAS_INCOMPAT(super, EXT4_FEATURE_INCOMPAT_INLINE_DATA))) ||
	       (flags & EXT4_ENCRYPT_FL &&
		!EJ_HAS_INCOMPAT(super, EXT4_FEATURE_INCOMPAT_ENCRYPT)) ||
	       (flags & EXT4_CASEFOLD_FL &&
		!EJ_HAS_INCOMPAT(super, EXT4_FEATURE_INCOMPAT_CASEFOLD)) ||
	       (flags & EXT4_VERITY_FL && !EJ_HAS_RO_COMPAT(super, EXT4_FEATURE_RO_COMPAT_VERITY));
}

static const char *impossible_field(const struct ej_file *file)
{
	const struct ext2_super_block *super = file->volume->fs->super;
	const struct ext2_inode *inode = file->inode;
	const uint32_t extra = file->large->i_extra_isize;

	if (ej_file_type_of(inode->i_mode) == EXT2_FT_UNKNOWN)
		return "type";
	if (extra % 4 || EXT2_GOOD_OLD_INODE_SIZE + extra > EXT2_INODE_SIZE(super))
		return "length";
	if (EXT2_I_SIZE(inode) > INT64_MAX ||
	    (LINUX_S_ISLNK(inode->i_mode) && EXT2_I_SIZE(inode) > ej_super_block_size(super)))
		return "size";
	return has_impossible_flags(super, inode->i_flags) ? "flag" : NULL;
}

errcode_t ej_verify_inode(const struct ej_file *file)
{
	struct ej_volume *volume = file->volume;
	const char *field = impossible_field(file);
	bool used;

	EJ_TRY(ej_inode_is_used(volume, file->number, &used));
	if (!used)
		return ej_fail(EJ_ET_FS_DAMAGED, "it is free in the bitmap");
	if (field)
		return ej_fail(EJ_ET_FS_DAMAGED, "it has an impossible %s", field);
	return ej_group_check_zones(volume, ext2fs_group_of_ino(volume->fs, file->number));
}

static errcode_t refuse_twice(void)
{
	return ej_fail(EJ_ET_FS_DAMAGED, "it has a block twice");
}

/* Two extents in a row share a physical cluster just if they share the logical one. */
static errcode_t check_clusters(const struct ej_file *file, uint64_t mask)
{
	const struct ej_extent *extents = file->map.extents.items;

	for (size_t i = 0; i < file->map.extents.count; i++) {
		const struct ej_extent extent = extents[i];
		const struct ej_extent last =
			i ? ej_extent_from(extents[i - 1],
					   extents[i - 1].logical + extents[i - 1].count - 1)
			  : extent;
		const bool same_logical = (last.logical | mask) == (extent.logical | mask);
		const bool same_physical = (last.physical | mask) == (extent.physical | mask);

		if (same_physical && !same_logical)
			return refuse_twice();
		if ((extent.physical ^ extent.logical) & mask || same_logical != same_physical)
			return ej_fail(EJ_ET_FS_DAMAGED,
				       "its extents do not line up with the clusters");
	}
	return 0;
}

/* All that the file has, as whole clusters, in block order. */
static errcode_t list_clusters(const struct ej_file *file, ej_runs *runs)
{
	ext2_filsys fs = file->volume->fs;
	const uint64_t mask = (uint64_t)EXT2FS_CLUSTER_MASK(fs);
	const uint64_t attributes = ext2fs_file_acl_block(fs, file->inode);

	EJ_TRY(check_clusters(file, mask));
	EJ_TRY(ej_file_data_runs(file, 0, runs));
	for (size_t i = 0; i < file->map.nodes.count; i++) {
		const struct ej_run nodes = file->map.nodes.items[i];

		for (uint64_t block = nodes.start; block < nodes.start + nodes.count; block++)
			EJ_TRY(ej_runs_add(runs, block & ~mask, mask + 1));
	}
	if (attributes)
		EJ_TRY(ej_runs_add(runs, attributes & ~mask, mask + 1));
	return ej_runs_normalize(runs) ? 0 : refuse_twice();
}

errcode_t ej_verify_map_shape(const struct ej_file *file)
{
	ej_runs runs = { 0 };
	const errcode_t err = list_clusters(file, &runs);

	free(runs.items);
	return err;
}

/* Where the count is too low, the map has gained blocks that are likely to be another file's. */
static errcode_t check_count(const struct ej_file *file, uint64_t blocks)
{
	ext2_filsys fs = file->volume->fs;
	const uint64_t counted = ext2fs_get_stat_i_blocks(fs, file->inode) / (fs->blocksize / 512);

	if (blocks <= counted || file->volume->forgives_counts)
		return 0;
	return ej_fail(EJ_ET_FS_DAMAGED, "it has %" PRIu64 " blocks, but counts only %" PRIu64,
		       blocks, counted);
}

errcode_t ej_verify_map(const struct ej_file *file)
{
	ej_runs runs = { 0 };
	errcode_t err = list_clusters(file, &runs);

	for (size_t i = 0; !err && i < runs.count; i++)
		err = ej_blocks_check_owned(file->volume, runs.items[i], file->number);
	if (!err)
		err = check_count(file, ej_runs_total(&runs));
	free(runs.items);
	return err;
}

errcode_t ej_verify_journal(struct ej_volume *volume)
{
	const ej_runs *blocks = volume->journal_blocks;
	struct ej_file file;

	if (!blocks || !blocks->count || volume->journal_is_verified)
		return 0;

	const uint32_t number = volume->fs->super->s_journal_inum;
	errcode_t err = ej_file_open_without_map(volume, number, &file);
	/* Indirect blocks have no checksums, and all else was checked when the journal was found.
	 */
	if (!err && file.inode->i_flags & EXT4_EXTENTS_FL)
		err = ej_map_read_checked(volume, number, file.inode, &file.map);
	for (size_t i = 0; !err && i < blocks->count; i++)
		err = ej_blocks_check_owned(volume, blocks->items[i], number);
	ej_file_close(&file);
	volume->journal_is_verified = !err;
	return ej_is_damage(err) ? ej_fail_in(err, "the journal's place is damaged") : err;
}
