#include "ext/volume.h"

#include "base/bits.h"
#include "base/bytes.h"
#include "ext/alloc.h"
#include "ext/name_cache.h"

static const uint16_t uninit_flags[EJ_BITMAP_KINDS] = { EXT2_BG_BLOCK_UNINIT,
							EXT2_BG_INODE_UNINIT };
static const char *const bitmap_names[EJ_BITMAP_KINDS] = { "block", "inode" };

errcode_t ej_volume_open(struct ej_store *store, const ej_runs *journal_blocks,
			 struct ej_volume **out)
{
	struct ej_volume *volume = calloc(1, sizeof(*volume));

	if (!volume)
		return ENOMEM;
	volume->store = store;
	volume->journal_blocks = journal_blocks;

	errcode_t err = ej_store_open_fs(store, EXT2_FLAG_RW, &volume->fs);
	if (!err)
		err = ej_alloc_serve_library(volume);
	if (err) {
		ej_volume_close(volume);
		return err;
	}
	*out = volume;
	return 0;
}

static void drop_bitmaps(struct ej_group *group)
{
	for (int kind = 0; kind < EJ_BITMAP_KINDS; kind++) {
		free(group->bits[kind]);
		group->bits[kind] = NULL;
		group->dirty[kind] = false;
	}
}

void ej_volume_close(struct ej_volume *volume)
{
	const struct ej_map_entry *entry;

	if (!volume)
		return;
	for (size_t cursor = 0; (entry = ej_map_next(&volume->groups, &cursor));) {
		struct ej_group *group = entry->pointer;

		drop_bitmaps(group);
		free(group->held);
	}
	ej_map_free_values(&volume->groups);
	ej_map_clear(&volume->changed_groups);
	ej_kept_maps_clear(&volume->kept);
	ej_name_caches_clear(&volume->name_caches);
	ej_system_blocks_free(&volume->system);
	if (volume->fs)
		ext2fs_free(volume->fs);
	free(volume);
}

uint32_t ej_group_clusters(ext2_filsys fs, uint32_t group)
{
	const uint64_t blocks =
		ext2fs_group_last_block2(fs, group) - ext2fs_group_first_block2(fs, group) + 1;

	return (uint32_t)ej_div_up(blocks, (uint64_t)EXT2FS_CLUSTER_RATIO(fs));
}

static uint64_t bitmap_block(ext2_filsys fs, uint32_t group, enum ej_bitmap_kind kind)
{
	return kind == EJ_BLOCK_BITMAP ? ext2fs_block_bitmap_loc(fs, group)
				       : ext2fs_inode_bitmap_loc(fs, group);
}

static int summed_bytes(ext2_filsys fs, enum ej_bitmap_kind kind)
{
	return (int)(kind == EJ_BLOCK_BITMAP ? fs->super->s_clusters_per_group
					     : fs->super->s_inodes_per_group) /
	       8;
}

errcode_t ej_bitmap_read(struct ej_volume *volume, uint32_t group, enum ej_bitmap_kind kind,
			 uint8_t *bits)
{
	ext2_filsys fs = volume->fs;
	const bool of_blocks = kind == EJ_BLOCK_BITMAP;
	const uint32_t size =
		of_blocks ? ej_group_clusters(fs, group) : fs->super->s_inodes_per_group;
	const uint32_t claimed =
		(of_blocks ? ext2fs_bg_free_blocks_count : ext2fs_bg_free_inodes_count)(fs, group);

	EJ_TRY(ej_descriptor_check(fs, group));
	if (ej_group_is_uninit(fs, group, uninit_flags[kind])) {
		memset(bits, 0, fs->blocksize);
		ej_bits_fill(bits, size, 8 * fs->blocksize, true);
		if (of_blocks)
			EJ_TRY(ej_system_mark_zones(volume, group, bits));
	} else {
		EJ_TRY(ej_store_read_block(volume->store, bitmap_block(fs, group, kind), bits));
		if (!(of_blocks ? ext2fs_block_bitmap_csum_verify
				: ext2fs_inode_bitmap_csum_verify)(fs, group, (char *)bits,
								   summed_bytes(fs, kind)))
			return ej_fail(EJ_ET_FS_DAMAGED,
				       "the %s bitmap of group %u fails its checksum",
				       bitmap_names[kind], group);
	}

	const uint32_t counted = size - ej_bits_count(bits, size);
	if (counted != claimed)
		return ej_fail(EJ_ET_FS_DAMAGED,
			       "the %s bitmap of group %u has %u free, but its descriptor says %u",
			       bitmap_names[kind], group, counted, claimed);
	return 0;
}

static errcode_t find_group(struct ej_volume *volume, uint32_t number, struct ej_group **group)
{
	*group = ej_map_get(&volume->groups, number);
	if (*group)
		return 0;
	*group = calloc(1, sizeof(**group));
	if (*group && !ej_map_put(&volume->groups, number, *group))
		return 0;
	free(*group);
	return ENOMEM;
}

errcode_t ej_volume_group(struct ej_volume *volume, uint32_t number, enum ej_bitmap_kind kind,
			  struct ej_group **out)
{
	struct ej_group *group;

