/* node.c - one inode: its map, contents and attributes. */
#include "vfs/node.h"

#include <inttypes.h>
#include <limits.h>

#include "base/bytes.h"
#include "ext/layout.h"

enum { READ_BYTES = 256 * EJ_KIB };

static errcode_t read_inode(struct ej_store *store, ext2_filsys fs, uint32_t number, void *inode)
{
	if (!number || number > fs->super->s_inodes_count ||
	    (number - 1) / fs->super->s_inodes_per_group >= fs->group_desc_count)
		return ej_fail(EJ_ET_FS_DAMAGED, "there is no inode %u", number);
	return ej_store_read_bytes(store, ej_inode_offset(fs, number), inode,
				   EXT2_INODE_SIZE(fs->super));
}

errcode_t ej_node_open(const struct ej_files *files, uint32_t number, struct ej_node *node)
{
	const uint32_t size = EXT2_INODE_SIZE(files->fs->super);
	const uint64_t doubts = ej_files_doubts(files);
	struct ext2_inode_large *inode = calloc(1, ej_max(size, sizeof(*inode)));

	*node = (struct ej_node){ .number = number,
				  .inode = (struct ext2_inode *)inode,
				  .raw = { (struct ext2_inode *)inode, size } };
	if (!inode)
		return ENOMEM;
	EJ_TRY(read_inode(files->store, files->fs, number, inode));
	if (!ext2fs_inode_csum_verify(files->fs, number, inode))
		node->bad_checksum = "its inode";
	node->maybe_newer = ej_files_doubts(files) != doubts;
	return 0;
}

void ej_node_close(struct ej_node *node)
{
	free(node->inode);
	ej_blockmap_free(&node->map);
	*node = (struct ej_node){ 0 };
}

struct map_reader {
	const struct ej_files *files;
	struct ej_node *node;
};

bool ej_node_map_block_is_sound(const struct ej_files *files, const struct ej_node *node,
				uint8_t *data)
{
	struct ext3_extent_header *header = (struct ext3_extent_header *)data;

	/* libext2fs trusts eh_max for the checksum's place. */
	return !(node->inode->i_flags & EXT4_EXTENTS_FL) ||
	       (header->eh_max + 1U) * sizeof(struct ext3_extent) >= files->fs->blocksize ||
	       ext2fs_extent_block_csum_verify(files->fs, node->number, header);
}

static errcode_t read_map_block(void *context, uint64_t block, uint8_t *data)
{
	const struct map_reader *reader = context;
	struct ej_node *node = reader->node;

	EJ_TRY(ej_store_read_block(reader->files->store, block, data));
	if (!node->bad_checksum && !ej_node_map_block_is_sound(reader->files, node, data))
		node->bad_checksum = "an extent block";
	return 0;
}

errcode_t ej_node_read_map(const struct ej_files *files, struct ej_node *node)
{
	struct map_reader reader = { files, node };
	const struct ej_block_source source = { files->fs->super, read_map_block, &reader };
	const uint64_t doubts = ej_files_doubts(files);

	if (node->has_map)
		return 0;
	ej_blockmap_free(&node->map);

	const errcode_t err = ej_blockmap_read(&source, node->inode, &node->map);
	node->has_map = !err;
	node->maybe_newer |= ej_files_doubts(files) != doubts;
	return err;
}

