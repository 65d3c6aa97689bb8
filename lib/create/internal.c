/*
 * internal.c - a journal in inode 8.
 *
 * Invariant: before the handover, only blocks that are free, or that lie in the old journal's empty
 * ring, are written. A crash then leaves the filesystem as it was.
 */
#include "base/bytes.h"
#include "base/clock.h"
#include "create/create_steps.h"
#include "ext/alloc.h"
#include "ext/inode_check.h"
#include "journal/fast_area.h"
#include "journal/handover.h"
#include "journal/writer.h"

/* s_overhead_clusters counts the journal, if it is kept at all. */
static void count_overhead(ext2_filsys fs, uint64_t blocks, bool added)
{
	const uint32_t clusters = (uint32_t)ej_super_clusters_for(fs->super, blocks);
	uint32_t *overhead = &fs->super->s_overhead_clusters;

	if (*overhead)
		*overhead = added ? *overhead + clusters
				  : *overhead - (uint32_t)ej_min(*overhead, clusters);
}

/* These make the old journal usable, which it must stay until the handover. */
static errcode_t spare_old_map(struct ej_inode *old)
{
	struct ej_blockmap map;
	errcode_t err = ej_inode_read_map(old, &map);

	if (!err && map.extents.count)
		err = ej_runs_add(&map.nodes, map.extents.items->physical, 1);
	for (size_t i = 0; !err && i < map.nodes.count; i++)
		err = ej_blocks_set_busy(old->volume, map.nodes.items[i], true);
	ej_blockmap_free(&map);
	return err;
}

static errcode_t free_old(struct ej_remaking *work, struct ext2_inode *fields)
{
	struct ej_volume *volume = work->volume;
	struct ej_inode *old;

	if (volume->fs->super->s_journal_inum != EXT2_JOURNAL_INO)
		return ej_fail(
			EJ_ET_UNSUPPORTED,
			"the journal is a visible file; e2fsck -f moves it to its own inode");
	EJ_TRY(ej_inode_get(volume, EXT2_JOURNAL_INO, &old));
	EJ_TRY(ej_inode_check_map(old));
	EJ_TRY(spare_old_map(old));
	*fields = *old->raw;
	count_overhead(volume->fs, ej_inode_size(old) / volume->fs->blocksize, false);
	return ej_inode_free_contents(old);
}

static errcode_t mark_and_map(struct ej_inode *inode, struct ej_blockmap *map, ej_runs *data)
{
	struct ej_volume *volume = inode->volume;

	EJ_TRY(ej_extents_list_clusters(volume->fs, &map->extents, data));
	EJ_TRY(ej_runs_mark(volume, data, true));
	EJ_TRY(ej_runs_mark(volume, &map->nodes, true));
	EJ_TRY(ej_inode_count_clusters(inode,
				       (int64_t)EXT2FS_B2C(volume->fs, ej_runs_total(data))));
	for (size_t i = 0; i < map->extents.count; i++)
		EJ_TRY(ej_mapping_set(inode, map->extents.items[i]));
	return ej_runs_mark(volume, &map->nodes, false);
}

/* Leaves in *map what the inode has. */
static errcode_t take_blocks(struct ej_remaking *work, struct ej_inode *inode,
			     struct ej_blockmap *map)
{
	ej_runs runs = { 0 };
	errcode_t err = ej_blocks_list_free(work->volume, &runs);

	if (!err)
		err = ej_place_journal(work->volume->fs, &runs, work->image->block_count / 2,
				       work->outcome, map);
	runs.count = 0;
	inode->node_supply = &map->nodes;
	if (!err)
		err = mark_and_map(inode, map, &runs);
	inode->node_supply = NULL;
	free(runs.items);
	ej_blockmap_free(map);
	return err ? err : ej_inode_read_map(inode, map);
}

static errcode_t make_inode(struct ej_remaking *work, struct ej_inode *inode,
			    struct ej_blockmap *map)
{
	ext2_filsys fs = work->volume->fs;
	struct ext2_super_block *super = fs->super;
	const uint64_t bytes = work->outcome->blocks * fs->blocksize;

	inode->raw->i_mode = LINUX_S_IFREG | 0600;
	inode->raw->i_links_count = 1;
	if (EXT2_INODE_SIZE(super) > EXT2_GOOD_OLD_INODE_SIZE)
		inode->large->i_extra_isize = sizeof(*inode->large) - EXT2_GOOD_OLD_INODE_SIZE;
	ej_inode_set_times(inode, UINT32_MAX, (struct timespec){ (time_t)ej_now().seconds, 0 });
	ej_mapping_start(inode);
	EJ_TRY(take_blocks(work, inode, map));
	if (ext2fs_needs_large_file_feature(bytes) && !ext2fs_has_feature_large_file(super))
		return ej_fail(EJ_ET_BAD_SIZE,
			       "a journal of 2 GiB or more needs the large_file feature; choose a "
			       "smaller one, or run tune2fs -O large_file");
	EJ_TRY(ej_inode_set_size(inode, bytes));

