/*
 * old_log.c - finding old transactions.
 *
 * Nothing points to them, so the ring is searched for headers. Linux may change the checksum bits
 * at each mount, so each transaction is tried in every dialect until one fits.
 */
#include "journal/old_log.h"

#include "base/bytes.h"
#include "journal/log_steps.h"
#include "journal/ring_scan.h"

/* mke2fs adds a 64th of the ring for fast commits. */
enum { MAX_DIALECTS = 8, JOURNAL_PER_FAST_BLOCK = 65 };

struct dialect {
	struct ej_journal journal;
	struct ej_log log;
	struct ej_walker walker;
};

struct found {
	uint64_t order;
	const struct ej_log *log;
	const struct ej_txn *txn;
};

struct search {
	const struct ej_log *live;
	struct ej_journal *ring;
	uint32_t start, count; /* the part of the ring that the live log leaves */
	ej_ring_headers headers;
	struct dialect dialects[MAX_DIALECTS];
	size_t dialect_count;
	EJ_ARRAY(struct found) found;
	const struct ej_log_format *with_deltas; /* can be verified only once all is in order */
};

bool ej_journal_is_headless(const struct ej_image *image)
{
	const struct ej_journal *journal = image->journal;

	return journal && image->journal_error == EJ_ET_LOG_DAMAGED &&
	       journal->available_blocks >= EJ_MIN_JOURNAL_BLOCKS;
}

/* The superblock that mke2fs and Linux would have given this journal. */
static struct ej_jsb usual_superblock(const struct ej_image *image)
{
	const struct ej_journal *journal = image->journal;
	const struct ext2_super_block *super = &image->super;
	const uint32_t blocks = (uint32_t)ej_min(journal->available_blocks, INT32_MAX);
	struct ej_jsb jsb = {
		.block_size = journal->block_size,
		.block_count = blocks,
		.first = journal->super_position + 1,
		.incompat = EJ_HAS_INCOMPAT(super, EXT4_FEATURE_INCOMPAT_64BIT) ? EJ_JINCOMPAT_64BIT
										: 0,
		.fast_blocks = blocks / JOURNAL_PER_FAST_BLOCK,
	};

	memcpy(jsb.uuid, journal->external ? super->s_journal_uuid : super->s_uuid, EJ_UUID_BYTES);
	return jsb;
}

static errcode_t add_dialect(struct search *search, const struct ej_image *image,
			     const struct ej_jsb *jsb)
{
	struct dialect *dialect = &search->dialects[search->dialect_count++];

	dialect->journal = *search->ring;
	dialect->journal.codec = ej_jsb_codec(jsb);
	dialect->journal.format = ej_log_format_of(jsb);
	dialect->log =
		(struct ej_log){ .image = image,
				 .journal = &dialect->journal,
				 .may_reach_further = dialect->journal.codec.checksum_version };
	return ej_walker_start(&dialect->walker, &dialect->log);
}

static errcode_t add_dialects(struct search *search, const struct ej_image *image)
{
	static const struct {
		uint32_t compat, toggled;
	} variants[] = {
		{ 0, EJ_JINCOMPAT_CHECKSUM_V3 }, { 0, EJ_JINCOMPAT_CHECKSUM_V2 },
		{ EJ_JCOMPAT_CHECKSUM_V1, 0 },	 { 0, 0 },
		{ 0, EJ_JINCOMPAT_64BIT },
	};

	if (search->live)
		EJ_TRY(add_dialect(search, image, &search->ring->jsb));
	for (size_t i = 0; i < EJ_COUNT(variants); i++) {
		struct ej_jsb jsb = usual_superblock(image);

		jsb.compat = variants[i].compat;
		jsb.incompat ^= variants[i].toggled;
		EJ_TRY(add_dialect(search, image, &jsb));
	}

	struct ej_jsb compact = search->ring->jsb;
	compact.incompat = EJ_JINCOMPAT_COMPACT | EJ_JINCOMPAT_CHECKSUM_V3;
	return add_dialect(search, image, &compact);
}

/* Only a live log of Linux's says whether fast commits had shortened the ring. */
static void settle_ring_end(struct search *search, const struct ej_image *image)
{
	struct ej_journal *ring = search->ring;
	const ej_ring_headers *headers = &search->headers;
	const uint32_t taken = ej_jsb_fast_blocks(&ring->jsb);

	if (!EJ_HAS_COMPAT(&image->super, EXT4_FEATURE_COMPAT_FAST_COMMIT) || !headers->count ||
	    ring->end != ring->jsb.block_count)
		return;
	/* The area must lie in the part that the live log leaves, and hold no header. */
	if ((uint64_t)search->start + taken >= ring->end ||
	    (uint64_t)search->start + search->count < ring->end)
		return;
	for (size_t i = 0; i < headers->count; i++)
		if ((uint64_t)headers->items[i].position + taken >= ring->end)
			return;
	ring->end -= taken;
	search->count -= taken;
}

