#include "history/zones.h"

#include "base/bytes.h"

errcode_t ej_zones_read(ext2_filsys fs, ej_zones *zones)
{
	for (uint32_t group = 0; group < fs->group_desc_count; group++) {
		struct ej_run runs[EJ_ZONE_KINDS];

		ej_group_zones(fs, group, runs);
		for (enum ej_zone_kind kind = 0; kind < EJ_ZONE_KINDS; kind++)
			if (runs[kind].count && (runs[kind].start || kind == EJ_ZONE_SUPER))
				EJ_TRY(EJ_PUSH(zones, (struct ej_zone){ runs[kind], group, kind }));
	}
	EJ_SORT_BY_KEY(zones);
	return 0;
}

const struct ej_zone *ej_zones_find(const ej_zones *zones, uint64_t block)
{
	const size_t after =
		ej_lower_bound(zones->items, zones->count, sizeof(*zones->items), block + 1);
	const struct ej_zone *zone = after ? &zones->items[after - 1] : NULL;

	return zone && block - zone->blocks.start < zone->blocks.count ? zone : NULL;
}

struct ej_run ej_zone_inodes(ext2_filsys fs, const struct ej_zone *table, uint64_t block)
{
	const uint64_t per_group = fs->super->s_inodes_per_group;
	const uint64_t per_block = fs->blocksize / EXT2_INODE_SIZE(fs->super);
	const uint64_t within = ej_min((block - table->blocks.start) * per_block, per_group);

	return (struct ej_run){ table->group * per_group + within + 1,
				ej_min(per_block, per_group - within) };
}
