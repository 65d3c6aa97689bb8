/* whiteout.h - the entries by which a layer of an OCI image removes files of the layers below. */
#ifndef EJ_ARCHIVE_WHITEOUT_H
#define EJ_ARCHIVE_WHITEOUT_H

#include "vfs/operation.h"

/* `layer` holds the names that this layer has made or gone through, which no whiteout removes. */
errcode_t ej_layer_note(struct ej_map *layer, uint32_t directory, uint32_t inode);
bool ej_is_whiteout(const char *name);
errcode_t ej_whiteout_apply(struct ej_vfs *vfs, const struct ej_map *layer, uint32_t directory,
			    const char *name);

#endif
