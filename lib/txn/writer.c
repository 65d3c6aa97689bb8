#include "txn/writer.h"

#include "base/bytes.h"
#include "format/crc.h"

enum { STAGE_BYTES = 2 * EJ_MIB, PARTS_PER_WRITE = 256 };

/* One descriptor with its blocks, as it will stand in the journal. */
struct stage {
	struct ej_journal *journal;
	struct ej_txn_draft *draft;
	uint32_t position;
	uint8_t *blocks;
	struct ej_tag *tags;
};

static uint32_t tags_per_descriptor(const struct ej_codec *codec)
{
	return (uint32_t)ej_min(ej_tags_per_block(codec), STAGE_BYTES / codec->block_size);
}

uint64_t ej_txn_length(const struct ej_codec *codec, uint64_t changes, uint64_t revokes)
{
	return ej_div_up(revokes, ej_revokes_per_block(codec)) +
	       ej_div_up(changes, tags_per_descriptor(codec)) + changes + 1;
}

static errcode_t emit(struct stage *stage, uint32_t count)
{
	const uint32_t position = stage->position;

	stage->position = ej_ring_advance(stage->journal, position, count);
	return ej_journal_write(stage->journal, position, count, stage->blocks);
}

static errcode_t write_revokes(struct stage *stage)
{
	const struct ej_codec *codec = &stage->journal->codec;
	const struct ej_txn_draft *draft = stage->draft;
	const uint32_t most = ej_revokes_per_block(codec);

	for (size_t done = 0; done < draft->revoke_count; done += most) {
		ej_revoke_encode(codec, stage->blocks, draft->tid, draft->revokes + done,
				 (uint32_t)ej_min(most, draft->revoke_count - done));
		EJ_TRY(emit(stage, 1));
	}
	return 0;
}

static errcode_t write_copies(struct stage *stage, const struct ej_change *changes, uint32_t count)
{
	const struct ej_codec *codec = &stage->journal->codec;
	struct ej_txn_draft *draft = stage->draft;

	for (size_t i = 0; i < count; i++) {
		uint8_t *copy = memcpy(stage->blocks + (i + 1) * codec->block_size, changes[i].data,
				       codec->block_size);
		const bool escaped = ej_data_needs_escape(copy);

		if (!codec->wide && changes[i].block > UINT32_MAX)
			return ej_fail(
				EJ_ET_LOG_DAMAGED,
				"the journal's block numbers are too short for this filesystem");
		if (escaped)
			ej_data_escape(copy);
		stage->tags[i] =
			(struct ej_tag){ changes[i].block,
					 ej_data_checksum(codec, draft->tid, copy), escaped };
	}
	ej_descriptor_encode(codec, stage->blocks, draft->tid, stage->tags, count);
	if (codec->checksum_version == 1)
		draft->sum = ej_crc32_be(draft->sum, stage->blocks,
					 (size_t)(count + 1) * codec->block_size);
	return emit(stage, count + 1);
}

static errcode_t write_staged(struct stage *stage, uint32_t most)
{
	const ej_batch *changes = stage->draft->changes;

	stage->draft->sum = UINT32_MAX;
	EJ_TRY(write_revokes(stage));
	for (size_t done = 0; done < changes->count; done += most)
		EJ_TRY(write_copies(stage, changes->items + done,
				    (uint32_t)ej_min(most, changes->count - done)));
	/* A commit block is zero after its first sector: over zeroes, it cannot arrive in part. */
	stage->draft->commit_position = stage->position;
	memset(stage->blocks, 0, stage->journal->block_size);
	return emit(stage, 1);
}

errcode_t ej_txn_write_body(struct ej_journal *journal, struct ej_txn_draft *draft)
{
	const size_t most = ej_min(tags_per_descriptor(&journal->codec), draft->changes->count);
	struct stage stage = { journal, draft, draft->position,
			       malloc((most + 1) * journal->block_size),
			       calloc(most + 1, sizeof(struct ej_tag)) };
	const errcode_t err =
		stage.blocks && stage.tags ? write_staged(&stage, (uint32_t)most) : ENOMEM;

	free(stage.blocks);
	free(stage.tags);
	return err;
}

errcode_t ej_txn_write_commit(struct ej_journal *journal, const struct ej_txn_draft *draft)
{
	uint8_t *block = malloc(journal->block_size);

	if (!block)
		return ENOMEM;
	ej_commit_encode(&journal->codec, block, draft->tid, draft->time, draft->sum);

	const errcode_t err = ej_journal_write(journal, draft->commit_position, 1, block);
	free(block);
	return err;
}

errcode_t ej_batch_write_home(struct ej_dev *dev, uint32_t block_size, const ej_batch *batch)
{
	for (size_t i = 0; i < batch->count; i++)
		EJ_TRY(ej_dev_announce(dev, batch->items[i].block * block_size, block_size));
	for (size_t done = 0, count; done < batch->count; done += count) {
		const struct ej_change *run = batch->items + done;
		struct iovec parts[PARTS_PER_WRITE];

		for (count = 0; count < PARTS_PER_WRITE && done + count < batch->count &&
				run[count].block == run->block + count;
		     count++)
			parts[count] = (struct iovec){ run[count].data, block_size };
		EJ_TRY(ej_dev_writev(dev, run->block * block_size, parts, count));
	}
	return 0;
}

void ej_journal_choose_features(struct ej_journal *journal, const struct ext2_super_block *super)
{
	struct ej_jsb *jsb = &journal->jsb;

	/* A version 1 superblock has no feature words: whatever lies there is not to be kept. */
	if (jsb->type == EJ_BLOCK_SUPER_V1) {
		memset(journal->raw_jsb, 0, sizeof(journal->raw_jsb));
		jsb->type = EJ_BLOCK_SUPER_V2;
		jsb->user_count = 1;
	}
	jsb->compat &= ~(uint32_t)EJ_JCOMPAT_CHECKSUM_V1;
	jsb->incompat &= EJ_JINCOMPAT_REVOKE;
	if (EJ_HAS_INCOMPAT(super, EXT4_FEATURE_INCOMPAT_64BIT))
		jsb->incompat |= EJ_JINCOMPAT_64BIT;
	if (ej_super_has_checksums(super))
		jsb->incompat |= EJ_JINCOMPAT_CHECKSUM_V3;
	ej_journal_refresh(journal);
}

errcode_t ej_journal_move_tail(struct ej_journal *journal, uint32_t start, uint32_t tid)
{
	journal->jsb.start = start;
	journal->jsb.sequence = tid;
	EJ_TRY(ej_journal_store(journal));
	/* The old log must be out of force before its space is reused or needs_recovery is cleared.
	 */
	return ej_dev_flush(journal->dev);
}
