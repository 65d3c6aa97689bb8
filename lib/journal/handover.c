#include "journal/handover.h"

#include "base/bytes.h"
#include "journal/writer.h"

void ej_super_back_up_journal(struct ext2_super_block *super, const struct ext2_inode *inode)
{
	memcpy(super->s_jnl_blocks, inode->i_block, sizeof(inode->i_block));
	super->s_jnl_blocks[EXT2_N_BLOCKS] = inode->i_size_high;
	super->s_jnl_blocks[EXT2_N_BLOCKS + 1] = inode->i_size;
	super->s_jnl_backup_type = EXT3_JNL_BACKUP_BLOCKS;
}

static struct ext2_super_block marker_for(const struct ext2_super_block *final,
					  const struct ext2_super_block *with_carrier)
{
	struct ext2_super_block marker = *final;

	ext2fs_clear_feature_journal(&marker);
	marker.s_state &= (uint16_t)~EXT2_VALID_FS;
	marker.s_journal_inum = 0;
	marker.s_jnl_backup_type = EXT3_JNL_BACKUP_BLOCKS;
	memcpy(marker.s_jnl_blocks, with_carrier->s_jnl_blocks, sizeof(marker.s_jnl_blocks));
	ej_super_set_checksum(&marker);
	return marker;
}

/* A number that the carrier has passed,
 * so that the transaction never counts as a part of its log. */
static uint32_t handover_tid(const struct ej_journal *carrier)
{
	return carrier->jsb.sequence - 1;
}

errcode_t ej_write_backup_supers(struct ej_image *image, const struct ext2_super_block *super)
{
	struct ext2_super_block backup = *super;
	struct struct_ext2_filsys geometry = { .super = &backup };
	const uint32_t groups = super->s_inodes_count / super->s_inodes_per_group;

	/* Whoever falls back on a backup has to check the filesystem. */
	backup.s_state &= (uint16_t)~EXT2_VALID_FS;
	for (uint32_t group = 1; group < groups; group++) {
		if (!ext2fs_bg_has_super(&geometry, group))
			continue;
		backup.s_block_group_nr = (uint16_t)ej_min(group, UINT16_MAX);
		ej_super_set_checksum(&backup);
		EJ_TRY(ej_dev_write(image->dev,
				    ext2fs_group_first_block2(&geometry, group) * image->block_size,
				    &backup, sizeof(backup)));
	}
	return 0;
}

errcode_t ej_handover_finish(struct ej_image *image, ej_batch *changes)
{
	struct ext2_super_block *in_batch = ej_batch_super(changes, image->block_size);
	const struct ext2_super_block final = *in_batch;

	/* The commit point: the marker must be durable before anything at home changes. */
	EJ_TRY(ej_dev_flush(image->dev));
	*in_batch = image->super;
	const errcode_t err = ej_batch_write_home(image->dev, image->block_size, changes);
	*in_batch = final;
	EJ_TRY(err);
	EJ_TRY(ej_write_backup_supers(image, &final));
	/* The marker must stay until all else is at home. */
	EJ_TRY(ej_dev_flush(image->dev));
	EJ_TRY(ej_image_write_super(image, &final));
	/* Success promises that the result is durable. */
	return ej_dev_flush(image->dev);
}

errcode_t ej_handover_run(struct ej_image *image, struct ej_journal *carrier,
			  const struct ext2_inode *carrier_inode, ej_batch *changes)
{
	const uint64_t length = ej_txn_length(&carrier->codec, changes->count, 0, 0);
	struct ej_txn_draft draft = { .tid = handover_tid(carrier),
				      .position = carrier->jsb.first,
				      .commit.time = ej_now(),
				      .changes = changes };
	struct ext2_super_block with_carrier;

	ej_super_back_up_journal(&with_carrier, carrier_inode);
	EJ_TRY(ej_txn_write_whole(carrier, &draft));
	/* The carrier and the transaction must be whole before the marker points at them. */
	EJ_TRY(ej_dev_flush(image->dev));

	const struct ext2_super_block marker =
		marker_for(ej_batch_super(changes, image->block_size), &with_carrier);
	EJ_TRY(ej_image_write_super(image, &marker));
	EJ_TRY(ej_handover_finish(image, changes));
	/* Tidiness only: the transaction can never run again, so this needs no flush. */
	return ej_journal_zero(carrier, carrier->jsb.first, (uint32_t)length);
}

static errcode_t read_changes(const struct ej_log *log, ej_batch *changes)
{
	ej_copies copies = { 0 };
	errcode_t err = ej_log_last_copies(log, ej_min(log->intact, 1), &copies);

	if (!err)
		err = EJ_RESERVE(changes, copies.count);
	for (size_t i = 0; !err && i < copies.count; i++) {
		uint8_t *data = malloc(log->journal->block_size);

		changes->items[changes->count++] =
			(struct ej_change){ copies.items[i].fs_block, data };
		err = data ? ej_log_read_copy(log, copies.items[i].record, data) : ENOMEM;
	}
	free(copies.items);
	return err;
}

static errcode_t read_carrier(const struct ej_image *image, ej_batch *changes)
{
	struct ej_journal *carrier = NULL;
	struct ej_log *log = NULL;
	errcode_t err = ej_journal_from_backup(image->dev, &image->super, &carrier);

	if (!err)
		err = ej_journal_load(carrier);
	if (!err)
		err = ej_log_read_from(image, carrier, carrier->jsb.first, handover_tid(carrier),
				       NULL, &log);
	if (!err)
		err = read_changes(log, changes);
	ej_log_free(log);
	ej_journal_close(carrier);
	return err;
}

errcode_t ej_handover_find(const struct ej_image *image, ej_batch *changes)
{
	const struct ext2_super_block *home = &image->super;

	*changes = (ej_batch){ 0 };
	if (ej_super_has_journal(home) || home->s_state & EXT2_VALID_FS ||
	    home->s_jnl_backup_type != EXT3_JNL_BACKUP_BLOCKS)
		return 0;

	/* The backup may as well be left from a journal that was removed long ago. */
	const errcode_t err = read_carrier(image, changes);
	if (err && !ej_is_damage(err) && err != EJ_ET_UNSUPPORTED)
		return err;
	ej_error_forget();

	const struct ext2_super_block *final =
		err ? NULL : ej_batch_super(changes, image->block_size);
	if (final) {
		const struct ext2_super_block marker = marker_for(final, home);

		if (!memcmp(&marker, home, sizeof(marker)))
			return 0;
	}
	ej_batch_free(changes);
	return 0;
}
