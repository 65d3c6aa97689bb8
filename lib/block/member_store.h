/* member_store.h - one filesystem's blocks, out of a store that has those of several. */
#ifndef EJ_BLOCK_MEMBER_STORE_H
#define EJ_BLOCK_MEMBER_STORE_H

#include "block/store.h"
#include "format/share_mark.h"

struct ej_member_store {
	struct ej_store store;
	struct ej_store *joined;
	struct ej_window window;
};

struct ej_member_store ej_member_store(struct ej_store *joined, struct ej_window window);

#endif
