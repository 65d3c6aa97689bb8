/* write.c - which way each block of file data takes to the disk. */
#include <inttypes.h>
#include <unistd.h>

#include "base/bytes.h"
#include "base/size.h"
#include "ext/alloc.h"
#include "ext/mapwrite.h"
#include "ext/orphan.h"
#include "vfs/naming.h"

struct writing {
	struct ej_editor *editor;
	struct ej_file *file;
	uint32_t block_size;
	uint64_t from, new_blocks, new_extents; /* since the map was last saved */
};

static errcode_t log_blocks(const struct writing *writing, uint64_t block, uint64_t count,
			    const uint8_t *data)
{
	return ej_store_write_bytes(&writing->editor->stage.store, block * writing->block_size,
				    data, count * writing->block_size);
}

static bool has_journal_flag(const struct writing *writing)
{
	return writing->file->inode->i_flags & EXT3_JOURNAL_DATA_FL;
}

static errcode_t write_unreferenced(const struct writing *writing, uint64_t block, uint64_t count,
				    const uint8_t *data)
{
	struct ej_editor *editor = writing->editor;

	/* A group cannot take steps. Going straight home is no less atomic for such blocks. */
	if ((editor->engine->mode == EJ_MODE_JOURNAL || has_journal_flag(writing)) &&
	    !(editor->in_group && ej_edit_is_full(editor, count)))
		return log_blocks(writing, block, count, data);
	return ej_stage_write_new(&editor->stage, block, count, data);
}

/* The block with the file's end goes through the log, so that an append is atomic in every mode. */
static errcode_t overwrite(const struct writing *writing, struct ej_extent range,
			   const uint8_t *data)
{
	const uint64_t whole_blocks = EXT2_I_SIZE(writing->file->inode) / writing->block_size;

	for (uint64_t i = 0; i < range.count; i++, data += writing->block_size)
		EJ_TRY(range.logical + i < whole_blocks && !has_journal_flag(writing)
			       ? ej_stage_overwrite(&writing->editor->stage, range.physical + i,
						    data)
			       : log_blocks(writing, range.physical + i, 1, data));
	return 0;
}

/* With bigalloc, a hole in a cluster that the file has already: where that cluster starts, or 0. */
static uint64_t owned_cluster(const struct writing *writing, uint64_t logical)
{
	ext2_filsys fs = writing->editor->volume->fs;
	const ej_extents *extents = &writing->file->map.extents;
	const uint64_t start = EXT2FS_C2B(fs, EXT2FS_B2C(fs, logical));
	const size_t at = ej_extents_seek(extents, start);

	if (at == extents->count ||
	    EXT2FS_B2C(fs, extents->items[at].logical) > EXT2FS_B2C(fs, logical))
		return 0;
	return extents->items[at].physical + start - extents->items[at].logical;
}

/* Fills the first part of a hole, and shortens the range to that part. */
static errcode_t fill_hole(struct writing *writing, struct ej_extent *range, const uint8_t *data)
{
	struct ej_volume *volume = writing->editor->volume;
	const uint64_t ratio = (uint64_t)EXT2FS_CLUSTER_RATIO(volume->fs);
	const uint64_t within = range->logical % ratio;
	const uint64_t last = range->logical + range->count - 1;
	struct ej_run run = { owned_cluster(writing, range->logical), ratio };

	if (run.start) {
		/* These may hold data that was cut off by a transaction that is not durable yet. */
		range->physical = run.start + within;
		range->count = ej_min(range->count, ratio - within);
		return log_blocks(writing, range->physical, range->count, data);
	}
	if (owned_cluster(writing, last))
		range->count -= last % ratio + 1;
	EJ_TRY(ej_blocks_take(volume, ej_file_goal(writing->file, range->logical) + ratio - 1,
			      within + range->count, &run));
	range->physical = run.start + within;
	range->count = ej_min(range->count, run.count - within);
	return write_unreferenced(writing, range->physical, range->count, data);
}

static errcode_t write_blocks(struct writing *writing, uint64_t logical, uint64_t count,
			      const uint8_t *data)
{
	ej_extents *extents = &writing->file->map.extents;

	while (count) {
		const size_t next = ej_extents_seek(extents, logical);
		struct ej_extent range = ej_extents_at(extents, logical);
		const bool is_new = !range.count || range.unwritten;

		if (!range.count)
			range.count = next < extents->count ? extents->items[next].logical - logical
							    : count;
		range.count = ej_min(range.count, count);
		if (!range.physical)
			EJ_TRY(fill_hole(writing, &range, data));
		else
			EJ_TRY(range.unwritten ? write_unreferenced(writing, range.physical,
								    range.count, data)
					       : overwrite(writing, range, data));
		if (is_new) {
			range.unwritten = false;
			EJ_TRY(next == extents->count ? ej_extents_append(extents, range)
						      : ej_extents_set(extents, range));
			writing->new_blocks += range.count;
			writing->new_extents++;
		}
		logical += range.count;
		count -= range.count;
		data += range.count * writing->block_size;
	}
	return 0;
}

