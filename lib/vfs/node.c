#include "vfs/node.h"

#include <inttypes.h>

#include "base/bytes.h"
#include "base/name.h"
#include "ext/contents.h"
#include "ext/inode_check.h"
#include "vfs/mounts.h"
#include "vfs/operation.h"
#include "vfs/rules.h"

enum { READ_BYTES = 256 * EJ_KIB };

static uint64_t doubts_of(const struct ej_vfs *vfs)
{
	return vfs->past ? vfs->volume->cache.store.doubts : 0;
}

/* Returns `err`, after work on the node that began at so many doubts. */
static errcode_t note_doubts(struct ej_node *node, uint64_t before, errcode_t err)
{
	node->maybe_newer |= doubts_of(node->vfs) != before;
	return err;
}

errcode_t ej_node_open(struct ej_vfs *vfs, uint32_t number, struct ej_node *node)
{
	const uint64_t doubts = doubts_of(vfs);

	*node = (struct ej_node){ .vfs = vfs, .number = number };
	ej_volume_trim(vfs->volume);
	EJ_TRY(ej_inode_copy(vfs->volume, number, &node->file));
	node->inode = node->file->raw;
	node->raw = ej_inode_bytes(node->file);
	return note_doubts(node, doubts, 0);
}

errcode_t ej_node_find(struct ej_vfs *vfs, const char *path, bool follow, struct ej_node *node)
{
	const uint64_t doubts = doubts_of(vfs);
	struct ej_location place;
	struct ej_dentry dentry;

	*node = (struct ej_node){ .vfs = vfs };
	follow |= *path && path[strlen(path) - 1] == '/';

	const enum ej_follow how = follow ? EJ_FOLLOW_LINK : EJ_KEEP_LINK;
	errcode_t err = vfs->mounts ? ej_mounts_locate(vfs->mounts, NULL, path, how, &place) : 0;
	struct ej_vfs *holder = vfs->mounts ? place.vfs : vfs;
	if (!err)
		err = ej_dentry_need(holder->volume, vfs->mounts ? place.path : path, how, &dentry);
	if (err == ENOENT && doubts_of(vfs) != doubts)
		err = ej_fail(ENOENT, "not found, but no version of its directory is that old");
	if (!err)
		err = ej_node_open(holder, dentry.inode, node);
	return note_doubts(node, doubts, err ? ej_fail_in(err, "%s", ej_word(path).text) : 0);
}

void ej_node_close(struct ej_node *node)
{
	free(node->file);
	ej_blockmap_free(&node->map);
	*node = (struct ej_node){ 0 };
}

