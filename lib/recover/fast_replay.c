/*
 * fast_replay.c - applying fast commits.
 *
 * Names and directories change at once, in the records' order. Other inodes change in memory, and
 * are written at the end, when all that they freed and took is known. The records leave gaps (an
 * inode without its name, a name without its inode), so link counts are never taken from them: they
 * follow the names that were really added and removed, and a new inode without a name is dropped.
 */
#include "base/bytes.h"
#include "ext/alloc.h"
#include "ext/dir.h"
#include "ext/dir_iterator.h"
#include "ext/inode_alloc.h"
#include "ext/quota.h"
#include "recover/fast_nodes.h"
#include "recover/plan_steps.h"

/* Each reads every directory. */
enum { MAX_SEARCHES = 64 };

static bool is_range(const struct ej_fast_record *record)
{
	return record->tag == EJ_FAST_ADD_RANGE || record->tag == EJ_FAST_DEL_RANGE;
}

static errcode_t copy_directory_attributes(struct ej_volume *volume, uint32_t number,
					   const struct ext2_inode *logged)
{
	struct ej_inode *directory;

	EJ_TRY(ej_inode_get(volume, number, &directory));
	EJ_TRY(ej_quota_charge_inode(directory, -1));
	ej_inode_touch(directory);
	ej_inode_set_owner(directory->raw, ej_inode_uid(logged), ej_inode_gid(logged));
	directory->raw->i_mode = logged->i_mode;
	directory->raw->i_atime = logged->i_atime;
	directory->raw->i_ctime = logged->i_ctime;
	directory->raw->i_mtime = logged->i_mtime;
	return ej_quota_charge_inode(directory, 1);
}

static errcode_t forget_in(struct ej_volume *volume, uint32_t number, struct ej_fast_node *node)
{
	const struct ext2_inode *fields;
	struct ej_inode *directory = NULL;
	ej_dir_slots slots = { 0 };
	bool used;

	EJ_TRY(ej_check_interrupt());
	EJ_TRY(ej_inode_is_used(volume, number, &used));
	if (!used || ej_inode_is_internal(volume->fs->super, number))
		return 0;
	EJ_TRY(ej_inode_peek_checked(volume, number, &fields));
	if (!LINUX_S_ISDIR(fields->i_mode) || !fields->i_links_count)
		return 0;
	EJ_TRY(ej_dir_get(volume, number, &directory));

	errcode_t err = ej_dir_list(volume, number, &slots);
	for (size_t i = 0; !err && node->names && i < slots.count; i++) {
		if (slots.items[i].inode != node->number)
			continue;
		node->names--;
		err = ej_dir_remove(directory, slots.items[i]);
		if (!err)
			err = ej_dir_count_child(directory, -ej_fast_is_directory(node));
	}
	free(slots.items);
	return err;
}

/* A new generation alone is no proof: chattr -v gives one. */
static bool is_new_file(const struct ej_fast_node *old, const struct ej_fast_record *record)
{
	struct ext2_inode_large logged = { 0 };

	memcpy(&logged, record->bytes, ej_min(record->length, sizeof(logged)));
	return ej_fast_begins_creation(record) ||
	       (EJ_HAS_FIELD(old->large, i_crtime_extra) &&
		record->length >= offsetof(struct ext2_inode_large, i_version_hi) &&
		(logged.i_crtime != old->large->i_crtime ||
		 logged.i_crtime_extra != old->large->i_crtime_extra));
}

/* Linux records no removal that comes during a full commit. Only the inode's reuse tells of it. */
static errcode_t remove_unrecorded(struct ej_fast_replay *replay, struct ej_fast_node *node)
{
	ext2_filsys fs = replay->volume->fs;

	if (++replay->searches > MAX_SEARCHES)
		return ej_fail(EJ_ET_FS_DAMAGED, "inode %u is reused while it has a name",
			       node->number);
	if (ej_fast_is_directory(node))
		node->names = 1;
	for (uint32_t group = 0; node->names && group < fs->group_desc_count; group++) {
		const uint32_t limit =
			ext2fs_bg_used_dirs_count(fs, group) ? ej_group_inode_limit(fs, group) : 0;

		for (uint32_t i = 0; node->names && i < limit; i++) {
			ej_volume_trim(replay->volume);
			EJ_TRY(forget_in(replay->volume,
					 group * fs->super->s_inodes_per_group + i + 1, node));
		}
	}
	return node->names ? ej_fail(EJ_ET_FS_DAMAGED, "inode %u has fewer names than links",
				     node->number)
			   : 0;
}

