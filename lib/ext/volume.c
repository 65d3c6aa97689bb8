#include "ext/volume.h"

#include "ext/alloc.h"
#include "ext/inode.h"
#include "ext/name_cache.h"
#include "ext/orphan.h"

enum { MAX_NAME_CACHES = 64 };

errcode_t ej_volume_open(struct ej_store *store, enum ej_strictness strictness,
			 const ej_runs *journal_blocks, struct ej_volume **out)
{
	struct ej_volume *volume = calloc(1, sizeof(*volume));

	if (!volume)
		return ENOMEM;
	volume->is_strict = strictness == EJ_STRICT;
	volume->journal_blocks = journal_blocks;
	ej_cache_init(&volume->cache, store);

	const errcode_t err =
		ej_store_open_fs(&volume->cache.store,
				 volume->is_strict ? 0 : EXT2_FLAG_IGNORE_CSUM_ERRORS, &volume->fs);
	if (err) {
		ej_volume_close(volume);
		return err;
	}
	*out = volume;
	return 0;
}

errcode_t ej_volume_borrow(struct ej_store *store, ext2_filsys layout, struct ej_volume **out)
{
	*out = calloc(1, sizeof(**out));
	if (!*out)
		return ENOMEM;
	(*out)->fs = layout;
	(*out)->borrows_layout = true;
	ej_cache_init(&(*out)->cache, store);
	return 0;
}

void ej_volume_close(struct ej_volume *volume)
{
	if (!volume)
		return;
	ej_groups_free(volume);
	ej_map_free_values(&volume->inodes);
	ej_name_caches_clear(&volume->name_caches);
	ej_orphans_forget(volume);
	ej_system_blocks_free(&volume->system);
	ej_cache_end(&volume->cache);
	if (volume->fs && !volume->borrows_layout)
		ext2fs_free(volume->fs);
	free(volume);
}

bool ej_volume_is_changed(const struct ej_volume *volume)
{
	return volume->cache.dirty_count || volume->dirty_inodes || volume->changed_groups.count;
}

uint64_t ej_volume_changes(const struct ej_volume *volume)
{
	return volume->cache.dirty_count + volume->dirty_inode_count +
	       volume->changed_groups.count + 1;
}

errcode_t ej_volume_sync(struct ej_volume *volume)
{
	EJ_TRY(ej_inodes_sync(volume));
	EJ_TRY(ej_groups_sync(volume));
	ej_super_set_checksum(volume->fs->super);
	return ej_cache_update(&volume->cache, SUPERBLOCK_OFFSET, volume->fs->super,
			       SUPERBLOCK_SIZE);
}

void ej_volume_accept(struct ej_volume *volume)
{
	ej_inodes_accept(volume);
	ej_groups_accept(volume);
	ej_orphans_accept(volume);
	ej_cache_accept(&volume->cache);
}

errcode_t ej_volume_write_back(struct ej_volume *volume)
{
	struct ej_store *store = volume->cache.below;
	ej_cached_list dirty = { 0 };
	errcode_t err = ej_volume_sync(volume);

	if (!err)
		err = ej_cache_list_dirty(&volume->cache, &dirty);
	for (size_t i = 0; !err && i < dirty.count; i++)
		err = store->write(store, dirty.items[i]->number, dirty.items[i]->data);
	free(dirty.items);
	if (!err)
		ej_volume_accept(volume);
	return err;
}

errcode_t ej_volume_revert(struct ej_volume *volume)
{
	if (ej_volume_is_changed(volume)) {
		ej_name_caches_clear(&volume->name_caches);
		ej_reservations_end(volume);
	}
	ej_inodes_revert(volume);
	ej_orphans_revert(volume);
	ej_cache_revert(&volume->cache);
	EJ_TRY(ej_groups_revert(volume));
	return ej_store_read_bytes(&volume->cache.store, SUPERBLOCK_OFFSET, volume->fs->super,
				   SUPERBLOCK_SIZE);
}

errcode_t ej_volume_pass_damage(const struct ej_volume *volume, errcode_t err)
{
	if (!volume->passes_damage || !ej_is_damage(err))
		return err;
	ej_error_forget();
	return 0;
}

void ej_volume_trim(struct ej_volume *volume)
{
	if (volume->name_caches.count > MAX_NAME_CACHES)
		ej_name_caches_clear(&volume->name_caches);
	ej_inodes_trim(volume);
	ej_cache_trim(&volume->cache);
}

void ej_volume_recount(struct ej_volume *volume)
{
	ext2_filsys fs = volume->fs;
	uint64_t clusters = 0;
	uint32_t inodes = 0;

	for (uint32_t group = 0; group < fs->group_desc_count; group++) {
		clusters += ext2fs_bg_free_blocks_count(fs, group);
		inodes += ext2fs_bg_free_inodes_count(fs, group);
	}
	ext2fs_free_blocks_count_set(fs->super, EXT2FS_C2B(fs, clusters));
	fs->super->s_free_inodes_count = inodes;
}
