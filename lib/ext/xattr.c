#include "ext/xattr.h"

#include "base/bytes.h"
#include "ext/alloc.h"

static const struct {
	const char *full;
	uint8_t index; /* which stands for the start of the name */
	const char *rest;
} known_names[] = {
	[EJ_XATTR_ACCESS_ACL] = { "system.posix_acl_access", 2, "" },
	[EJ_XATTR_DEFAULT_ACL] = { "system.posix_acl_default", 3, "" },
	[EJ_XATTR_CAPABILITY] = { "security.capability", 6, "capability" },
};

/* The inode's spare bytes, or the block. The values' offsets count from `bytes`. */
struct area {
	const uint8_t *bytes;
	size_t first, size;
	bool is_shared;
};

typedef errcode_t entry_visitor(void *context, const struct area *area,
				const struct ext2_ext_attr_entry *entry);
typedef EJ_ARRAY(uint32_t) inode_list;

static const struct ext2_ext_attr_entry *entry_at(const struct area *area, size_t at)
{
	return (const struct ext2_ext_attr_entry *)(area->bytes + at);
}

static bool is_sound(const struct ej_file *file, const struct area *area)
{
	size_t at = area->first;
	size_t values = area->size; /* where the first begins */

	for (; at + 4 <= values && ej_get_le32(area->bytes + at);
	     at += EXT2_EXT_ATTR_LEN(entry_at(area, at)->e_name_len)) {
		const struct ext2_ext_attr_entry *entry = entry_at(area, at);

		if (at + EXT2_EXT_ATTR_LEN(entry->e_name_len) > values ||
		    memchr(entry + 1, 0, entry->e_name_len))
			return false;
		if (entry->e_value_inum && !ext2fs_has_feature_ea_inode(file->volume->fs->super))
			return false;
		if (entry->e_value_inum || !entry->e_value_size)
			continue;
		if (entry->e_value_offs + (uint64_t)entry->e_value_size > area->size)
			return false;
		values = ej_min(values, entry->e_value_offs);
	}
	return at + 4 <= values;
}

static errcode_t visit_area(const struct ej_file *file, const struct area *area,
			    entry_visitor *visit, void *context)
{
	if (!is_sound(file, area))
		return ej_fail(EJ_ET_FS_DAMAGED,
			       "the attributes of inode %u do not fit their space", file->number);
	for (size_t at = area->first; ej_get_le32(area->bytes + at);
	     at += EXT2_EXT_ATTR_LEN(entry_at(area, at)->e_name_len))
		EJ_TRY(visit(context, area, entry_at(area, at)));
	return 0;
}

static errcode_t read_block(const struct ej_file *file, uint64_t block,
			    struct ext2_ext_attr_header *header)
{
	EJ_TRY(ej_blocks_check_owned(file->volume, (struct ej_run){ block, 1 }, 0));
	EJ_TRY(ext2fs_read_ext_attr3(file->volume->fs, block, header, file->number));
	return header->h_refcount ? 0 : ej_fail(EJ_ET_FS_DAMAGED, "it has no users");
}

static errcode_t visit_all(const struct ej_file *file, entry_visitor *visit, void *context)
{
	ext2_filsys fs = file->volume->fs;
	const size_t size = EXT2_INODE_SIZE(fs->super);
	const size_t start = EXT2_GOOD_OLD_INODE_SIZE + (size_t)file->large->i_extra_isize;
	const uint8_t *raw = (const uint8_t *)file->large;
	const uint64_t block = ext2fs_file_acl_block(fs, file->inode);

	if (start % 4 == 0 && start + 8 <= size && ej_get_le32(raw + start) == EXT2_EXT_ATTR_MAGIC)
		EJ_TRY(visit_area(file,
				  &(struct area){ raw + start + 4, 0, size - start - 4, false },
				  visit, context));
	if (!block)
		return 0;

	struct ext2_ext_attr_header *header = malloc(fs->blocksize);
	errcode_t err = header ? read_block(file, block, header) : ENOMEM;
	if (err)
		err = ej_fail_in(err, "the attribute block of inode %u", file->number);
	else
		err = visit_area(file,
				 &(struct area){ (const uint8_t *)header, sizeof(*header),
						 fs->blocksize, header->h_refcount > 1 },
				 visit, context);
	free(header);
	return err;
}

const char *ej_xattr_name(enum ej_known_xattr which)
{
	return known_names[which].full;
}

struct search {
	enum ej_known_xattr which;
	struct ej_xattr_value *value;
};

