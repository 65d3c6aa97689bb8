#include "ext/inode.h"

#include "base/bytes.h"
#include "base/clock.h"
#include "ext/alloc.h"
#include "ext/inode_check.h"
#include "ext/mapwrite.h"
#include "ext/name_cache.h"
#include "ext/quota.h"
#include "ext/xattr.h"

static int buffer_size(ext2_filsys fs)
{
	return (int)ej_max(EXT2_INODE_SIZE(fs->super), sizeof(struct ext2_inode_large));
}

errcode_t ej_file_blank(struct ej_volume *volume, uint32_t number, struct ej_file *file)
{
	*file = (struct ej_file){ .volume = volume, .number = number };
	file->large = calloc(1, (size_t)buffer_size(volume->fs));
	file->inode = (struct ext2_inode *)file->large;
	return file->large ? 0 : ENOMEM;
}

errcode_t ej_file_open_without_map(struct ej_volume *volume, uint32_t number, struct ej_file *file)
{
	EJ_TRY(ej_file_blank(volume, number, file));

	errcode_t err = ext2fs_read_inode_full(volume->fs, number, file->inode,
					       EXT2_INODE_SIZE(volume->fs->super));
	if (!err)
		err = ej_verify_inode(file);
	return err ? ej_fail_in(err, "inode %u", number) : 0;
}

static uint64_t count_clusters(const struct ej_file *file)
{
	ext2_filsys fs = file->volume->fs;
	uint64_t clusters = ej_runs_total(&file->map.nodes);
	uint64_t previous = UINT64_MAX;

	for (size_t i = 0; i < file->map.extents.count; i++) {
		const struct ej_extent *extent = &file->map.extents.items[i];
		const uint64_t first = EXT2FS_B2C(fs, extent->physical);
		const uint64_t last = EXT2FS_B2C(fs, extent->physical + extent->count - 1);

		clusters += last - first + (first != previous);
		previous = last;
	}
	return clusters;
}

errcode_t ej_file_read_map(struct ej_file *file)
{
	ej_blockmap_free(&file->map);
	if (ej_kept_maps_take(&file->volume->kept, file->number, &file->map,
			      &file->counted_clusters))
		return 0;

	errcode_t err = ej_map_read_checked(file->volume, file->number, file->inode, &file->map);
	if (!err)
		err = ej_verify_map(file);
	if (err)
		return ej_fail_in(err, "inode %u", file->number);
	file->counted_clusters = count_clusters(file);
	return 0;
}

errcode_t ej_file_open(struct ej_volume *volume, uint32_t number, struct ej_file *file)
{
	EJ_TRY(ej_file_open_without_map(volume, number, file));
	return ej_file_read_map(file);
}

void ej_file_close(struct ej_file *file)
{
	free(file->large);
	ej_blockmap_free(&file->map);
	*file = (struct ej_file){ 0 };
}

void ej_file_keep_map(struct ej_file *file)
{
	ej_kept_maps_put(&file->volume->kept, file->number, &file->map, file->counted_clusters);
}

errcode_t ej_file_save(const struct ej_file *file)
{
	ext2_filsys fs = file->volume->fs;

	return ext2fs_write_inode_full(fs, file->number, file->inode, EXT2_INODE_SIZE(fs->super));
}

errcode_t ej_file_reload(struct ej_file *file)
{
	ext2_filsys fs = file->volume->fs;
	const uint64_t sectors = ext2fs_get_stat_i_blocks(fs, file->inode);

	EJ_TRY(ext2fs_read_inode_full(fs, file->number, file->inode, EXT2_INODE_SIZE(fs->super)));
	return ej_quota_charge(
		file, (int64_t)(ext2fs_get_stat_i_blocks(fs, file->inode) - sectors) * 512, 0);
}

errcode_t ej_file_set_size(struct ej_file *file, uint64_t size)
{
	const errcode_t err =
		ext2fs_inode_size_set(file->volume->fs, file->inode, (ext2_off64_t)size);

	return err ? ej_fail(EFBIG, "the size is too large for this kind of file") : 0;
}

static errcode_t read_embedded(const struct ej_file *file, uint64_t offset, uint8_t *data,
			       size_t length)
{
	ext2_filsys fs = file->volume->fs;
	size_t stored = sizeof(file->inode->i_block);
	uint8_t *all = malloc(fs->blocksize);
	errcode_t err = all ? 0 : ENOMEM;

	if (all && file->inode->i_flags & EXT4_INLINE_DATA_FL)
		err = ej_inline_read(file, all, &stored);
	else if (all)
		memcpy(all, file->inode->i_block, stored);
	if (!err && offset < stored)
		memcpy(data, all + offset, ej_min(length, stored - offset));
	free(all);
	return err;
}

