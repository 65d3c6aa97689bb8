/* xattr_write.c - changing attributes. As in Linux, one goes into the inode if it fits there. */
#include "ext/alloc.h"
#include "ext/contents.h"
#include "ext/quota.h"
#include "ext/xattr.h"
#include "format/crc.h"

enum { END_BYTES = 4, MAGIC_BYTES = 4, HEADER_BYTES = sizeof(struct ext2_ext_attr_header) };

/* What the inode or the block is going to hold. */
struct area {
	EJ_ARRAY(struct ej_xattr) xattrs;
	size_t used, room;
	bool is_changed;
};

struct change {
	struct ej_inode *inode;
	struct ej_xattr_name name;
	struct area areas[2]; /* by whether it is the block */
	uint32_t old_value_inode, old_size;
	uint8_t *scratch;
};

static struct ext2_ext_attr_header *header_of(struct ej_cached *block)
{
	return (struct ext2_ext_attr_header *)block->data;
}

static void set_checksum(ext2_filsys fs, struct ej_cached *block)
{
	if (ej_super_has_checksums(fs->super))
		header_of(block)->h_checksum = ej_xattr_block_checksum(fs, block);
}

static errcode_t count_reference(struct ej_inode *user, uint32_t number, int change)
{
	struct ej_inode *value;

	EJ_TRY(ej_xattr_value_inode(user, number, &value));

	const uint64_t references =
		(uint64_t)((int64_t)ext2fs_get_ea_inode_ref(value->raw) + change);
	ej_inode_touch(value);
	ext2fs_set_ea_inode_ref(value->raw, references);
	return references ? 0 : ej_inode_delete(value);
}

static errcode_t count_references(struct ej_inode *user, struct ej_xattr_reader reader, int change)
{
	struct ej_xattr xattr;

	while (ej_xattr_next(&reader, &xattr))
		if (xattr.value_inode)
			EJ_TRY(count_reference(user, xattr.value_inode, change));
	return 0;
}

static void leave_shared_block(struct ej_volume *volume, struct ej_cached *block)
{
	ej_cache_touch(&volume->cache, block);
	header_of(block)->h_refcount--;
	set_checksum(volume->fs, block);
}

errcode_t ej_xattrs_release(struct ej_inode *inode)
{
	struct ej_volume *volume = inode->volume;
	struct ej_cached *block;

	EJ_TRY(ej_xattrs_check(inode));
	EJ_TRY(count_references(inode, ej_xattrs_in_inode(ej_inode_bytes(inode)), -1));
	EJ_TRY(ej_xattr_block_get(inode, &block));
	if (!block)
		return 0;
	ej_inode_touch(inode);
	ext2fs_file_acl_block_set(volume->fs, inode->raw, 0);
	/* The values of a shared block stay with its other users. */
	if (header_of(block)->h_refcount > 1) {
		leave_shared_block(volume, block);
		return 0;
	}
	EJ_TRY(count_references(inode, ej_xattrs_in_block(block->data, volume->fs->blocksize), -1));
	return ej_blocks_mark(volume, (struct ej_run){ block->number, 1 }, false);
}

/* Its user pays for a value in an inode, however many share it. */
static errcode_t charge_value(struct ej_inode *user, uint32_t size, int64_t sign)
{
	const uint64_t clusters =
		ej_div_up(size, (uint64_t)EXT2_CLUSTER_SIZE(user->volume->fs->super));

	EJ_TRY(ej_inode_count_clusters(user, sign * (int64_t)clusters));
	return ej_quota_charge(user, 0, sign);
}

static errcode_t move_value_out(struct ej_inode *user, struct ej_xattr *xattr)
{
	const uint32_t hash = ej_crc32c(user->volume->fs->csum_seed, xattr->value, xattr->size);
	struct ej_inode *value;

	EJ_TRY(ej_inode_create(user->volume, user->number, LINUX_S_IFREG | 0600, &value));
	value->raw->i_flags = EXT4_EA_INODE_FL;
	value->raw->i_links_count = 1;
	ej_inode_set_owner(value->raw, ej_inode_uid(user->raw), ej_inode_gid(user->raw));
	ext2fs_set_ea_inode_hash(value->raw, hash);
	ext2fs_set_ea_inode_ref(value->raw, 1);
	EJ_TRY(ej_inode_fill(value, xattr->value, xattr->size));
	xattr->value_inode = value->number;
	xattr->hash = ej_xattr_hash(xattr->name, &hash, sizeof(hash));
	return charge_value(user, xattr->size, 1);
}

static errcode_t add_to(struct area *area, const struct ej_xattr *xattr)
{
	area->used += ej_xattr_bytes(xattr);
	return EJ_PUSH(&area->xattrs, *xattr);
}

static errcode_t keep_unless_named(void *context, const struct ej_xattr *xattr, bool in_block)
{
	struct change *change = context;

	if (ej_xattr_name_compare(xattr->name, change->name))
		return add_to(&change->areas[in_block], xattr);
	change->areas[in_block].is_changed = true;
	change->old_value_inode = xattr->value_inode;
	change->old_size = xattr->size;
	return 0;
}

static struct area *find_room(struct change *change, const struct ej_xattr *xattr)
{
	for (struct area *area = change->areas; area < change->areas + 2; area++)
		if (area->used + ej_xattr_bytes(xattr) + END_BYTES <= area->room)
			return area;
	return NULL;
}

