#include "ext/system.h"

#include <inttypes.h>

#include "base/bits.h"
#include "base/bytes.h"
#include "ext/inode_check.h"

static const char zones_name[] = "the filesystem's own metadata";

void ej_system_blocks_free(struct ej_system_blocks *system)
{
	for (size_t i = 0; i < system->files.count; i++)
		free(system->files.items[i].blocks.items);
	free(system->files.items);
	free(system->zones.items);
	*system = (struct ej_system_blocks){ 0 };
}

static errcode_t gather_zones(ext2_filsys fs, ej_runs *all)
{
	const uint64_t end = ej_super_block_count(fs->super);
	struct ej_run open[EJ_ZONE_KINDS] = { 0 };

	/* With flex_bg, zones of one kind follow each other; joining them keeps the sort short. */
	for (uint32_t group = 0; group < fs->group_desc_count; group++) {
		struct ej_run zones[EJ_ZONE_KINDS];

		ej_group_zones(fs, group, zones);
		for (int kind = 0; kind < EJ_ZONE_KINDS; kind++) {
			if (zones[kind].start == open[kind].start + open[kind].count) {
				open[kind].count += zones[kind].count;
			} else if (zones[kind].start < end) {
				EJ_TRY(ej_runs_add(all, open[kind].start, open[kind].count));
				open[kind] = zones[kind];
			}
		}
	}
	for (int kind = 0; kind < EJ_ZONE_KINDS; kind++)
		EJ_TRY(ej_runs_add(all, open[kind].start, open[kind].count));
	if (!ej_runs_normalize(all))
		return ej_fail(EJ_ET_FS_DAMAGED,
			       "the groups' bitmaps, inode tables and descriptors overlap");
	return 0;
}

/* The inode cache cannot be asked: its checks are what needs these blocks. */
static errcode_t list_blocks(struct ej_volume *volume, uint32_t number, ej_runs *blocks)
{
	const struct ext2_inode *stored;
	struct ej_blockmap map = { 0 };

	EJ_TRY(ej_inode_peek_checked(volume, number, &stored));

	struct ext2_inode fields = *stored;
	/* All else that it maps are the reserved descriptors. */
	if (number == EXT2_RESIZE_INO)
		return ej_runs_add(blocks, fields.i_block[EXT2_DIND_BLOCK],
				   fields.i_block[EXT2_DIND_BLOCK] != 0);
	if (number == EXT2_BAD_INO)
		fields.i_mode = LINUX_S_IFREG;

	errcode_t err = ej_inode_read_map(
		&(struct ej_inode){ .volume = volume,
				    .number = number,
				    .seed = ej_inode_seed(volume->fs, number, &fields),
				    .raw = &fields },
		&map);
	if (!err)
		err = ej_blockmap_list(&map, blocks);
	ej_blockmap_free(&map);
	return err;
}

static errcode_t add_file(struct ej_volume *volume, const char *name, uint32_t inode,
			  const ej_runs *known)
{
	struct ej_system_file file = { name, inode, { 0 } };
	errcode_t err = known ? 0 : list_blocks(volume, inode, &file.blocks);

	for (size_t i = 0; known && !err && i < known->count; i++)
		err = EJ_PUSH(&file.blocks, known->items[i]);
	ej_runs_normalize(&file.blocks);
	if (!err && file.blocks.count) {
		err = EJ_PUSH(&volume->system.files, file);
		if (!err)
			return 0;
	}
	free(file.blocks.items);
	/* A damaged one is refused when it is used. It need not stop the work on others. */
	if (!ej_is_damage(err))
		return err;
	ej_error_forget();
	return 0;
}

static errcode_t gather_files(struct ej_volume *volume)
{
	struct ext2_super_block *super = volume->fs->super;
	const bool quota = ext2fs_has_feature_quota(super);
	struct ej_run heartbeat = { super->s_mmp_block, 1 };
	const struct {
		const char *name;
		uint32_t inode;
	} files[] = {
		{ "the list of bad blocks", EXT2_BAD_INO },
		{ "the boot loader", EXT2_BOOT_LOADER_INO },
		{ "the resize inode",
		  ext2fs_has_feature_resize_inode(super) ? EXT2_RESIZE_INO : 0 },
		{ "a quota file", quota ? super->s_usr_quota_inum : 0 },
		{ "a quota file", quota ? super->s_grp_quota_inum : 0 },
		{ "a quota file", quota ? super->s_prj_quota_inum : 0 },
		{ "the orphan file",
		  ext2fs_has_feature_orphan_file(super) ? super->s_orphan_file_inum : 0 },
	};

	for (size_t i = 0; i < EJ_COUNT(files); i++)
		if (files[i].inode)
			EJ_TRY(add_file(volume, files[i].name, files[i].inode, NULL));
	if (ext2fs_has_feature_mmp(super))
		EJ_TRY(add_file(volume, "the mmp block", 0, &(ej_runs){ &heartbeat, 1, 1 }));
	return volume->journal_blocks ? add_file(volume, "the journal", super->s_journal_inum,
						 volume->journal_blocks)
				      : 0;
}

