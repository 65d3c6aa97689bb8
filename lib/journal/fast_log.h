/* fast_log.h - the fast commits that follow a log's last transaction. */
#ifndef EJ_JOURNAL_FAST_LOG_H
#define EJ_JOURNAL_FAST_LOG_H

#include "format/fast_commit.h"
#include "journal/log.h"

struct ej_fast_commit {
	size_t first_record, record_count; /* without HEAD, PAD and TAIL */
	uint32_t position;		   /* of its first journal block */
	uint32_t length;
};

/* Those up to the last good tail. All bear the number of the transaction that never committed. */
struct ej_fast_log {
	uint32_t tid;
	uint32_t inode_size; /* no INODE record is longer */
	EJ_ARRAY(struct ej_fast_commit) commits;
	EJ_ARRAY(struct ej_fast_record) records;
	EJ_ARRAY(uint8_t *) blocks; /* which the records point into */
};

/* The caller frees *fast in any case. */
errcode_t ej_fast_log_read(const struct ej_log *log, struct ej_fast_log *fast);
void ej_fast_log_free(struct ej_fast_log *fast);
/* Before records are applied: they were bounded by the home superblock, which a replay replaces. */
errcode_t ej_fast_log_check_fit(const struct ej_fast_log *fast,
				const struct ext2_super_block *super);

/*
 * Ranges, and the link to an O_TMPFILE, come before the INODE record that tells whose they are. For
 * such a record of a fast log, this is that one, or NULL.
 */
const struct ej_fast_record *ej_fast_inode_after(const struct ej_fast_record *record);
/* Whether a CREATE follows this INODE record of a fast log. */
bool ej_fast_begins_creation(const struct ej_fast_record *inode);

#endif
