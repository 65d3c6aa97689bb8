/* library_alloc.c - giving libext2fs, which grows attributes and quota files, blocks from our
 * bitmaps. */
#include "ext/alloc.h"

static errcode_t wants_block(ext2_filsys fs, blk64_t goal, blk64_t *block,
			     struct blk_alloc_ctx *purpose)
{
	struct ej_run run;

	(void)purpose;
	EJ_TRY(ej_blocks_find(fs->priv_data, goal, 1, &run));
	*block = run.start;
	return 0;
}

static void marked_block(ext2_filsys fs, blk64_t block, int change)
{
	struct ej_volume *volume = fs->priv_data;

	/* The library has changed the counts already, and the marking will do so again. */
	ej_count_free_clusters(fs, ext2fs_group_of_blk2(fs, block), change);
	ext2fs_mark_block_bitmap2(fs->block_map, block);
	if (!volume->callback_error)
		volume->callback_error =
			ej_blocks_mark(volume, (struct ej_run){ block, 1 }, change > 0);
}

errcode_t ej_alloc_serve_library(struct ej_volume *volume)
{
	ext2_filsys fs = volume->fs;
	const uint64_t end = ej_super_block_count(fs->super);

	fs->priv_data = volume;
	fs->get_alloc_block2 = wants_block;
	ext2fs_set_block_alloc_stats_callback(fs, marked_block, NULL);

	/* The library insists on a bitmap of its own. It is full, so a search that passes us by
	 * fails. */
	fs->default_bitmap_type = EXT2FS_BMAP64_RBTREE;
	EJ_TRY(ext2fs_allocate_block_bitmap(fs, "full", &fs->block_map));
	for (uint64_t at = fs->super->s_first_data_block; at < end; at += INT32_MAX)
		ext2fs_mark_block_bitmap_range2(
			fs->block_map, at,
			(unsigned int)(end - at < INT32_MAX ? end - at : INT32_MAX));
	return 0;
}
