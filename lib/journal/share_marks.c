/* share_marks.c - the order in which members are marked, flushed and unmarked. */
#include "journal/share.h"

/* Members, one bit each. */
enum { THE_FIRST = 1 };

void ej_share_stamp(const struct ej_share *share, uint32_t index, bool with_mark,
		    struct ext2_super_block *super)
{
	const uint32_t checksum = super->s_checksum;
	struct ej_share_mark mark = share->mark;

	ej_super_set_checksum(super);

	const uint32_t flaw = checksum ^ super->s_checksum;
	mark.index = index;
	mark.members[index].generation = share->members[index].generation;
	if (with_mark && share->members[index].has_receipt)
		ej_share_receipt_encode(&mark, super);
	else
		ej_share_mark_encode(with_mark ? &mark : NULL, super);
	if (share->marks_for_check)
		super->s_state |= EXT2_ERROR_FS;
	ej_super_set_checksum(super);
	super->s_checksum ^= flaw;
}

static uint32_t marked_members(const struct ej_share *share)
{
	uint32_t set = 0;

	for (uint32_t i = 0; i < EJ_MAX_MEMBERS; i++)
		set |= (uint32_t)share->members[i].is_marked << i;
	return set;
}

static errcode_t write_marks(const struct ej_share *share, uint32_t set)
{
	for (uint32_t i = 0; i < EJ_MAX_MEMBERS; i++) {
		const struct ej_member *member = &share->members[i];
		struct ext2_super_block super;

		if (!(set & 1U << i))
			continue;
		EJ_TRY(ej_dev_read(member->dev, SUPERBLOCK_OFFSET, &super, sizeof(super)));
		ej_share_stamp(share, i, member->is_marked || member->has_receipt, &super);
		EJ_TRY(ej_dev_write(member->dev, SUPERBLOCK_OFFSET, &super, sizeof(super)));
	}
	return 0;
}

static errcode_t flush_disks(const struct ej_share *share, uint32_t set)
{
	uint32_t disks = 0;

	for (uint32_t i = 0; i < EJ_MAX_MEMBERS; i++)
		if (set & 1U << i)
			disks |= 1U << ej_share_first_on_disk(share, i);
	for (uint32_t i = 0; i < EJ_MAX_MEMBERS; i++)
		if (disks & 1U << i)
			EJ_TRY(ej_dev_flush(share->members[i].dev));
	return 0;
}

/* Makes all that these members were given durable, as their next generation. */
static errcode_t advance(struct ej_share *share, uint32_t set)
{
	pthread_mutex_lock(&share->lock);
	for (uint32_t i = 0; i < EJ_MAX_MEMBERS; i++)
		share->members[i].generation += set >> i & 1;
	const errcode_t err = write_marks(share, set);
	pthread_mutex_unlock(&share->lock);
	EJ_TRY(err);
	EJ_TRY(flush_disks(share, set));

	pthread_mutex_lock(&share->lock);
	for (uint32_t i = 0; i < EJ_MAX_MEMBERS; i++)
		if (set & 1U << i)
			share->mark.members[i].generation = share->members[i].generation;
	pthread_mutex_unlock(&share->lock);
	return 0;
}

errcode_t ej_share_flush(struct ej_share *share)
{
	const uint32_t marked = marked_members(share);
	uint32_t beside = marked & THE_FIRST, elsewhere = 0;

	for (uint32_t i = 1; i < EJ_MAX_MEMBERS; i++)
		if (marked & 1U << i && atomic_exchange(&share->members[i].is_dirty, false))
			*(ej_share_first_on_disk(share, i) ? &elsewhere : &beside) |= 1U << i;
	/* The log's disk comes last, so that its flush also keeps what the others have reached. */
	EJ_TRY(advance(share, elsewhere));
	EJ_TRY(advance(share, beside));

	/* The others learn of it. That needs no flush: without it they only know less. */
	pthread_mutex_lock(&share->lock);
	const errcode_t err =
		write_marks(share, beside == THE_FIRST ? marked & ~(uint32_t)THE_FIRST : marked);
	pthread_mutex_unlock(&share->lock);
	return err;
}

static errcode_t set_marked(struct ej_share *share, uint32_t set, bool is_marked)
{
	for (uint32_t i = 0; i < EJ_MAX_MEMBERS; i++)
		if (set & 1U << i)
			share->members[i].is_marked = is_marked;
	EJ_TRY(write_marks(share, set));
	return flush_disks(share, set);
}

static errcode_t mark_all(struct ej_share *share)
{
	/* A marked member whose first is not would be taken for one that has lost its log. */
	EJ_TRY(set_marked(share, THE_FIRST, true));
	/* Other programs must be locked out of all before there is a log. */
	EJ_TRY(set_marked(share, (1U << share->mark.count) - 1 - THE_FIRST, true));
	atomic_store(&share->has_begun, true);
	return 0;
}

errcode_t ej_share_begin(struct ej_share *share)
{
	if (atomic_load(&share->has_begun))
		return 0;
	pthread_mutex_lock(&share->lock);
	const errcode_t err = atomic_load(&share->has_begun) ? 0 : mark_all(share);
	pthread_mutex_unlock(&share->lock);
	return err;
}

static errcode_t unmark_further(struct ej_share *share, uint32_t set)
{
	uint32_t present = 0;

	for (uint32_t i = 1; i < EJ_MAX_MEMBERS; i++) {
		struct ej_member *member = &share->members[i];

		member->has_receipt |= member->is_marked;
		member->is_marked = false;
		present |= (uint32_t)(member->dev != NULL) << i;
	}
	EJ_TRY(write_marks(share, set));
	/*
	 * Only the first can tell that a marked member has nothing to wait for, so it goes last.
	 * One that was found unmarked is flushed too: it may be so only in this machine's cache.
	 */
	return flush_disks(share, present);
}

static errcode_t drop_receipts(struct ej_share *share)
{
	uint32_t set = 0;

	for (uint32_t i = 1; i < EJ_MAX_MEMBERS; i++) {
		set |= (uint32_t)share->members[i].has_receipt << i;
		share->members[i].has_receipt = false;
	}
	/* One that stayed would do no harm, but a build's bytes must not depend on chance. */
	return set_marked(share, set, false);
}

errcode_t ej_share_end(struct ej_share *share)
{
	const uint32_t marked = marked_members(share);

	/* Success promises ordinary filesystems, durably. */
	if (!(marked & THE_FIRST))
		return set_marked(share, marked, false);
	EJ_TRY(unmark_further(share, marked & ~(uint32_t)THE_FIRST));
	/* Until this is durable, the first asks for the receipts. */
	EJ_TRY(set_marked(share, THE_FIRST, false));
	return drop_receipts(share);
}
