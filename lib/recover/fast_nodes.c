#include "recover/fast_nodes.h"

#include "ext/alloc.h"
#include "ext/contents.h"
#include "ext/dir_iterator.h"
#include "ext/inode_alloc.h"
#include "ext/inode_check.h"
#include "ext/orphan.h"
#include "ext/quota.h"

static size_t inode_size(const struct ej_fast_replay *replay)
{
	return EXT2_INODE_SIZE(replay->volume->fs->super);
}

static errcode_t load_node(const struct ej_fast_replay *replay, struct ej_fast_node *node)
{
	struct ej_blockmap map;
	struct ej_inode *inode;

	EJ_TRY(ej_inode_is_used(replay->volume, node->number, &node->on_disk));
	node->exists = node->on_disk;
	if (!node->on_disk)
		return 0;
	EJ_TRY(ej_inode_get(replay->volume, node->number, &inode));
	EJ_TRY(ej_inode_check_map(inode));
	memcpy(node->raw, inode->raw, inode_size(replay));
	node->names = inode->raw->i_links_count;

	errcode_t err = ej_inode_read_map(inode, &map);
	for (size_t i = 0; !err && i < map.extents.count; i++)
		err = ej_extent_set_put(&node->ranges, map.extents.items[i]);
	ej_blockmap_free(&map);
	return err;
}

errcode_t ej_fast_node_find(struct ej_fast_replay *replay, uint32_t number,
			    struct ej_fast_node **out)
{
	*out = ej_map_get(&replay->nodes, number);
	if (*out)
		return 0;
	if (ej_inode_is_internal(replay->volume->fs->super, number))
		return ej_fail(EJ_ET_FS_DAMAGED, "inode %u is reserved", number);
	EJ_TRY(EJ_RESERVE(&replay->order, replay->order.count + 1));

	struct ej_fast_node *node =
		calloc(1, sizeof(*node) + ej_max(inode_size(replay), sizeof(*node->large)));
	if (!node)
		return ENOMEM;
	node->number = number;
	node->raw = (struct ext2_inode *)(node + 1);
	node->large = (struct ext2_inode_large *)(node + 1);
	*out = replay->order.items[replay->order.count++] = node;
	EJ_TRY(load_node(replay, node));
	return ej_map_put(&replay->nodes, number, node);
}

static errcode_t delete_file(struct ej_volume *volume, uint32_t number)
{
	struct ej_inode *inode;
	bool empty = true;

	EJ_TRY(ej_inode_get(volume, number, &inode));
	if (ej_inode_is_directory(inode) && inode->raw->i_links_count)
		EJ_TRY(ej_dir_is_empty(volume, number, &empty));
	if (!empty)
		return ej_fail(EJ_ET_FS_DAMAGED, "directory inode %u is removed, but not empty",
			       number);
	EJ_TRY(ej_orphan_remove(inode));
	return ej_inode_delete(inode);
}

errcode_t ej_fast_node_end(struct ej_fast_replay *replay, struct ej_fast_node *node)
{
	if (node->on_disk) {
		EJ_TRY(delete_file(replay->volume, node->number));
		node->was_deleted = true;
		node->deleted_generation = node->raw->i_generation;
	}
	ej_extent_set_clear(&node->ranges);
	memset(node->raw, 0, inode_size(replay));
	node->exists = node->on_disk = node->changed = false;
	node->names = 0;
	return 0;
}

/* The checksums of a map's blocks depend on the generation. */
static bool keeps_map(const struct ext2_inode *old, const struct ext2_inode *new)
{
	return ej_inode_has_blockmap(old) && ej_inode_has_blockmap(new) &&
	       old->i_generation == new->i_generation &&
	       !((old->i_flags ^ new->i_flags) & EXT4_EXTENTS_FL);
}

/* Takes all from the node but what stands for blocks and orphans, which the replay follows itself.
 */
