/* xattr.c - reading attributes. */
#include "ext/xattr.h"

#include <inttypes.h>

#include "ext/alloc.h"
#include "ext/contents.h"
#include "ext/inode_check.h"
#include "format/crc.h"

uint32_t ej_xattr_block_checksum(ext2_filsys fs, const struct ej_cached *block)
{
	return ej_crc32c_around(ej_crc32c(fs->csum_seed, &block->number, sizeof(block->number)),
				block->data, fs->blocksize,
				offsetof(struct ext2_ext_attr_header, h_checksum));
}

static errcode_t get_block(struct ej_volume *volume, uint64_t number, struct ej_cached **block)
{
	const uint64_t use = ej_use_by(EJ_USE_ATTRIBUTES, 0);

	EJ_TRY(ej_cache_get(&volume->cache, number, block));
	if (ej_cached_is_checked(*block, use))
		return 0;
	if (volume->is_strict)
		EJ_TRY(ej_blocks_check_owned(volume, (struct ej_run){ number, 1 }, 0));

	const struct ext2_ext_attr_header *header = (const void *)(*block)->data;
	if (ej_super_has_checksums(volume->fs->super) &&
	    header->h_checksum != ej_xattr_block_checksum(volume->fs, *block))
		return ej_fail(EJ_ET_FS_DAMAGED, "block %" PRIu64 " fails its checksum", number);
	if (header->h_magic != EXT2_EXT_ATTR_MAGIC || header->h_blocks != 1 || !header->h_refcount)
		return ej_fail(EJ_ET_FS_DAMAGED, "block %" PRIu64 " has a bad header", number);
	(*block)->checked_as = use;
	return 0;
}

errcode_t ej_xattr_block_get(struct ej_inode *inode, struct ej_cached **block)
{
	const uint64_t number = ext2fs_file_acl_block(inode->volume->fs, inode->raw);

	*block = NULL;

	const errcode_t err = number ? get_block(inode->volume, number, block) : 0;
	return err ? ej_fail_in(err, "the attribute block of inode %u", inode->number) : 0;
}

static errcode_t visit_area(const struct ej_inode *inode, struct ej_xattr_reader reader,
			    bool in_block, ej_xattr_visitor *visit, void *context)
{
	const bool has_value_inodes = ext2fs_has_feature_ea_inode(inode->volume->fs->super);
	struct ej_xattr_reader trial = reader;
	struct ej_xattr xattr;

	while (ej_xattr_next(&trial, &xattr))
		trial.broken = xattr.value_inode &&
			       (!has_value_inodes || xattr.size > 256 * EJ_XATTR_MAX_VALUE);
	if (trial.broken)
		return ej_fail(EJ_ET_FS_DAMAGED,
			       "the attributes of inode %u do not fit their space", inode->number);
	while (ej_xattr_next(&reader, &xattr))
		EJ_TRY(visit(context, &xattr, in_block));
	return 0;
}

errcode_t ej_xattrs_visit(struct ej_inode *inode, ej_xattr_visitor *visit, void *context)
{
	struct ej_cached *block;

	EJ_TRY(visit_area(inode, ej_xattrs_in_inode(ej_inode_bytes(inode)), false, visit, context));
	EJ_TRY(ej_xattr_block_get(inode, &block));
	return block ? visit_area(inode,
				  ej_xattrs_in_block(block->data, inode->volume->fs->blocksize),
				  true, visit, context)
		     : 0;
}

errcode_t ej_xattr_value_inode(const struct ej_inode *user, uint32_t number,
			       struct ej_inode **value)
{
	/* This also bounds the recursion. */
	if (ej_inode_has_flag(user, EXT4_EA_INODE_FL))
		return ej_fail(EJ_ET_FS_DAMAGED,
			       "inode %u is an attribute's value, but has values itself",
			       user->number);
	EJ_TRY(ej_inode_get(user->volume, number, value));
	if (!ej_inode_has_flag(*value, EXT4_EA_INODE_FL) || !(*value)->raw->i_links_count ||
	    !ext2fs_get_ea_inode_ref((*value)->raw))
		return ej_fail(EJ_ET_FS_DAMAGED, "inode %u does not hold an attribute's value",
			       number);
	return user->volume->is_strict ? ej_inode_check_map(*value) : 0;
}

errcode_t ej_xattr_read(struct ej_inode *inode, const struct ej_xattr *xattr,
			struct ej_xattr_value *value)
{
	struct ej_inode *holder;

	*value = (struct ej_xattr_value){ malloc((size_t)xattr->size + 1), xattr->size };
	if (!value->bytes)
		return ENOMEM;
	if (!xattr->value_inode) {
		memcpy(value->bytes, xattr->value, xattr->size);
		return 0;
	}
	EJ_TRY(ej_xattr_value_inode(inode, xattr->value_inode, &holder));
	EJ_TRY(ej_inode_read(holder, 0, value->bytes, value->length));
	if (ej_inode_size(holder) != xattr->size ||
	    ext2fs_get_ea_inode_hash(holder->raw) !=
		    ej_crc32c(inode->volume->fs->csum_seed, value->bytes, value->length))
		return ej_fail(EJ_ET_FS_DAMAGED, "the value in inode %u fails its checksum",
			       holder->number);
	return 0;
}

struct search {
	struct ej_xattr_name name;
	struct ej_xattr found;
	bool exists, in_block;
};

static errcode_t note_if_wanted(void *context, const struct ej_xattr *xattr, bool in_block)
{
	struct search *search = context;

	if (!search->exists && !ej_xattr_name_compare(xattr->name, search->name))
		*search = (struct search){ search->name, *xattr, true, in_block };
	return 0;
}

errcode_t ej_xattr_get(struct ej_inode *inode, struct ej_xattr_name name,
		       struct ej_xattr_value *value)
{
	struct search search = { .name = name };

	*value = (struct ej_xattr_value){ 0 };
	EJ_TRY(ej_xattrs_visit(inode, note_if_wanted, &search));
	return search.exists ? ej_xattr_read(inode, &search.found, value) : 0;
}

errcode_t ej_xattr_exists(struct ej_inode *inode, struct ej_xattr_name name, bool *exists)
{
	struct search search = { .name = name };
	const errcode_t err = ej_xattrs_visit(inode, note_if_wanted, &search);

	*exists = search.exists;
	return err;
}

errcode_t ej_inline_check(struct ej_inode *inode)
{
	struct search search = { .name = EJ_INLINE_DATA_NAME };

	EJ_TRY(ej_xattrs_visit(inode, note_if_wanted, &search));
	if (!search.exists || search.in_block || search.found.value_inode)
		return ej_fail(EJ_ET_FS_DAMAGED, "inode %u lacks the rest of its inline data",
			       inode->number);
	return 0;
}

static errcode_t count_value_inode(void *count, const struct ej_xattr *xattr, bool in_block)
{
	(void)in_block;
	*(uint32_t *)count += xattr->value_inode != 0;
	return 0;
}

errcode_t ej_xattrs_count_value_inodes(struct ej_inode *inode, uint32_t *count)
{
	*count = 0;
	return ej_xattrs_visit(inode, count_value_inode, count);
}

static errcode_t check_value(void *inode, const struct ej_xattr *xattr, bool in_block)
{
	(void)in_block;
	return xattr->value_inode ? ej_xattr_value_inode(inode, xattr->value_inode,
							 &(struct ej_inode *){ NULL })
				  : 0;
}

errcode_t ej_xattrs_check(struct ej_inode *inode)
{
	return ej_xattrs_visit(inode, check_value, inode);
}