errcode_t ej_node_read_map(struct ej_node *node)
{
	const uint64_t doubts = doubts_of(node->vfs);

	if (node->has_map)
		return 0;
	ej_blockmap_free(&node->map);

	const errcode_t err = ej_inode_read_map(node->file, &node->map);
	node->has_map = !err;
	return note_doubts(node, doubts, err);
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
		fields ? ej_store_read_bytes(&past.store,
					     ej_inode_offset(versions->fs, node->number), fields,
					     inode.size)
		       : ENOMEM;
	const struct timespec changed = ej_inode_time(node->raw, EJ_CHANGED);
	/* A second write within the second leaves a small inode as it is. */
	const bool is_too_close = known != other && node->raw.size == EXT2_GOOD_OLD_INODE_SIZE &&
				  first &&
				  (uint64_t)changed.tv_sec + 1 >=
					  versions->log->txns.items[first - 1].commit.time.seconds;

	/* The time of modification can be set back; that of change cannot. */
	*unwritten = !err && !past.store.doubts && !is_too_close &&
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
errcode_t ej_node_doubt_contents(struct ej_node *node)
{
	const struct ej_past *past = node->vfs->past;
	bool home_holds;

	if (!past || !ej_inode_has_blockmap(node->inode))
		return 0;

	struct ej_versions *versions = past->versions;
	EJ_TRY(ej_node_read_map(node));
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

static errcode_t read_extent(struct ej_store *store, struct ej_extent extent, uint64_t size,
			     uint8_t *data, ej_data_sink *sink, void *context)
{
	const uint32_t block_size = store->block_size;

	while (!extent.unwritten && extent.count && extent.logical * block_size < size) {
		const uint64_t offset = extent.logical * block_size;
		const uint64_t length =
			ej_min(ej_min(extent.count * block_size, READ_BYTES), size - offset);
		const uint64_t count = ej_div_up(length, block_size);

		EJ_TRY(ej_check_interrupt());
		EJ_TRY(store->read(store, extent.physical, count, data));
		EJ_TRY(sink(context, offset, data, length));
		extent.logical += count;
		extent.physical += count;
		extent.count -= count;
	}
	return 0;
}

errcode_t ej_node_check_blocks(struct ej_node *node)
{
	EJ_TRY(ej_node_read_map(node));
	for (size_t i = 0; i < node->map.extents.count; i++) {
		const struct ej_extent *extent = &node->map.extents.items[i];

		EJ_TRY(ej_system_check_readable(node->vfs->volume,
						(struct ej_run){ extent->physical, extent->count },
						node->number));
	}
	return 0;
}

static errcode_t read_contents(struct ej_node *node, uint8_t *data, ej_data_sink *sink,
			       void *context)
{
	struct ej_store *store = &node->vfs->volume->cache.store;
	const uint64_t size = ej_inode_size(node->file);

	EJ_TRY(ej_may_read(node->file));
	if (size > (uint64_t)store->block_size << 32)
		return ej_fail(EJ_ET_FS_DAMAGED, "its size, %" PRIu64 ", is impossible", size);
	if (!ej_inode_has_blockmap(node->inode)) {
		EJ_TRY(ej_inode_read(node->file, 0, data, ej_min(size, node->raw.size)));
		return sink(context, 0, data, ej_min(size, node->raw.size));
	}
	EJ_TRY(ej_node_check_blocks(node));
	EJ_TRY(ej_node_doubt_contents(node));
	for (size_t i = 0; i < node->map.extents.count; i++)
		EJ_TRY(read_extent(store, node->map.extents.items[i], size, data, sink, context));
	return 0;
}

errcode_t ej_node_read(struct ej_node *node, ej_data_sink *sink, void *context)
{
	const uint64_t doubts = doubts_of(node->vfs);
	uint8_t *data = malloc(READ_BYTES);
	const errcode_t err = data ? read_contents(node, data, sink, context) : ENOMEM;

	free(data);
	return note_doubts(node, doubts, err);
}

errcode_t ej_node_read_link(struct ej_node *node, char **target)
{
	const uint64_t doubts = doubts_of(node->vfs);

	EJ_TRY(note_doubts(node, doubts, ej_symlink_read(node->file, target)));
	return ej_node_doubt_contents(node);
}

static errcode_t add_child(void *context, const struct ej_entry *entry, uint64_t next, bool *done)
{
	ej_children *children = context;

	(void)next;
	(void)done;
	EJ_TRY(EJ_RESERVE(children, children->count + 1));

	char *name = strndup(entry->name, entry->length);
	if (!name)
		return ENOMEM;
	children->items[children->count++] =
		(struct ej_child){ name, entry->inode,
				   ej_name_is_valid(entry->name, entry->length) };
	return 0;
}

static int compare_children(const void *left, const void *right)
{
	return strcmp(((const struct ej_child *)left)->name,
		      ((const struct ej_child *)right)->name);
}

errcode_t ej_node_list(struct ej_node *directory, ej_children *children)
{
	const uint64_t doubts = doubts_of(directory->vfs);

	*children = (ej_children){ 0 };
	if (!ej_inode_is_directory(directory->file))
		return ENOTDIR;
	EJ_TRY(ej_may_read(directory->file));

	const errcode_t err = ej_dir_iterate(directory->file, 0, add_child, children);
	EJ_SORT(children, compare_children);
	return note_doubts(directory, doubts, err);
}

void ej_children_free(ej_children *children)
{
	for (size_t i = 0; i < children->count; i++)
		free(children->items[i].name);
	free(children->items);
	*children = (ej_children){ 0 };
}

struct xattr_listing {
	struct ej_inode *file;
	ej_xattr_sink *sink;
	void *context;
	errcode_t sink_error;
};

static errcode_t pass_xattr(void *context, const struct ej_xattr *xattr, bool in_block)
{
	struct xattr_listing *listing = context;
	char name[EJ_XATTR_NAME_BYTES];
	struct ej_xattr_value value;

	(void)in_block;
	if (!ej_xattr_name_compare(xattr->name, EJ_INLINE_DATA_NAME))
		return 0;
	ej_xattr_name_text(xattr->name, name);

	errcode_t err = ej_xattr_read(listing->file, xattr, &value);
	if (!err)
		err = ej_xattr_to_user(xattr->name, &value);
	if (!err)
		err = listing->sink_error =
			listing->sink(listing->context, name, value.bytes, value.length);
	free(value.bytes);
	return err;
}

errcode_t ej_node_xattrs(struct ej_node *node, ej_xattr_sink *sink, void *context)
{
	struct xattr_listing listing = { node->file, sink, context, 0 };
	const uint64_t doubts = doubts_of(node->vfs);
	const errcode_t err = ext2fs_has_feature_xattr(node->vfs->volume->fs->super)
				      ? ej_xattrs_visit(node->file, pass_xattr, &listing)
				      : 0;

	return note_doubts(node, doubts,
			   err && !listing.sink_error
				   ? ej_fail_in(err, "its attributes cannot be read")
				   : err);
}
