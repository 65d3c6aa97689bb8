#include "history/deleted_file.h"

#include "base/bytes.h"
#include "ext/inode_check.h"

struct assessment {
	struct ej_reuse *reuse;
	const struct ej_life *life;
	const struct ej_fast_file *fast;
	struct ej_deleted_file *remains;
	struct ej_finding map;	/* the worst of the inode, and of the blocks that hold the map */
	struct ej_finding home; /* what holds for all of its blocks that are not in the log */
	uint8_t *block;
};

static const char outdated[] =
	"their last version in the journal is from an earlier mount, or from before transactions "
	"that are lost, so they may have changed since";

const char *ej_fate_name(enum ej_fate fate)
{
	static const char *const names[] = {
		[EJ_FATE_INTACT] = "intact",	 [EJ_FATE_UNPROVEN] = "unproven",
		[EJ_FATE_DOUBTFUL] = "doubtful", [EJ_FATE_REUSED] = "reused",
		[EJ_FATE_UNMAPPED] = "unmapped",
	};

	return names[fate];
}

static errcode_t assess_home(const struct assessment *file, uint64_t block,
			     struct ej_finding *finding)
{
	struct ej_store *store = &file->remains->past.store;

	EJ_TRY(ej_reuse_fate(file->reuse, file->life, block, finding));
	if (ej_life_freed(file->reuse->history, file->life) == EJ_NONE ||
	    finding->fate >= EJ_FATE_DOUBTFUL)
		return 0;
	EJ_TRY(ej_store_read_block(store, block, file->block));
	if (ej_is_zero(file->block, store->block_size))
		ej_finding_worsen(finding, EJ_FATE_DOUBTFUL,
				  "they are all zeroes, as a discard leaves them");
	return 0;
}

static errcode_t assess_block(const struct assessment *file, uint64_t block, bool is_data,
			      struct ej_finding *finding)
{
	const struct ej_past *past = &file->remains->past;
	struct ej_version version;
	bool holds = true;

	*finding = (struct ej_finding){ EJ_FATE_INTACT, NULL };
	EJ_TRY(ej_versions_find(past->versions, block, past->upto, &version));
	if (!version.copy) {
		EJ_TRY(assess_home(file, block, finding));
		if (is_data)
			ej_finding_worsen(finding, file->home.fate, file->home.reason);
		return 0;
	}
	/* A copy from before the file's birth, or from after its end, is another's. */
	if (version.certainty == EJ_NEWER || version.copy->txn + 1 < file->life->born)
		ej_finding_worsen(finding, EJ_FATE_REUSED, "the log shows them in another use");
	else if (version.certainty != EJ_EXACT)
		ej_finding_worsen(finding, EJ_FATE_DOUBTFUL, outdated);
	else if (is_data)
		EJ_TRY(ej_node_copy_holds(past->versions, &file->remains->node, version.copy,
					  past->upto, &holds));
	if (!holds)
		ej_finding_worsen(finding, EJ_FATE_DOUBTFUL,
				  "the file was changed after they were last logged");
	return 0;
}

/* A lost indirect block is read as empty, so that those after it still count. */
static errcode_t read_map_block(void *context, uint64_t block, uint8_t *data)
{
	struct assessment *file = context;
	struct ej_store *store = &file->remains->past.store;
	struct ej_finding finding;

	EJ_TRY(assess_block(file, block, false, &finding));
	ej_finding_worsen(&file->map, finding.fate, finding.reason);
	memset(data, 0, store->block_size);
	if (finding.fate >= EJ_FATE_REUSED)
		return 0;
	EJ_TRY(ej_store_read_block(store, block, data));
	if (!ej_inode_map_block_is_sound(file->remains->node.file, data))
		ej_finding_worsen(&file->map, EJ_FATE_DOUBTFUL,
				  "a block of its map fails its checksum");
	return 0;
}

static errcode_t read_map(struct assessment *file, struct ej_blockmap *map)
{
	const struct ej_deleted_file *remains = file->remains;
	const struct ej_block_source source = { remains->vfs.volume->fs->super, read_map_block,
						file };

	if (file->fast)
		return ej_extent_set_list(&file->fast->extents, &map->extents);

	const errcode_t err = ej_blockmap_read(&source, remains->node.inode, map);
	if (!ej_is_damage(err))
		return err;
	ej_error_forget();
	ej_finding_worsen(&file->map, EJ_FATE_UNMAPPED, "its map cannot be read");
	return 0;
}

static bool is_writeback(const struct ext2_super_block *super)
{
	static const char option[] = "data=writeback";

	return (super->s_default_mount_opts & EXT3_DEFM_JMODE) == EXT3_DEFM_JMODE_WBACK ||
	       memmem(super->s_mount_opts, sizeof(super->s_mount_opts), option, sizeof(option) - 1);
}

