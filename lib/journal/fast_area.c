#include "journal/fast_area.h"

#include "base/bytes.h"

enum { READ_BYTES = 256 * EJ_KIB, SHORTEST_RING = EJ_MIN_JOURNAL_BLOCKS / 2 };

uint32_t ej_fast_area_start(const struct ej_jsb *jsb, const struct ext2_super_block *super)
{
	const uint32_t start = ej_jsb_fast_start(jsb);

	if (jsb->incompat & EJ_JINCOMPAT_FAST_COMMIT)
		return start;
	/* Linux refuses a journal that the area would leave too short. */
	if (EJ_HAS_COMPAT(super, EXT4_FEATURE_COMPAT_FAST_COMMIT) &&
	    start >= EJ_MIN_JOURNAL_BLOCKS && start - SHORTEST_RING >= jsb->first)
		return start;
	return jsb->block_count;
}

uint32_t ej_fast_area_avoid(const struct ej_jsb *jsb, const struct ext2_super_block *super,
			    uint32_t position, uint64_t length)
{
	const uint32_t start = ej_fast_area_start(jsb, super);

	return start < jsb->block_count && position + length >= start ? jsb->first : position;
}

static errcode_t clear_chunk(struct ej_journal *journal, uint32_t position, uint32_t count,
			     uint8_t *data, bool *written)
{
	EJ_TRY(ej_journal_read(journal, position, count, data));
	if (ej_is_zero(data, (size_t)count * journal->block_size))
		return 0;
	*written = true;
	return ej_journal_zero(journal, position, count);
}

errcode_t ej_fast_area_mend(struct ej_journal *journal, const struct ext2_super_block *super,
			    bool *written)
{
	struct ej_jsb *jsb = &journal->jsb;
	const uint32_t start = ej_fast_area_start(jsb, super);
	const uint32_t step = READ_BYTES / journal->block_size;

	*written = false;
	if (start == jsb->block_count)
		return 0;

	uint8_t *data = malloc(READ_BYTES);
	errcode_t err = data ? 0 : ENOMEM;
	for (uint64_t at = start; !err && at < jsb->block_count; at += step)
		err = clear_chunk(journal, (uint32_t)at,
				  (uint32_t)ej_min(step, jsb->block_count - at), data, written);
	free(data);
	if (err || jsb->head < start)
		return err;
	*written = true;
	jsb->head = jsb->first;
	return ej_journal_store(journal);
}
