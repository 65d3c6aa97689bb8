#include "ext/orphan_cleanup.h"

#include "base/bytes.h"

static uint64_t cut_point(const struct ej_file *file, uint64_t floor, uint64_t budget)
{
	return ej_file_cut_point(file, floor, ej_max(budget / 2, 1));
}

bool ej_file_needs_steps(const struct ej_file *file, uint64_t logical, uint64_t budget)
{
	return cut_point(file, logical, budget) > logical;
}

static errcode_t settle_one(struct ej_settling *settling, struct ej_file *file)
{
	const struct ext2_inode *inode = file->inode;
	const bool linked = inode->i_links_count > 0;
	const uint64_t floor =
		linked ? ej_div_up(EXT2_I_SIZE(inode), file->volume->fs->blocksize) : 0;

	if (linked && !ej_inode_has_blockmap(inode) && !(inode->i_flags & EXT4_INLINE_DATA_FL))
		return ej_fail(EJ_ET_FS_DAMAGED, "orphan %u has links, but cannot be truncated",
			       file->number);
	for (uint64_t point; (point = cut_point(file, floor, settling->budget)) > floor;) {
		EJ_TRY(ej_file_cut(file, point));
		EJ_TRY(ej_file_save_map(file));
		EJ_TRY(settling->seal(settling));
	}
	EJ_TRY(ej_orphans_remove(settling->orphans, file));
	*(linked ? &settling->truncated : &settling->deleted) += 1;
	return linked ? ej_file_truncate(file) : ej_file_delete(file);
}

errcode_t ej_orphans_settle(struct ej_settling *settling)
{
	const struct ej_orphans *orphans = settling->orphans;

	if (!orphans->index.count)
		return 0;
	for (size_t i = 0; i < orphans->all.count; i++) {
		struct ej_file file;

		if (!orphans->all.items[i].inode)
			continue;

		errcode_t err = ej_file_open(orphans->volume, orphans->all.items[i].inode, &file);
		if (!err)
			err = settle_one(settling, &file);
		ej_file_close(&file);
		EJ_TRY(err);
		if (settling->changed->count + ej_volume_unsynced(orphans->volume) >=
		    settling->budget)
			EJ_TRY(settling->seal(settling));
	}
	return settling->seal(settling);
}