	ext2fs_set_feature_journal(super);
	ej_super_unlink_journal(super);
	super->s_journal_inum = EXT2_JOURNAL_INO;
	ej_super_back_up_journal(super, inode->raw);
	count_overhead(fs, work->outcome->blocks, true);
	work->outcome->pieces = map->extents.count;
	work->outcome->first_block = map->extents.items->physical;
	return 0;
}

static errcode_t check_capacity(const struct ej_jsb *jsb, const struct ext2_super_block *super,
				size_t changes)
{
	const struct ej_codec codec = ej_jsb_codec(jsb);

	if (ej_txn_length(&codec, changes, 0, 0) + jsb->first >= ej_fast_area_start(jsb, super))
		return ej_fail(EJ_ET_TOO_LARGE,
			       "the journal is scattered over more groups than it can record the "
			       "change of; free some space, or use -j");
	return 0;
}

/* The map's blocks cannot travel in the journal that they map. Both batches borrow their data. */
static errcode_t split_off_nodes(const ej_batch *all, const ej_runs *nodes, ej_batch *map_blocks,
				 ej_batch *rest)
{
	for (size_t i = 0; i < all->count; i++) {
		ej_batch *batch =
			ej_runs_overlap(nodes, all->items[i].block, 1) ? map_blocks : rest;

		EJ_TRY(EJ_PUSH(batch, all->items[i]));
	}
	return 0;
}

static errcode_t write_new(struct ej_remaking *work, const struct ej_inode *inode,
			   const ej_batch *map_blocks, ej_batch *changes)
{
	struct ej_image *image = work->image;
	struct ej_jsb jsb = ej_new_jsb(work->outcome, image->super.s_uuid);
	struct ej_journal *journal = NULL;

	/* The handover may touch any block, and Linux would set this at its first mount anyway. */
	if (image->block_count > UINT32_MAX)
		jsb.incompat |= EJ_JINCOMPAT_64BIT;
	EJ_TRY(check_capacity(&jsb, work->volume->fs->super, changes->count));
	if (work->request->dry_run)
		return 0;
	EJ_TRY(ej_batch_write_home(image->dev, image->block_size, map_blocks));
	EJ_TRY(ej_journal_from_inode(image->dev, &image->super, inode->raw, &journal));
	journal->jsb = jsb;

	/* An old log in this space could otherwise continue a new one. */
	errcode_t err = ej_journal_zero(journal, 0, jsb.block_count);
	if (!err)
		err = ej_journal_store(journal);
	if (!err)
		err = ej_handover_run(image, journal, inode->raw, changes);
	ej_journal_close(journal);
	return err;
}

static errcode_t add_new(struct ej_remaking *work, struct ej_inode *inode, struct ej_blockmap *map)
{
	ej_batch map_blocks = { 0 };
	ej_batch rest = { 0 };
	ej_batch *all;

	EJ_TRY(make_inode(work, inode, map));
	EJ_TRY(ej_remaking_end_batch(work, &all));
	ej_runs_normalize(&map->nodes);

	errcode_t err = split_off_nodes(all, &map->nodes, &map_blocks, &rest);
	if (!err)
		err = write_new(work, inode, &map_blocks, &rest);
	free(map_blocks.items);
	free(rest.items);
	return err;
}

static errcode_t remove_old(struct ej_remaking *work, const struct ext2_inode *old)
{
	ej_batch *changes;

	EJ_TRY(ej_forget_journal(work->volume));
	EJ_TRY(ej_remaking_end_batch(work, &changes));
	EJ_TRY(check_capacity(&work->old->jsb, &work->image->super, changes->count));
	return work->request->dry_run ? 0 : ej_handover_run(work->image, work->old, old, changes);
}

errcode_t ej_internal_change(struct ej_remaking *work)
{
	struct ej_blockmap map = { 0 };
	struct ext2_inode old = { 0 };
	struct ej_inode *next;

	if (work->old)
		EJ_TRY(free_old(work, &old));
	EJ_TRY(ej_group_check_zones(work->volume, 0));
	EJ_TRY(ej_inode_start(work->volume, EXT2_JOURNAL_INO, 0, 0, &next));

	const errcode_t err = work->request->action == EJ_ACTION_REMOVE ? remove_old(work, &old)
									: add_new(work, next, &map);
	ej_blockmap_free(&map);
	return err;
}
