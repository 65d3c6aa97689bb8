#include "ext/orphan_cleanup.h"

#include "ext/contents.h"
#include "ext/inode_check.h"

errcode_t ej_cleanup_punch(const struct ej_cleanup *cleanup, struct ej_inode *inode, uint64_t from,
			   uint64_t to)
{
	for (;;) {
		EJ_TRY(ej_inode_punch(inode, from, &to, cleanup->budget));
		if (to == from)
			return 0;
		EJ_TRY(cleanup->end_step(cleanup));
	}
}

errcode_t ej_cleanup_orphan(struct ej_cleanup *cleanup, uint32_t number)
{
	struct ej_volume *volume = cleanup->volume;
	struct ej_inode *inode;

	ej_volume_trim(volume);
	EJ_TRY(ej_inode_get(volume, number, &inode));

	const bool linked = inode->raw->i_links_count > 0;
	if (linked && !ej_inode_has_blockmap(inode->raw) &&
	    !ej_inode_has_flag(inode, EXT4_INLINE_DATA_FL))
		return ej_fail(EJ_ET_FS_DAMAGED, "orphan %u has links, but cannot be truncated",
			       number);
	EJ_TRY(linked ? ej_inode_check_map(inode) : ej_inode_check_deletable(inode));
	EJ_TRY(ej_cleanup_punch(cleanup, inode,
				linked ? ej_div_up(ej_inode_size(inode), volume->fs->blocksize) : 0,
				UINT64_MAX));
	EJ_TRY(ej_orphan_remove(inode));
	*(linked ? &cleanup->truncated : &cleanup->deleted) += 1;
	EJ_TRY(linked ? ej_inode_truncate(inode) : ej_inode_delete(inode));
	return ej_volume_changes(volume) < cleanup->budget ? 0 : cleanup->end_step(cleanup);
}

errcode_t ej_cleanup_orphans(struct ej_cleanup *cleanup)
{
	const struct ej_orphans *orphans = cleanup->volume->orphans;

	if (!orphans->links.count)
		return 0;
	for (size_t i = 0; i < orphans->found.count; i++)
		if (ej_is_orphan(cleanup->volume, (uint32_t)orphans->found.items[i]))
			EJ_TRY(ej_cleanup_orphan(cleanup, (uint32_t)orphans->found.items[i]));
	return cleanup->end_step(cleanup);
}
