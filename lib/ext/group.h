/* group.h - a block group's bitmaps and descriptor. */
#ifndef EJ_EXT_GROUP_H
#define EJ_EXT_GROUP_H

#include "ext/volume.h"

enum ej_bitmap_kind { EJ_BLOCK_BITMAP, EJ_INODE_BITMAP, EJ_BITMAP_KINDS };

struct ej_group {
	uint32_t number;
	uint8_t *busy; /* free clusters that must not be handed out; NULL for none */
	uint32_t used_below[EJ_BITMAP_KINDS]; /* no bit before this one is free */
	bool is_changed[EJ_BITMAP_KINDS];
	bool zones_are_checked;
	bool may_offer; /* its block bitmap has no system block as free */
};

errcode_t ej_group_get(struct ej_volume *volume, uint32_t number, struct ej_group **group);
/* How many bits of the group's block bitmap stand for clusters. */
uint32_t ej_group_clusters(ext2_filsys fs, uint32_t number);
/* EJ_ET_FS_DAMAGED unless the group's bitmaps and inode table lie in blocks that are in use. */
errcode_t ej_group_check_zones(struct ej_volume *volume, uint32_t number);

/* Reads a bitmap into a block's worth of `bits`, and checks it against its descriptor. */
errcode_t ej_bitmap_read(struct ej_volume *volume, uint32_t group, enum ej_bitmap_kind kind,
			 uint8_t *bits);
/* The same, in the cache. */
errcode_t ej_bitmap_get(struct ej_volume *volume, uint32_t group, enum ej_bitmap_kind kind,
			struct ej_cached **bitmap);
/* The same, for changing it and its descriptor. */
errcode_t ej_bitmap_touch(struct ej_volume *volume, uint32_t group_number, enum ej_bitmap_kind kind,
			  uint8_t **bits);

/* The first free bit of a bitmap of `size` bits, or `size`. */
uint32_t ej_group_first_free(struct ej_group *group, enum ej_bitmap_kind kind, const uint8_t *bits,
			     uint32_t size);
/* Must be told of the first of any bits that are cleared. */
void ej_group_note_free(struct ej_volume *volume, uint32_t number, enum ej_bitmap_kind kind,
			uint32_t bit);

/* The volume's. */
errcode_t ej_groups_sync(struct ej_volume *volume);
void ej_groups_accept(struct ej_volume *volume);
errcode_t ej_groups_revert(struct ej_volume *volume);
void ej_groups_free(struct ej_volume *volume);

#endif
