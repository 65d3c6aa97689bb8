/* ext.h - libext2fs's declarations, and the ext superblock. Hosts are little-endian. */
#ifndef EJ_FORMAT_EXT_H
#define EJ_FORMAT_EXT_H

#include <sys/types.h> /* ext2fs.h needs it first */

#include <ext2fs/ext2fs.h>

#include "base/error.h"

/* libext2fs's own accessors take no const superblock. */
#define EJ_HAS_COMPAT(super, mask) (((super)->s_feature_compat & (mask)) != 0)
#define EJ_HAS_INCOMPAT(super, mask) (((super)->s_feature_incompat & (mask)) != 0)
#define EJ_HAS_RO_COMPAT(super, mask) (((super)->s_feature_ro_compat & (mask)) != 0)

/* Ours: one is set while a private log is live, so that no other program opens the filesystem. */
#define EJ_INCOMPAT_OPTIMISTIC 0x08000000U
#define EJ_INCOMPAT_COMPACT 0x04000000U
#define EJ_INCOMPAT_PRIVATE (EJ_INCOMPAT_OPTIMISTIC | EJ_INCOMPAT_COMPACT)
/* Ours too: the filesystem shares a journal with others. See share_mark.h. */
#define EJ_INCOMPAT_SHARED 0x02000000U

enum {
	EJ_UUID_BYTES = 16,
	EJ_MAX_DEPTH = 2048,  /* of directories; it also ends a walk through a damaged tree */
	EJ_MAX_SYMLINKS = 40, /* in one path */
};

struct ej_uuid_text {
	char text[37];
};

struct ej_uuid_text ej_uuid_text(const uint8_t uuid[EJ_UUID_BYTES]);

uint32_t ej_super_block_size(const struct ext2_super_block *super);
uint64_t ej_super_block_count(const struct ext2_super_block *super);
uint32_t ej_super_descriptor_size(const struct ext2_super_block *super);
uint32_t ej_super_descriptors_per_block(const struct ext2_super_block *super);
/* How many clusters it takes to hold that many blocks. */
uint64_t ej_super_clusters_for(const struct ext2_super_block *super, uint64_t blocks);
bool ej_super_has_journal(const struct ext2_super_block *super);
bool ej_super_needs_recovery(const struct ext2_super_block *super);
bool ej_super_has_checksums(const struct ext2_super_block *super);
const char *ej_super_state_name(const struct ext2_super_block *super);

bool ej_super_checksum_ok(const struct ext2_super_block *super);
void ej_super_set_checksum(struct ext2_super_block *super);
/* Sets or clears needs_recovery, and with it our own feature. The superblock is not sealed. */
void ej_super_mark_live(struct ext2_super_block *super, uint32_t private_feature);
void ej_super_mark_idle(struct ext2_super_block *super);
void ej_super_set_write_time(struct ext2_super_block *super, uint64_t seconds);
/* Carries the error flag and record of `from` over to a copy of the superblock from the log. */
void ej_super_keep_errors(struct ext2_super_block *super, const struct ext2_super_block *from);

/* Whether a block looks like a directory's or extent tree's, whose checksum needs its inode. */
bool ej_block_looks_owned(const uint8_t *block, uint32_t size);

/* EJ_ET_FS_DAMAGED unless all sizes are safe to calculate and allocate with. */
errcode_t ej_super_check_geometry(const struct ext2_super_block *super);
/* EJ_ET_UNSUPPORTED, naming the feature, unless the filesystem can be read, or changed. */
errcode_t ej_super_check_features(const struct ext2_super_block *super, bool to_write);

/* EJ_ET_FS_DAMAGED unless the run lies in a filesystem of `block_count` blocks. */
errcode_t ej_check_inside(uint64_t block_count, uint64_t block, uint64_t count);

/* Whether an inode is the filesystem's own, and no user's file or directory. */
bool ej_inode_is_internal(const struct ext2_super_block *super, uint32_t number);

/* The EXT2_FT_* that a directory entry gives an inode of this mode. */
int ej_file_type_of(uint16_t mode);

/* Whether a name is "." or "..". */
bool ej_name_is_dots(const char *name, size_t length);

static inline uint32_t ej_inode_uid(const struct ext2_inode *inode)
{
	return inode->i_uid | (uint32_t)inode->i_uid_high << 16;
}

static inline uint32_t ej_inode_gid(const struct ext2_inode *inode)
{
	return inode->i_gid | (uint32_t)inode->i_gid_high << 16;
}

#endif
