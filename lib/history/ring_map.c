#include "history/ring_map.h"

#include "base/bytes.h"

const char *ej_stretch_kind_name(enum ej_stretch_kind kind)
{
	static const char *const names[] = {
		[EJ_STRETCH_FREE] = "free",
		[EJ_STRETCH_OLD] = "old",
		[EJ_STRETCH_LIVE] = "live",
		[EJ_STRETCH_FAST] = "fast",
		[EJ_STRETCH_INCOMPLETE] = "incomplete",
		[EJ_STRETCH_DAMAGED] = "damaged",
	};

	return names[kind];
}

enum ej_stretch_kind ej_txn_stretch_kind(const struct ej_txn *txn)
{
	if (txn->state == EJ_TXN_INCOMPLETE)
		return EJ_STRETCH_INCOMPLETE;
	if (txn->fault.kind != EJ_FAULT_NONE)
		return EJ_STRETCH_DAMAGED;
	return txn->state == EJ_TXN_OLD ? EJ_STRETCH_OLD : EJ_STRETCH_LIVE;
}

static errcode_t list_pieces(const struct ej_log *log, const struct ej_fast_log *fast,
			     ej_stretches *pieces)
{
	const struct ej_journal *ring = log->journal;

	for (size_t i = 0; i < log->txns.count; i++) {
		const struct ej_txn *txn = &log->txns.items[i];
		const uint64_t unwrapped = ej_min(txn->length, ring->end - txn->position);
		struct ej_stretch piece = {
			{ txn->position, unwrapped }, ej_txn_stretch_kind(txn), txn->tid, txn->tid
		};

		EJ_TRY(EJ_PUSH(pieces, piece));
		piece.blocks = (struct ej_run){ ring->jsb.first, txn->length - unwrapped };
		if (piece.blocks.count)
			EJ_TRY(EJ_PUSH(pieces, piece));
	}
	for (size_t i = 0; i < fast->commits.count; i++) {
		const struct ej_fast_commit *commit = &fast->commits.items[i];

		EJ_TRY(EJ_PUSH(pieces, (struct ej_stretch){ { commit->position, commit->length },
							    EJ_STRETCH_FAST,
							    fast->tid,
							    fast->tid }));
	}
	EJ_SORT_BY_KEY(pieces);
	/* An empty piece closes the last free stretch. */
	return EJ_PUSH(pieces, (struct ej_stretch){ .blocks.start = ring->jsb.block_count });
}

static errcode_t append(ej_stretches *stretches, struct ej_stretch piece)
{
	struct ej_stretch *last = stretches->count ? &stretches->items[stretches->count - 1] : NULL;

	if (!piece.blocks.count)
		return 0;
	if (!last || last->kind != piece.kind || piece.first_tid - last->last_tid > 1)
		return EJ_PUSH(stretches, piece);
	last->blocks.count += piece.blocks.count;
	last->last_tid = piece.last_tid;
	return 0;
}

errcode_t ej_ring_map(const struct ej_log *log, const struct ej_fast_log *fast,
		      ej_stretches *stretches)
{
	ej_stretches pieces = { 0 };
	uint64_t done = log->journal->jsb.first;
	errcode_t err = list_pieces(log, fast, &pieces);

	for (size_t i = 0; !err && i < pieces.count; i++) {
		struct ej_stretch piece = pieces.items[i];
		const uint64_t start = ej_max(piece.blocks.start, done);
		const uint64_t end = ej_max(piece.blocks.start + piece.blocks.count, start);

		err = append(stretches, (struct ej_stretch){ .blocks = { done, start - done } });
		piece.blocks = (struct ej_run){ start, end - start };
		if (!err)
			err = append(stretches, piece);
		done = end;
	}
	free(pieces.items);
	return err;
}
