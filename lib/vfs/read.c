/* read.c - the operations that change nothing. */
#include "base/bytes.h"
#include "ext/contents.h"
#include "vfs/operation.h"
#include "vfs/rules.h"

void ej_inode_attr(const struct ej_inode *inode, struct ej_attr *attr)
{
	struct ext2_inode *raw = inode->raw;

	*attr = (struct ej_attr){ .inode = inode->number,
				  .generation = raw->i_generation,
				  .mode = raw->i_mode,
				  .links = raw->i_links_count,
				  .user = ej_inode_uid(raw),
				  .group = ej_inode_gid(raw),
				  .flags = raw->i_flags,
				  .size = ej_inode_size(inode),
				  .sectors = ext2fs_get_stat_i_blocks(inode->volume->fs, raw) };
	/* With no blocks, tar and cp would take it for one hole. */
	if (ej_inode_has_flag(inode, EXT4_INLINE_DATA_FL))
		attr->sectors += ej_div_up(attr->size, 512);
	if (LINUX_S_ISCHR(raw->i_mode) || LINUX_S_ISBLK(raw->i_mode))
		ej_inode_device(raw, &attr->major, &attr->minor);
	for (enum ej_stamp stamp = 0; stamp < EJ_STAMPS; stamp++)
		attr->times[stamp] = ej_inode_time(ej_inode_bytes(inode), stamp);
}

static errcode_t start_on(struct ej_vfs *vfs, uint32_t number, struct ej_inode **inode)
{
	ej_op_start_reading(vfs);
	return ej_inode_get(vfs->volume, number, inode);
}

errcode_t ej_vfs_getattr(struct ej_vfs *vfs, uint32_t number, struct ej_attr *attr)
{
	struct ej_inode *inode;

	EJ_TRY(start_on(vfs, number, &inode));
	ej_inode_attr(inode, attr);
	return 0;
}

errcode_t ej_vfs_lookup(struct ej_vfs *vfs, uint32_t directory, const char *name,
			struct ej_attr *attr)
{
	struct ej_dentry dentry;

	ej_op_start_reading(vfs);
	EJ_TRY(ej_dentry_in(vfs->volume, directory, name, &dentry));
	return dentry.inode ? ej_vfs_getattr(vfs, dentry.inode, attr) : ENOENT;
}

errcode_t ej_vfs_entry_attr(struct ej_vfs *vfs, const struct ej_entry *entry, struct ej_attr *attr)
{
	struct ej_inode *inode;

	EJ_TRY(ej_dir_get_child(vfs->volume,
				(struct ej_dir_slot){ .inode = entry->inode, .type = entry->type },
				&inode));
	ej_inode_attr(inode, attr);
	return 0;
}

errcode_t ej_vfs_readdir(struct ej_vfs *vfs, uint32_t number, uint64_t cookie,
			 ej_entry_visitor *visit, void *context)
{
	const uint8_t type = ej_dir_entry_type(vfs->volume->fs, LINUX_S_IFDIR);
	struct ej_inode *directory;
	struct ej_dentry dots;
	bool done = false;

	ej_op_start_reading(vfs);
	EJ_TRY(ej_dir_open(vfs->volume, number, &directory));
	for (; !done && cookie < 2; cookie++) {
		EJ_TRY(ej_dentry_in(vfs->volume, number, cookie ? ".." : ".", &dots));
		EJ_TRY(visit(context,
			     &(struct ej_entry){ .inode = dots.inode,
						 .name = dots.name,
						 .length = (uint32_t)cookie + 1,
						 .type = type },
			     cookie + 1, &done));
	}
	return done ? 0 : ej_dir_iterate(directory, cookie, visit, context);
}

static errcode_t start_on_contents(struct ej_vfs *vfs, uint32_t number, struct ej_inode **inode)
{
	EJ_TRY(start_on(vfs, number, inode));
	EJ_TRY(ej_need_regular(*inode));
	return ej_may_read(*inode);
}

errcode_t ej_vfs_read(struct ej_vfs *vfs, uint32_t number, uint64_t offset, void *data,
		      size_t length, size_t *got)
{
	struct ej_inode *inode;

	*got = 0;
	EJ_TRY(start_on_contents(vfs, number, &inode));
	length = ej_min(length, ej_inode_size(inode) - ej_min(offset, ej_inode_size(inode)));
	if (length)
		EJ_TRY(ej_inode_read(inode, offset, data, length));
	*got = length;
	return 0;
}

errcode_t ej_vfs_readlink(struct ej_vfs *vfs, uint32_t number, char **target)
{
	struct ej_inode *inode;

	*target = NULL;
	EJ_TRY(start_on(vfs, number, &inode));
	return ej_symlink_read(inode, target);
}

errcode_t ej_vfs_seek(struct ej_vfs *vfs, uint32_t number, bool to_data, uint64_t *offset)
{
	const uint32_t block_size = vfs->volume->fs->blocksize;
	struct ej_extent extent;
	struct ej_inode *inode;

	EJ_TRY(start_on_contents(vfs, number, &inode));

	const uint64_t size = ej_inode_size(inode);
	const uint64_t end = ej_div_up(size, block_size);
	if (*offset >= size)
		return ENXIO;
	if (!ej_inode_has_blockmap(inode->raw)) {
		*offset = to_data ? *offset : size;
		return 0;
	}
	for (uint64_t logical = *offset / block_size; logical < end; logical += extent.count) {
		EJ_TRY(ej_mapping_at(inode, logical, &extent));
		if ((extent.physical && !extent.unwritten) == to_data) {
			*offset = ej_max(*offset, logical * block_size);
			return 0;
		}
	}
	*offset = size;
	return to_data ? ENXIO : 0;
}

/* As in Linux, the size leaves out what no file can ever have. */
static uint64_t overhead_of(const struct ej_vfs *vfs)
{
	ext2_filsys fs = vfs->volume->fs;
	const ej_runs *journal = vfs->volume->journal_blocks;
	uint64_t blocks = fs->super->s_first_data_block + (journal ? ej_runs_total(journal) : 0);
	struct ej_run zones[EJ_ZONE_KINDS];

	if (fs->super->s_overhead_clusters)
		return EXT2FS_C2B(fs, (uint64_t)fs->super->s_overhead_clusters);
	for (uint32_t group = 0; group < fs->group_desc_count; group++) {
		ej_group_zones(fs, group, zones);
		for (size_t kind = 0; kind < EJ_ZONE_KINDS; kind++)
			blocks += zones[kind].count;
	}
	return blocks;
}

void ej_vfs_statfs(struct ej_vfs *vfs, struct ej_usage *usage)
{
	struct ext2_super_block *super = vfs->volume->fs->super;
	const uint64_t blocks = ej_super_block_count(super);

	if (!vfs->engine)
		ej_volume_recount(vfs->volume);
	*usage = (struct ej_usage){ .block_size = vfs->volume->fs->blocksize,
				    .blocks = blocks - ej_min(blocks, overhead_of(vfs)),
				    .free_blocks = ext2fs_free_blocks_count(super),
				    .reserved_blocks = ext2fs_r_blocks_count(super),
				    .inodes = super->s_inodes_count,
				    .free_inodes = super->s_free_inodes_count };
}