static errcode_t take_fields(struct ej_inode *inode, const struct ej_fast_node *node)
{
	struct ext2_inode *raw = inode->raw;
	const struct ext2_inode kept = *raw;

	ej_inode_touch(inode);
	memcpy(raw, node->raw, ej_inode_bytes(inode).size);
	raw->i_blocks = kept.i_blocks;
	raw->osd2.linux2.l_i_blocks_hi = kept.osd2.linux2.l_i_blocks_hi;
	raw->i_flags =
		(raw->i_flags & ~(uint32_t)EXT4_HUGE_FILE_FL) | (kept.i_flags & EXT4_HUGE_FILE_FL);
	raw->i_file_acl = kept.i_file_acl;
	raw->osd2.linux2.l_i_file_acl_high = kept.osd2.linux2.l_i_file_acl_high;
	raw->i_dtime = kept.i_dtime;
	raw->i_links_count = (uint16_t)node->names;
	inode->seed = ej_inode_seed(inode->volume->fs, inode->number, raw);
	if (keeps_map(&kept, raw))
		memcpy(raw->i_block, kept.i_block, sizeof(raw->i_block));
	else if (ej_inode_has_blockmap(raw))
		ej_mapping_clear(inode);
	EJ_TRY(ej_inode_blame(inode, ej_inode_check(inode)));
	EJ_TRY(ej_inode_set_size(inode, ej_inode_size(inode)));
	return ej_quota_charge_inode(inode, 1);
}

errcode_t ej_fast_node_start(struct ej_fast_replay *replay, struct ej_fast_node *node,
			     struct ej_inode **inode)
{
	EJ_TRY(ej_inode_mark(replay->volume, node->number, LINUX_S_ISDIR(node->raw->i_mode), true));
	EJ_TRY(ej_inode_start(replay->volume, node->number, 0, node->raw->i_generation, inode));
	node->on_disk = true;
	return take_fields(*inode, node);
}

static errcode_t drop_stale(struct ej_fast_replay *replay, struct ej_fast_node *node)
{
	/* Orphans are cut afterwards, in steps. A verity file keeps its hashes past its end. */
	const bool keeps_all =
		ej_is_orphan(replay->volume, node->number) || node->raw->i_flags & EXT4_VERITY_FL;
	bool dropped;

	EJ_TRY(ej_claims_drop_stale(
		&replay->claims, node->number, &node->ranges,
		keeps_all ? UINT64_MAX
			  : ej_div_up(EXT2_I_SIZE(node->raw), replay->volume->fs->blocksize),
		&dropped));
	node->changed |= dropped;
	return 0;
}

/* A damaged orphan is left to the step that frees them, so that it costs no fast commit. */
static errcode_t drop_stale_of_orphans(struct ej_fast_replay *replay)
{
	const ej_keys *found = &replay->volume->orphans->found;

	for (size_t i = 0; i < found->count; i++) {
		const uint32_t number = (uint32_t)found->items[i];
		struct ej_fast_node *node = NULL;
		const errcode_t err = ej_is_orphan(replay->volume, number)
					      ? ej_fast_node_find(replay, number, &node)
					      : 0;

		if (err && !ej_is_damage(err))
			return err;
		if (!err && node && LINUX_S_ISREG(node->raw->i_mode))
			EJ_TRY(drop_stale(replay, node));
	}
	return 0;
}

/* Frees the blocks that the file no longer has, or has elsewhere. */
static errcode_t punch_lost(struct ej_inode *inode, const ej_extents *wanted)
{
	struct ej_extent old;

	for (uint64_t at = 0;; at = ej_extent_end(old)) {
		EJ_TRY(ej_mapping_next(inode, at, EJ_LOGICAL_END, &old));
		if (!old.count)
			return 0;

		const size_t next = ej_extents_seek(wanted, old.logical);
		const struct ej_extent new = ej_extents_at(wanted, old.logical);
		if (new.count)
			old.count = ej_min(old.count, new.count);
		else if (next < wanted->count)
			old.count = ej_min(old.count, wanted->items[next].logical - old.logical);
		if (new.physical != old.physical)
			EJ_TRY(ej_inode_punch(inode, old.logical, &(uint64_t){ ej_extent_end(old) },
					      UINT64_MAX));
	}
}

/* Appends the clusters that the inode has for its data, and counts those of its map. */
static errcode_t list_clusters(struct ej_inode *inode, ej_runs *data, uint64_t *nodes)
{
	struct ej_blockmap map;
	errcode_t err = ej_inode_read_map(inode, &map);

	if (!err)
		err = ej_extents_list_clusters(inode->volume->fs, &map.extents, data);
	*nodes = ej_runs_total(&map.nodes);
	ej_blockmap_free(&map);
	return err;
}

/* Linux's own replay leaves an i_blocks that is too low. */
static errcode_t raise_count(struct ej_inode *inode)
{
	ext2_filsys fs = inode->volume->fs;
	const uint64_t counted =
		EXT2FS_B2C(fs, ext2fs_get_stat_i_blocks(fs, inode->raw) / (fs->blocksize / 512));
	ej_runs data = { 0 };
	uint64_t clusters;
	const errcode_t err = list_clusters(inode, &data, &clusters);

	clusters +=
		EXT2FS_B2C(fs, ej_runs_total(&data)) + (ext2fs_file_acl_block(fs, inode->raw) != 0);
	free(data.items);
	return err || clusters <= counted
		       ? err
		       : ej_inode_count_clusters(inode, (int64_t)(clusters - counted));
}