/* Writers fill a file's last block up with zeroes, so anything else there came later. */
static errcode_t assess_unlogged(struct assessment *file, const ej_extents *extents)
{
	struct ej_deleted_file *remains = file->remains;
	const uint32_t block_size = remains->past.store.block_size;
	const uint32_t used = (uint32_t)(remains->size % block_size);
	const struct ej_extent last = ej_extents_at(extents, remains->size / block_size);
	struct ej_finding finding;

	if (file->life->died == EJ_NONE)
		return 0;
	if (is_writeback(remains->vfs.volume->fs->super))
		ej_finding_worsen(&file->home, EJ_FATE_UNPROVEN,
				  "with data=writeback, they may never have been written");
	if (ej_life_freed(file->reuse->history, file->life) == EJ_NONE || !used || !last.count ||
	    last.unwritten)
		return 0;
	EJ_TRY(assess_block(file, last.physical, false, &finding));
	if (finding.fate >= EJ_FATE_DOUBTFUL)
		return 0;
	EJ_TRY(ej_store_read_block(&remains->past.store, last.physical, file->block));
	if (!ej_is_zero(file->block + used, block_size - used))
		ej_finding_worsen(&file->home, EJ_FATE_DOUBTFUL,
				  "its last block holds data beyond its end");
	return 0;
}

/* Takes the logical blocks [from, to). */
static errcode_t note_fate(struct ej_deleted_file *remains, uint64_t from, uint64_t to,
			   struct ej_finding finding)
{
	const enum ej_fate fate = finding.fate;
	const uint32_t block_size = remains->past.store.block_size;
	const uint64_t offset = from * block_size;
	const uint64_t end = ej_min(to * block_size, remains->size);
	struct ej_loss *last =
		remains->losses.count ? &remains->losses.items[remains->losses.count - 1] : NULL;

	if (offset >= end)
		return 0;
	ej_finding_worsen(&remains->worst, fate, finding.reason);
	if (fate < EJ_FATE_DOUBTFUL)
		return 0;
	*(fate == EJ_FATE_DOUBTFUL ? &remains->doubtful_bytes : &remains->lost_bytes) +=
		end - offset;
	if (!last || last->fate != fate || last->reason != finding.reason ||
	    last->offset + last->length != offset)
		return EJ_PUSH(&remains->losses,
			       (struct ej_loss){ offset, end - offset, fate, finding.reason });
	last->length += end - offset;
	return 0;
}

static errcode_t assess_extent(struct assessment *file, const struct ej_extent *extent,
			       uint64_t end)
{
	struct ej_deleted_file *remains = file->remains;

	EJ_TRY(ej_check_interrupt());
	if (extent->unwritten) {
		struct ej_finding finding = file->map;

		/* Linux marks an extent as written only after the write, perhaps as it deletes. */
		if (file->life->died != EJ_NONE)
			finding = (struct ej_finding){ EJ_FATE_DOUBTFUL,
						       "they were not yet marked as written" };
		return note_fate(remains, extent->logical, extent->logical + extent->count,
				 finding);
	}
	for (uint64_t at = 0; at < extent->count && extent->logical + at < end; at++) {
		const struct ej_extent block = { extent->logical + at, extent->physical + at, 1,
						 false };
		struct ej_finding finding;

		EJ_TRY(assess_block(file, block.physical, true, &finding));
		if (file->map.fate <= EJ_FATE_DOUBTFUL)
			ej_finding_worsen(&finding, file->map.fate, file->map.reason);
		EJ_TRY(note_fate(remains, block.logical, block.logical + 1, finding));
		if (finding.fate < EJ_FATE_REUSED)
			EJ_TRY(ej_extents_append(&remains->node.map.extents, block));
	}
	return 0;
}

static errcode_t assess(struct assessment *file, struct ej_blockmap *map)
{
	struct ej_deleted_file *remains = file->remains;
	const uint64_t end =
		ej_min(ej_div_up(remains->size, remains->past.store.block_size), UINT64_C(1) << 32);
	uint64_t done = 0;

	EJ_TRY(read_map(file, map));
	EJ_TRY(assess_unlogged(file, &map->extents));

	/* Where a part of the map is lost, a hole cannot be told from what it mapped. */
	const struct ej_finding hole = { file->map.fate >= EJ_FATE_REUSED ? EJ_FATE_UNMAPPED
									  : file->map.fate,
					 file->map.reason };
	for (size_t i = 0; i < map->extents.count; i++) {
		const struct ej_extent *extent = &map->extents.items[i];

		EJ_TRY(note_fate(remains, done, extent->logical, hole));
		EJ_TRY(assess_extent(file, extent, end));
		done = extent->logical + extent->count;
	}
	return note_fate(remains, done, end, hole);
}

static errcode_t assess_xattrs(const struct assessment *file)
{
	struct ej_deleted_file *remains = file->remains;
	const uint64_t block = ext2fs_file_acl_block(remains->vfs.volume->fs, remains->node.inode);
	struct ej_finding finding = { EJ_FATE_INTACT, NULL };

	if (block)
		EJ_TRY(assess_block(file, block, false, &finding));
	remains->lost_xattrs = finding.fate >= EJ_FATE_REUSED;
	if (remains->lost_xattrs)
		ext2fs_file_acl_block_set(remains->vfs.volume->fs, remains->node.inode, 0);
	return 0;
}

