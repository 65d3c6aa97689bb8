/*
 * volume.h - a filesystem in a store: its superblock, groups and caches.
 *
 * libext2fs reads every bitmap and writes every descriptor. A volume reads what it needs, checks
 * it, and writes only what changed, so work costs the same on any size. Pointers to its blocks
 * end with an acceptance, a revert or a trim; pointers to its inodes with the last two.
 */
#ifndef EJ_EXT_VOLUME_H
#define EJ_EXT_VOLUME_H

#include "block/cache.h"
#include "ext/layout.h"
#include "ext/system.h"

enum ej_strictness {
	EJ_STRICT,    /* for writing: the first bad checksum, shape or bitmap ends the work */
	EJ_FORGIVING, /* for reading: bitmaps are not read, and a bad checksum is only noted */
};

/* Room ahead of a file that grows. */
struct ej_reservation {
	uint32_t inode;
	struct ej_run blocks;
};

enum { EJ_RESERVATIONS = 64 };

struct ej_volume {
	ext2_filsys fs; /* for the superblock and the descriptors */
	struct ej_cache cache;
	bool is_strict, borrows_layout;
	bool forgives_counts; /* a wrong i_blocks is no damage */
	bool passes_damage;   /* too late for a refusal: no room is taken from a damaged group */

	/* When forgiving: the last block of an inode that failed its checksum. */
	uint32_t forgiven_inode;
	const char *forgiven_part;

	struct ej_map groups;
	EJ_ARRAY(struct ej_group *) changed_groups; /* since the last acceptance */
	struct ej_reservation reservations[EJ_RESERVATIONS];
	size_t reservation_count;
	uint32_t roomy_group; /* where the last search for blocks ended */

	struct ej_map inodes;
	struct ej_inode *dirty_inodes;
	size_t dirty_inode_count, inode_limit;
	struct ej_map name_caches;  /* by directory */
	struct ej_orphans *orphans; /* NULL until needed */

	const ej_runs *journal_blocks; /* may be NULL */
	bool journal_is_verified;
	struct ej_system_blocks system;

	/* If set, told of all blocks that are freed. */
	errcode_t (*on_free)(void *context, struct ej_run blocks);
	/* If set, asked to make some busy blocks available when there is no other left. */
	errcode_t (*on_full)(void *context, bool *released);
	void *context;
};

errcode_t ej_volume_open(struct ej_store *store, enum ej_strictness strictness,
			 const ej_runs *journal_blocks, struct ej_volume **volume_out);
/* A forgiving one, cheaply: on the layout of another state, which must outlast it. */
errcode_t ej_volume_borrow(struct ej_store *store, ext2_filsys layout,
			   struct ej_volume **volume_out);
/* Writes nothing. Accepts NULL. */
void ej_volume_close(struct ej_volume *volume);
/* Puts the changed inodes, descriptors and superblock into the cache's blocks. */
errcode_t ej_volume_sync(struct ej_volume *volume);
bool ej_volume_is_changed(const struct ej_volume *volume);
/* At most how many blocks are dirty after a sync. */
uint64_t ej_volume_changes(const struct ej_volume *volume);
/* After a sync, once the store has the dirty blocks: the changes stay for good. */
void ej_volume_accept(struct ej_volume *volume);
/* All three, for a store that can be written. */
errcode_t ej_volume_write_back(struct ej_volume *volume);
/* Forgets all since the last acceptance. */
errcode_t ej_volume_revert(struct ej_volume *volume);
/* Returns `err`, or 0 if it is the damage of a group that may be passed over. */
errcode_t ej_volume_pass_damage(const struct ej_volume *volume, errcode_t err);
/* Keeps the caches within their bounds. */
void ej_volume_trim(struct ej_volume *volume);
/* Sets the superblock's free counts to the sums over the groups. */
void ej_volume_recount(struct ej_volume *volume);

/* What a cached block has been verified as, and for which inode or group. */
enum ej_block_use {
	EJ_USE_BLOCK_BITMAP = 1,
	EJ_USE_INODE_BITMAP,
	EJ_USE_DIRECTORY,
	EJ_USE_DIRECTORY_INDEX,
	EJ_USE_ATTRIBUTES,
	EJ_USE_TREE_NODE, /* and its depth */
};

static inline uint64_t ej_use_by(uint32_t use, uint32_t owner)
{
	return (uint64_t)use << 32 | owner;
}

#endif
