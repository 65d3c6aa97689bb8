#include "format/ext.h"

#include <e2p/e2p.h>
#include <inttypes.h>
#include <uuid/uuid.h>

#include "base/bytes.h"
#include "format/crc.h"

/* The header's own list depends on a macro of libext2fs's build. */
#define KNOWN_INCOMPAT                                                                      \
	(EXT2_LIB_FEATURE_INCOMPAT_SUPP | EXT4_FEATURE_INCOMPAT_MMP | EJ_INCOMPAT_PRIVATE | \
	 EJ_INCOMPAT_SHARED)

/* Descriptors are held in memory: this is 2 PiB of 4 KiB blocks. */
#define MAX_GROUPS (UINT64_C(1) << 24)

struct ej_uuid_text ej_uuid_text(const uint8_t uuid[EJ_UUID_BYTES])
{
	struct ej_uuid_text text;

	uuid_unparse_lower(uuid, text.text);
	return text;
}

uint32_t ej_super_block_size(const struct ext2_super_block *super)
{
	return (uint32_t)EXT2_MIN_BLOCK_SIZE << super->s_log_block_size;
}

uint64_t ej_super_block_count(const struct ext2_super_block *super)
{
	const bool wide = EJ_HAS_INCOMPAT(super, EXT4_FEATURE_INCOMPAT_64BIT);

	return super->s_blocks_count | (wide ? (uint64_t)super->s_blocks_count_hi << 32 : 0);
}

uint32_t ej_super_descriptor_size(const struct ext2_super_block *super)
{
	return EJ_HAS_INCOMPAT(super, EXT4_FEATURE_INCOMPAT_64BIT) ? super->s_desc_size
								   : EXT2_MIN_DESC_SIZE;
}

uint32_t ej_super_descriptors_per_block(const struct ext2_super_block *super)
{
	return ej_super_block_size(super) / ej_super_descriptor_size(super);
}

uint64_t ej_super_clusters_for(const struct ext2_super_block *super, uint64_t blocks)
{
	return ej_div_up(blocks, UINT64_C(1)
					 << (super->s_log_cluster_size - super->s_log_block_size));
}

bool ej_super_has_journal(const struct ext2_super_block *super)
{
	return EJ_HAS_COMPAT(super, EXT3_FEATURE_COMPAT_HAS_JOURNAL);
}

bool ej_super_needs_recovery(const struct ext2_super_block *super)
{
	return EJ_HAS_INCOMPAT(super, EXT3_FEATURE_INCOMPAT_RECOVER);
}

bool ej_super_has_checksums(const struct ext2_super_block *super)
{
	return EJ_HAS_RO_COMPAT(super, EXT4_FEATURE_RO_COMPAT_METADATA_CSUM);
}

const char *ej_super_state_name(const struct ext2_super_block *super)
{
	if (super->s_state & EXT2_ERROR_FS)
		return "has errors";
	if (ej_super_needs_recovery(super) || EJ_HAS_INCOMPAT(super, EJ_INCOMPAT_SHARED))
		return "needs recovery";
	return super->s_state & EXT2_VALID_FS ? "clean" : "not clean";
}

static uint32_t checksum_of(const struct ext2_super_block *super)
{
	return ej_crc32c(UINT32_MAX, super, offsetof(struct ext2_super_block, s_checksum));
}

bool ej_super_checksum_ok(const struct ext2_super_block *super)
{
	return !ej_super_has_checksums(super) || super->s_checksum == checksum_of(super);
}

void ej_super_set_checksum(struct ext2_super_block *super)
{
	if (ej_super_has_checksums(super))
		super->s_checksum = checksum_of(super);
}

void ej_super_mark_live(struct ext2_super_block *super, uint32_t private_feature)
{
	super->s_feature_incompat |= EXT3_FEATURE_INCOMPAT_RECOVER | private_feature;
}

