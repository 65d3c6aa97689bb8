/*
 * volume.h - a filesystem that is being changed in a store.
 *
 * libext2fs reads every bitmap and writes every descriptor. A volume reads a bitmap when it is
 * first needed, checks it, and writes only what changed, so work costs the same on any size.
 */
#ifndef EJ_EXT_VOLUME_H
#define EJ_EXT_VOLUME_H

#include "base/map.h"
#include "block/store.h"
#include "ext/kept_maps.h"
#include "ext/layout.h"
#include "ext/system.h"

enum ej_bitmap_kind { EJ_BLOCK_BITMAP, EJ_INODE_BITMAP, EJ_BITMAP_KINDS };

struct ej_group {
	uint8_t *bits[EJ_BITMAP_KINDS]; /* NULL until needed */
	bool dirty[EJ_BITMAP_KINDS];
	uint8_t *held; /* free clusters that must not be handed out; NULL for none */
	bool zones_are_checked;
	bool may_offer; /* its block bitmap has no system block as free */
};

struct ej_volume {
	ext2_filsys fs;
	struct ej_store *store;
	const ej_runs *journal_blocks; /* may be NULL */
	struct ej_map groups;
	struct ej_map changed_groups; /* since the last acceptance */
	struct ej_system_blocks system;
	struct ej_kept_maps kept;
	struct ej_map name_caches; /* by directory */
	bool journal_is_verified;
	bool quota_is_verified[3]; /* of users, groups and projects */
	bool forgives_counts;	   /* an i_blocks that is too low is no damage */
	errcode_t callback_error;  /* from libext2fs's callbacks, which cannot return one */

	/* If set, told of all blocks that are freed. */
	errcode_t (*on_free)(void *context, struct ej_run blocks);
	/* If set, asked to end some holds when there is no block left. */
	errcode_t (*on_full)(void *context, bool *released);
	void *context;
};

errcode_t ej_volume_open(struct ej_store *store, const ej_runs *journal_blocks,
			 struct ej_volume **volume_out);
/* Writes nothing. Accepts NULL. */
void ej_volume_close(struct ej_volume *volume);
/* Writes the changed bitmaps and descriptors, and the superblock, to the store. */
errcode_t ej_volume_sync(struct ej_volume *volume);
/* After a sync: the changes stay for good. */
void ej_volume_accept(struct ej_volume *volume);
/* Forgets all since the last acceptance. The store must have been put back to that point. */
errcode_t ej_volume_revert(struct ej_volume *volume);
/* Sets the superblock's free counts to the sums over the groups. */
void ej_volume_recount(struct ej_volume *volume);

/* EJ_ET_FS_DAMAGED unless the group's bitmaps and inode table lie in blocks that are in use. */
errcode_t ej_group_check_zones(struct ej_volume *volume, uint32_t number);
/* Reads a bitmap into a block's worth of `bits`, and checks it against its descriptor. */
errcode_t ej_bitmap_read(struct ej_volume *volume, uint32_t group, enum ej_bitmap_kind kind,
			 uint8_t *bits);
/* The group, with that bitmap loaded. */
errcode_t ej_volume_group(struct ej_volume *volume, uint32_t number, enum ej_bitmap_kind kind,
			  struct ej_group **group_out);
/* Notes that the loaded bitmap, and the descriptor with it, have to be written. */
errcode_t ej_volume_touch(struct ej_volume *volume, uint32_t number, enum ej_bitmap_kind kind);
/* At most how many blocks a sync would write now. */
uint64_t ej_volume_unsynced(const struct ej_volume *volume);
/* How many bits of the group's block bitmap stand for clusters. */
uint32_t ej_group_clusters(ext2_filsys fs, uint32_t group);

#endif
