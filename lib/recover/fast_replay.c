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
#include "ext/quota.h"
#include "recover/fast_nodes.h"
#include "recover/plan_steps.h"

/* Each reads every directory. */
enum { MAX_SEARCHES = 64 };

static bool is_range(const struct ej_fast_record *record)
{
	return record->tag == EJ_FAST_ADD_RANGE || record->tag == EJ_FAST_DEL_RANGE;
}

/* Takes all from the record but what stands for blocks, which the replay keeps track of itself. */
static void copy_inode(struct ej_file *file, const struct ej_fast_record *record)
{
	struct ext2_inode *inode = file->inode;
	const struct ext2_inode kept = *inode;

	memcpy(file->large, record->bytes, record->length);
	inode->i_blocks = kept.i_blocks;
	inode->osd2.linux2.l_i_blocks_hi = kept.osd2.linux2.l_i_blocks_hi;
	inode->i_flags = (inode->i_flags & ~(uint32_t)EXT4_HUGE_FILE_FL) |
			 (kept.i_flags & EXT4_HUGE_FILE_FL);
	inode->i_file_acl = kept.i_file_acl;
	inode->osd2.linux2.l_i_file_acl_high = kept.osd2.linux2.l_i_file_acl_high;
	inode->i_dtime = kept.i_dtime;
}

static errcode_t copy_directory_attributes(struct ej_fast_replay *replay, struct ej_file *file,
					   const void *record)
{
	struct ext2_inode *inode = file->inode;
	struct ext2_inode logged;

	(void)replay;
	memcpy(&logged, ((const struct ej_fast_record *)record)->bytes, sizeof(logged));
	EJ_TRY(ej_quota_charge_inode(file, -1));
	inode->i_mode = logged.i_mode;
	inode->i_uid = logged.i_uid;
	inode->i_gid = logged.i_gid;
	inode->i_uid_high = logged.i_uid_high;
	inode->i_gid_high = logged.i_gid_high;
	inode->i_atime = logged.i_atime;
	inode->i_ctime = logged.i_ctime;
	inode->i_mtime = logged.i_mtime;
	EJ_TRY(ej_quota_charge_inode(file, 1));
	return ej_file_save(file);
}

static errcode_t count_child(struct ej_fast_replay *replay, struct ej_file *parent,
			     const void *change)
{
	(void)replay;
	EJ_TRY(ej_dir_count_child(parent, *(const int *)change));
	return ej_file_save(parent);
}

/* A new generation alone is no proof: chattr -v gives one. */
static bool is_new_file(const struct ej_file *old, const struct ej_fast_record *record)
{
	struct ext2_inode_large logged = { 0 };

	memcpy(&logged, record->bytes, ej_min(record->length, sizeof(logged)));
	return ej_fast_begins_creation(record) ||
	       (EJ_HAS_FIELD(old, i_crtime_extra) &&
		record->length >= offsetof(struct ext2_inode_large, i_version_hi) &&
		(logged.i_crtime != old->large->i_crtime ||
		 logged.i_crtime_extra != old->large->i_crtime_extra));
}

/* Linux records no removal that comes during a full commit. Only the inode's reuse tells of it. */
static errcode_t remove_unrecorded(struct ej_fast_replay *replay, struct ej_fast_node *node)
{
	uint32_t parent = 0;

	if (++replay->searches > MAX_SEARCHES)
		return ej_fail(EJ_ET_FS_DAMAGED, "inode %u is reused while it has a name",
			       node->file.number);
	if (ej_fast_is_directory(node))
		node->names = 1;
	EJ_TRY(ej_dirs_forget(replay->volume, node->file.number, &node->names, &parent));
	return ej_fast_is_directory(node)
		       ? ej_fast_with_file(replay, parent, count_child, &(int){ -1 })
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

	const bool same_type = !((logged.i_mode ^ node->file.inode->i_mode) & LINUX_S_IFMT);
	const bool is_other = !same_type || logged.i_generation != node->file.inode->i_generation;
	if (node->exists && node->names && is_other && is_new_file(&node->file, record))
		EJ_TRY(remove_unrecorded(replay, node));
	if (node->exists && node->names && !same_type)
		return ej_fail(EJ_ET_FS_DAMAGED, "inode %u changes its type while it has a name",
			       record->inode);
	if (node->exists && !node->names && is_other)
		EJ_TRY(ej_fast_node_end(replay, node));
	if (ej_fast_is_directory(node) && node->on_disk)
		return ej_fast_with_file(replay, record->inode, copy_directory_attributes, record);
	/* The truncation's own range may be missing. What was written since comes as new ranges. */
	const uint64_t end = ej_div_up(EXT2_I_SIZE(&logged), replay->volume->fs->blocksize);
	if (EXT2_I_SIZE(&logged) < EXT2_I_SIZE(node->file.inode))
		EJ_TRY(ej_extent_set_put(
			&node->ranges,
			(struct ej_extent){ .logical = end, .count = UINT64_MAX - end }));
	copy_inode(&node->file, record);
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
	struct ej_file *file = &node->file;
	const struct ext2_super_block *super = replay->volume->fs->super;
	const size_t fields = EXT2_GOOD_OLD_INODE_SIZE + (size_t)file->large->i_extra_isize;

	if (fields < EXT2_INODE_SIZE(super))
		memset((uint8_t *)file->large + fields, 0, EXT2_INODE_SIZE(super) - fields);
	file->inode->i_flags &= ~(uint32_t)(EXT2_INDEX_FL | EXT4_INLINE_DATA_FL);
	if (EJ_HAS_INCOMPAT(super, EXT3_FEATURE_INCOMPAT_EXTENTS))
		file->inode->i_flags |= EXT4_EXTENTS_FL;
	EJ_TRY(ej_inode_mark(replay->volume, file->number, true, true));
	EJ_TRY(ej_quota_charge_inode(file, 1));
	EJ_TRY(ej_dir_start(file, parent));
	node->on_disk = true;
	return ej_fast_with_file(replay, parent, count_child, &(int){ 1 });
}

