/* ring_scan.h - looking through a journal for headers, whatever log they belong to. */
#ifndef EJ_JOURNAL_RING_SCAN_H
#define EJ_JOURNAL_RING_SCAN_H

#include "journal/log.h"

struct ej_ring_header {
	uint32_t position;
	struct ej_header header;
};

typedef EJ_ARRAY(struct ej_ring_header) ej_ring_headers;

/* Appends the descriptor, revoke, commit and compact blocks among `count` blocks from `position`.
 */
errcode_t ej_ring_scan(const struct ej_journal *journal, uint32_t position, uint32_t count,
		       ej_ring_headers *headers);

/* What lies in the ring beyond the end of a log, and might later pass for a part of a new one. */
struct ej_remnants {
	uint32_t unused_tid; /* neither this one nor any later one is in the ring */
	bool stranded;	     /* there are transactions after the one that ends the log */
	bool has_commit;     /* the one that ends the log has a commit block, at `commit` */
	uint32_t commit;
};

/* Looks just past the end, and through the whole ring if that finds anything or if `thorough`. */
errcode_t ej_log_find_remnants(const struct ej_log *log, bool thorough,
			       struct ej_remnants *remnants);

#endif
