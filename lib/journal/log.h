/*
 * log.h - the transactions in a journal: walked once, verified, and indexed by filesystem block.
 *
 * Transactions are named by their index in `txns`, which unlike a tid never wraps.
 */
#ifndef EJ_JOURNAL_LOG_H
#define EJ_JOURNAL_LOG_H

#include "base/map.h"
#include "base/parallel.h"
#include "journal/batch.h"
#include "journal/image.h"

enum ej_txn_state {
	EJ_TXN_COMMITTED,
	EJ_TXN_INCOMPLETE, /* the normal end of a crashed log */
	EJ_TXN_DAMAGED,
	EJ_TXN_OLD, /* checkpointed, and still in the ring */
};

enum ej_fault_kind {
	EJ_FAULT_NONE,
	EJ_FAULT_DATA, /* only copies of blocks: the transaction's structure is sound */
	EJ_FAULT_DESCRIPTOR,
	EJ_FAULT_REVOKE,
	EJ_FAULT_REVOKE_COUNT,
	EJ_FAULT_COMMIT,
	EJ_FAULT_SUM,
	EJ_FAULT_OUTSIDE,
	EJ_FAULT_IN_JOURNAL,
	EJ_FAULT_SUPER,
	EJ_FAULT_HOME_DATA,   /* the data whose checksums it lists is not at home */
	EJ_FAULT_OVERWRITTEN, /* by fast commits, in whose area it lay */
	EJ_FAULT_BROKEN,      /* compact: one of its blocks is missing or bad */
	EJ_FAULT_ENTRY,
};

struct ej_fault {
	enum ej_fault_kind kind;
	uint32_t position; /* in the journal */
	uint64_t fs_block; /* for the kinds that concern one */
};

struct ej_txn {
	const struct ej_log_format *format; /* an old one's may differ from the journal's */
	uint32_t tid;
	enum ej_txn_state state;
	uint32_t position; /* of its first block */
	uint32_t length;   /* in journal blocks */
	bool has_commit;
	bool partial; /* an old one, whose first blocks, or bases, may have been overwritten */
	struct ej_commit commit;
	uint32_t first_record; /* its copies, in log order, and then its revokes */
	uint32_t copies, revokes;
	struct ej_fault fault; /* the first */
};

#define EJ_NO_RECORD UINT32_MAX

/* A logged copy of a filesystem block, or a revoke of all its earlier copies. */
struct ej_record {
	uint64_t fs_block;
	uint32_t position;
	uint32_t checksum;
	uint32_t txn;
	uint32_t previous; /* the record before this one for the same block */
	uint32_t bytes;	   /* compact: of its ranges, */
	uint16_t offset;   /* and where in that block's payload they begin */
	bool revoke : 1, escaped : 1, corrupt : 1;
	bool is_delta : 1;   /* on the record before it */
	bool lacks_base : 1; /* an old delta, which counts as corrupt but is no damage */
	bool unused : 1; /* of a group that a growing filesystem has not reached: never replayed */
	bool plain : 1;	 /* seen while verifying, and not like a directory or extent block */
	bool verified : 1;
};

/* In a private log: new data that a transaction needs to find at home. */
struct ej_dependency {
	struct ej_data_sum data;
	uint32_t txn;
	bool missing;
};

struct ej_log {
	const struct ej_image *image;
	const struct ej_journal *journal;
	EJ_ARRAY(struct ej_txn) txns;
	EJ_ARRAY(struct ej_record) records;
	EJ_ARRAY(struct ej_dependency) dependencies;
	struct ej_map newest; /* filesystem block -> record */

	size_t first_live; /* those before it are old */
	size_t intact;	   /* [first_live, intact) can be replayed */
	size_t committed;  /* [first_live, committed) were committed, damaged or not */
	uint32_t next_tid; /* the first that was never committed */
	uint32_t head;	   /* where that one starts */
	/* Old, and with checksums: a block past the end was then another member's, and no damage.
	 */
	bool may_reach_further;
};

/* Reads the log that begins at `start` with `tid`; a start of 0 is an empty log. */
errcode_t ej_log_read_from(const struct ej_image *image, const struct ej_journal *journal,
			   uint32_t start, uint32_t tid, const struct ej_progress *progress,
			   struct ej_log **log_out);
/* Reads the image's live log. Damage in it is a state of its transactions, not a failure. */
errcode_t ej_log_read(const struct ej_image *image, const struct ej_progress *progress,
		      struct ej_log **log);
void ej_log_free(struct ej_log *log);

struct ej_copy {
	uint64_t fs_block;
	const struct ej_record *record;
};

typedef EJ_ARRAY(struct ej_copy) ej_copies;

/* The copy of a block that counts once the transactions before `upto` are applied, or NULL. */
const struct ej_record *ej_log_find(const struct ej_log *log, uint64_t fs_block, size_t upto);
/* The block as that record has it, in whatever format. */
errcode_t ej_log_read_copy(const struct ej_log *log, const struct ej_record *record, uint8_t *data);
/*
 * Reads the live copies of the batch's `count` blocks, and fills it in. Their data is put into
 * `space`, which has EJ_SPACE_PER_COPY blocks for each.
 */
enum { EJ_SPACE_PER_COPY = 4, EJ_MOST_COPIES_AT_ONCE = 512 };
errcode_t ej_log_read_copies(const struct ej_log *log, const struct ej_copy *copies,
			     const ej_batch *batch, uint8_t *space);
/* The transaction that never committed, whether or not any block of it was written. */
struct ej_txn ej_log_next_txn(const struct ej_log *log);
errcode_t ej_log_find_tid(const struct ej_log *log, uint32_t tid, size_t *index);

/* For each block, in block order, the copy that a replay up to `upto` has to write. */
errcode_t ej_log_last_copies(const struct ej_log *log, size_t upto, ej_copies *copies);
/* A hint that these copies will be read. */
void ej_log_prefetch(const struct ej_log *log, const struct ej_copy *copies, size_t count);
/* One sentence, with the transaction and block by number. */
void ej_txn_describe_fault(const struct ej_txn *txn, char *text, size_t size);
const char *ej_txn_state_name(enum ej_txn_state state);

#endif
