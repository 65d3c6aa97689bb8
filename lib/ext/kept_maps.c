#include "ext/kept_maps.h"

void ej_kept_maps_put(struct ej_kept_maps *kept, uint32_t inode, struct ej_blockmap *map,
		      uint64_t clusters)
{
	size_t place = 0;

	/* A map that lies wholly in its inode costs nothing to read again. */
	if (!map->nodes.count)
		return;
	while (place < EJ_KEPT_MAPS && kept->inodes[place])
		place++;
	if (place == EJ_KEPT_MAPS)
		place = kept->next++ % EJ_KEPT_MAPS;
	ej_blockmap_free(&kept->maps[place]);
	kept->inodes[place] = inode;
	kept->maps[place] = *map;
	kept->clusters[place] = clusters;
	*map = (struct ej_blockmap){ 0 };
}

bool ej_kept_maps_take(struct ej_kept_maps *kept, uint32_t inode, struct ej_blockmap *map,
		       uint64_t *clusters)
{
	for (size_t place = 0; inode && place < EJ_KEPT_MAPS; place++) {
		if (kept->inodes[place] != inode)
			continue;
		*map = kept->maps[place];
		*clusters = kept->clusters[place];
		kept->maps[place] = (struct ej_blockmap){ 0 };
		kept->inodes[place] = 0;
		return true;
	}
	return false;
}

void ej_kept_maps_clear(struct ej_kept_maps *kept)
{
	for (size_t place = 0; place < EJ_KEPT_MAPS; place++) {
		ej_blockmap_free(&kept->maps[place]);
		kept->inodes[place] = 0;
	}
}
