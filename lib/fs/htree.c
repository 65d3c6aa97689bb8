#include "fs/htree.h"

#include "base/bytes.h"
#include "fs/dir.h"

enum {
	DOT_BYTES = 12,
	ROOT_AT_INFO = 2 * DOT_BYTES,
	ROOT_AT_ENTRIES = ROOT_AT_INFO + sizeof(struct ext2_dx_root_info),
	NODE_AT_ENTRIES = 8,
	MAX_INDIRECT_LEVELS = 2,
	UNSIGNED_HASH_STEP = EXT2_HASH_LEGACY_UNSIGNED - EXT2_HASH_LEGACY,
};

struct descent {
	ext2_filsys fs;
	uint32_t directory;
	struct ext2_inode *inode;
	uint32_t hash;
	uint64_t reads_left; /* so that an index with loops ends */
	ej_leaf_visitor *visit;
	void *context;
	bool done;
};

static errcode_t read_block(struct descent *descent, uint64_t logical, uint8_t *block,
			    blk64_t *physical)
{
	if (!descent->reads_left--)
		return EXT2_ET_DIR_CORRUPTED;
	EJ_TRY(ext2fs_bmap2(descent->fs, descent->directory, descent->inode, NULL, 0, logical, NULL,
			    physical));
	if (!*physical)
		return EXT2_ET_DIR_CORRUPTED;
	return ext2fs_read_dir_block4(descent->fs, *physical, block, 0, descent->directory);
}

/* `block` holds an index node with its entries from `start`, and has room after it for each level
 * below. */
static errcode_t descend(struct descent *descent, uint8_t *block, uint32_t start, uint32_t levels)
{
	const uint32_t size = descent->fs->blocksize;
	const struct ext2_dx_entry *entries = (const struct ext2_dx_entry *)(block + start);
	const uint32_t count = ((const struct ext2_dx_countlimit *)entries)->count;
	uint8_t *child = block + size;
	uint32_t at = 0;

	if (!count || count > (size - start) / sizeof(*entries))
		return EXT2_ET_DIR_CORRUPTED;
	while (at + 1 < count && entries[at + 1].hash <= descent->hash)
		at++;
	/* Names with one hash may run on into the next blocks, whose hash then has its low bit set.
	 */
	do {
		blk64_t physical;

		EJ_TRY(read_block(descent, entries[at].block & EXT4_DX_BLOCK_MASK, child,
				  &physical));
		EJ_TRY(levels ? descend(descent, child, NODE_AT_ENTRIES, levels - 1)
			      : descent->visit(descent->context, descent->directory, physical,
					       child, &descent->done));
	} while (!descent->done && ++at < count && entries[at].hash == (descent->hash | 1));
	return 0;
}

static errcode_t search_from_root(struct descent *descent, const char *name, uint8_t *blocks)
{
	const struct ext2_super_block *super = descent->fs->super;
	const struct ext2_dx_root_info *info =
		(const struct ext2_dx_root_info *)(blocks + ROOT_AT_INFO);
	blk64_t physical;

	EJ_TRY(read_block(descent, 0, blocks, &physical));
	if (info->info_length != sizeof(*info) || info->indirect_levels > MAX_INDIRECT_LEVELS)
		return EXT2_ET_DIR_CORRUPTED;

	const bool is_unsigned =
		info->hash_version <= EXT2_HASH_TEA && super->s_flags & EXT2_FLAGS_UNSIGNED_HASH;
	EJ_TRY(ext2fs_dirhash(info->hash_version + (is_unsigned ? UNSIGNED_HASH_STEP : 0), name,
			      (int)strlen(name), super->s_hash_seed, &descent->hash, NULL));
	return descend(descent, blocks, ROOT_AT_ENTRIES, info->indirect_levels);
}

errcode_t ej_htree_visit_leaves(ext2_filsys fs, uint32_t directory, struct ext2_inode *inode,
				const char *name, ej_leaf_visitor *visit, void *context)
{
	struct descent descent = { .fs = fs,
				   .directory = directory,
				   .inode = inode,
				   .reads_left =
					   ej_min(EXT2_I_SIZE(inode) / fs->blocksize, UINT16_MAX),
				   .visit = visit,
				   .context = context };
	uint8_t *blocks = malloc((size_t)(MAX_INDIRECT_LEVELS + 2) * fs->blocksize);
	const errcode_t err = blocks ? search_from_root(&descent, name, blocks) : ENOMEM;

	free(blocks);
	return err;
}