static errcode_t release(struct ej_fast_replay *replay, struct ej_fast_node *node)
{
	struct ej_inode *inode;

	EJ_TRY(ej_extent_set_list(&node->ranges, &node->extents));
	if (!ej_inode_has_blockmap(node->raw) && node->extents.count)
		return ej_fail(EJ_ET_FS_DAMAGED, "inode %u has blocks, but no block map",
			       node->number);
	if (!node->on_disk)
		return 0;
	EJ_TRY(ej_inode_get(replay->volume, node->number, &inode));
	EJ_TRY(raise_count(inode));
	return keeps_map(inode->raw, node->raw) ? punch_lost(inode, &node->extents)
						: ej_inode_free_contents(inode);
}

static errcode_t exchange_clusters(struct ej_inode *inode, const ej_extents *wanted, ej_runs *old,
				   ej_runs *new)
{
	ext2_filsys fs = inode->volume->fs;

	EJ_TRY(list_clusters(inode, old, &(uint64_t){ 0 }));
	EJ_TRY(ej_extents_list_clusters(fs, wanted, new));
	EJ_TRY(ej_runs_mark(inode->volume, old, false));
	EJ_TRY(ej_runs_mark(inode->volume, new, true));
	return ej_inode_count_clusters(inode, (int64_t)EXT2FS_B2C(fs, ej_runs_total(new)) -
						      (int64_t)EXT2FS_B2C(fs, ej_runs_total(old)));
}

static errcode_t claim(struct ej_fast_replay *replay, struct ej_fast_node *node)
{
	ej_runs old = { 0 }, new = { 0 };
	struct ej_inode *inode;

	if (node->on_disk) {
		EJ_TRY(ej_inode_get(replay->volume, node->number, &inode));
		EJ_TRY(ej_quota_charge_inode(inode, -1));
		EJ_TRY(take_fields(inode, node));
	} else {
		EJ_TRY(ej_fast_node_start(replay, node, &inode));
	}

	const errcode_t err = exchange_clusters(inode, &node->extents, &old, &new);
	free(old.items);
	free(new.items);
	return ej_inode_blame(inode, err);
}

static errcode_t save(struct ej_fast_replay *replay, struct ej_fast_node *node)
{
	struct ej_inode *inode;
	struct ej_extent old;

	EJ_TRY(ej_inode_get(replay->volume, node->number, &inode));
	for (size_t i = 0; i < node->extents.count; i++) {
		const struct ej_extent whole = node->extents.items[i];

		for (uint64_t at = whole.logical; at < ej_extent_end(whole); at += old.count) {
			struct ej_extent piece = ej_extent_from(whole, at);

			EJ_TRY(ej_mapping_at(inode, at, &old));
			old.count = piece.count = ej_min(piece.count, old.count);
			if (old.physical != piece.physical || old.unwritten != piece.unwritten)
				EJ_TRY(ej_mapping_set(inode, piece));
		}
	}
	return 0;
}

static errcode_t for_changed_files(struct ej_fast_replay *replay,
				   errcode_t (*step)(struct ej_fast_replay *,
						     struct ej_fast_node *))
{
	for (size_t i = 0; i < replay->order.count; i++) {
		struct ej_fast_node *node = replay->order.items[i];

		if (node->changed && !ej_fast_is_directory(node) && (node->on_disk || node->names))
			EJ_TRY(step(replay, node));
	}
	return 0;
}

errcode_t ej_fast_nodes_mark(struct ej_fast_replay *replay)
{
	EJ_TRY(drop_stale_of_orphans(replay));
	EJ_TRY(for_changed_files(replay, drop_stale));
	EJ_TRY(for_changed_files(replay, release));
	return for_changed_files(replay, claim);
}

errcode_t ej_fast_nodes_save(struct ej_fast_replay *replay)
{
	return for_changed_files(replay, save);
}

void ej_fast_nodes_free(struct ej_fast_replay *replay)
{
	for (size_t i = 0; i < replay->order.count; i++) {
		ej_extent_set_clear(&replay->order.items[i]->ranges);
		free(replay->order.items[i]->extents.items);
		free(replay->order.items[i]);
	}
	free(replay->order.items);
	ej_claims_free(&replay->claims);
	ej_map_clear(&replay->nodes);
}
