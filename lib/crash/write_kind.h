/* write_kind.h - what each write of a trace is to the journal. */
#ifndef EJ_CRASH_WRITE_KIND_H
#define EJ_CRASH_WRITE_KIND_H

#include "crash/trace.h"
#include "journal/image.h"

enum ej_write_kind {
	EJ_WRITE_DATA,
	EJ_WRITE_LOG,
	EJ_WRITE_COMMIT, /* log blocks that end with a commit block */
	EJ_WRITE_CHECKPOINT,
	EJ_WRITE_TAIL,
	EJ_WRITE_KINDS,
};

struct ej_write_class {
	enum ej_write_kind kind;
	uint64_t txn; /* counted from 1: its own; for a checkpoint or the tail, the last that was
			 committed */
};

/* One for each write. The caller frees *roles in any case. */
errcode_t ej_writes_classify(const struct ej_image *base, const struct ej_trace *trace,
			     struct ej_write_class **roles);

#endif
