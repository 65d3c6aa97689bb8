/* trace_format.h - the log format of Linux's dm-log-writes, which QEMU's blklogwrites shares.
 * Little-endian. */
#ifndef EJ_FORMAT_TRACE_FORMAT_H
#define EJ_FORMAT_TRACE_FORMAT_H

#include <stdint.h>

#define EJ_TRACE_MAGIC UINT64_C(0x6a736677736872)

/* An external journal's writes are recorded this far out, and its flushes as marks. */
#define EJ_TRACE_JOURNAL_OFFSET (UINT64_C(1) << 62)
#define EJ_MARK_JOURNAL_FLUSH "ejournal journal flush"

/* So are those of a further disk with members on it: N steps beyond, for the first one's index. */
#define EJ_TRACE_MEMBER_STEP (UINT64_C(1) << 58)
#define EJ_MARK_MEMBER_FLUSH "ejournal member flush "

/* What the engine promised: a transaction is durable; a dsync returned; the filesystem is clean. */
#define EJ_MARK_DURABLE "ejournal durable "
#define EJ_MARK_DSYNC "ejournal dsync"
#define EJ_MARK_CLOSED "ejournal closed"

enum {
	EJ_TRACE_VERSION = 1,
	EJ_TRACE_FLUSH = 1, /* before the entry's data, if it has any */
	EJ_TRACE_FUA = 2,
	EJ_TRACE_DISCARD = 4,
	EJ_TRACE_MARK = 8,
};

/* In the first sector. */
struct ej_trace_super {
	uint64_t magic;
	uint64_t version;
	uint64_t entry_count;
	uint32_t sector_size;
};

/* In a sector of its own, with a mark's text after it.
 * A write's data follows in the next sectors. */
struct ej_trace_entry {
	uint64_t sector;
	uint64_t sector_count;
	uint64_t flags;
	uint64_t text_length;
};

#endif
