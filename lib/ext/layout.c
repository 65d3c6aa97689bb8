#include "ext/layout.h"

#include "base/bytes.h"
#include "format/crc.h"

void ej_group_zones(ext2_filsys fs, uint32_t group, struct ej_run zones[EJ_ZONE_KINDS])
{
	const bool meta_groups = ext2fs_has_feature_meta_bg(fs->super);
	const uint64_t table = meta_groups ? fs->super->s_first_meta_bg : fs->desc_blocks;
	blk64_t super, table_start, lone;

	ext2fs_super_and_bgd_loc2(fs, group, &super, &table_start, &lone, NULL);
	zones[EJ_ZONE_SUPER] = (struct ej_run){ super, super || !group };
	/* With 1 KiB blocks and bigalloc, the boot block belongs to group 0 too. */
	if (!group && super > fs->super->s_first_data_block)
		zones[EJ_ZONE_SUPER] = (struct ej_run){ 0, 2 };
	zones[EJ_ZONE_DESCRIPTORS] = table_start ? (struct ej_run){ table_start, table }
						 : (struct ej_run){ lone, lone != 0 };
	zones[EJ_ZONE_RESERVED_DESCRIPTORS] =
		(struct ej_run){ table_start + table, table_start && !meta_groups
							      ? fs->super->s_reserved_gdt_blocks
							      : 0 };
	zones[EJ_ZONE_BLOCK_BITMAP] = (struct ej_run){ ext2fs_block_bitmap_loc(fs, group), 1 };
	zones[EJ_ZONE_INODE_BITMAP] = (struct ej_run){ ext2fs_inode_bitmap_loc(fs, group), 1 };
	zones[EJ_ZONE_INODE_TABLE] =
		(struct ej_run){ ext2fs_inode_table_loc(fs, group), fs->inode_blocks_per_group };
}

uint64_t ej_descriptor_block(ext2_filsys fs, uint32_t group)
{
	return ext2fs_descriptor_block_loc2(fs, fs->super->s_first_data_block,
					    group / ej_super_descriptors_per_block(fs->super));
}

bool ej_group_is_uninit(ext2_filsys fs, uint32_t group, uint16_t flag)
{
	return ext2fs_has_group_desc_csum(fs) && ext2fs_bg_flags_test(fs, group, flag);
}

uint32_t ej_group_inode_limit(ext2_filsys fs, uint32_t group)
{
	const uint32_t all = fs->super->s_inodes_per_group;

	if (!ext2fs_has_group_desc_csum(fs))
		return all;
	if (ej_group_is_uninit(fs, group, EXT2_BG_INODE_UNINIT))
		return 0;
	return all - (uint32_t)ej_min(all, ext2fs_bg_itable_unused(fs, group));
}

uint64_t ej_inode_offset(ext2_filsys fs, uint32_t inode)
{
	const uint32_t per_group = fs->super->s_inodes_per_group;

	return ext2fs_inode_table_loc(fs, (inode - 1) / per_group) * fs->blocksize +
	       (uint64_t)((inode - 1) % per_group) * EXT2_INODE_SIZE(fs->super);
}

static bool is_inside(ext2_filsys fs, uint64_t start, uint64_t count)
{
	const uint64_t end = ej_super_block_count(fs->super);

	return start > SUPERBLOCK_OFFSET / fs->blocksize + 1 && start < end && count <= end - start;
}

static const char *descriptor_fault(ext2_filsys fs, uint32_t group)
{
	const struct ext2_super_block *super = fs->super;

	if (!ext2fs_group_desc_csum_verify(fs, group))
		return "fails its checksum";
	if (!is_inside(fs, ext2fs_block_bitmap_loc(fs, group), 1) ||
	    !is_inside(fs, ext2fs_inode_bitmap_loc(fs, group), 1) ||
	    !is_inside(fs, ext2fs_inode_table_loc(fs, group), fs->inode_blocks_per_group))
		return "has an impossible place for a bitmap or the inode table";
	if (ext2fs_bg_free_blocks_count(fs, group) > super->s_clusters_per_group ||
	    ext2fs_bg_free_inodes_count(fs, group) > super->s_inodes_per_group ||
	    ext2fs_bg_used_dirs_count(fs, group) > super->s_inodes_per_group)
		return "has an impossible count";
	return NULL;
}

errcode_t ej_descriptor_check(ext2_filsys fs, uint32_t group)
{
	const char *fault = descriptor_fault(fs, group);

	return fault ? ej_fail(EJ_ET_FS_DAMAGED, "the descriptor of group %u %s", group, fault) : 0;
}

uint32_t ej_inode_seed(ext2_filsys fs, uint32_t number, const struct ext2_inode *inode)
{
	const uint32_t identity[] = { number, inode->i_generation };

	return ej_crc32c(fs->csum_seed, identity, sizeof(identity));
}
