#include "journal/writer.h"

#include "base/bytes.h"
#include "format/crc.h"

enum { BUFFER_BYTES = 2 * EJ_MIB, PARTS_PER_WRITE = 256 };

/* Gathers a transaction's blocks as they will stand in the journal, to write them in few calls. */
struct output {
	struct ej_journal *journal;
	const struct ej_codec *codec;
	struct ej_txn_draft *draft;
	uint32_t position; /* of the buffer's first block */
	uint32_t used, capacity;
	uint8_t *blocks;
	struct ej_tag *tags;
};

static uint32_t tags_per_descriptor(const struct ej_codec *codec)
{
	return (uint32_t)ej_min(ej_tags_per_block(codec), BUFFER_BYTES / codec->block_size - 1);
}

uint64_t ej_txn_length(const struct ej_codec *codec, uint64_t changes, uint64_t revokes,
		       uint64_t sums)
{
	return ej_div_up(revokes, ej_revokes_per_block(codec)) +
	       ej_div_up(sums, ej_sums_per_block(codec)) +
	       ej_div_up(changes, tags_per_descriptor(codec)) + changes + 1;
}

static errcode_t emit(struct output *output)
{
	EJ_TRY(ej_journal_write(output->journal, output->position, output->used, output->blocks));
	output->position = ej_ring_advance(output->journal, output->position, output->used);
	output->used = 0;
	return 0;
}

static errcode_t take_blocks(struct output *output, uint32_t count, uint8_t **blocks)
{
	if (output->used + count > output->capacity)
		EJ_TRY(emit(output));
	*blocks = output->blocks + (size_t)output->used * output->codec->block_size;
	output->used += count;
	return 0;
}

static errcode_t add_lists(struct output *output)
{
	const struct ej_codec *codec = output->codec;
	const struct ej_txn_draft *draft = output->draft;
	uint8_t *block;

	for (size_t done = 0, most = ej_revokes_per_block(codec); done < draft->revoke_count;
	     done += most) {
		EJ_TRY(take_blocks(output, 1, &block));
		ej_revoke_encode(codec, block, draft->tid, draft->revokes + done,
				 (uint32_t)ej_min(most, draft->revoke_count - done));
	}
	for (size_t done = 0, most = ej_sums_per_block(codec); done < draft->sum_count;
	     done += most) {
		EJ_TRY(take_blocks(output, 1, &block));
		ej_sums_encode(codec, block, draft->tid, draft->sums + done,
			       (uint32_t)ej_min(most, draft->sum_count - done));
	}
	return 0;
}

static errcode_t add_copies(struct output *output, const struct ej_change *changes, uint32_t count)
{
	const struct ej_codec *codec = output->codec;
	struct ej_txn_draft *draft = output->draft;
	uint8_t *blocks;

	EJ_TRY(take_blocks(output, count + 1, &blocks));
	for (size_t i = 0; i < count; i++) {
		uint8_t *copy = memcpy(blocks + (i + 1) * codec->block_size, changes[i].data,
				       codec->block_size);
		const bool escaped = ej_data_needs_escape(copy);

		if (!codec->wide && changes[i].block > UINT32_MAX)
			return ej_fail(
				EJ_ET_LOG_DAMAGED,
				"the journal's block numbers are too short for this filesystem");
		if (escaped)
			ej_data_escape(copy);
		output->tags[i] =
			(struct ej_tag){ changes[i].block,
					 ej_data_checksum(codec, draft->tid, copy), escaped };
	}
	ej_descriptor_encode(codec, blocks, draft->tid, output->tags, count);
	if (codec->checksum_version == 1)
		draft->commit.sum = ej_crc32_be(draft->commit.sum, blocks,
						(size_t)(count + 1) * codec->block_size);
	return 0;
}

static errcode_t add_all(struct output *output, bool with_commit)
{
	struct ej_txn_draft *draft = output->draft;
	const size_t most = tags_per_descriptor(output->codec);
	uint8_t *last;

	draft->commit.sum = UINT32_MAX;
	EJ_TRY(add_lists(output));
	for (size_t done = 0; done < draft->changes->count; done += most)
		EJ_TRY(add_copies(output, draft->changes->items + done,
				  (uint32_t)ej_min(most, draft->changes->count - done)));
	EJ_TRY(take_blocks(output, 1, &last));
	draft->commit_position =
		ej_ring_advance(output->journal, output->position, output->used - 1);
	/* A commit block is zero after its first sector: over zeroes, it cannot arrive in part. */
	if (with_commit)
		ej_commit_encode(output->codec, last, draft->tid, &draft->commit);
	else
		memset(last, 0, output->codec->block_size);
	return emit(output);
}

static errcode_t write_txn(struct ej_journal *journal, struct ej_txn_draft *draft, bool with_commit)
{
	const struct ej_codec *codec = &journal->codec;
	const size_t capacity = ej_min(
		ej_txn_length(codec, draft->changes->count, draft->revoke_count, draft->sum_count),
		BUFFER_BYTES / codec->block_size);
	struct output output = { .journal = journal,
				 .codec = codec,
				 .draft = draft,
				 .position = draft->position,
				 .capacity = (uint32_t)capacity,
				 .blocks = malloc(capacity * codec->block_size),
				 .tags = calloc(capacity, sizeof(struct ej_tag)) };
	const errcode_t err = output.blocks && output.tags ? add_all(&output, with_commit) : ENOMEM;

	free(output.blocks);
	free(output.tags);
	return err;
}

errcode_t ej_txn_write_body(struct ej_journal *journal, struct ej_txn_draft *draft)
{
	return write_txn(journal, draft, false);
}

errcode_t ej_txn_write_whole(struct ej_journal *journal, struct ej_txn_draft *draft)
{
	return write_txn(journal, draft, true);
}

errcode_t ej_txn_write_commit(struct ej_journal *journal, const struct ej_txn_draft *draft)
{
	uint8_t *block = malloc(journal->block_size);

	if (!block)
		return ENOMEM;
	ej_commit_encode(&journal->codec, block, draft->tid, &draft->commit);

	const errcode_t err = ej_journal_write(journal, draft->commit_position, 1, block);
	free(block);
	return err;
}

void ej_logged_versions_clear(struct ej_logged_versions *versions)
{
	ej_map_clear(&versions->data);
	ej_map_clear(&versions->deltas);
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
	jsb->log_version = 0;
	if (EJ_HAS_INCOMPAT(super, EXT4_FEATURE_INCOMPAT_64BIT))
		jsb->incompat |= EJ_JINCOMPAT_64BIT;
	if (ej_super_has_checksums(super))
		jsb->incompat |= EJ_JINCOMPAT_CHECKSUM_V3;
	ej_journal_refresh(journal);
}

errcode_t ej_journal_move_tail(struct ej_journal *journal, uint32_t start, uint32_t tid)
{
	EJ_TRY(ej_journal_store_tail(journal, start, tid));
	/* The old log must be out of force before its space is reused or
	 * needs_recovery is cleared. */
	return ej_dev_flush(journal->dev);
}
