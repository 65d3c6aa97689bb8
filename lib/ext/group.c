#include "ext/group.h"

#include "base/bits.h"
#include "base/bytes.h"
#include "ext/alloc.h"

static const uint16_t uninit_flags[EJ_BITMAP_KINDS] = { EXT2_BG_BLOCK_UNINIT,
							EXT2_BG_INODE_UNINIT };
static const char *const bitmap_names[EJ_BITMAP_KINDS] = { "block", "inode" };

uint32_t ej_group_clusters(ext2_filsys fs, uint32_t number)
{
	const uint64_t blocks =
		ext2fs_group_last_block2(fs, number) - ext2fs_group_first_block2(fs, number) + 1;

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

/* One that is being changed has passed already, and gets its checksum only at the sync. */
static errcode_t check_descriptor(const struct ej_volume *volume, uint32_t number)
{
	const struct ej_group *group = ej_map_get(&volume->groups, number);

	return group && (group->is_changed[EJ_BLOCK_BITMAP] || group->is_changed[EJ_INODE_BITMAP])
		       ? 0
		       : ej_descriptor_check(volume->fs, number);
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

	EJ_TRY(check_descriptor(volume, group));
	if (ej_group_is_uninit(fs, group, uninit_flags[kind])) {
		memset(bits, 0, fs->blocksize);
		ej_bits_fill(bits, size, 8 * fs->blocksize, true);
		if (of_blocks)
			EJ_TRY(ej_system_mark_zones(volume, group, bits));
	} else {
		EJ_TRY(ej_store_read_block(&volume->cache.store, bitmap_block(fs, group, kind),
					   bits));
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

errcode_t ej_group_get(struct ej_volume *volume, uint32_t number, struct ej_group **group)
{
	*group = ej_map_get(&volume->groups, number);
	if (*group)
		return 0;
	*group = calloc(1, sizeof(**group));
	if (*group && !ej_map_put(&volume->groups, number, *group)) {
		(*group)->number = number;
		return 0;
	}
	free(*group);
	return ENOMEM;
}

errcode_t ej_bitmap_get(struct ej_volume *volume, uint32_t group, enum ej_bitmap_kind kind,
			struct ej_cached **bitmap)
{
	const uint64_t block = bitmap_block(volume->fs, group, kind);
	const uint64_t use = ej_use_by(EJ_USE_BLOCK_BITMAP + kind, group);
	_Alignas(8) uint8_t bits[EXT2_MAX_BLOCK_SIZE];

	*bitmap = ej_cache_find(&volume->cache, block);
	if (*bitmap && (*bitmap)->checked_as == use)
		return ej_cache_get(&volume->cache, block, bitmap);
	EJ_TRY(check_descriptor(volume, group));
	EJ_TRY(ej_cache_get(&volume->cache, block, bitmap));
	/* A group without a bitmap on disk gets one here, so the block must be nothing else. */
	if (ej_group_is_uninit(volume->fs, group, uninit_flags[kind]) &&
	    ((*bitmap)->checked_as || (*bitmap)->is_dirty))
		return ej_fail(EJ_ET_FS_DAMAGED, "the %s bitmap of group %u shares its block",
			       bitmap_names[kind], group);
	EJ_TRY(ej_bitmap_read(volume, group, kind, bits));
	memcpy((*bitmap)->data, bits, volume->fs->blocksize);
	(*bitmap)->checked_as = use;
	return 0;
}

errcode_t ej_group_check_zones(struct ej_volume *volume, uint32_t number)
{
	struct ej_run zones[EJ_ZONE_KINDS];
	struct ej_group *group;

	EJ_TRY(ej_group_get(volume, number, &group));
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

errcode_t ej_bitmap_touch(struct ej_volume *volume, uint32_t number, enum ej_bitmap_kind kind,
			  uint8_t **bits)
{
	struct ej_cached *bitmap;
	struct ej_group *group;

	EJ_TRY(ej_bitmap_get(volume, number, kind, &bitmap));
	EJ_TRY(ej_group_get(volume, number, &group));
	if (!group->zones_are_checked)
		EJ_TRY(ej_group_check_zones(volume, number));
	if (!group->is_changed[EJ_BLOCK_BITMAP] && !group->is_changed[EJ_INODE_BITMAP])
		EJ_TRY(EJ_PUSH(&volume->changed_groups, group));
	group->is_changed[kind] = true;
	ej_cache_touch(&volume->cache, bitmap);
	ext2fs_bg_flags_clear(volume->fs, number, uninit_flags[kind]);
	*bits = bitmap->data;
	return 0;
}

uint32_t ej_group_first_free(struct ej_group *group, enum ej_bitmap_kind kind, const uint8_t *bits,
			     uint32_t size)
{
	return group->used_below[kind] = ej_bits_find(bits, group->used_below[kind], size, false);
}

void ej_group_note_free(struct ej_volume *volume, uint32_t number, enum ej_bitmap_kind kind,
			uint32_t bit)
{
	struct ej_group *group = ej_map_get(&volume->groups, number);

	if (group && bit < group->used_below[kind])
		group->used_below[kind] = bit;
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

static errcode_t sync_group(struct ej_volume *volume, const struct ej_group *group)
{
	ext2_filsys fs = volume->fs;
	struct ej_cached *bitmap;

	for (enum ej_bitmap_kind kind = 0; kind < EJ_BITMAP_KINDS; kind++) {
		if (!group->is_changed[kind] || !ej_super_has_checksums(fs->super))
			continue;
		EJ_TRY(ej_bitmap_get(volume, group->number, kind, &bitmap));
		EJ_TRY((kind == EJ_BLOCK_BITMAP ? ext2fs_block_bitmap_csum_set
						: ext2fs_inode_bitmap_csum_set)(
			fs, group->number, (char *)bitmap->data, summed_bytes(fs, kind)));
	}
	ext2fs_group_desc_csum_set(fs, group->number);
	return ej_cache_update(&volume->cache, descriptor_offset(fs, group->number),
			       descriptor_of(fs, group->number),
			       ej_super_descriptor_size(fs->super));
}

errcode_t ej_groups_sync(struct ej_volume *volume)
{
	for (size_t i = 0; i < volume->changed_groups.count; i++)
		EJ_TRY(sync_group(volume, volume->changed_groups.items[i]));
	return 0;
}

void ej_groups_accept(struct ej_volume *volume)
{
	while (volume->changed_groups.count) {
		struct ej_group *group =
			volume->changed_groups.items[--volume->changed_groups.count];

		group->is_changed[EJ_BLOCK_BITMAP] = group->is_changed[EJ_INODE_BITMAP] = false;
	}
}

errcode_t ej_groups_revert(struct ej_volume *volume)
{
	ext2_filsys fs = volume->fs;

	for (size_t i = 0; i < volume->changed_groups.count; i++) {
		const uint32_t group = volume->changed_groups.items[i]->number;

		for (enum ej_bitmap_kind kind = 0; kind < EJ_BITMAP_KINDS; kind++)
			ej_group_note_free(volume, group, kind, 0);
		EJ_TRY(ej_store_read_bytes(&volume->cache.store, descriptor_offset(fs, group),
					   descriptor_of(fs, group),
					   ej_super_descriptor_size(fs->super)));
	}
	ej_groups_accept(volume);
	return 0;
}

void ej_groups_free(struct ej_volume *volume)
{
	const struct ej_map_entry *entry;

	for (size_t cursor = 0; (entry = ej_map_next(&volume->groups, &cursor));)
		free(((struct ej_group *)entry->pointer)->busy);
	ej_map_free_values(&volume->groups);
	free(volume->changed_groups.items);
}