static errcode_t apply_inode(struct ej_fast_replay *replay, const struct ej_fast_record *record)
{
	struct ext2_inode logged;
	struct ej_fast_node *node;

	memcpy(&logged, record->bytes, sizeof(logged));
	EJ_TRY(ej_fast_node_find(replay, record->inode, &node));
	/* Its blocks are freed, so it would come back empty. */
	if (node->was_deleted && logged.i_generation == node->deleted_generation &&
	    !ej_fast_begins_creation(record) && !node->exists)
		return 0;

	const bool same_type = !((logged.i_mode ^ node->raw->i_mode) & LINUX_S_IFMT);
	const bool is_other = !same_type || logged.i_generation != node->raw->i_generation;
	if (node->exists && node->names && is_other && is_new_file(node, record))
		EJ_TRY(remove_unrecorded(replay, node));
	if (node->exists && node->names && !same_type)
		return ej_fail(EJ_ET_FS_DAMAGED, "inode %u changes its type while it has a name",
			       record->inode);
	if (node->exists && !node->names && is_other)
		EJ_TRY(ej_fast_node_end(replay, node));
	if (ej_fast_is_directory(node) && node->on_disk)
		return copy_directory_attributes(replay->volume, record->inode, &logged);
	/* The truncation's own range may be missing. What was written since comes as new ranges. */
	const uint64_t end = ej_div_up(EXT2_I_SIZE(&logged), replay->volume->fs->blocksize);
	if (EXT2_I_SIZE(&logged) < EXT2_I_SIZE(node->raw))
		EJ_TRY(ej_extent_set_put(
			&node->ranges,
			(struct ej_extent){ .logical = end, .count = UINT64_MAX - end }));
	memcpy(node->raw, record->bytes, record->length);
	node->exists = node->changed = true;
	return 0;
}

/* What we have under the record's number may be nothing, or an earlier owner. */
static errcode_t find_owner(struct ej_fast_replay *replay, const struct ej_fast_record *record,
			    struct ej_fast_node **node)
{
	const struct ej_fast_record *logged = ej_fast_inode_after(record);

	EJ_TRY(ej_fast_node_find(replay, record->inode, node));
	return logged ? apply_inode(replay, logged) : 0;
}

static errcode_t apply_range(struct ej_fast_replay *replay, const struct ej_fast_record *record)
{
	struct ej_fast_node *node;

	EJ_TRY(find_owner(replay, record, &node));
	if (!node->exists || ej_fast_is_directory(node))
		return 0;
	node->changed = true;
	return ej_claims_apply(replay->volume->fs, &node->ranges, record->range);
}

/* The logged inode may have grown since, but its entries all come as records of their own. */
static errcode_t start_directory(struct ej_fast_replay *replay, struct ej_fast_node *node,
				 uint32_t parent)
{
	const struct ej_raw_inode raw = { node->raw, EXT2_INODE_SIZE(replay->volume->fs->super) };
	const size_t fields = ej_inode_fields_end(raw);
	struct ej_inode *directory;

	memset((uint8_t *)node->raw + fields, 0, raw.size - fields);
	EJ_TRY(ej_fast_node_start(replay, node, &directory));
	directory->raw->i_links_count = 2;
	EJ_TRY(ej_dir_start(directory, parent));
	EJ_TRY(ej_dir_get(replay->volume, parent, &directory));
	return ej_dir_count_child(directory, 1);
}

static errcode_t remove_name(struct ej_fast_replay *replay, uint32_t parent, const char *name)
{
	struct ej_inode *directory;
	struct ej_fast_node *node;
	struct ej_dir_slot slot;

	EJ_TRY(ej_dir_get(replay->volume, parent, &directory));
	EJ_TRY(ej_dir_lookup(directory, name, &slot));
	if (!slot.inode)
		return 0;
	EJ_TRY(ej_fast_node_find(replay, (uint32_t)slot.inode, &node));
	EJ_TRY(ej_dir_remove(directory, slot));
	EJ_TRY(ej_dir_count_child(directory, -ej_fast_is_directory(node)));
	if (ej_fast_is_directory(node) || node->names <= 1)
		return ej_fast_node_end(replay, node);
	node->names--;
	node->changed = true;
	return 0;
}

/* A long symlink's target is journaled,
 * so it may have been lost with the unfinished transaction. */
static errcode_t has_content(const struct ej_fast_replay *replay, const struct ej_fast_node *node,
			     bool *whole)
{
	const struct ext2_inode *inode = node->raw;
	struct ej_store *store = &replay->volume->cache.store;
	const struct ej_extent *first = ej_extent_set_find(&node->ranges, (struct ej_run){ 0, 1 });

	*whole = node->on_disk || !LINUX_S_ISLNK(inode->i_mode) || !ej_inode_has_blockmap(inode);
	if (*whole || !first)
		return 0;

	uint8_t *target = malloc(store->block_size);
	const errcode_t err = target ? ej_store_read_block(store, first->physical, target) : ENOMEM;
	*whole = !err && strnlen((char *)target, store->block_size) == EXT2_I_SIZE(inode);
	free(target);
	return err;
}

