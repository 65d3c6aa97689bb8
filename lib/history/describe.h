/* describe.h - what each block of a transaction is, and what changed in it. */
#ifndef EJ_HISTORY_DESCRIBE_H
#define EJ_HISTORY_DESCRIBE_H

#include "history/history.h"

/* The first are those of ej_zone_kind. */
enum ej_block_kind {
	EJ_BLOCK_KIND_DIRECTORY = EJ_ZONE_KINDS,
	EJ_BLOCK_KIND_EXTENTS,
	EJ_BLOCK_KIND_INDIRECT,
	EJ_BLOCK_KIND_ATTRIBUTES,
	EJ_BLOCK_KIND_DATA,
	EJ_BLOCK_KIND_UNKNOWN,
};

struct ej_block_note {
	const struct ej_record *record;
	uint32_t role;	      /* an ej_zone_kind or an ej_block_kind */
	uint32_t group;	      /* for a zone */
	struct ej_run inodes; /* in it, or its one owner */
	uint64_t logical;     /* for data and directories */
	char *path;	      /* of the owner, or NULL */
	char *title;
	bool has_previous; /* a version to compare it with survives */
	EJ_ARRAY(char *) changes;
};

typedef EJ_ARRAY(struct ej_block_note) ej_block_notes;

/* One note for each record of the transaction with this index.
 * The caller frees them in any case. */
errcode_t ej_describe_txn(struct ej_history *history, size_t index, ej_block_notes *notes);
/* Adds a note, without changes, for each of these records. */
errcode_t ej_describe_records(struct ej_history *history, const struct ej_record *const *records,
			      size_t count, ej_block_notes *notes);
void ej_block_notes_free(ej_block_notes *notes);
const char *ej_block_kind_name(uint32_t role);

/* changes.c: fills in `has_previous` and `changes`. The owners' names must have been found. */
errcode_t ej_describe_changes(struct ej_history *history, struct ej_block_note *note);

#endif
