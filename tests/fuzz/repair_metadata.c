/* repair_metadata.c - making the filesystem's checksums fit a change, by the pristine layout. */
#include "fuzz.h"

#include "base/bytes.h"
#include "ext/layout.h"
#include "format/entries.h"

static void *changed_block(const struct specimen *specimen, uint64_t block)
{
	const uint64_t offset = offset_of_block(specimen, block);

	return memcmp(specimen->bytes + offset, specimen->pristine + offset,
		      specimen->fs->blocksize) != 0
		       ? specimen->bytes + offset
		       : NULL;
}

static void repair_owned(const struct specimen *specimen, uint32_t number, struct ej_run run,
			 bool is_map)
{
	ext2_filsys fs = specimen->fs;

	for (uint64_t block = run.start; block < run.start + run.count; block++) {
		void *data = changed_block(specimen, block);
		const struct ext3_extent_header *header = data;

		if (data && is_map &&
		    (header->eh_max + 1U) * sizeof(struct ext3_extent) < fs->blocksize)
			ext2fs_extent_block_csum_set(fs, number, data);
		else if (data && number == fs->super->s_orphan_file_inum)
			ext2fs_orphan_file_block_csum_set(fs, number, block, data);
		else if (data && !is_map && ej_entries_are_sound(data, fs->blocksize))
			ext2fs_dir_block_csum_set(fs, number, data);
	}
}

static void repair_file(const struct specimen *specimen, uint32_t number,
			const struct ext2_inode *inode)
{
	ext2_filsys fs = specimen->fs;
	const struct ej_block_source source = { fs->super, ej_store_read_block,
						&specimen->view->store };
	const uint64_t attributes = ext2fs_file_acl_block(fs, inode);
	const bool has_summed_data =
		LINUX_S_ISDIR(inode->i_mode) || number == fs->super->s_orphan_file_inum;
	struct ej_blockmap map;

	if (attributes && changed_block(specimen, attributes))
		ext2fs_ext_attr_block_csum_set(fs, number, attributes,
					       changed_block(specimen, attributes));
	REQUIRE(!ej_blockmap_read(&source, inode, &map));
	for (size_t i = 0; i < map.nodes.count; i++)
		repair_owned(specimen, number, map.nodes.items[i], true);
	for (size_t i = 0; has_summed_data && i < map.extents.count; i++)
		repair_owned(specimen, number,
			     (struct ej_run){ map.extents.items[i].physical,
					      map.extents.items[i].count },
			     false);
	ej_blockmap_free(&map);
}

static void repair_inode(const struct specimen *specimen, uint32_t number)
{
	ext2_filsys fs = specimen->fs;
	const uint64_t place = ej_inode_offset(fs, number);
	const uint64_t offset =
		offset_of_block(specimen, place / fs->blocksize) + place % fs->blocksize;
	const struct ext2_inode *pristine = (const void *)(specimen->pristine + offset);

	if (memcmp(specimen->bytes + offset, pristine, EXT2_INODE_SIZE(fs->super)) != 0)
		ext2fs_inode_csum_set(fs, number, (void *)(specimen->bytes + offset));
	if (pristine->i_links_count)
		repair_file(specimen, number, pristine);
}

static void repair_group(const struct specimen *specimen, uint32_t group)
{
	ext2_filsys fs = specimen->fs;
	const uint32_t size = ej_super_descriptor_size(fs->super);
	const uint64_t offset =
		offset_of_block(specimen, ej_descriptor_block(fs, group)) +
		(uint64_t)(group % ej_super_descriptors_per_block(fs->super)) * size;
	char *blocks = changed_block(specimen, ext2fs_block_bitmap_loc(fs, group));
	char *inodes = changed_block(specimen, ext2fs_inode_bitmap_loc(fs, group));
	void *descriptor = ext2fs_group_desc(fs, fs->group_desc, group);

	for (uint32_t i = 0; i < ej_group_inode_limit(fs, group); i++)
		repair_inode(specimen, group * fs->super->s_inodes_per_group + i + 1);
	memcpy(descriptor, specimen->bytes + offset, size);
	if (blocks)
		ext2fs_block_bitmap_csum_set(fs, group, blocks,
					     (int)fs->super->s_clusters_per_group / 8);
	if (inodes)
		ext2fs_inode_bitmap_csum_set(fs, group, inodes,
					     (int)fs->super->s_inodes_per_group / 8);
	ext2fs_group_desc_csum_set(fs, group);
	memcpy(specimen->bytes + offset, descriptor, size);
	memcpy(descriptor, specimen->pristine + offset, size);
}

void repair_metadata(const struct specimen *specimen)
{
	for (uint32_t group = 0;
	     ej_super_has_checksums(specimen->fs->super) && group < specimen->fs->group_desc_count;
	     group++)
		repair_group(specimen, group);
}