static errcode_t remove_name(struct ej_fast_replay *replay, uint32_t parent, const char *name,
			     uint32_t number)
{
	struct ej_fast_node *node;

	EJ_TRY(ej_fast_node_find(replay, number, &node));
	EJ_TRY(ej_dir_replace(replay->volume, parent, name, 0, 0));
	if (ej_fast_is_directory(node))
		EJ_TRY(ej_fast_with_file(replay, parent, count_child, &(int){ -1 }));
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
	const struct ext2_inode *inode = node->file.inode;
	struct ej_store *store = replay->volume->store;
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
		EJ_TRY(remove_name(replay, record->parent, name, present));
	if (ej_fast_is_directory(node))
		EJ_TRY(start_directory(replay, node, record->parent));
	node->names++;
	node->changed = true;
	return ej_dir_add(replay->volume, record->parent, name, record->inode,
			  node->file.inode->i_mode);
}

static errcode_t apply_name(struct ej_fast_replay *replay, const struct ej_fast_record *record)
{
	char name[EXT2_NAME_LEN + 1] = "";
	struct ej_fast_node *parent;
	struct ej_dir_slot slot;

	if (!ej_name_is_valid((const char *)record->bytes, record->length))
		return ej_fail(EJ_ET_FS_DAMAGED, "a name in directory inode %u is not valid",
			       record->parent);
	memcpy(name, record->bytes, record->length);
	EJ_TRY(ej_fast_node_find(replay, record->parent, &parent));
	/* A directory that came and went between two fast commits is not recorded. */
	if (!ej_fast_is_directory(parent) || !parent->names)
		return 0;
	EJ_TRY(ej_dir_lookup(replay->volume, record->parent, name, &slot));

	const uint32_t present = (uint32_t)slot.inode;
	if (record->tag != EJ_FAST_UNLINK)
		return add_name(replay, record, name, present);
	return present && present == record->inode
		       ? remove_name(replay, record->parent, name, present)
		       : 0;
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
static errcode_t hold_new_data(struct ej_fast_replay *replay, const struct ej_fast_log *fast,
			       bool held)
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
		EJ_TRY(ej_blocks_hold(
			volume, (struct ej_run){ record->range.physical, record->range.count },
			held));
		if (held)
			EJ_TRY(ej_claims_add(&replay->claims, volume->fs, i));
	}
	return 0;
}

static errcode_t run(struct ej_fast_replay *replay, const struct ej_fast_log *fast)
{
	EJ_TRY(hold_new_data(replay, fast, true));
	EJ_TRY(apply_records(replay, fast->records.items, fast->records.count));
	EJ_TRY(ej_fast_nodes_mark(replay));
	EJ_TRY(hold_new_data(replay, fast, false));
	return ej_fast_nodes_save(replay);
}

errcode_t ej_fast_replay(struct ej_orphans *orphans, const struct ej_fast_log *fast)
{
	struct ej_fast_replay replay = { .volume = orphans->volume,
					 .orphans = orphans,
					 .claims.fast = fast };

	EJ_TRY(ej_fast_log_check_fit(fast, orphans->volume->fs->super));

	const errcode_t err = run(&replay, fast);

	ej_fast_nodes_free(&replay);
	return err;
}