void ej_super_mark_idle(struct ext2_super_block *super)
{
	super->s_feature_incompat &= ~(EXT3_FEATURE_INCOMPAT_RECOVER | EJ_INCOMPAT_PRIVATE);
}

void ej_super_set_write_time(struct ext2_super_block *super, uint64_t seconds)
{
	super->s_wtime = (uint32_t)seconds;
	super->s_wtime_hi = (uint8_t)(seconds >> 32);
}

void ej_super_keep_errors(struct ext2_super_block *super, const struct ext2_super_block *from)
{
	const size_t start = offsetof(struct ext2_super_block, s_error_count);
	const size_t end = offsetof(struct ext2_super_block, s_mount_opts);

	memcpy((uint8_t *)super + start, (const uint8_t *)from + start, end - start);
	super->s_state |= from->s_state & EXT2_ERROR_FS;
}

bool ej_block_looks_owned(const uint8_t *block, uint32_t size)
{
	static const uint8_t dot[] = { 12, 0, 1, EXT2_FT_DIR, '.', 0, 0, 0 };
	static const uint8_t leaf_tail[] = { 0, 0, 0, 0, 12, 0, 0, 0xDE };
	const bool index_node = ej_get_le64(block) == (uint64_t)size << 32;

	return ej_get_le16(block) == EXT3_EXT_MAGIC || index_node ||
	       !memcmp(block + 4, dot, sizeof(dot)) ||
	       !memcmp(block + size - sizeof(struct ext2_dir_entry_tail), leaf_tail,
		       sizeof(leaf_tail));
}

static bool is_power_of_two_in(uint32_t value, uint32_t low, uint32_t high)
{
	return value >= low && value <= high && !(value & (value - 1));
}

static const char *impossible_group_size(const struct ext2_super_block *super)
{
	const uint32_t bitmap_bits = 8 * ej_super_block_size(super);
	const uint32_t ratio_bits = super->s_log_cluster_size - super->s_log_block_size;
	const bool bigalloc = EJ_HAS_RO_COMPAT(super, EXT4_FEATURE_RO_COMPAT_BIGALLOC);

	if (ratio_bits > (bigalloc ? 20U : 0U))
		return "cluster size";
	if (super->s_clusters_per_group < 8 || super->s_clusters_per_group > bitmap_bits ||
	    (uint64_t)super->s_clusters_per_group << ratio_bits != super->s_blocks_per_group)
		return "number of blocks per group";
	if (super->s_inodes_per_group < EXT2_JOURNAL_INO || super->s_inodes_per_group > bitmap_bits)
		return "number of inodes per group";
	if (super->s_first_data_block != (!super->s_log_block_size && !ratio_bits))
		return "first data block";
	return NULL;
}

static const char *impossible_field(const struct ext2_super_block *super)
{
	const uint64_t blocks = ej_super_block_count(super);

	if (super->s_log_block_size > EXT2_MAX_BLOCK_LOG_SIZE - EXT2_MIN_BLOCK_LOG_SIZE)
		return "block size";

	const uint32_t block_size = ej_super_block_size(super);
	if (blocks < 4 || blocks > (uint64_t)INT64_MAX / block_size)
		return "block count";
	if (EJ_HAS_INCOMPAT(super, EXT3_FEATURE_INCOMPAT_JOURNAL_DEV))
		return NULL;
	if (impossible_group_size(super))
		return impossible_group_size(super);
	if (!is_power_of_two_in(EXT2_INODE_SIZE(super), EXT2_GOOD_OLD_INODE_SIZE, block_size))
		return "inode size";
	if (EJ_HAS_INCOMPAT(super, EXT4_FEATURE_INCOMPAT_64BIT) &&
	    !is_power_of_two_in(super->s_desc_size, EXT2_MIN_DESC_SIZE_64BIT, EXT2_MAX_DESC_SIZE))
		return "descriptor size";

	const uint64_t groups =
		ej_div_up(blocks - super->s_first_data_block, super->s_blocks_per_group);
	if (groups > MAX_GROUPS || groups * super->s_inodes_per_group != super->s_inodes_count)
		return "inode count";
	if (EXT2_FIRST_INO(super) < EXT2_GOOD_OLD_FIRST_INO ||
	    EXT2_FIRST_INO(super) > super->s_inodes_count)
		return "first inode";
	if (super->s_reserved_gdt_blocks > block_size / 4)
		return "number of reserved descriptor blocks";
	return NULL;
}

