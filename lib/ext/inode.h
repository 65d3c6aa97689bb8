/* inode.h - a volume's cached inodes. */
#ifndef EJ_EXT_INODE_H
#define EJ_EXT_INODE_H

#include "ext/volume.h"
#include "format/blockmap.h"
#include "format/raw_inode.h"

struct ej_inode {
	struct ej_volume *volume;
	uint32_t number;
	uint32_t seed; /* of its blocks' checksums */
	/* One inode, under two types. Fields beyond its size on disk are zero. */
	struct ext2_inode *raw;
	struct ext2_inode_large *large;
	const char *bad_checksum; /* when forgiving: the first part that failed, or NULL */
	ej_runs *node_supply;	  /* if set, marked blocks that its map takes for itself */

	/* In a directory, until it changes: where the last name was found. Paths repeat. */
	struct {
		uint64_t area;
		uint32_t offset;
		bool is_set;
	} last_found;

	bool is_dirty, is_free, is_doubtful, was_used;
	bool root_is_checked, map_is_checked, is_checked_directory;
	struct ej_inode *next_dirty;
};

/* Whether the inode is large enough for a member of ext2_inode_large. */
#define EJ_HAS_FIELD(large, field)                                    \
	(EXT2_GOOD_OLD_INODE_SIZE + (size_t)(large)->i_extra_isize >= \
	 offsetof(struct ext2_inode_large, field) + sizeof((large)->field))

static inline struct ej_raw_inode ej_inode_bytes(const struct ej_inode *inode)
{
	return (struct ej_raw_inode){ inode->raw, EXT2_INODE_SIZE(inode->volume->fs->super) };
}

static inline uint64_t ej_inode_size(const struct ej_inode *inode)
{
	return EXT2_I_SIZE(inode->raw);
}

static inline bool ej_inode_has_flag(const struct ej_inode *inode, uint32_t flags)
{
	return inode->raw->i_flags & flags;
}

static inline bool ej_inode_is_directory(const struct ej_inode *inode)
{
	return LINUX_S_ISDIR(inode->raw->i_mode);
}

/* In a strict volume it is in use, and has passed its checksum and inode_check.h. */
errcode_t ej_inode_get(struct ej_volume *volume, uint32_t number, struct ej_inode **inode_out);
/* In a forgiving volume: a copy that is not cached. The caller frees it, in any case. */
errcode_t ej_inode_copy(struct ej_volume *volume, uint32_t number, struct ej_inode **inode);
/* Its bytes, unchecked; they last as long as a block. */
errcode_t ej_inode_peek(struct ej_volume *volume, uint32_t number,
			const struct ext2_inode **fields);
/* The same, but EJ_ET_FS_DAMAGED if they fail their checksum. */
errcode_t ej_inode_peek_checked(struct ej_volume *volume, uint32_t number,
				const struct ext2_inode **fields);
/* A dirty inode that is zero but for its mode and generation. Marking it is up to the caller. */
errcode_t ej_inode_start(struct ej_volume *volume, uint32_t number, uint16_t mode,
			 uint32_t generation, struct ej_inode **inode_out);
/* Takes a free number near `neighbour`, and starts that inode. Nothing is charged for it yet. */
errcode_t ej_inode_create(struct ej_volume *volume, uint32_t neighbour, uint16_t mode,
			  struct ej_inode **inode);
/* Comes before each change to an inode, and again after an acceptance. */
void ej_inode_touch(struct ej_inode *inode);

/* These touch it. The size brings the large_file feature with it, if that is due. */
errcode_t ej_inode_set_size(struct ej_inode *inode, uint64_t size);
/* `stamps` has a bit for each ej_stamp. */
void ej_inode_set_times(struct ej_inode *inode, uint32_t stamps, struct timespec time);
/* Changes i_blocks, and the quota with it. */
errcode_t ej_inode_count_clusters(struct ej_inode *inode, int64_t change);
/* EJ_ET_FS_DAMAGED in a strict volume; a forgiving one notes `part`, and goes on. */
errcode_t ej_inode_fail_checksum(struct ej_inode *inode, const char *part, const char *kind,
				 uint64_t block);
/* Returns `err`, which if it is damage is said to be this inode's. */
errcode_t ej_inode_blame(const struct ej_inode *inode, errcode_t err);

/* The volume's. */
errcode_t ej_inodes_sync(struct ej_volume *volume);
void ej_inodes_accept(struct ej_volume *volume);
void ej_inodes_revert(struct ej_volume *volume);
void ej_inodes_trim(struct ej_volume *volume);

#endif