static errcode_t add_new(struct change *change, const void *value, size_t length)
{
	struct ej_xattr xattr = { change->name, value, (uint32_t)length, 0,
				  ej_xattr_hash(change->name, value, (uint32_t)length) };
	struct area *area = find_room(change, &xattr);

	if (!area && length && ext2fs_has_feature_ea_inode(change->inode->volume->fs->super)) {
		EJ_TRY(move_value_out(change->inode, &xattr));
		area = find_room(change, &xattr);
	}
	if (!area)
		return ej_fail(E2BIG, "its attributes would not fit the inode and one block");
	area->is_changed = true;
	return add_to(area, &xattr);
}

static errcode_t write_in_inode(const struct change *change)
{
	const struct area *area = &change->areas[false];
	uint8_t *start =
		(uint8_t *)change->inode->raw + ej_inode_fields_end(ej_inode_bytes(change->inode));

	if (!area->room || area->used + END_BYTES > area->room)
		return ej_fail(EJ_ET_FS_DAMAGED, "the attributes of inode %u overlap",
			       change->inode->number);
	ej_xattrs_pack(change->scratch, 0, area->room, area->xattrs.items, area->xattrs.count);
	ej_put_le32(start, area->xattrs.count ? EXT2_EXT_ATTR_MAGIC : 0);
	memcpy(start + MAGIC_BYTES, change->scratch, area->room);
	return 0;
}

static int by_name(const void *left, const void *right)
{
	return ej_xattr_name_compare(((const struct ej_xattr *)left)->name,
				     ((const struct ej_xattr *)right)->name);
}

/* Leaves *block the inode's own, or NULL. */
static errcode_t give_up_block(struct ej_inode *inode, struct ej_cached **block, bool is_needed)
{
	struct ej_volume *volume = inode->volume;
	struct ej_cached *old = *block;

	if (!old || (is_needed && header_of(old)->h_refcount == 1))
		return 0;
	*block = NULL;
	ext2fs_file_acl_block_set(volume->fs, inode->raw, 0);
	if (header_of(old)->h_refcount == 1)
		return ej_inode_free_block(inode, old->number);
	leave_shared_block(volume, old);
	EJ_TRY(count_references(inode, ej_xattrs_in_block(old->data, volume->fs->blocksize), 1));
	return ej_inode_count_clusters(inode, -1);
}

static errcode_t write_in_block(struct change *change)
{
	struct ej_inode *inode = change->inode;
	struct area *area = &change->areas[true];
	ext2_filsys fs = inode->volume->fs;
	struct ext2_ext_attr_header *header = (struct ext2_ext_attr_header *)change->scratch;
	struct ej_cached *block;

	if (area->used + END_BYTES > area->room)
		return ej_fail(EJ_ET_FS_DAMAGED, "the attributes of inode %u overlap",
			       inode->number);
	EJ_SORT(&area->xattrs, by_name);
	*header = (struct ext2_ext_attr_header){ .h_magic = EXT2_EXT_ATTR_MAGIC,
						 .h_refcount = 1,
						 .h_blocks = 1 };

	const size_t end = ej_xattrs_pack(change->scratch, HEADER_BYTES, fs->blocksize,
					  area->xattrs.items, area->xattrs.count);
	ext2fs_ext_attr_block_rehash(header, (struct ext2_ext_attr_entry *)(change->scratch + end));
	EJ_TRY(ej_xattr_block_get(inode, &block));
	EJ_TRY(give_up_block(inode, &block, area->xattrs.count));
	if (!area->xattrs.count)
		return 0;
	if (!block)
		EJ_TRY(ej_inode_take_block(inode, ej_inode_goal(inode), &block));
	ext2fs_file_acl_block_set(fs, inode->raw, block->number);
	ej_cache_touch(&inode->volume->cache, block);
	memcpy(block->data, change->scratch, fs->blocksize);
	set_checksum(fs, block);
	return 0;
}

static errcode_t make_change(struct change *change, const void *value, size_t length)
{
	struct ej_inode *inode = change->inode;
	ext2_filsys fs = inode->volume->fs;

	EJ_TRY(ej_xattrs_visit(inode, keep_unless_named, change));
	ej_inode_touch(inode);
	if (value) {
		EJ_TRY(add_new(change, value, length));
		/* Linux turns the feature on with the first attribute too. */
		ext2fs_update_dynamic_rev(fs);
		ext2fs_set_feature_xattr(fs->super);
	}
	if (change->areas[true].is_changed)
		EJ_TRY(write_in_block(change));
	if (change->areas[false].is_changed)
		EJ_TRY(write_in_inode(change));
	if (!change->old_value_inode)
		return 0;
	EJ_TRY(count_reference(inode, change->old_value_inode, -1));
	return charge_value(inode, change->old_size, -1);
}

errcode_t ej_xattr_set(struct ej_inode *inode, struct ej_xattr_name name, const void *value,
		       size_t length)
{
	const uint32_t block_size = inode->volume->fs->blocksize;
	const struct ej_raw_inode raw = ej_inode_bytes(inode);
	const size_t spare = inode->large->i_extra_isize ? raw.size - ej_inode_fields_end(raw) : 0;
	struct change change = { .inode = inode,
				 .name = name,
				 .areas = { { .room = spare - ej_min(spare, MAGIC_BYTES) },
					    { .room = block_size - HEADER_BYTES } },
				 .scratch = malloc(block_size) };
	const errcode_t err = change.scratch ? make_change(&change, value, length) : ENOMEM;

	free(change.areas[false].xattrs.items);
	free(change.areas[true].xattrs.items);
	free(change.scratch);
	return err;
}