static uint64_t nodes_for(const struct writing *writing, uint64_t blocks, uint64_t extents)
{
	const bool as_tree = writing->file->inode->i_flags & EXT4_EXTENTS_FL;

	return 4 + (as_tree ? extents / (writing->block_size / 16)
			    : blocks / (writing->block_size / 4 - 2));
}

static errcode_t check_room(const struct writing *writing, uint64_t offset, uint64_t length,
			    bool with_map)
{
	const ej_extents *extents = &writing->file->map.extents;
	const uint64_t available = ext2fs_free_blocks_count(writing->editor->volume->fs->super);
	const uint64_t from = offset / writing->block_size;
	const uint64_t to = ej_div_up(offset + length, writing->block_size);

	if (!length || length == UINT64_MAX)
		return 0;

	uint64_t needed = to - from;
	for (size_t i = ej_extents_seek(extents, from);
	     i < extents->count && extents->items[i].logical < to; i++)
		needed -= ej_min(to, extents->items[i].logical + extents->items[i].count) -
			  ej_max(from, extents->items[i].logical);
	if (with_map && needed)
		needed += nodes_for(writing, needed, needed / 4);
	/* Up to two of the clusters may be the file's already. */
	if (needed > available + 2 * (uint64_t)EXT2FS_CLUSTER_MASK(writing->editor->volume->fs))
		return ej_fail(ENOSPC, "the filesystem is full: %s is needed, and %s is free",
			       ej_size_text(needed * writing->block_size).text,
			       ej_size_text(available * writing->block_size).text);
	return 0;
}

static errcode_t step_if_due(struct writing *writing, uint64_t offset, uint64_t left)
{
	struct ej_editor *editor = writing->editor;
	struct ej_file *file = writing->file;

	if (editor->in_group || !left ||
	    !ej_edit_is_full(editor, nodes_for(writing, writing->new_blocks, writing->new_extents)))
		return 0;
	EJ_TRY(ej_file_save_grown_map(file, writing->from));
	/* A step in a file that has a name cannot be taken back,
	 * so the rest must be sure to fit. */
	if (file->inode->i_links_count && !editor->took_step) {
		EJ_TRY(check_room(writing, offset, left, true));
	} else if (!file->inode->i_links_count &&
		   editor->volume->fs->super->s_last_orphan != file->number) {
		ej_orphan_list_push(file);
		EJ_TRY(ej_file_save(file));
	}
	writing->from = offset / writing->block_size;
	writing->new_blocks = writing->new_extents = 0;
	return ej_edit_step(editor);
}

errcode_t ej_edit_check_size(const struct ej_file *file, uint64_t offset, uint64_t length)
{
	const uint64_t limit = ej_blockmap_size_limit(file->volume->fs->super,
						      file->inode->i_flags & EXT4_EXTENTS_FL);

	if (offset > limit || length > limit - offset)
		return ej_fail(EFBIG, "this file cannot be larger than %" PRIu64 " bytes (%s)",
			       limit, ej_size_text(limit).text);
	return 0;
}

errcode_t ej_edit_grow(struct ej_file *file, uint64_t size)
{
	if (size <= EXT2_I_SIZE(file->inode))
		return 0;
	EJ_TRY(ej_edit_check_size(file, size, 0));
	/* Whatever lies past the old end must not come to light. */
	EJ_TRY(ej_file_zero_tail(file, EXT2_I_SIZE(file->inode)));
	return ej_file_set_size(file, size);
}

static errcode_t write_chunk(struct writing *writing, uint64_t offset, size_t length)
{
	struct ej_file *file = writing->file;
	uint8_t *chunk = writing->editor->chunk;
	const size_t head = offset % writing->block_size;
	const size_t blocks = ej_div_up(head + length, writing->block_size);

	EJ_TRY(ej_edit_check_size(file, offset, length));
	EJ_TRY(ej_edit_grow(file, offset));
	EJ_TRY(ej_file_read(file, offset - head, chunk, head));
	EJ_TRY(ej_file_read(file, offset + length, chunk + head + length,
			    blocks * writing->block_size - head - length));
	EJ_TRY(write_blocks(writing, offset / writing->block_size, blocks, chunk));
	return ej_file_set_size(file, ej_max(EXT2_I_SIZE(file->inode), offset + length));
}

errcode_t ej_edit_write(struct ej_editor *editor, struct ej_file *file, uint64_t offset,
			struct ej_source *source)
{
	struct writing writing = { editor, file, editor->volume->fs->blocksize, 0, 0, 0 };

	EJ_TRY(ej_edit_check_size(file, offset, source->left == UINT64_MAX ? 0 : source->left));
	EJ_TRY(check_room(&writing, offset, source->left, false));
	for (size_t got; source->left; offset += got) {
		const size_t head = offset % writing.block_size;

		EJ_TRY(ej_source_take(source, editor->chunk + head, editor->chunk_bytes - head,
				      &got));
		if (got)
			EJ_TRY(write_chunk(&writing, offset, got));
		EJ_TRY(step_if_due(&writing, offset + got, source->left));
	}
	return 0;
}