errcode_t ej_file_read(const struct ej_file *file, uint64_t offset, uint8_t *data, size_t length)
{
	const ej_extents *extents = &file->map.extents;
	const uint64_t size = file->volume->fs->blocksize;
	const uint64_t end = ej_min(offset + length, EXT2_I_SIZE(file->inode));

	memset(data, 0, length);
	if (offset >= end)
		return 0;
	if (!ej_inode_has_blockmap(file->inode))
		return read_embedded(file, offset, data, end - offset);
	for (size_t i = ej_extents_seek(extents, offset / size);
	     i < extents->count && extents->items[i].logical * size < end; i++) {
		const struct ej_extent *extent = &extents->items[i];
		const uint64_t from = ej_max(offset, extent->logical * size);
		const uint64_t to = ej_min(end, (extent->logical + extent->count) * size);

		if (!extent->unwritten)
			EJ_TRY(ej_store_read_bytes(file->volume->store,
						   (extent->physical - extent->logical) * size +
							   from,
						   data + (from - offset), to - from));
	}
	return 0;
}

uint64_t ej_file_goal(const struct ej_file *file, uint64_t logical)
{
	ext2_filsys fs = file->volume->fs;
	const ej_extents *extents = &file->map.extents;
	const size_t at = ej_extents_seek(extents, logical);

	if (at)
		return extents->items[at - 1].physical + extents->items[at - 1].count;
	return ext2fs_group_first_block2(fs, ext2fs_group_of_ino(fs, file->number));
}

/* With bigalloc a node takes a cluster, so no run of nodes is longer than one block. */
static errcode_t fit_nodes(struct ej_file *file, uint64_t needed)
{
	ej_runs *nodes = &file->map.nodes;
	uint64_t have = ej_runs_total(nodes);

	while (have > needed) {
		struct ej_run *last = &nodes->items[nodes->count - 1];
		const uint64_t surplus = ej_min(last->count, have - needed);

		last->count -= surplus;
		have -= surplus;
		nodes->count -= !last->count;
		EJ_TRY(ej_blocks_mark(file->volume,
				      (struct ej_run){ last->start + last->count, surplus },
				      false));
	}
	for (uint64_t goal = ej_file_goal(file, UINT32_MAX); have < needed; have++) {
		struct ej_run run;

		EJ_TRY(ej_blocks_take(file->volume, goal, 1, &run));
		EJ_TRY(ej_runs_add(nodes, run.start, 1));
		goal = run.start;
	}
	return 0;
}

static errcode_t account(struct ej_file *file)
{
	ext2_filsys fs = file->volume->fs;
	const uint64_t before = file->counted_clusters;
	const uint64_t now = count_clusters(file);

	if (now > before && ext2fs_iblk_add_blocks(fs, file->inode, now - before))
		return ej_fail(EFBIG, "the file is too large for a filesystem without huge_file");
	if (now < before && ext2fs_iblk_sub_blocks(fs, file->inode, before - now))
		return ej_fail(EJ_ET_FS_DAMAGED, "inode %u has more blocks than it counts",
			       file->number);
	file->counted_clusters = now;
	return ej_quota_charge(file,
			       ((int64_t)now - (int64_t)before) * EXT2_CLUSTER_SIZE(fs->super), 0);
}

void ej_file_distrust_count(struct ej_file *file)
{
	ext2_filsys fs = file->volume->fs;
	const uint64_t sectors = ext2fs_get_stat_i_blocks(fs, file->inode);
	const uint64_t clusters = EXT2FS_B2C(fs, sectors / (fs->blocksize / 512));
	const uint64_t for_xattrs = clusters && ext2fs_file_acl_block(fs, file->inode) ? 1 : 0;

	file->counted_clusters = ej_min(file->counted_clusters, clusters - for_xattrs);
}

errcode_t ej_file_save_grown_map(struct ej_file *file, uint64_t from)
{
	ej_extents_join(&file->map.extents);
	EJ_TRY(fit_nodes(file, ej_blockmap_nodes_needed(file->volume->fs->blocksize,
							file->inode->i_flags & EXT4_EXTENTS_FL,
							&file->map.extents)));
	EJ_TRY(ej_blockmap_write(file->volume, file->number, file->inode, &file->map, from));
	EJ_TRY(account(file));
	return ej_file_save(file);
}

errcode_t ej_file_save_map(struct ej_file *file)
{
	return ej_file_save_grown_map(file, 0);
}

errcode_t ej_file_data_runs(const struct ej_file *file, uint64_t logical, ej_runs *runs)
{
	ext2_filsys fs = file->volume->fs;
	const ej_extents *extents = &file->map.extents;
	size_t at = ej_extents_seek(extents, logical);
	uint64_t previous = UINT64_MAX; /* the cluster of the mapped block before */

	if (at < extents->count && extents->items[at].logical < logical)
		previous = EXT2FS_B2C(fs, ej_extents_at(extents, logical - 1).physical);
	else if (at)
		previous = EXT2FS_B2C(fs, extents->items[at - 1].physical +
						  extents->items[at - 1].count - 1);
	for (; at < extents->count; at++) {
		const struct ej_extent extent =
			ej_extents_at(extents, ej_max(logical, extents->items[at].logical));
		uint64_t first = EXT2FS_B2C(fs, extent.physical);

		first += first == previous;
		previous = EXT2FS_B2C(fs, extent.physical + extent.count - 1);
		EJ_TRY(ej_runs_add(runs, EXT2FS_C2B(fs, first),
				   EXT2FS_C2B(fs, previous + 1 - first)));
	}
	return 0;
}

