/*
 * stage.h - an operation that is being prepared, as a store on top of an engine.
 *
 * Nothing staged reaches the engine before the hand-in, so an operation can be dropped, and its
 * credits are known. Only data for blocks that nothing refers to yet goes home at once.
 */
#ifndef EJ_ENGINE_STAGE_H
#define EJ_ENGINE_STAGE_H

#include "block/store.h"
#include "engine/engine.h"

enum { EJ_SPARE_BLOCKS = 16 };

struct ej_stage {
	struct ej_store store; /* its writes are for the log */
	struct ej_engine *engine;
	struct ej_map blocks;
	ej_runs freed;
	EJ_ARRAY(struct ej_data_sum) sums;
	bool has_data, has_unsummed_data;
	/* Kept for reuse, which saves a small operation its allocations. */
	struct ej_staged *spare[EJ_SPARE_BLOCKS];
	size_t spare_count;
};

void ej_stage_init(struct ej_stage *stage, struct ej_engine *engine);
/* Forgets all that is staged. */
void ej_stage_drop(struct ej_stage *stage);
void ej_stage_end(struct ej_stage *stage);
/* Data for blocks that no durable state, and no state since, refers to. */
errcode_t ej_stage_write_new(struct ej_stage *stage, uint64_t block, uint64_t count,
			     const uint8_t *data);
/* Data over other data: in place if the mode allows, else through the log. */
errcode_t ej_stage_overwrite(struct ej_stage *stage, uint64_t block, const uint8_t *data);
errcode_t ej_stage_free(struct ej_stage *stage, struct ej_run blocks);
/* Makes it all one handle of the transaction *serial. The stage still has to be dropped. */
errcode_t ej_stage_submit(struct ej_stage *stage, uint64_t *serial);

#endif
