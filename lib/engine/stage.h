/*
 * stage.h - an operation that is being prepared in a cache on top of an engine.
 *
 * Nothing staged reaches the engine before it is submitted, so an operation can be dropped, and its
 * credits are known. Only data for blocks that nothing refers to yet goes home at once.
 */
#ifndef EJ_ENGINE_STAGE_H
#define EJ_ENGINE_STAGE_H

#include "block/cache.h"
#include "block/member_store.h"
#include "engine/engine.h"

struct ej_stage {
	struct ej_store submitted; /* all that the engine has; it cannot be written */
	struct ej_engine *engine;
	/* Its block numbers are those of one filesystem, of all that the engine has. */
	const struct ej_image *image;
	struct ej_member_store member;
	struct ej_store joined;
	EJ_ARRAY(uint8_t) padded;
	/* On that store; its dirty blocks are for the log. A volume may put its own in its place.
	 */
	struct ej_cache *cache, own_cache;
	ej_runs freed;
	EJ_ARRAY(struct ej_data_sum) sums;
	bool has_data, has_unsummed_data;
	ej_cached_list dirty;
};

/* It points into itself, and must not be moved. */
void ej_stage_init(struct ej_stage *stage, struct ej_engine *engine, uint32_t member);
/* Forgets all that is staged beside the cache. */
void ej_stage_drop(struct ej_stage *stage);
void ej_stage_end(struct ej_stage *stage);
/* Data for blocks that no durable state, and no state since, refers to. */
errcode_t ej_stage_write_new(struct ej_stage *stage, uint64_t block, uint64_t count,
			     const uint8_t *data);
/* Data over other data: in place if the mode allows, else through the log. */
errcode_t ej_stage_overwrite(struct ej_stage *stage, uint64_t block, const uint8_t *data);
/* Makes them all one handle of the transaction *serial. Their caches still have to accept it. */
errcode_t ej_stages_submit(struct ej_stage *const *stages, size_t count, uint64_t *serial);

#endif
