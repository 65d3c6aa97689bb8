#include "recover/fast_nodes.h"

#include "ext/alloc.h"
#include "ext/dir_iterator.h"
#include "ext/inode_check.h"
#include "ext/quota.h"

static errcode_t load_node(struct ej_volume *volume, uint32_t number, struct ej_fast_node *node)
{
	const ej_extents *extents = &node->file.map.extents;

	EJ_TRY(ej_inode_is_used(volume, number, &node->on_disk));
	EJ_TRY((node->on_disk ? ej_file_open : ej_file_blank)(volume, number, &node->file));
	node->exists = node->on_disk;
	node->names = node->file.inode->i_links_count;
	for (size_t i = 0; i < extents->count; i++)
		EJ_TRY(ej_extent_set_put(&node->ranges, extents->items[i]));
	return 0;
}

static void empty_node(struct ej_fast_node *node)
{
	ej_file_close(&node->file);
	ej_extent_set_clear(&node->ranges);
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

	struct ej_fast_node *node = calloc(1, sizeof(*node));
	if (!node)
		return ENOMEM;
	*out = replay->order.items[replay->order.count++] = node;
	EJ_TRY(load_node(replay->volume, number, node));
	return ej_map_put(&replay->nodes, number, node);
}

errcode_t ej_fast_with_file(struct ej_fast_replay *replay, uint32_t number,
			    errcode_t (*change)(struct ej_fast_replay *, struct ej_file *,
						const void *),
			    const void *argument)
{
	struct ej_file file;
	errcode_t err = ej_file_open_without_map(replay->volume, number, &file);

	if (!err)
		err = change(replay, &file, argument);
	ej_file_close(&file);
	return err;
}

static errcode_t delete_file(struct ej_fast_replay *replay, struct ej_file *file,
			     const void *unused)
{
	bool empty = true;

	(void)unused;
	if (LINUX_S_ISDIR(file->inode->i_mode) && file->inode->i_links_count)
		EJ_TRY(ej_dir_is_empty(replay->volume, file->number, &empty));
	if (!empty)
		return ej_fail(EJ_ET_FS_DAMAGED, "directory inode %u is removed, but not empty",
			       file->number);
	EJ_TRY(ej_file_read_map(file));
	EJ_TRY(ej_orphans_remove(replay->orphans, file));
	return ej_file_delete(file);
}

errcode_t ej_fast_node_end(struct ej_fast_replay *replay, struct ej_fast_node *node)
{
	const uint32_t number = node->file.number;

	if (node->on_disk) {
		EJ_TRY(ej_fast_with_file(replay, number, delete_file, NULL));
		node->was_deleted = true;
		node->deleted_generation = node->file.inode->i_generation;
	}
	empty_node(node);
	node->exists = node->on_disk = node->changed = false;
	node->names = 0;
	return ej_file_blank(replay->volume, number, &node->file);
}

static errcode_t mark_data(const struct ej_file *file, bool used)
{
	ej_runs runs = { 0 };
	errcode_t err = ej_file_data_runs(file, 0, &runs);

	if (!err)
		err = ej_runs_mark(file->volume, &runs, used);
	free(runs.items);
	return err ? ej_fail_in(err, "inode %u", file->number) : 0;
}

static errcode_t drop_stale(struct ej_fast_replay *replay, struct ej_fast_node *node)
{
	/* Orphans are cut afterwards, in steps that fit the journal. */
	const bool past_end = !ej_orphans_has(replay->orphans, node->file.number);
	bool dropped;

	EJ_TRY(ej_claims_drop_stale(&replay->claims, &node->file, &node->ranges, past_end,
				    &dropped));
	node->changed |= dropped;
	return 0;
}

/* A damaged orphan is left to the step that frees them, so that it costs no fast commit. */
static errcode_t drop_stale_of_orphans(struct ej_fast_replay *replay)
{
	for (size_t i = 0; i < replay->orphans->all.count; i++) {
		const uint32_t number = replay->orphans->all.items[i].inode;
		struct ej_fast_node *node = NULL;
		const errcode_t err = number ? ej_fast_node_find(replay, number, &node) : 0;

		if (err && !ej_is_damage(err))
			return err;
		if (!err && node && LINUX_S_ISREG(node->file.inode->i_mode))
			EJ_TRY(drop_stale(replay, node));
	}
	return 0;
}

static errcode_t release_old_state(struct ej_fast_replay *replay, struct ej_file *old,
				   const void *unused)
{
	struct ej_fast_node *node = ej_map_get(&replay->nodes, old->number);

	(void)unused;
	/* The orphan list may have been relinked since this was read. */
	node->file.inode->i_dtime = old->inode->i_dtime;
	EJ_TRY(ej_file_read_map(old));
	EJ_TRY(ej_quota_charge_inode(old, -1));
	return mark_data(old, false);
}

static errcode_t release(struct ej_fast_replay *replay, struct ej_fast_node *node)
{
	return node->on_disk ? ej_fast_with_file(replay, node->file.number, release_old_state, NULL)
			     : 0;
}

static errcode_t claim(struct ej_fast_replay *replay, struct ej_fast_node *node)
{
	struct ej_file *file = &node->file;

	if (!ej_inode_has_blockmap(file->inode) &&
	    (file->map.extents.count || file->map.nodes.count))
		return ej_fail(EJ_ET_FS_DAMAGED, "inode %u has blocks, but no block map",
			       file->number);

	const errcode_t err = ej_verify_map_shape(file);
	if (err)
		return ej_fail_in(err, "inode %u", file->number);
	if (!node->on_disk)
		EJ_TRY(ej_inode_mark(replay->volume, file->number, false, true));
	return mark_data(file, true);
}

static errcode_t save(struct ej_fast_replay *replay, struct ej_fast_node *node)
{
	struct ej_file *file = &node->file;

	(void)replay;
	file->inode->i_links_count = (uint16_t)node->names;
	EJ_TRY(ej_file_set_size(file, EXT2_I_SIZE(file->inode)));
	EJ_TRY(ej_quota_charge_inode(file, 1));
	ej_file_distrust_count(file);
	return ej_inode_has_blockmap(file->inode) ? ej_file_save_map(file) : ej_file_save(file);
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
		empty_node(replay->order.items[i]);
		free(replay->order.items[i]);
	}
	free(replay->order.items);
	ej_claims_free(&replay->claims);
	ej_map_clear(&replay->nodes);
}