bool ej_htree_can_index(ext2_filsys fs, const struct ext2_inode *inode)
{
	return ext2fs_has_feature_dir_index(fs->super) && EXT2_I_SIZE(inode) == fs->blocksize &&
	       fs->super->s_def_hash_version <= EXT2_HASH_TEA &&
	       fs->super->s_flags & (EXT2_FLAGS_SIGNED_HASH | EXT2_FLAGS_UNSIGNED_HASH) &&
	       !(inode->i_flags & (EXT4_INLINE_DATA_FL | EXT4_ENCRYPT_FL));
}

static errcode_t split_first_block(ext2_filsys fs, uint8_t *root, uint8_t *leaf)
{
	struct ext2_dir_entry *dot = (struct ext2_dir_entry *)root;
	struct ext2_dir_entry *dot_dot = (struct ext2_dir_entry *)(root + DOT_BYTES);
	const uint32_t tail = ej_super_has_checksums(fs->super) ? sizeof(struct ext2_dx_tail) : 0;
	unsigned int length;

	if (!ej_dir_block_is_sound(fs, root) || dot->rec_len != DOT_BYTES)
		return EXT2_ET_DIR_CORRUPTED;
	EJ_TRY(ext2fs_get_rec_len(fs, dot_dot, &length));

	/* The leaf is the old block, with one free entry where "." and ".." were. */
	memcpy(leaf, root, fs->blocksize);
	memset(leaf, 0, ROOT_AT_INFO);
	EJ_TRY(ext2fs_set_rec_len(fs, DOT_BYTES + length, (struct ext2_dir_entry *)leaf));

	memset(root + ROOT_AT_INFO, 0, fs->blocksize - ROOT_AT_INFO);
	*(struct ext2_dx_root_info *)(root + ROOT_AT_INFO) =
		(struct ext2_dx_root_info){ .hash_version = fs->super->s_def_hash_version,
					    .info_length = sizeof(struct ext2_dx_root_info) };
	ej_put_le16(root + ROOT_AT_ENTRIES, (uint16_t)((fs->blocksize - ROOT_AT_ENTRIES - tail) /
						       sizeof(struct ext2_dx_entry)));
	ej_put_le16(root + ROOT_AT_ENTRIES + 2, 1);
	ej_put_le32(root + ROOT_AT_ENTRIES + 4, 1);
	return ext2fs_set_rec_len(fs, fs->blocksize - DOT_BYTES, dot_dot);
}

static errcode_t create(ext2_filsys fs, uint32_t directory, uint8_t *root, uint8_t *leaf)
{
	struct ext2_inode inode;
	blk64_t root_block, leaf_block;

	EJ_TRY(ext2fs_expand_dir(fs, directory));
	EJ_TRY(ext2fs_read_inode(fs, directory, &inode));
	EJ_TRY(ext2fs_bmap2(fs, directory, &inode, NULL, 0, 0, NULL, &root_block));
	EJ_TRY(ext2fs_bmap2(fs, directory, &inode, NULL, 0, 1, NULL, &leaf_block));
	if (!root_block || !leaf_block)
		return EXT2_ET_DIR_CORRUPTED;
	EJ_TRY(ext2fs_read_dir_block4(fs, root_block, root, 0, directory));
	EJ_TRY(split_first_block(fs, root, leaf));
	inode.i_flags |= EXT2_INDEX_FL;
	EJ_TRY(ext2fs_write_inode(fs, directory, &inode));
	EJ_TRY(ext2fs_write_dir_block4(fs, leaf_block, leaf, 0, directory));
	return ext2fs_write_dir_block4(fs, root_block, root, 0, directory);
}

errcode_t ej_htree_create(ext2_filsys fs, uint32_t directory)
{
	uint8_t *blocks = malloc((size_t)2 * fs->blocksize);
	const errcode_t err =
		blocks ? create(fs, directory, blocks, blocks + fs->blocksize) : ENOMEM;

	free(blocks);
	return err;
}
