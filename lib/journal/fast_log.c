#include "journal/fast_log.h"

#include "base/bytes.h"
#include "base/map.h"
#include "format/crc.h"
#include "journal/log_steps.h"

struct scan {
	struct ej_fast_log *fast;
	uint32_t position;
	uint32_t checksum; /* of all since the last tail */
	struct ej_fast_commit open;
	bool has_head, ended;
};

/* A creation is INODE, ranges, CREATE. What precedes it concerns an earlier owner of the number. */
static errcode_t find_inodes_ahead(struct ej_fast_log *fast, size_t first)
{
	struct ej_map next = { 0 };
	errcode_t err = 0;

	for (size_t i = fast->records.count; !err && i > first; i--) {
		struct ej_fast_record *record = &fast->records.items[i - 1];
		const struct ej_fast_record *later = ej_map_get(&next, record->inode);
		const bool is_created_later = later && later->tag == EJ_FAST_CREATE;

		if (record->tag == EJ_FAST_CREATE ||
		    (record->tag == EJ_FAST_INODE && !is_created_later))
			err = ej_map_put(&next, record->inode, record);
		else if (later && record->tag != EJ_FAST_UNLINK &&
			 is_created_later == (record->tag == EJ_FAST_INODE))
			record->ahead = (uint32_t)(later - record);
	}
	ej_map_clear(&next);
	return err;
}

const struct ej_fast_record *ej_fast_inode_after(const struct ej_fast_record *record)
{
	return record->ahead && record->tag != EJ_FAST_INODE ? record + record->ahead : NULL;
}

bool ej_fast_begins_creation(const struct ej_fast_record *inode)
{
	return inode->ahead;
}

static errcode_t take_tail(struct scan *scan, const struct ej_fast_record *tail)
{
	struct ej_fast_log *fast = scan->fast;

	/* A torn commit ends the area, and so does one left from an earlier transaction. */
	scan->ended = tail->tid != fast->tid || tail->checksum != scan->checksum;
	if (scan->ended)
		return 0;
	EJ_TRY(find_inodes_ahead(fast, scan->open.first_record));
	scan->open.record_count = fast->records.count - scan->open.first_record;
	scan->open.length = scan->position + 1 - scan->open.position;
	EJ_TRY(EJ_PUSH(&fast->commits, scan->open));
	scan->open = (struct ej_fast_commit){ .first_record = fast->records.count,
					      .position = scan->position + 1 };
	scan->checksum = 0;
	return 0;
}

static errcode_t take_record(struct scan *scan, const struct ej_fast_record *record)
{
	if (record->tag == EJ_FAST_HEAD) {
		scan->has_head = true;
		scan->ended = record->tid != scan->fast->tid;
		if (!scan->ended && record->features)
			return ej_fail(EJ_ET_UNSUPPORTED,
				       "the fast commits have an unknown feature (0x%x); let the "
				       "kernel that wrote them recover the image",
				       record->features);
		return 0;
	}
	scan->ended = !scan->has_head;
	if (scan->ended || record->tag == EJ_FAST_PAD)
		return 0;
	return record->tag == EJ_FAST_TAIL ? take_tail(scan, record)
					   : EJ_PUSH(&scan->fast->records, *record);
}

static errcode_t take_block(struct scan *scan, const uint8_t *block, uint32_t size)
{
	struct ej_fast_record record;

	for (uint32_t at = 0; !scan->ended && at + EJ_FAST_HEADER_BYTES <= size;
	     at += record.size) {
		if (!ej_fast_decode(block + at, size - at, scan->fast->inode_size, &record)) {
			scan->ended = true;
			break;
		}
		scan->checksum = ej_crc32c(scan->checksum, block + at, record.summed_size);
		EJ_TRY(take_record(scan, &record));
	}
	return 0;
}

errcode_t ej_fast_log_read(const struct ej_log *log, struct ej_fast_log *fast)
{
	const struct ej_journal *journal = log->journal;
	/* The area's first block is unused. */
	const uint32_t first = ej_jsb_fast_start(&journal->jsb) + 1;
	struct scan scan = { .fast = fast, .position = first, .open.position = first };

	*fast = (struct ej_fast_log){ .tid = log->next_tid,
				      .inode_size = EXT2_INODE_SIZE(&log->image->super) };
	if (!journal->jsb.start || !(journal->jsb.incompat & EJ_JINCOMPAT_FAST_COMMIT))
		return 0;
	for (; !scan.ended && scan.position < journal->jsb.block_count; scan.position++) {
		EJ_TRY(EJ_RESERVE(&fast->blocks, fast->blocks.count + 1));

		uint8_t *block = malloc(journal->block_size);
		if (!block)
			return ENOMEM;
		fast->blocks.items[fast->blocks.count++] = block;
		EJ_TRY(ej_journal_read(journal, scan.position, 1, block));
		EJ_TRY(take_block(&scan, block, journal->block_size));
	}
	fast->records.count = scan.open.first_record;
	return 0;
}

/* The number of the transaction that the area was last begun for, or else of the log's first. */
static errcode_t read_head_tid(const struct ej_log *log, uint32_t position, uint32_t *tid)
{
	const struct ej_journal *journal = log->journal;
	uint8_t *block = malloc(journal->block_size);
	const errcode_t err = block ? ej_journal_read(journal, position, 1, block) : ENOMEM;
	struct ej_fast_record record;

	*tid = journal->jsb.sequence;
	if (!err &&
	    ej_fast_decode(block, journal->block_size, EXT2_INODE_SIZE(&log->image->super),
			   &record) &&
	    record.tag == EJ_FAST_HEAD && !record.features)
		*tid = record.tid;
	free(block);
	return err;
}

errcode_t ej_log_check_overwriting(struct ej_log *log)
{
	const struct ej_jsb *jsb = &log->journal->jsb;
	const uint32_t area = ej_jsb_fast_start(jsb);
	uint32_t tid;

	if (!(jsb->incompat & EJ_JINCOMPAT_FAST_COMMIT) || log->head < area ||
	    area + 1 >= jsb->block_count)
		return 0;
	EJ_TRY(read_head_tid(log, area + 1, &tid));
	/* Fast commits fill the area from its second block, so they reach the log's start first. */
	if (!ej_tid_after(tid, jsb->sequence) ||
	    (log->head > area && log->txns.count && log->txns.items[0].has_commit))
		return 0;
	log->txns.count = log->records.count = 0;
	return EJ_PUSH(
		&log->txns,
		(struct ej_txn){ .format = log->journal->format,
				 .tid = jsb->sequence,
				 .position = log->head,
				 .length = 1,
				 .has_commit = true,
				 .commit.state = EJ_COMMIT_BAD,
				 .fault = { .kind = EJ_FAULT_OVERWRITTEN,
					    .position = (uint32_t)ej_max(log->head, area + 1) } });
}

errcode_t ej_fast_log_check_fit(const struct ej_fast_log *fast,
				const struct ext2_super_block *super)
{
	if (fast->commits.count && fast->inode_size != EXT2_INODE_SIZE(super))
		return ej_fail(EJ_ET_FS_DAMAGED, "the superblock has changed its inode size");
	return 0;
}

void ej_fast_log_free(struct ej_fast_log *fast)
{
	for (size_t i = 0; i < fast->blocks.count; i++)
		free(fast->blocks.items[i]);
	free(fast->blocks.items);
	free(fast->commits.items);
	free(fast->records.items);
	*fast = (struct ej_fast_log){ 0 };
}