/* Whether this is the right file, in its last version. */
static errcode_t assess_inode(struct assessment *file, const struct ej_event *deletion)
{
	const struct ej_history *history = file->reuse->history;
	struct ej_versions *versions = history->versions;
	const struct ej_life *life = file->life;
	const uint32_t whole_at = ej_life_end(history, life).whole_at;
	const struct ej_node *node = &file->remains->node;
	const struct timespec modified = ej_inode_time(node->raw, EJ_MODIFIED);
	const struct timespec born = ej_inode_time(node->raw, EJ_BORN);
	struct ej_version version;

	EJ_TRY(ej_versions_find(
		versions, ej_inode_offset(versions->fs, life->inode) / versions->fs->blocksize,
		file->remains->past.upto, &version));
	if (node->maybe_newer ||
	    (version.copy && whole_at < versions->end &&
	     version.copy->txn < ej_max(versions->eras[whole_at].mounted_from,
					versions->eras[whole_at].unbroken_from)))
		ej_finding_worsen(&file->map, EJ_FATE_DOUBTFUL, outdated);
	if (!version.copy && file->reuse->aftermath.bypass)
		ej_finding_worsen(&file->map, EJ_FATE_DOUBTFUL, file->reuse->aftermath.bypass);
	if (deletion->inferred && deletion->name != EJ_NONE &&
	    !history->names.items[deletion->name].from)
		ej_finding_worsen(&file->map, EJ_FATE_DOUBTFUL,
				  "the name is inferred, and may have been another file's");
	/* Linux gives a file its size on disk only along with its blocks. */
	if (life->died != EJ_NONE && LINUX_S_ISREG(node->inode->i_mode) && !file->remains->size &&
	    node->inode->i_generation && born.tv_sec && ej_compare_times(modified, born) > 0)
		ej_finding_worsen(
			&file->map, EJ_FATE_UNPROVEN,
			"it was modified, yet is empty: its data may not have reached the disk");
	return 0;
}

static errcode_t assess_file(struct assessment *file, const struct ej_event *deletion)
{
	struct ej_deleted_file *remains = file->remains;
	const struct ext2_inode *inode = remains->node.inode;
	struct ej_blockmap map = { 0 };

	EJ_TRY(assess_inode(file, deletion));
	EJ_TRY(assess_xattrs(file));
	remains->worst = file->map;
	if (LINUX_S_ISDIR(inode->i_mode))
		return 0;
	if (!ej_inode_has_blockmap(inode))
		return note_fate(remains, 0, 1, file->map);
	if (remains->size)
		remains->worst = (struct ej_finding){ EJ_FATE_INTACT, NULL };

	const errcode_t err = assess(file, &map);
	ej_blockmap_free(&map);
	return err;
}

errcode_t ej_deleted_file_open(struct ej_reuse *reuse, const struct ej_event *deletion,
			       struct ej_deleted_file *remains)
{
	struct ej_versions *versions = reuse->history->versions;
	const struct ej_life *life = &reuse->history->lives.items[deletion->life];
	struct assessment file = { .reuse = reuse,
				   .life = life,
				   .fast = ej_life_extra(reuse->history, life)->fast,
				   .remains = remains };
	const size_t upto =
		life->died == EJ_NONE ? versions->end : ej_life_end(reuse->history, life).whole_at;
	struct ej_node *node = &remains->node;

	*remains = (struct ej_deleted_file){
		.worst = { EJ_FATE_UNMAPPED,
			   "no version of its inode from before the deletion is left" }
	};
	if (upto == EJ_NONE)
		return 0;
	EJ_TRY(ej_reuse_prepare(reuse));
	remains->past = ej_past_at(versions, upto);
	EJ_TRY(ej_vfs_open_store(&remains->vfs, &remains->past.store, versions->fs));
	EJ_TRY(ej_node_open(&remains->vfs, life->inode, node));
	if (file.fast)
		memcpy(node->inode, file.fast->inode, node->raw.size);
	else if (node->file->bad_checksum || node->inode->i_generation != life->generation ||
		 (life->died == EJ_NONE && !node->inode->i_links_count))
		return 0;
	node->file->bad_checksum = NULL;
	node->file->seed = ej_inode_seed(versions->fs, life->inode, node->inode);
	node->maybe_newer = remains->past.store.doubts != 0;
	node->has_map = remains->has_inode = true;
	remains->size = EXT2_I_SIZE(node->inode);
	file.block = malloc(versions->fs->blocksize);

	const errcode_t err = file.block ? assess_file(&file, deletion) : ENOMEM;
	free(file.block);
	return err;
}

void ej_deleted_file_close(struct ej_deleted_file *remains)
{
	ej_node_close(&remains->node);
	ej_vfs_close(&remains->vfs);
	free(remains->losses.items);
}