static errcode_t scan_ring(struct search *search, const struct ej_image *image)
{
	const struct ej_log *live = search->live;
	const struct ej_journal *ring = search->ring;
	const bool is_empty = !live || !live->head;

	search->start = is_empty ? ring->jsb.first : ring->jsb.start;
	search->count = ej_ring_blocks(ring);
	for (size_t i = 0; !is_empty && i < live->txns.count; i++) {
		search->start = ej_ring_advance(ring, search->start, live->txns.items[i].length);
		search->count -= live->txns.items[i].length;
	}
	EJ_TRY(ej_ring_scan(ring, search->start, search->count, &search->headers));
	settle_ring_end(search, image);
	return 0;
}

static bool fits(const struct dialect *dialect, const struct ej_txn *txn)
{
	const uint32_t version = dialect->journal.codec.checksum_version;

	if (!txn->has_commit || txn->fault.kind != EJ_FAULT_NONE)
		return false;
	return version > 1 || (version ? txn->commit.has_sum : !txn->commit.sum);
}

static const struct ej_ring_header *header_at(const struct search *search, size_t index)
{
	return &search->headers.items[index % search->headers.count];
}

/* Logged blocks are escaped, so another's header among them shows that they were overwritten. */
static bool is_overwritten(const struct search *search, size_t index, const struct ej_txn *txn)
{
	for (size_t i = index; i < index + search->headers.count; i++) {
		const struct ej_ring_header *header = header_at(search, i);

		if (ej_ring_distance(search->ring, txn->position, header->position) >= txn->length)
			break;
		if (header->header.tid != txn->tid)
			return true;
	}
	return false;
}

/* Whether nothing of a transaction can have come before this header. */
static bool is_whole_from(const struct search *search, size_t index)
{
	const struct ej_ring_header *own = header_at(search, index);
	const struct ej_ring_header *before = header_at(search, index + search->headers.count - 1);

	if (own->position == search->ring->jsb.first || own->header.type == EJ_BLOCK_COMPACT)
		return true;
	return (before->header.type == EJ_BLOCK_COMMIT ||
		before->header.type == EJ_BLOCK_COMPACT) &&
	       ej_tid_after(own->header.tid, before->header.tid) &&
	       ej_ring_distance(search->ring, before->position, own->position) == 1;
}

static errcode_t try_dialects(struct search *search, size_t index)
{
	const struct ej_journal *ring = search->ring;
	const struct ej_ring_header *header = header_at(search, index);
	const uint32_t room =
		search->count == ej_ring_blocks(ring)
			? search->count
			: search->count - ej_ring_distance(ring, search->start, header->position);

	for (size_t i = 0; i < search->dialect_count; i++) {
		struct dialect *dialect = &search->dialects[i];
		struct ej_log *log = &dialect->log;
		const size_t txns = log->txns.count;
		const size_t records = log->records.count;
		bool more;

		ej_walker_seek(&dialect->walker, header->position, header->header.tid, room);
		EJ_TRY(ej_walker_step(&dialect->walker, &more));
		if (more && fits(dialect, &log->txns.items[txns]) &&
		    !is_overwritten(search, index, &log->txns.items[txns])) {
			log->txns.items[txns].partial = !is_whole_from(search, index);
			return 0;
		}
		log->txns.count = txns;
		log->records.count = records;
	}
	return 0;
}

static errcode_t walk_headers(struct search *search)
{
	const size_t count = search->headers.count;

	/* A transaction begins where the number changes. The headers form a circle. */
	for (size_t i = 0; i < count; i++) {
		const struct ej_header before = header_at(search, i + count - 1)->header;
		const struct ej_header own = header_at(search, i)->header;

		if (own.type == EJ_BLOCK_COMMIT && !is_whole_from(search, i))
			continue;
		/* A compact one has no commit block, and may be all that there is. */
		if (before.tid != own.tid || before.type == EJ_BLOCK_COMMIT ||
		    (own.type == EJ_BLOCK_COMPACT &&
		     ej_ring_distance(search->ring, header_at(search, i + count - 1)->position,
				      header_at(search, i)->position) != 1))
			EJ_TRY(try_dialects(search, i));
	}
	return 0;
}

static errcode_t gather(struct search *search, const struct ej_progress *progress)
{
	for (size_t i = 0; i < search->dialect_count; i++) {
		struct ej_log *log = &search->dialects[i].log;

		if (log->txns.count && log->journal->format->has_deltas)
			search->with_deltas = log->journal->format;
		else if (log->txns.count)
			EJ_TRY(log->journal->format->verify(log, progress));
		for (size_t at = 0; at < log->txns.count; at++)
			EJ_TRY(EJ_PUSH(&search->found,
				       (struct found){ 0, log, &log->txns.items[at] }));
	}
	return 0;
}

