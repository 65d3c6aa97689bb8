#include "crash/cause.h"

#include "base/bytes.h"
#include "base/map.h"
#include "txn/writer.h"

enum role_kind { ROLE_DATA, ROLE_LOG, ROLE_COMMIT, ROLE_CHECKPOINT, ROLE_TAIL, ROLE_KINDS };

struct ej_role {
	enum role_kind kind;
	uint64_t txn; /* counted from 1: its own; for a checkpoint or the tail, the last that was
			 committed */
};

struct survey {
	const struct ej_image *base;
	const struct ej_trace *trace;
	struct ej_codec codec;
	struct ej_map logged; /* filesystem blocks that are in the log */
	uint64_t commits;
	uint8_t *block;
};

static errcode_t note_log_block(struct survey *survey, struct ej_role *role)
{
	const enum ej_block_type type = ej_header_decode(survey->block).type;
	struct ej_jsb jsb;
	struct ej_tag tag;

	if (type == EJ_BLOCK_SUPER_V2) {
		ej_jsb_decode(survey->block, &jsb);
		jsb.block_size = survey->base->block_size;
		survey->codec = ej_jsb_codec(&jsb);
		*role = (struct ej_role){ ROLE_TAIL, survey->commits };
		ej_map_clear(&survey->logged);
	} else if (type == EJ_BLOCK_COMMIT) {
		*role = (struct ej_role){ ROLE_COMMIT, ++survey->commits };
	}
	for (uint32_t cursor = 0; type == EJ_BLOCK_DESCRIPTOR &&
				  ej_tag_next(&survey->codec, survey->block, &cursor, &tag);)
		EJ_TRY(ej_map_put(&survey->logged, tag.fs_block, NULL));
	return 0;
}

static errcode_t find_role(struct survey *survey, const struct ej_write *write,
			   struct ej_role *role)
{
	const struct ej_image *base = survey->base;
	const uint64_t block = (write->offset - base->dev->offset) / base->block_size;

	*role = (struct ej_role){ ROLE_DATA, survey->commits + 1 };
	if (write->disk == EJ_DISK_IMAGE && !ej_runs_overlap(&base->journal->owned, block, 1)) {
		if (ej_map_find(&survey->logged, block) || block == ej_super_home(base->block_size))
			*role = (struct ej_role){ ROLE_CHECKPOINT, survey->commits };
		return 0;
	}
	role->kind = ROLE_LOG;
	for (uint64_t at = 0; write->data_at && at < write->length; at += base->block_size) {
		memset(survey->block, 0, base->block_size);
		EJ_TRY(ej_trace_read_data(survey->trace, write, at, survey->block,
					  ej_min(base->block_size, write->length - at)));
		EJ_TRY(note_log_block(survey, role));
	}
	return 0;
}

errcode_t ej_roles_find(const struct ej_image *base, const struct ej_trace *trace,
			struct ej_roles *roles)
{
	struct survey survey = { .base = base, .trace = trace };

	roles->of_write = calloc(trace->writes.count + 1, sizeof(*roles->of_write));
	if (!roles->of_write || !base->journal || base->journal_error)
		return roles->of_write ? 0 : ENOMEM;

	/* A writer's first descriptor may come before the superblock that tells how to read it. */
	struct ej_journal expected = *base->journal;
	if (!expected.jsb.start)
		ej_journal_choose_features(&expected, &base->super);
	survey.codec = expected.codec;
	survey.block = malloc(base->block_size);

	errcode_t err = survey.block ? 0 : ENOMEM;
	for (size_t i = 0; !err && i < trace->writes.count; i++)
		err = find_role(&survey, &trace->writes.items[i], &roles->of_write[i]);
	ej_map_clear(&survey.logged);
	free(survey.block);
	return err;
}

/* Of the lost writes so far, for each role, one more than the lowest and highest transaction. */
struct losses {
	uint64_t lowest[ROLE_KINDS], highest[ROLE_KINDS];
};

static uint32_t broken_by(struct ej_role kept, const struct losses *lost)
{
	const uint64_t *low = lost->lowest;
	const uint64_t *high = lost->highest;
	const bool lacks_own = high[ROLE_DATA] == kept.txn + 1 || high[ROLE_LOG] == kept.txn + 1;
	const bool lacks_commit = low[ROLE_COMMIT] && low[ROLE_COMMIT] <= kept.txn;

	if (kept.kind == ROLE_CHECKPOINT)
		return (uint32_t)(low[ROLE_COMMIT] || low[ROLE_LOG]) << EJ_CAUSE_EARLY_CHECKPOINT;
	if (kept.kind == ROLE_TAIL)
		return (uint32_t)(low[ROLE_CHECKPOINT] != 0) << EJ_CAUSE_EARLY_RELEASE;
	return (uint32_t)(kept.kind == ROLE_COMMIT && lacks_own) << EJ_CAUSE_EARLY_COMMIT |
	       (uint32_t)(kept.kind != ROLE_LOG && lacks_commit) << EJ_CAUSE_OUT_OF_ORDER |
	       (uint32_t)(kept.kind == ROLE_LOG && low[ROLE_TAIL]) << EJ_CAUSE_EARLY_RELEASE;
}

enum ej_cause ej_state_cause(const struct ej_trace *trace, const struct ej_roles *roles,
			     const struct ej_crash_state *state)
{
	struct ej_kept_cursor cursor = { 0 };
	struct losses lost = { 0 };
	struct ej_piece kept;
	uint32_t broken = 0;

	for (size_t next = 0; ej_state_next_kept(trace, state, &cursor, &kept);) {
		for (; next < state->lost.count && state->lost.items[next].write < kept.write;
		     next++) {
			const struct ej_role role = roles->of_write[state->lost.items[next].write];

			lost.highest[role.kind] = role.txn + 1;
			if (!lost.lowest[role.kind])
				lost.lowest[role.kind] = role.txn + 1;
		}
		broken |= broken_by(roles->of_write[kept.write], &lost);
	}
	if (!broken)
		return EJ_CAUSE_OTHER;
	return broken & (broken - 1) ? EJ_CAUSE_MIXED : (enum ej_cause)__builtin_ctz(broken);
}

uint64_t ej_state_reordering(const struct ej_trace *trace, const struct ej_crash_state *state)
{
	struct ej_kept_cursor cursor = { 0 };
	struct ej_piece kept;
	size_t last = 0;

	while (ej_state_next_kept(trace, state, &cursor, &kept))
		last = kept.write;
	return state->lost.count && last > state->lost.items->write
		       ? last - state->lost.items->write
		       : 0;
}

const char *ej_cause_name(enum ej_cause cause)
{
	static const char *const names[] = {
		[EJ_CAUSE_EARLY_COMMIT] = "early_commit",
		[EJ_CAUSE_EARLY_CHECKPOINT] = "early_checkpoint",
		[EJ_CAUSE_OUT_OF_ORDER] = "out_of_order",
		[EJ_CAUSE_EARLY_RELEASE] = "early_release",
		[EJ_CAUSE_MIXED] = "mixed",
		[EJ_CAUSE_OTHER] = "other",
	};

	return names[cause];
}
