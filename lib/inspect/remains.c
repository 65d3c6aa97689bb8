#include "inspect/remains.h"

#include "base/bytes.h"

struct assessment {
	struct ej_reuse *reuse;
	const struct ej_life *life;
	struct ej_remains *remains;
	enum ej_fate map_fate; /* the worst of the blocks that hold the map */
};

const char *ej_fate_name(enum ej_fate fate)
{
	static const char *const names[] = {
		[EJ_FATE_INTACT] = "intact",	 [EJ_FATE_UNPROVEN] = "unproven",
		[EJ_FATE_DOUBTFUL] = "doubtful", [EJ_FATE_REUSED] = "reused",
		[EJ_FATE_UNMAPPED] = "unmapped",
	};

	return names[fate];
}

static errcode_t fate_of(const struct assessment *file, uint64_t block, enum ej_fate *fate)
{
	const struct ej_past *past = &file->remains->past;
	struct ej_version version;

	EJ_TRY(ej_versions_find(past->versions, block, past->upto, &version));
	if (!version.copy)
		return ej_reuse_fate(file->reuse, file->life, block, fate);
	/* A copy from before the file's birth, or from after its end, is another's. */
	if (version.certainty == EJ_NEWER || version.copy->txn + 1 < file->life->born)
		*fate = EJ_FATE_REUSED;
	else
		*fate = version.certainty == EJ_EXACT ? EJ_FATE_INTACT : EJ_FATE_DOUBTFUL;
	return 0;
}

/* A lost indirect block is read as empty, so that those after it still count. */
static errcode_t read_map_block(void *context, uint64_t block, uint8_t *data)
{
	struct assessment *file = context;
	struct ej_store *store = file->remains->files.store;
	enum ej_fate fate;

	EJ_TRY(fate_of(file, block, &fate));
	file->map_fate = fate > file->map_fate ? fate : file->map_fate;
	if (fate < EJ_FATE_REUSED)
		return ej_store_read_block(store, block, data);
	memset(data, 0, store->block_size);
	return 0;
}

static errcode_t read_map(struct assessment *file, struct ej_blockmap *map)
{
	const struct ej_remains *remains = file->remains;
	const struct ej_block_source source = { remains->files.fs->super, read_map_block, file };
	const struct ej_fast_file *fast = file->life->fast;

	for (size_t i = 0; fast && i < fast->extents.count; i++)
		EJ_TRY(ej_extents_append(&map->extents, fast->extents.items[i]));

	const errcode_t err = fast ? 0 : ej_blockmap_read(&source, remains->node.inode, map);
	if (!ej_is_damage(err))
		return err;
	ej_error_forget();
	file->map_fate = EJ_FATE_UNMAPPED;
	return 0;
}

/* Takes the logical blocks [from, to). */
static errcode_t note_fate(struct ej_remains *remains, uint64_t from, uint64_t to,
			   enum ej_fate fate)
{
	const uint32_t block_size = remains->files.store->block_size;
	const uint64_t offset = from * block_size;
	const uint64_t end = ej_min(to * block_size, remains->size);
	struct ej_loss *last =
		remains->losses.count ? &remains->losses.items[remains->losses.count - 1] : NULL;

	if (offset >= end)
		return 0;
	remains->worst = fate > remains->worst ? fate : remains->worst;
	if (fate < EJ_FATE_DOUBTFUL)
		return 0;
	*(fate == EJ_FATE_DOUBTFUL ? &remains->doubtful_bytes : &remains->lost_bytes) +=
		end - offset;
	if (!last || last->fate != fate || last->offset + last->length != offset)
		return EJ_PUSH(&remains->losses, (struct ej_loss){ offset, end - offset, fate });
	last->length += end - offset;
	return 0;
}

static errcode_t assess_extent(struct assessment *file, const struct ej_extent *extent,
			       uint64_t end)
{
	struct ej_remains *remains = file->remains;

	EJ_TRY(ej_check_interrupt());
	/* Linux marks an extent as written only after the write,
	 * perhaps along with the deletion. */
	if (extent->unwritten)
		return note_fate(remains, extent->logical, extent->logical + extent->count,
				 file->life->died == EJ_NONE ? EJ_FATE_INTACT : EJ_FATE_DOUBTFUL);
	for (uint64_t at = 0; at < extent->count && extent->logical + at < end; at++) {
		const struct ej_extent block = { extent->logical + at, extent->physical + at, 1,
						 false };
		enum ej_fate fate;

		EJ_TRY(fate_of(file, block.physical, &fate));
		if (file->map_fate <= EJ_FATE_DOUBTFUL && file->map_fate > fate)
			fate = file->map_fate;
		EJ_TRY(note_fate(remains, block.logical, block.logical + 1, fate));
		if (fate < EJ_FATE_REUSED)
			EJ_TRY(ej_extents_append(&remains->node.map.extents, block));
	}
	return 0;
}

static errcode_t assess(struct assessment *file, struct ej_blockmap *map)
{
	struct ej_remains *remains = file->remains;
	const uint64_t end = ej_min(ej_div_up(remains->size, remains->files.store->block_size),
				    UINT64_C(1) << 32);
	uint64_t done = 0;

	EJ_TRY(read_map(file, map));

	/* Where a part of the map is lost, a hole cannot be told from what it mapped. */
	const enum ej_fate hole =
		file->map_fate >= EJ_FATE_REUSED ? EJ_FATE_UNMAPPED : file->map_fate;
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
	struct ej_remains *remains = file->remains;
	const uint64_t block = ext2fs_file_acl_block(remains->files.fs, remains->node.inode);
	enum ej_fate fate = EJ_FATE_INTACT;

	if (block)
		EJ_TRY(fate_of(file, block, &fate));
	remains->lost_xattrs = fate >= EJ_FATE_REUSED;
	if (remains->lost_xattrs)
		ext2fs_file_acl_block_set(remains->files.fs, remains->node.inode, 0);
	return 0;
}

errcode_t ej_remains_open(struct ej_reuse *reuse, uint32_t life, struct ej_remains *remains)
{
	struct ej_versions *versions = reuse->history->versions;
	struct assessment file = { reuse, &reuse->history->lives.items[life], remains,
				   EJ_FATE_INTACT };
	const size_t upto = file.life->died == EJ_NONE ? versions->end : file.life->whole_at;
	struct ej_node *node = &remains->node;
	struct ej_blockmap map = { 0 };

	*remains = (struct ej_remains){ .worst = EJ_FATE_UNMAPPED };
	if (upto == EJ_NONE)
		return 0;
	remains->past = ej_past_at(versions, upto);
	remains->files = (struct ej_files){ &remains->past.store, versions->fs, NULL };
	EJ_TRY(ej_node_open(&remains->files, file.life->inode, node));
	if (file.life->fast)
		memcpy(node->inode, file.life->fast->inode, node->raw.size);
	else if (node->bad_checksum ||
		 (file.life->died != EJ_NONE && node->inode->i_generation != file.life->generation))
		return 0;
	node->bad_checksum = NULL;
	node->has_map = remains->has_inode = true;
	remains->size = EXT2_I_SIZE(node->inode);
	remains->worst = EJ_FATE_INTACT;
	EJ_TRY(assess_xattrs(&file));
	if (!ej_inode_has_blockmap(node->inode) || LINUX_S_ISDIR(node->inode->i_mode))
		return 0;

	const errcode_t err = assess(&file, &map);
	ej_blockmap_free(&map);
	return err;
}

void ej_remains_close(struct ej_remains *remains)
{
	ej_node_close(&remains->node);
	free(remains->losses.items);
}