/* The number that follows all old transactions. */
static uint32_t first_later_tid(const struct search *search)
{
	const struct ej_txn *newest = search->found.items[0].txn;

	if (search->live && search->ring->jsb.checksum_ok)
		return search->ring->jsb.sequence;
	for (size_t i = 0; i < search->found.count; i++)
		if (search->found.items[i].txn->commit.time.seconds > newest->commit.time.seconds)
			newest = search->found.items[i].txn;

	uint32_t tid = newest->tid;
	for (size_t i = 0; i < search->found.count; i++)
		if (search->found.items[i].txn->tid - tid < ej_ring_blocks(search->ring))
			tid = search->found.items[i].txn->tid;
	return search->live && search->live->head ? search->ring->jsb.sequence : tid + 1;
}

/* Sorts by number, and drops those beyond the live log's end, which were never applied. */
static void put_in_order(struct search *search)
{
	const uint32_t later = first_later_tid(search);
	const bool is_live = search->live && search->live->head;
	size_t kept = 0;

	for (size_t i = 0; i < search->found.count; i++) {
		struct found found = search->found.items[i];
		const uint32_t distance = found.txn->tid - later;

		found.order = (uint64_t)distance << 32 | (uint32_t)found.txn->commit.time.seconds;
		if (!is_live || distance >= ej_ring_blocks(search->ring))
			search->found.items[kept++] = found;
	}
	search->found.count = kept;
	EJ_SORT_BY_KEY(&search->found);
}

static errcode_t append_txn(struct ej_log *log, const struct ej_log *from, struct ej_txn txn)
{
	const uint32_t first = txn.first_record;

	if (log->records.count + txn.copies + txn.revokes >= EJ_NO_RECORD)
		return ej_fail(EJ_ET_TOO_LARGE, "the journal has more than 2^32 records");
	txn.first_record = (uint32_t)log->records.count;
	for (uint32_t i = 0; i < txn.copies + txn.revokes; i++) {
		struct ej_record record = from->records.items[first + i];

		record.txn = (uint32_t)log->txns.count;
		record.previous = EJ_NO_RECORD;
		EJ_TRY(EJ_PUSH(&log->records, record));
	}
	return EJ_PUSH(&log->txns, txn);
}

static errcode_t join(const struct search *search, const struct ej_progress *progress,
		      struct ej_log *log)
{
	const struct ej_log *live = search->live;
	size_t records = live ? live->records.count : 0;

	for (size_t i = 0; i < search->dialect_count; i++)
		records += search->dialects[i].log.records.count;
	EJ_TRY(EJ_RESERVE_LEAN(&log->records, records));
	for (size_t i = 0; i < search->found.count; i++) {
		const struct found *found = &search->found.items[i];
		struct ej_txn txn = *found->txn;

		/* Of two with one number, the earlier is from before the journal was reset. */
		if (i + 1 < search->found.count && found[1].txn->tid == txn.tid)
			continue;
		txn.state = EJ_TXN_OLD;
		log->next_tid = txn.tid + 1;
		EJ_TRY(append_txn(log, found->log, txn));
	}
	log->may_reach_further = true;
	if (search->with_deltas)
		EJ_TRY(search->with_deltas->verify(log, progress));
	log->may_reach_further = false;
	log->first_live = log->intact = log->committed = log->txns.count;
	if (live) {
		for (size_t i = 0; i < live->txns.count; i++)
			EJ_TRY(append_txn(log, live, live->txns.items[i]));
		log->intact += live->intact;
		log->committed += live->committed;
		log->next_tid = live->next_tid;
		log->head = live->head;
	}
	return ej_log_index(log);
}

static errcode_t fill(struct search *search, const struct ej_progress *progress, struct ej_log *log)
{
	EJ_TRY(scan_ring(search, log->image));
	EJ_TRY(add_dialects(search, log->image));
	EJ_TRY(walk_headers(search));
	EJ_TRY(gather(search, progress));
	if (search->found.count)
		put_in_order(search);
	return join(search, progress, log);
}

static void free_search(struct search *search)
{
	for (size_t i = 0; search && i < search->dialect_count; i++) {
		ej_walker_end(&search->dialects[i].walker);
		free(search->dialects[i].log.txns.items);
		free(search->dialects[i].log.records.items);
		free(search->dialects[i].log.dependencies.items);
	}
	if (search) {
		free(search->headers.items);
		free(search->found.items);
	}
	free(search);
}

errcode_t ej_log_read_all(const struct ej_image *image, const struct ej_log *live,
			  const struct ej_progress *progress, struct ej_journal *ring,
			  struct ej_log **out)
{
	struct search *search = calloc(1, sizeof(*search));
	struct ej_log *log = calloc(1, sizeof(*log));
	errcode_t err = search && log ? 0 : ENOMEM;

	*ring = *image->journal;
	if (!live) {
		ring->jsb = usual_superblock(image);
		ej_journal_refresh(ring);
	}
	if (!err) {
		search->live = live;
		search->ring = ring;
		*log = (struct ej_log){ .image = image, .journal = ring };
		err = fill(search, progress, log);
	}
	free_search(search);
	if (err)
		ej_log_free(log);
	else
		*out = log;
	return err;
}