static errcode_t add_name(struct ej_fast_replay *replay, const struct ej_fast_record *record,
			  const char *name, uint32_t present)
{
	struct ej_inode *directory;
	struct ej_fast_node *node;
	bool whole = false;

	EJ_TRY(find_owner(replay, record, &node));
	if (node->exists)
		EJ_TRY(has_content(replay, node, &whole));
	if (!whole || present == record->inode)
		return 0;
	if (ej_fast_is_directory(node) && node->on_disk)
		return ej_fail(EJ_ET_FS_DAMAGED, "directory inode %u gets a second name",
			       record->inode);
	if (present)
		EJ_TRY(remove_name(replay, record->parent, name));
	if (ej_fast_is_directory(node))
		EJ_TRY(start_directory(replay, node, record->parent));
	node->names++;
	node->changed = true;
	EJ_TRY(ej_dir_get(replay->volume, record->parent, &directory));
	return ej_dir_add(directory, name, record->inode, node->raw->i_mode);
}

static errcode_t apply_name(struct ej_fast_replay *replay, const struct ej_fast_record *record)
{
	char name[EXT2_NAME_LEN + 1] = "";
	struct ej_fast_node *parent;
	struct ej_inode *directory;
	struct ej_dir_slot slot;

	if (!ej_name_is_valid((const char *)record->bytes, record->length))
		return ej_fail(EJ_ET_FS_DAMAGED, "a name in directory inode %u is not valid",
			       record->parent);
	memcpy(name, record->bytes, record->length);
	EJ_TRY(ej_fast_node_find(replay, record->parent, &parent));
	/* A directory that came and went between two fast commits is not recorded. */
	if (!ej_fast_is_directory(parent) || !parent->names)
		return 0;
	EJ_TRY(ej_dir_get(replay->volume, record->parent, &directory));
	EJ_TRY(ej_dir_lookup(directory, name, &slot));

	const uint32_t present = (uint32_t)slot.inode;
	if (record->tag != EJ_FAST_UNLINK)
		return add_name(replay, record, name, present);
	return present && present == record->inode ? remove_name(replay, record->parent, name) : 0;
}

/*
 * Linux records the growth of a quota file or the resize inode, but not what it wrote there. As
 * last committed they are whole, and the replay charges quota anew.
 */
static bool concerns_own_file(const struct ej_volume *volume, const struct ej_fast_record *record)
{
	const struct ext2_super_block *super = volume->fs->super;

	return (is_range(record) || record->tag == EJ_FAST_INODE) && record->inode &&
	       (record->inode == EXT2_RESIZE_INO || record->inode == super->s_usr_quota_inum ||
		record->inode == super->s_grp_quota_inum ||
		record->inode == super->s_prj_quota_inum);
}

static errcode_t apply_records(struct ej_fast_replay *replay, const struct ej_fast_record *records,
			       size_t count)
{
	for (size_t i = 0; i < count; i++) {
		const struct ej_fast_record *record = &records[i];

		EJ_TRY(ej_check_interrupt());
		if (concerns_own_file(replay->volume, record))
			continue;
		if (is_range(record))
			EJ_TRY(apply_range(replay, record));
		else if (record->tag == EJ_FAST_INODE)
			EJ_TRY(apply_inode(replay, record));
		else
			EJ_TRY(apply_name(replay, record));
	}
	return 0;
}

/* The data is on disk already, in blocks that still look free. */
static errcode_t set_new_data_busy(struct ej_fast_replay *replay, const struct ej_fast_log *fast,
				   bool busy)
{
	struct ej_volume *volume = replay->volume;

	for (size_t i = 0; i < fast->records.count; i++) {
		const struct ej_fast_record *record = &fast->records.items[i];

		if (record->tag != EJ_FAST_ADD_RANGE || concerns_own_file(volume, record))
			continue;
		EJ_TRY(ej_check_interrupt());
		if (!record->range.count || !record->range.physical)
			return ej_fail(EJ_ET_FS_DAMAGED, "inode %u gets an empty extent",
				       record->inode);
		EJ_TRY(ej_blocks_set_busy(
			volume, (struct ej_run){ record->range.physical, record->range.count },
			busy));
		if (busy)
			EJ_TRY(ej_claims_add(&replay->claims, volume->fs, i));
	}
	return 0;
}

static errcode_t run(struct ej_fast_replay *replay, const struct ej_fast_log *fast)
{
	EJ_TRY(set_new_data_busy(replay, fast, true));
	EJ_TRY(apply_records(replay, fast->records.items, fast->records.count));
	EJ_TRY(ej_fast_nodes_mark(replay));
	EJ_TRY(set_new_data_busy(replay, fast, false));
	return ej_fast_nodes_save(replay);
}

errcode_t ej_fast_replay(struct ej_volume *volume, const struct ej_fast_log *fast)
{
	struct ej_fast_replay replay = { .volume = volume, .claims.fast = fast };

	EJ_TRY(ej_fast_log_check_fit(fast, volume->fs->super));

	const errcode_t err = run(&replay, fast);

	ej_fast_nodes_free(&replay);
	return err;
}