static errcode_t gather(struct ej_volume *volume)
{
	if (volume->system.known)
		return 0;
	volume->system.zones.count = 0;

	errcode_t err = gather_zones(volume->fs, &volume->system.zones);
	if (!err)
		err = gather_files(volume);
	if (err)
		ej_system_blocks_free(&volume->system);
	volume->system.known = !err;
	return err;
}

/* Steps *at through the runs in a group, and gives each as the bits [from, to) of its bitmap. */
static bool next_in_group(ext2_filsys fs, uint32_t group, const ej_runs *runs, size_t *at,
			  uint32_t *from, uint32_t *to)
{
	const uint64_t first = ext2fs_group_first_block2(fs, group);
	const uint64_t last = ext2fs_group_last_block2(fs, group);

	*at = *at ? *at : ej_runs_seek(runs, first);
	if (*at == runs->count || runs->items[*at].start > last)
		return false;

	const struct ej_run run = runs->items[(*at)++];
	*from = (uint32_t)EXT2FS_B2C(fs, ej_max(run.start, first) - first);
	*to = (uint32_t)EXT2FS_B2C(fs, ej_min(run.start + run.count - 1, last) - first) + 1;
	return true;
}

errcode_t ej_system_mark_zones(struct ej_volume *volume, uint32_t group, uint8_t *bits)
{
	uint32_t from, to;

	EJ_TRY(gather(volume));
	for (size_t at = 0;
	     next_in_group(volume->fs, group, &volume->system.zones, &at, &from, &to);)
		ej_bits_fill(bits, from, to, true);
	return 0;
}

static errcode_t check_marked(ext2_filsys fs, uint32_t group, const uint8_t *bits,
			      const ej_runs *runs, const char *name)
{
	uint32_t from, to;

	for (size_t at = 0; next_in_group(fs, group, runs, &at, &from, &to);) {
		const uint64_t bit = ej_bits_find(bits, from, to, false);

		if (bit < to)
			return ej_fail(EJ_ET_FS_DAMAGED,
				       "the block bitmap of group %u offers block %" PRIu64
				       ", which is a part of %s",
				       group,
				       (uint64_t)(ext2fs_group_first_block2(fs, group) +
						  EXT2FS_C2B(fs, bit)),
				       name);
	}
	return 0;
}

errcode_t ej_system_check_bitmap(struct ej_volume *volume, uint32_t group, const uint8_t *bits)
{
	const struct ej_system_blocks *system = &volume->system;

	EJ_TRY(gather(volume));
	for (size_t i = 0; i < system->files.count; i++)
		EJ_TRY(check_marked(volume->fs, group, bits, &system->files.items[i].blocks,
				    system->files.items[i].name));
	return check_marked(volume->fs, group, bits, &system->zones, zones_name);
}

static errcode_t check_apart(const ej_runs *runs, const char *name, struct ej_run blocks)
{
	if (!ej_runs_overlap(runs, blocks.start, blocks.count))
		return 0;
	return ej_fail(EJ_ET_FS_DAMAGED, "block %" PRIu64 " is a part of %s",
		       ej_max(runs->items[ej_runs_seek(runs, blocks.start)].start, blocks.start),
		       name);
}

errcode_t ej_system_check_clear(struct ej_volume *volume, struct ej_run blocks, uint32_t owner)
{
	const struct ej_system_blocks *system = &volume->system;
	const uint64_t mask = (uint64_t)EXT2FS_CLUSTER_MASK(volume->fs);
	const uint64_t start = blocks.start & ~mask;
	const struct ej_run clusters = { start,
					 ((blocks.start + blocks.count - 1) | mask) + 1 - start };

	EJ_TRY(gather(volume));
	EJ_TRY(check_apart(&system->zones, zones_name, clusters));
	for (size_t i = 0; i < system->files.count; i++) {
		const struct ej_system_file *file = &system->files.items[i];

		if (!owner || file->inode != owner)
			EJ_TRY(check_apart(&file->blocks, file->name, clusters));
	}
	return 0;
}

errcode_t ej_system_check_readable(struct ej_volume *volume, struct ej_run blocks, uint32_t owner)
{
	ej_runs *zones = &volume->system.zones;

	if (owner == EXT2_RESIZE_INO || owner == EXT2_BAD_INO)
		return 0;
	if (!zones->count) {
		const errcode_t err = gather_zones(volume->fs, zones);

		if (err) {
			/* Descriptors that are damaged need not keep the files from being read. */
			zones->count = 0;
			ej_error_forget();
			return ej_is_damage(err) ? 0 : err;
		}
	}
	return check_apart(zones, zones_name, blocks);
}
