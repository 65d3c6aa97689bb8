/* inode.h - an inode with its block map, being changed. i_blocks and quota follow the map. */
#ifndef EJ_EXT_INODE_H
#define EJ_EXT_INODE_H

#include "ext/volume.h"
#include "format/blockmap.h"

struct ej_file {
	struct ej_volume *volume;
	uint32_t number;
	/* One inode, under two types. Fields beyond its size on disk are zero. */
	struct ext2_inode *inode;
	struct ext2_inode_large *large;
	struct ej_blockmap map;
	uint64_t counted_clusters; /* of the map, as i_blocks has them */
};

/* Whether the inode is large enough for a member of ext2_inode_large. */
#define EJ_HAS_FIELD(file, field)                                           \
	(EXT2_GOOD_OLD_INODE_SIZE + (size_t)(file)->large->i_extra_isize >= \
	 offsetof(struct ext2_inode_large, field) + sizeof((file)->large->field))

static inline uint32_t ej_file_project(const struct ej_file *file)
{
	return EJ_HAS_FIELD(file, i_projid) ? file->large->i_projid : 0;
}

/* What they read has passed verify.h. The caller closes *file after these three, in any case. */
errcode_t ej_file_open(struct ej_volume *volume, uint32_t number, struct ej_file *file);
errcode_t ej_file_open_without_map(struct ej_volume *volume, uint32_t number, struct ej_file *file);
/* An all-zero inode, in memory only. */
errcode_t ej_file_blank(struct ej_volume *volume, uint32_t number, struct ej_file *file);
errcode_t ej_file_read_map(struct ej_file *file);
/* Before the close: leaves the map, which must be saved, to the next to open the file. */
void ej_file_keep_map(struct ej_file *file);
/* Writes nothing. */
void ej_file_close(struct ej_file *file);

errcode_t ej_file_save(const struct ej_file *file);
/* After libext2fs has changed the saved inode: reads it again, and charges for its new blocks. */
errcode_t ej_file_reload(struct ej_file *file);
/* Writes the map and the inode. The extents' blocks are marked already; this fits the nodes. */
errcode_t ej_file_save_map(struct ej_file *file);
/* The same, faster, for a map that has only gained blocks, none of them below `from`. */
errcode_t ej_file_save_grown_map(struct ej_file *file, uint64_t from);
/* Has the next save of the map make up for an i_blocks that is too low. */
void ej_file_distrust_count(struct ej_file *file);
/* Sets the size, and the large_file feature with it if that is due. */
errcode_t ej_file_set_size(struct ej_file *file, uint64_t size);
/* Reads contents of any kind, a symlink's too. Holes, and all past the end, are zero. */
errcode_t ej_file_read(const struct ej_file *file, uint64_t offset, uint8_t *data, size_t length);
/* Where the file's next blocks should go. */
uint64_t ej_file_goal(const struct ej_file *file, uint64_t logical);

/* The whole clusters that the extents from `logical` on use, and no earlier extent does. */
errcode_t ej_file_data_runs(const struct ej_file *file, uint64_t logical, ej_runs *runs);
/* Unmaps all from `logical` on, and frees those blocks. The map is not saved. */
errcode_t ej_file_cut(struct ej_file *file, uint64_t logical);
/* The lowest block, not below `floor`, from which a cut changes at most about `groups` groups. */
uint64_t ej_file_cut_point(const struct ej_file *file, uint64_t floor, uint64_t groups);
/* Zeroes the block that holds byte `size`, from there on. */
errcode_t ej_file_zero_tail(const struct ej_file *file, uint64_t size);
/* Finishes a truncation to the inode's size: frees the blocks past it, and zeroes the last one's
 * rest. */
errcode_t ej_file_truncate(struct ej_file *file);
/* Frees the inode and all that it owns, and refunds its quota. */
errcode_t ej_file_delete(struct ej_file *file);

#endif