	EJ_TRY(find_group(volume, number, &group));
	if (!group->bits[kind]) {
		uint8_t *bits = malloc(volume->fs->blocksize);
		const errcode_t err = bits ? ej_bitmap_read(volume, number, kind, bits) : ENOMEM;

		if (err) {
			free(bits);
			return err;
		}
		group->bits[kind] = bits;
	}
	*out = group;
	return 0;
}

errcode_t ej_group_check_zones(struct ej_volume *volume, uint32_t number)
{
	struct ej_run zones[EJ_ZONE_KINDS];
	struct ej_group *group;

	EJ_TRY(find_group(volume, number, &group));
	if (group->zones_are_checked)
		return 0;
	EJ_TRY(ej_descriptor_check(volume->fs, number));
	ej_group_zones(volume->fs, number, zones);
	for (int kind = EJ_ZONE_BLOCK_BITMAP; kind <= EJ_ZONE_INODE_TABLE; kind++) {
		const errcode_t err = ej_blocks_check_marked(volume, zones[kind]);

		if (err)
			return ej_fail_in(err, "the bitmaps and inode table of group %u", number);
	}
	group->zones_are_checked = true;
	return 0;
}

errcode_t ej_volume_touch(struct ej_volume *volume, uint32_t number, enum ej_bitmap_kind kind)
{
	struct ej_group *group;

	EJ_TRY(ej_volume_group(volume, number, kind, &group));
	EJ_TRY(ej_group_check_zones(volume, number));
	EJ_TRY(ej_map_put(&volume->changed_groups, number, group));
	group->dirty[kind] = true;
	ext2fs_bg_flags_clear(volume->fs, number, uninit_flags[kind]);
	/* The group's other bitmap may yet be read, and the descriptor checked with it. */
	ext2fs_group_desc_csum_set(volume->fs, number);
	return 0;
}

static void *descriptor_of(ext2_filsys fs, uint32_t group)
{
	return ext2fs_group_desc(fs, fs->group_desc, group);
}

static uint64_t descriptor_offset(ext2_filsys fs, uint32_t group)
{
	return ej_descriptor_block(fs, group) * fs->blocksize +
	       (uint64_t)(group % ej_super_descriptors_per_block(fs->super)) *
		       ej_super_descriptor_size(fs->super);
}

static errcode_t sync_group(struct ej_volume *volume, uint32_t number, struct ej_group *group)
{
	ext2_filsys fs = volume->fs;

	for (enum ej_bitmap_kind kind = 0; kind < EJ_BITMAP_KINDS; kind++) {
		if (!group->dirty[kind])
			continue;
		EJ_TRY((kind == EJ_BLOCK_BITMAP ? ext2fs_block_bitmap_csum_set
						: ext2fs_inode_bitmap_csum_set)(
			fs, number, (char *)group->bits[kind], summed_bytes(fs, kind)));
		EJ_TRY(volume->store->write(volume->store, bitmap_block(fs, number, kind),
					    group->bits[kind]));
		group->dirty[kind] = false;
	}
	ext2fs_group_desc_csum_set(fs, number);
	return ej_store_write_bytes(volume->store, descriptor_offset(fs, number),
				    descriptor_of(fs, number), ej_super_descriptor_size(fs->super));
}

uint64_t ej_volume_unsynced(const struct ej_volume *volume)
{
	return (EJ_BITMAP_KINDS + 1) * volume->changed_groups.count + 1;
}

errcode_t ej_volume_sync(struct ej_volume *volume)
{
	const struct ej_map_entry *entry;

	EJ_TRY(volume->callback_error);
	for (size_t cursor = 0; (entry = ej_map_next(&volume->changed_groups, &cursor));)
		EJ_TRY(sync_group(volume, (uint32_t)entry->key, entry->pointer));
	ej_super_set_checksum(volume->fs->super);
	return ej_store_write_bytes(volume->store, SUPERBLOCK_OFFSET, volume->fs->super,
				    SUPERBLOCK_SIZE);
}

void ej_volume_accept(struct ej_volume *volume)
{
	ej_map_clear(&volume->changed_groups);
}

errcode_t ej_volume_revert(struct ej_volume *volume)
{
	ext2_filsys fs = volume->fs;
	const struct ej_map_entry *entry;

	ej_kept_maps_clear(&volume->kept);
	ej_name_caches_clear(&volume->name_caches);
	for (size_t cursor = 0; (entry = ej_map_next(&volume->changed_groups, &cursor));) {
		const uint32_t group = (uint32_t)entry->key;

		drop_bitmaps(entry->pointer);
		EJ_TRY(ej_store_read_bytes(volume->store, descriptor_offset(fs, group),
					   descriptor_of(fs, group),
					   ej_super_descriptor_size(fs->super)));
	}
	ej_map_clear(&volume->changed_groups);
	volume->callback_error = 0;
	EJ_TRY(ext2fs_flush_icache(fs));
	return ej_store_read_bytes(volume->store, SUPERBLOCK_OFFSET, fs->super, SUPERBLOCK_SIZE);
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
