/* ring_map.h - what each stretch of the journal holds. */
#ifndef EJ_HISTORY_RING_MAP_H
#define EJ_HISTORY_RING_MAP_H

#include "journal/fast_log.h"

/* From the least to the most worth showing. */
enum ej_stretch_kind {
	EJ_STRETCH_FREE,
	EJ_STRETCH_OLD,
	EJ_STRETCH_LIVE,
	EJ_STRETCH_FAST,
	EJ_STRETCH_INCOMPLETE,
	EJ_STRETCH_DAMAGED,
	EJ_STRETCH_KINDS,
};

struct ej_stretch {
	struct ej_run blocks;
	enum ej_stretch_kind kind;
	uint32_t first_tid, last_tid; /* unless it is free */
};

typedef EJ_ARRAY(struct ej_stretch) ej_stretches;

/* All of the journal after its superblock, in order. The caller frees *stretches in any case. */
errcode_t ej_ring_map(const struct ej_log *log, const struct ej_fast_log *fast,
		      ej_stretches *stretches);
enum ej_stretch_kind ej_txn_stretch_kind(const struct ej_txn *txn);
const char *ej_stretch_kind_name(enum ej_stretch_kind kind);

#endif