errcode_t ej_file_cut(struct ej_file *file, uint64_t logical)
{
	ej_runs runs = { 0 };
	errcode_t err = ej_file_data_runs(file, logical, &runs);

	if (!err)
		err = ej_runs_mark(file->volume, &runs, false);
	free(runs.items);
	if (err)
		return ej_fail_in(err, "inode %u", file->number);
	return ej_extents_set(
		&file->map.extents,
		(struct ej_extent){ .logical = logical, .count = UINT64_MAX - logical });
}

uint64_t ej_file_cut_point(const struct ej_file *file, uint64_t floor, uint64_t groups)
{
	ext2_filsys fs = file->volume->fs;
	uint32_t previous = UINT32_MAX;

	for (size_t at = file->map.extents.count; at > 0;) {
		struct ej_extent extent = file->map.extents.items[--at];

		while (extent.count && extent.logical + extent.count > floor) {
			const uint64_t end = extent.physical + extent.count;
			const uint32_t group = ext2fs_group_of_blk2(fs, end - 1);

			if (group != previous && !groups--)
				return extent.logical + extent.count;
			previous = group;
			extent.count -=
				ej_min(extent.count, end - ext2fs_group_first_block2(fs, group));
		}
	}
	return floor;
}

errcode_t ej_file_zero_tail(const struct ej_file *file, uint64_t size)
{
	struct ej_store *store = file->volume->store;
	const struct ej_extent last = ej_extents_at(&file->map.extents, size / store->block_size);
	const uint32_t used = (uint32_t)(size % store->block_size);

	/* Without its key, an encrypted block cannot be changed. */
	if (!used || !last.count || last.unwritten || file->inode->i_flags & EXT4_ENCRYPT_FL)
		return 0;

	uint8_t *zeroes = calloc(1, store->block_size);
	const errcode_t err =
		zeroes ? ej_store_write_bytes(store, last.physical * store->block_size + used,
					      zeroes, store->block_size - used)
		       : ENOMEM;
	free(zeroes);
	return err;
}

static errcode_t shorten_inline(struct ej_file *file, uint8_t *data)
{
	ext2_filsys fs = file->volume->fs;
	const uint64_t size = EXT2_I_SIZE(file->inode);
	size_t stored;

	EJ_TRY(ej_file_save(file));
	EJ_TRY(ej_inline_read(file, data, &stored));
	if (size >= stored)
		return 0;
	memset(data + size, 0, stored - size);
	EJ_TRY(ext2fs_inline_data_set(fs, file->number, NULL, data,
				      ej_max(size, EXT4_MIN_INLINE_DATA_SIZE)));
	return ej_file_reload(file);
}

errcode_t ej_file_truncate(struct ej_file *file)
{
	const uint32_t block_size = file->volume->fs->blocksize;
	const uint64_t size = EXT2_I_SIZE(file->inode);

	if (file->inode->i_flags & EXT4_INLINE_DATA_FL) {
		uint8_t *data = malloc(block_size);
		const errcode_t err = data ? shorten_inline(file, data) : ENOMEM;

		free(data);
		return err;
	}
	if (!ej_inode_has_blockmap(file->inode))
		return ej_file_save(file);
	EJ_TRY(ej_file_cut(file, ej_div_up(size, block_size)));
	EJ_TRY(ej_file_zero_tail(file, size));
	return ej_file_save_map(file);
}

errcode_t ej_file_delete(struct ej_file *file)
{
	struct ej_volume *volume = file->volume;
	struct ext2_inode *inode = file->inode;

	ej_name_cache_drop(&volume->name_caches, file->number);
	EJ_TRY(ej_inode_mark(volume, file->number, LINUX_S_ISDIR(inode->i_mode), false));
	EJ_TRY(ej_quota_charge_inode(file, -1));
	EJ_TRY(ej_xattrs_release(file));
	EJ_TRY(ej_file_cut(file, 0));
	EJ_TRY(fit_nodes(file, 0));
	if (ej_inode_has_blockmap(inode))
		EJ_TRY(ej_blockmap_write(volume, file->number, inode, &file->map, 0));
	EJ_TRY(ext2fs_iblk_set(volume->fs, inode, 0));
	inode->i_size = inode->i_size_high = 0;
	inode->i_links_count = 0;
	/* A time below the number of inodes would read as a link of the orphan list. */
	inode->i_dtime =
		(uint32_t)ej_max((uint32_t)ej_now().seconds, volume->fs->super->s_inodes_count);
	return ej_file_save(file);
}
