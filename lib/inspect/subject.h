/* subject.h - an image that is being looked at. Each part is read when it is first asked for. */
#ifndef EJ_INSPECT_SUBJECT_H
#define EJ_INSPECT_SUBJECT_H

#include "log/fast.h"

/* Just after a transaction, or else the present: what recovery would leave. */
struct ej_moment {
	bool is_past;
	uint32_t tid;
};

struct ej_subject {
	struct ej_image *image;
	const struct ej_progress *progress;
	struct ej_log *log;
	struct ej_fast_log fast;
};

errcode_t ej_subject_open(const struct ej_target *target, enum ej_access access,
			  const struct ej_progress *progress, struct ej_subject **subject);
void ej_subject_close(struct ej_subject *subject);
/* Fills in `log` and `fast`. */
errcode_t ej_subject_read_log(struct ej_subject *subject);

/*
 * A filesystem block as the transaction with this index logged it, or else left it; with
 * EJ_AFTER_REPLAY, as a replay would leave it. *source is the copy, or NULL for the block's home.
 */
#define EJ_AFTER_REPLAY SIZE_MAX
errcode_t ej_subject_read_block(struct ej_subject *subject, uint64_t block, size_t txn,
				uint8_t *data, const struct ej_record **source);

#endif