/* Whether nothing can have written to the file between two points. The node is as at `known`. */
static errcode_t is_unwritten_between(struct ej_versions *versions, const struct ej_node *node,
				      size_t known, size_t other, bool *unwritten)
{
	struct ej_past past = ej_past_at(versions, other);
	struct ext2_inode *fields = malloc(node->raw.size);
	const struct ej_raw_inode inode = { fields, node->raw.size };
	const size_t first = ej_min(known, other);
	const errcode_t err =
		fields ? read_inode(&past.store, versions->fs, node->number, fields) : ENOMEM;
	const struct timespec changed = ej_inode_time(node->raw, EJ_CHANGED);
	/* A second write within the second leaves a small inode as it is. */
	const bool is_too_close = known != other && node->raw.size == EXT2_GOOD_OLD_INODE_SIZE &&
				  first &&
				  (uint64_t)changed.tv_sec + 1 >=
					  versions->log->txns.items[first - 1].commit.time.seconds;

	/* The time of modification can be set back; that of change cannot. */
	*unwritten = !err && !past.doubts && !is_too_close &&
		     ej_inode_same_data(inode, node->raw) &&
		     fields->i_links_count == node->inode->i_links_count &&
		     !ej_compare_times(ej_inode_time(inode, EJ_CHANGED), changed);
	free(fields);
	return err;
}

errcode_t ej_node_copy_holds(struct ej_versions *versions, const struct ej_node *node,
			     const struct ej_record *copy, size_t upto, bool *holds)
{
	*holds = copy->txn >= versions->log->first_live || copy->txn + 1 == upto;
	if (!*holds)
		EJ_TRY(is_unwritten_between(versions, node, upto, copy->txn + 1, holds));
	return *holds ? 0 : ej_versions_is_home(versions, copy, holds);
}

/* Data that is not journaled has no old versions, so it is exact only if the file is unchanged. */
static errcode_t doubt_data(const struct ej_files *files, struct ej_node *node)
{
	const struct ej_past *past = files->past;
	struct ej_versions *versions = past->versions;
	bool home_holds;

	EJ_TRY(is_unwritten_between(versions, node, past->upto, versions->end, &home_holds));
	home_holds &= !past->doubts_home &&
		      !(past->fast_inodes && ej_map_find(past->fast_inodes, node->number));
	for (size_t i = 0; i < node->map.extents.count; i++) {
		const struct ej_extent *extent = &node->map.extents.items[i];

		for (uint64_t at = 0;
		     !node->maybe_newer && !extent->unwritten && at < extent->count; at++) {
			struct ej_version version;
			bool holds = home_holds;

			EJ_TRY(ej_versions_find(versions, extent->physical + at, past->upto,
						&version));
			if (version.copy && version.certainty == EJ_EXACT)
				EJ_TRY(ej_node_copy_holds(versions, node, version.copy, past->upto,
							  &holds));
			node->maybe_newer = !holds || version.certainty != EJ_EXACT;
		}
	}
	return 0;
}

static errcode_t read_extent(const struct ej_files *files, struct ej_extent extent, uint64_t size,
			     uint8_t *data, ej_data_sink *sink, void *context)
{
	const uint32_t block_size = files->store->block_size;

	while (!extent.unwritten && extent.count && extent.logical * block_size < size) {
		const uint64_t offset = extent.logical * block_size;
		const uint64_t length =
			ej_min(ej_min(extent.count * block_size, READ_BYTES), size - offset);
		const uint64_t count = ej_div_up(length, block_size);

		EJ_TRY(ej_check_interrupt());
		EJ_TRY(files->store->read(files->store, extent.physical, count, data));
		EJ_TRY(sink(context, offset, data, length));
		extent.logical += count;
		extent.physical += count;
		extent.count -= count;
	}
	return 0;
}

static errcode_t read_inline(const struct ej_node *node, ej_data_sink *sink, void *context)
{
	const uint64_t size = EXT2_I_SIZE(node->inode);
	const size_t first = ej_min(size, sizeof(node->inode->i_block));
	const uint8_t *rest;
	const size_t rest_size = ej_min(ej_inode_inline_rest(node->raw, &rest), size - first);

	EJ_TRY(sink(context, 0, (const uint8_t *)node->inode->i_block, first));
	return rest_size ? sink(context, first, rest, rest_size) : 0;
}