errcode_t ej_super_check_geometry(const struct ext2_super_block *super)
{
	const char *field =
		super->s_magic == EXT2_SUPER_MAGIC ? impossible_field(super) : "magic number";

	return field ? ej_fail(EJ_ET_FS_DAMAGED, "the superblock has an impossible %s", field) : 0;
}

static errcode_t refuse_feature(int kind, uint32_t unknown)
{
	char name[32];

	e2p_feature_to_string(kind, unknown & -unknown, name, sizeof(name));
	return ej_fail(EJ_ET_UNSUPPORTED,
		       "the filesystem has the unknown feature %s (%s 0x%x); use the tools that "
		       "made it, or a newer ejournal",
		       name, kind == E2P_FEATURE_INCOMPAT ? "incompat" : "ro_compat", unknown);
}

errcode_t ej_super_check_features(const struct ext2_super_block *super, bool to_write)
{
	const uint32_t incompat = super->s_feature_incompat & ~(uint32_t)KNOWN_INCOMPAT;
	const uint32_t ro_compat =
		super->s_feature_ro_compat & ~(uint32_t)EXT2_LIB_FEATURE_RO_COMPAT_SUPP;

	if (super->s_rev_level > EXT2_DYNAMIC_REV)
		return ej_fail(EJ_ET_UNSUPPORTED,
			       "the filesystem has the unknown revision %u; use a newer ejournal",
			       super->s_rev_level);
	/* The geometry of a journal's own device is not checked. */
	if (EJ_HAS_INCOMPAT(super, EXT3_FEATURE_INCOMPAT_JOURNAL_DEV))
		return ej_fail(EJ_ET_FS_DAMAGED, "the superblock is that of an external journal");
	if (incompat)
		return refuse_feature(E2P_FEATURE_INCOMPAT, incompat);
	if (ro_compat && to_write)
		return refuse_feature(E2P_FEATURE_RO_INCOMPAT, ro_compat);
	return 0;
}

errcode_t ej_check_inside(uint64_t block_count, uint64_t block, uint64_t count)
{
	if (block >= block_count || count > block_count - block)
		return ej_fail(EJ_ET_FS_DAMAGED, "block %" PRIu64 " lies outside the filesystem",
			       ej_max(block, block_count));
	return 0;
}

bool ej_inode_is_internal(const struct ext2_super_block *super, uint32_t number)
{
	return (number < EXT2_FIRST_INO(super) && number != EXT2_ROOT_INO) ||
	       number == super->s_orphan_file_inum || number == super->s_prj_quota_inum ||
	       number == super->s_journal_inum;
}

int ej_file_type_of(uint16_t mode)
{
	static const uint8_t types[16] = {
		[LINUX_S_IFREG >> 12] = EXT2_FT_REG_FILE, [LINUX_S_IFDIR >> 12] = EXT2_FT_DIR,
		[LINUX_S_IFCHR >> 12] = EXT2_FT_CHRDEV,	  [LINUX_S_IFBLK >> 12] = EXT2_FT_BLKDEV,
		[LINUX_S_IFIFO >> 12] = EXT2_FT_FIFO,	  [LINUX_S_IFSOCK >> 12] = EXT2_FT_SOCK,
		[LINUX_S_IFLNK >> 12] = EXT2_FT_SYMLINK,
	};

	return types[mode >> 12];
}

bool ej_name_is_dots(const char *name, size_t length)
{
	return length && length <= 2 && !memcmp(name, "..", length);
}
