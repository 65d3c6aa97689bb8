/*
 * handover.h - the atomic change from one journal to another, either of which may be none.
 *
 * An ordinary log cannot carry this, as it is the log that changes. So the transaction is put into
 * an empty journal, and the superblock becomes a marker: no journal, not clean, and s_jnl_blocks
 * pointing at the carrier. Other tools see an unclean ext2 filesystem, and check it. We finish the
 * transaction, but only while the marker is untouched, so never over someone else's changes.
 */
#ifndef EJ_JOURNAL_HANDOVER_H
#define EJ_JOURNAL_HANDOVER_H

#include "journal/batch.h"
#include "journal/log.h"

/* Copies an inode's block map to s_jnl_blocks. */
void ej_super_back_up_journal(struct ext2_super_block *super, const struct ext2_inode *inode);
/* `changes` include the final superblock. `carrier` is an empty journal, with the given inode. */
errcode_t ej_handover_run(struct ej_image *image, struct ej_journal *carrier,
			  const struct ext2_inode *carrier_inode, ej_batch *changes);
/* The changes of a handover that was cut short, or none. The caller frees them in any case. */
errcode_t ej_handover_find(const struct ej_image *image, ej_batch *changes);
errcode_t ej_handover_finish(struct ej_image *image, ej_batch *changes);
/* Writes a superblock to the places of its backups. Does not flush. */
errcode_t ej_write_backup_supers(struct ej_image *image, const struct ext2_super_block *super);

#endif
