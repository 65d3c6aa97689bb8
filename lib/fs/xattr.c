#include "fs/xattr.h"

#include "base/bytes.h"
#include "fs/alloc.h"

typedef EJ_ARRAY(uint32_t) inode_list;

static errcode_t list_value_inodes(const struct ej_file *file, const uint8_t *entries, size_t size,
				   inode_list *values)
{
	struct ext2_ext_attr_entry entry;

	for (size_t at = 0; at + 4 <= size; at += EXT2_EXT_ATTR_LEN(entry.e_name_len)) {
		if (!ej_get_le32(entries + at))
			return 0;
		if (at + sizeof(entry) > size)
			break;
		memcpy(&entry, entries + at, sizeof(entry));
		if (entry.e_value_inum && ext2fs_has_feature_ea_inode(file->volume->fs->super))
			EJ_TRY(EJ_PUSH(values, entry.e_value_inum));
	}
	return ej_fail(EJ_ET_FS_DAMAGED, "the attributes of inode %u have no end", file->number);
}

static errcode_t list_in_body(const struct ej_file *file, inode_list *values)
{
	const size_t size = EXT2_INODE_SIZE(file->volume->fs->super);
	const size_t start = EXT2_GOOD_OLD_INODE_SIZE + (size_t)file->large->i_extra_isize;
	const uint8_t *raw = (const uint8_t *)file->large;

	if (start + 8 > size || ej_get_le32(raw + start) != EXT2_EXT_ATTR_MAGIC)
		return 0;
	return list_value_inodes(file, raw + start + 4, size - start - 4, values);
}

/* Lists the block's values if `always`, or else if the inode is its last user. */
static errcode_t list_in_block(const struct ej_file *file, bool always, inode_list *values)
{
	ext2_filsys fs = file->volume->fs;
	const uint64_t block = ext2fs_file_acl_block(fs, file->inode);

	if (!block)
		return 0;

	struct ext2_ext_attr_header *header = malloc(fs->blocksize);
	errcode_t err = header ? ext2fs_read_ext_attr3(fs, block, header, file->number) : ENOMEM;
	if (!err && !header->h_refcount)
		err = ej_fail(EJ_ET_FS_DAMAGED, "it has no users");
	if (err)
		err = ej_fail_in(err, "the attribute block of inode %u", file->number);
	else if (always || header->h_refcount == 1)
		err = list_value_inodes(file, (const uint8_t *)(header + 1),
					fs->blocksize - sizeof(*header), values);
	free(header);
	return err;
}

errcode_t ej_xattrs_count_value_inodes(const struct ej_file *file, uint32_t *count)
{
	inode_list values = { 0 };
	errcode_t err = list_in_body(file, &values);

	if (!err)
		err = list_in_block(file, true, &values);
	*count = (uint32_t)values.count;
	free(values.items);
	return err;
}

static errcode_t drop_reference(struct ej_file *value)
{
	const uint64_t references = ext2fs_get_ea_inode_ref(value->inode);

	if (!(value->inode->i_flags & EXT4_EA_INODE_FL) || !references ||
	    !value->inode->i_links_count)
		return ej_fail(EJ_ET_FS_DAMAGED, "inode %u does not hold an attribute's value",
			       value->number);
	ext2fs_set_ea_inode_ref(value->inode, references - 1);
	return references > 1 ? ej_file_save(value) : ej_file_delete(value);
}

static errcode_t release_block(struct ej_file *file)
{
	ext2_filsys fs = file->volume->fs;
	const uint64_t block = ext2fs_file_acl_block(fs, file->inode);
	uint32_t users = 0;

	if (!block)
		return 0;
	EJ_TRY(ext2fs_adjust_ea_refcount3(fs, block, NULL, 0, &users, file->number));
	ext2fs_file_acl_block_set(fs, file->inode, 0);
	if (users == 1)
		return ej_blocks_mark(file->volume, (struct ej_run){ block, 1 }, false);
	return ext2fs_adjust_ea_refcount3(fs, block, NULL, -1, &users, file->number);
}

errcode_t ej_xattrs_release(struct ej_file *file)
{
	inode_list values = { 0 };
	errcode_t err = list_in_body(file, &values);

	if (!err)
		err = list_in_block(file, false, &values);
	/* This also bounds the recursion. */
	if (!err && values.count && file->inode->i_flags & EXT4_EA_INODE_FL)
		err = ej_fail(EJ_ET_FS_DAMAGED,
			      "inode %u is an attribute's value, but has values itself",
			      file->number);
	for (size_t i = 0; !err && i < values.count; i++) {
		struct ej_file value;

		err = ej_file_open(file->volume, values.items[i], &value);
		if (!err)
			err = drop_reference(&value);
		ej_file_close(&value);
	}
	free(values.items);
	return err ? err : release_block(file);
}

errcode_t ej_inline_read(ext2_filsys fs, uint32_t inode, uint8_t *data, size_t *size)
{
	/* libext2fs copies whatever the attribute holds, without asking how much room there is. */
	EJ_TRY(ext2fs_inline_data_size(fs, inode, size));
	if (*size > fs->blocksize)
		return ej_fail(EJ_ET_FS_DAMAGED, "inode %u has more inline data than fits", inode);
	return ext2fs_inline_data_get(fs, inode, NULL, data, size);
}