static errcode_t copy_if_wanted(void *context, const struct area *area,
				const struct ext2_ext_attr_entry *entry)
{
	const struct search *search = context;
	const char *rest = known_names[search->which].rest;
	struct ej_xattr_value *value = search->value;

	if (value->bytes || entry->e_name_index != known_names[search->which].index ||
	    entry->e_name_len != strlen(rest) || memcmp(entry + 1, rest, strlen(rest)) != 0)
		return 0;
	if (entry->e_value_inum)
		return ej_fail(EJ_ET_UNSUPPORTED, "cannot follow a %s that has an inode of its own",
			       ej_xattr_name(search->which));
	value->length = entry->e_value_size;
	value->bytes = malloc(value->length + 1);
	if (value->bytes && value->length)
		memcpy(value->bytes, area->bytes + entry->e_value_offs, value->length);
	return value->bytes ? 0 : ENOMEM;
}

errcode_t ej_xattr_get(const struct ej_file *file, enum ej_known_xattr which,
		       struct ej_xattr_value *value)
{
	*value = (struct ej_xattr_value){ 0 };
	return visit_all(file, copy_if_wanted, &(struct search){ which, value });
}

static errcode_t count_value_inode(void *count, const struct area *area,
				   const struct ext2_ext_attr_entry *entry)
{
	(void)area;
	*(uint32_t *)count += entry->e_value_inum != 0;
	return 0;
}

errcode_t ej_xattrs_count_value_inodes(const struct ej_file *file, uint32_t *count)
{
	*count = 0;
	return visit_all(file, count_value_inode, count);
}

/* The values of a shared block stay with its other users. */
static errcode_t list_own_value(void *values, const struct area *area,
				const struct ext2_ext_attr_entry *entry)
{
	return entry->e_value_inum && !area->is_shared
		       ? EJ_PUSH((inode_list *)values, entry->e_value_inum)
		       : 0;
}

static errcode_t open_value(const struct ej_file *user, uint32_t number, struct ej_file *value)
{
	EJ_TRY(ej_file_open(user->volume, number, value));
	/* This also bounds the recursion. */
	if (user->inode->i_flags & EXT4_EA_INODE_FL)
		return ej_fail(EJ_ET_FS_DAMAGED,
			       "inode %u is an attribute's value, but has values itself",
			       user->number);
	if (!(value->inode->i_flags & EXT4_EA_INODE_FL) || !value->inode->i_links_count ||
	    !ext2fs_get_ea_inode_ref(value->inode))
		return ej_fail(EJ_ET_FS_DAMAGED, "inode %u does not hold an attribute's value",
			       number);
	return 0;
}

static errcode_t drop_reference(struct ej_file *value)
{
	const uint64_t references = ext2fs_get_ea_inode_ref(value->inode);

	ext2fs_set_ea_inode_ref(value->inode, references - 1);
	return references > 1 ? ej_file_save(value) : ej_file_delete(value);
}

static errcode_t open_own_values(const struct ej_file *file, bool drop)
{
	inode_list values = { 0 };
	errcode_t err = visit_all(file, list_own_value, &values);

	for (size_t i = 0; !err && i < values.count; i++) {
		struct ej_file value;

		err = open_value(file, values.items[i], &value);
		if (!err && drop)
			err = drop_reference(&value);
		ej_file_close(&value);
	}
	free(values.items);
	return err;
}

errcode_t ej_xattrs_verify(const struct ej_file *file)
{
	return open_own_values(file, false);
}

errcode_t ej_xattrs_release(struct ej_file *file)
{
	ext2_filsys fs = file->volume->fs;
	const uint64_t block = ext2fs_file_acl_block(fs, file->inode);
	uint32_t users = 0;

	EJ_TRY(open_own_values(file, true));
	if (!block)
		return 0;
	EJ_TRY(ext2fs_adjust_ea_refcount3(fs, block, NULL, 0, &users, file->number));
	ext2fs_file_acl_block_set(fs, file->inode, 0);
	if (users == 1)
		return ej_blocks_mark(file->volume, (struct ej_run){ block, 1 }, false);
	return ext2fs_adjust_ea_refcount3(fs, block, NULL, -1, &users, file->number);
}

errcode_t ej_inline_read(const struct ej_file *file, uint8_t *data, size_t *size)
{
	ext2_filsys fs = file->volume->fs;

	EJ_TRY(ej_xattrs_verify(file));
	/* libext2fs copies whatever the attribute holds, without asking how much room there is. */
	EJ_TRY(ext2fs_inline_data_size(fs, file->number, size));
	if (*size > fs->blocksize)
		return ej_fail(EJ_ET_FS_DAMAGED, "inode %u has more inline data than fits",
			       file->number);
	return ext2fs_inline_data_get(fs, file->number, NULL, data, size);
}
