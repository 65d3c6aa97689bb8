/*
 * fast_area.h - keeping off the end of the journal, which Linux takes for fast commits at mount.
 *
 * Linux 6.5 and later resume at s_head, and from inside the area they never wrap. Any Linux parses
 * the area after its next crash. Readers disagree on where a log wraps beside the area, so ours
 * does not wrap there at all: it begins again at the ring's first block.
 */
#ifndef EJ_JOURNAL_FAST_AREA_H
#define EJ_JOURNAL_FAST_AREA_H

#include "format/ext.h"
#include "journal/journal.h"

/* The first block that our log must neither use nor end at; the journal's length without an area.
 */
uint32_t ej_fast_area_start(const struct ej_jsb *jsb, const struct ext2_super_block *super);
/* `position`, or the ring's first block if a transaction from there would reach the area. */
uint32_t ej_fast_area_avoid(const struct ej_jsb *jsb, const struct ext2_super_block *super,
			    uint32_t position, uint64_t length);
/*
 * Zeroes whatever is in the area, and moves a head out of it. The log must be durably empty. Sets
 * `written` if there was anything to do. Does not flush.
 */
errcode_t ej_fast_area_mend(struct ej_journal *journal, const struct ext2_super_block *super,
			    bool *written);

#endif