errcode_t ej_node_read(const struct ej_files *files, struct ej_node *node, ej_data_sink *sink,
		       void *context)
{
	const uint64_t size = EXT2_I_SIZE(node->inode);

	if (node->inode->i_flags & EXT4_ENCRYPT_FL)
		return ej_fail(EJ_ET_UNSUPPORTED, "it is encrypted");
	if (size > (uint64_t)files->store->block_size << 32)
		return ej_fail(EJ_ET_FS_DAMAGED, "its size, %" PRIu64 ", is impossible", size);
	if (!ej_inode_has_blockmap(node->inode))
		return read_inline(node, sink, context);
	EJ_TRY(ej_node_read_map(files, node));
	if (files->past)
		EJ_TRY(doubt_data(files, node));

	const uint64_t doubts = ej_files_doubts(files);
	uint8_t *data = malloc(READ_BYTES);
	errcode_t err = data ? 0 : ENOMEM;
	for (size_t i = 0; !err && i < node->map.extents.count; i++)
		err = read_extent(files, node->map.extents.items[i], size, data, sink, context);
	free(data);
	node->maybe_newer |= ej_files_doubts(files) != doubts;
	return err;
}

static errcode_t fill_buffer(void *buffer, uint64_t offset, const uint8_t *data, size_t length)
{
	memcpy((uint8_t *)buffer + offset, data, length);
	return 0;
}

errcode_t ej_node_read_link(const struct ej_files *files, struct ej_node *node, char **target)
{
	const uint64_t size = EXT2_I_SIZE(node->inode);

	*target = NULL;
	if (!size || size >= PATH_MAX)
		return ej_fail(EJ_ET_FS_DAMAGED, "its target has an impossible length");
	*target = calloc(1, size + 1);
	if (!*target)
		return ENOMEM;
	EJ_TRY(ej_node_read(files, node, fill_buffer, *target));
	return strlen(*target) == size ? 0 : ej_fail(EJ_ET_FS_DAMAGED, "its target is cut short");
}

struct xattr_reader {
	struct ext2_xattr_handle *handle;
	ej_xattr_sink *sink;
	void *context;
	errcode_t err;
};

static int take_xattr(char *name, char *stored, size_t stored_size, void *context)
{
	struct xattr_reader *reader = context;
	void *value = NULL;
	size_t size = 0;

	(void)stored;
	(void)stored_size;
	if (!strcmp(name, "system.data"))
		return 0;
	/* Unlike the iterator, this converts access control lists. */
	reader->err = ext2fs_xattr_get(reader->handle, name, &value, &size);
	if (reader->err == EINVAL)
		reader->err = ej_fail(EJ_ET_FS_DAMAGED, "%s is not valid", name);
	if (!reader->err)
		reader->err = reader->sink(reader->context, name, value, size);
	ext2fs_free_mem(&value);
	return reader->err ? XATTR_ABORT : 0;
}

errcode_t ej_node_xattrs(const struct ej_files *files, struct ej_node *node, ej_xattr_sink *sink,
			 void *context)
{
	struct xattr_reader reader = { .sink = sink, .context = context };
	const uint64_t doubts = ej_files_doubts(files);
	const int flags = files->fs->flags;

	if (!ext2fs_has_feature_xattr(files->fs->super))
		return 0;
	EJ_TRY(ext2fs_xattrs_open(files->fs, node->number, &reader.handle));
	files->fs->flags &= ~EXT2_FLAG_IGNORE_CSUM_ERRORS;

	struct ej_store *own = ej_store_swap(files->fs, files->store);
	errcode_t err =
		ext2fs_xattrs_read_inode(reader.handle, (struct ext2_inode_large *)node->inode);
	ej_store_swap(files->fs, own);
	files->fs->flags = flags;
	if (err)
		err = ej_fail_in(err, "its attributes cannot be read");
	else
		err = ext2fs_xattrs_iterate(reader.handle, take_xattr, &reader);
	ext2fs_xattrs_close(&reader.handle);
	node->maybe_newer |= ej_files_doubts(files) != doubts;
	return ej_first_error(err, reader.err);
}
