/* write_kind.h - what each write of a trace is to the journal. */
#ifndef EJ_CRASH_WRITE_KIND_H
#define EJ_CRASH_WRITE_KIND_H

#include "crash/trace.h"
#include "journal/image.h"

enum ej_role_kind {
	EJ_ROLE_DATA,
	EJ_ROLE_LOG,
	EJ_ROLE_COMMIT, /* log blocks that end with a commit block */
	EJ_ROLE_CHECKPOINT,
	EJ_ROLE_TAIL,
	EJ_ROLE_KINDS,
};

struct ej_role {
	enum ej_role_kind kind;
	uint64_t txn; /* counted from 1: its own; for a checkpoint or the tail, the last that was
			 committed */
};

/* One for each write. The caller frees *roles in any case. */
errcode_t ej_roles_find(const struct ej_image *base, const struct ej_trace *trace,
			struct ej_role **roles);

#endif
