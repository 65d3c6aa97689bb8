/* zones.h - which fixed structure, if any, a block belongs to. */
#ifndef EJ_HISTORY_ZONES_H
#define EJ_HISTORY_ZONES_H

#include "ext/layout.h"

struct ej_zone {
	struct ej_run blocks;
	uint32_t group;
	enum ej_zone_kind kind;
};

typedef EJ_ARRAY(struct ej_zone) ej_zones;

errcode_t ej_zones_read(ext2_filsys fs, ej_zones *zones);
const struct ej_zone *ej_zones_find(const ej_zones *zones, uint64_t block);
/* The inodes in a block of an inode table. */
struct ej_run ej_zone_inodes(ext2_filsys fs, const struct ej_zone *table, uint64_t block);

#endif
