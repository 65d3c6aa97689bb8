#include "journal/journal.h"

#include "base/bytes.h"
#include "journal/log_format.h"

static errcode_t read_home_block(void *context, uint64_t block, uint8_t *data)
{
	const struct ej_journal *journal = context;

	return ej_dev_read(journal->dev, block * journal->block_size, data, journal->block_size);
}

static errcode_t map_inode(struct ej_journal *journal, const struct ext2_super_block *super,
			   const struct ext2_inode *inode)
{
	const struct ej_block_source source = { super, read_home_block, journal };
	const struct ej_blockmap *map = &journal->map;
	uint64_t mapped = 0;

	if (!LINUX_S_ISREG(inode->i_mode) || !inode->i_links_count)
		return ej_fail(EJ_ET_FS_DAMAGED, "it is not a regular file in use");
	EJ_TRY(ej_blockmap_read(&source, inode, &journal->map));
	for (size_t i = 0; i < map->extents.count; i++) {
		const struct ej_extent *extent = &map->extents.items[i];

		if (extent->logical == mapped)
			mapped += extent->count;
		EJ_TRY(ej_runs_add(&journal->owned, extent->physical, extent->count));
	}
	for (size_t i = 0; i < map->nodes.count; i++)
		EJ_TRY(ej_runs_add(&journal->owned, map->nodes.items[i].start,
				   map->nodes.items[i].count));
	if (!ej_runs_normalize(&journal->owned))
		return ej_fail(EJ_ET_FS_DAMAGED, "it uses a block twice");
	journal->available_blocks = ej_min(mapped, EXT2_I_SIZE(inode) / journal->block_size);
	return journal->available_blocks ? 0 : ej_fail(EJ_ET_FS_DAMAGED, "it has no blocks");
}

errcode_t ej_journal_from_inode(struct ej_dev *dev, const struct ext2_super_block *super,
				const struct ext2_inode *inode, struct ej_journal **out)
{
	struct ej_journal *journal = calloc(1, sizeof(*journal));

	if (!journal)
		return ENOMEM;
	journal->dev = dev;
	journal->block_size = ej_super_block_size(super);

	const errcode_t err = map_inode(journal, super, inode);
	if (err) {
		ej_journal_close(journal);
		return ej_is_damage(err) ? ej_fail_in(err, "the journal inode is damaged") : err;
	}
	*out = journal;
	return 0;
}

errcode_t ej_journal_from_backup(struct ej_dev *dev, const struct ext2_super_block *super,
				 struct ej_journal **journal)
{
	struct ext2_inode inode = {
		.i_mode = LINUX_S_IFREG,
		.i_links_count = 1,
		.i_size_high = super->s_jnl_blocks[EXT2_N_BLOCKS],
		.i_size = super->s_jnl_blocks[EXT2_N_BLOCKS + 1],
	};

	memcpy(inode.i_block, super->s_jnl_blocks, sizeof(inode.i_block));
	/* The backup has no flags, so the map's kind shows only in its first bytes. */
	if (EJ_HAS_INCOMPAT(super, EXT3_FEATURE_INCOMPAT_EXTENTS) &&
	    ej_get_le16(inode.i_block) == EXT3_EXT_MAGIC)
		inode.i_flags = EXT4_EXTENTS_FL;
	return ej_journal_from_inode(dev, super, &inode, journal);
}

errcode_t ej_journal_from_device(struct ej_dev *dev, uint32_t block_size, struct ej_journal **out)
{
	struct ej_journal *journal = calloc(1, sizeof(*journal));
	const uint64_t blocks = dev->size / block_size;

	if (!journal || EJ_PUSH(&journal->map.extents, (struct ej_extent){ .count = blocks })) {
		ej_journal_close(journal);
		return ENOMEM;
	}
	journal->dev = dev;
	journal->external = true;
	journal->block_size = block_size;
	journal->available_blocks = blocks;
	journal->super_position = (uint32_t)ext2fs_journal_sb_start((int)block_size);
	*out = journal;
	return 0;
}

errcode_t ej_journal_close(struct ej_journal *journal)
{
	if (!journal)
		return 0;

	const errcode_t err = journal->external ? ej_dev_close(journal->dev) : 0;
	ej_blockmap_free(&journal->map);
	free(journal->owned.items);
	free(journal);
	return err;
}

static uint64_t offset_of(const struct ej_journal *journal, uint32_t position)
{
	return ej_extents_at(&journal->map.extents, position).physical * journal->block_size;
}

errcode_t ej_journal_load(struct ej_journal *journal)
{
	if (journal->super_position >= journal->available_blocks)
		return ej_fail(EJ_ET_LOG_DAMAGED, "the journal has no superblock");
	EJ_TRY(ej_dev_read(journal->dev, offset_of(journal, journal->super_position),
			   journal->raw_jsb, EJ_JSB_BYTES));
	ej_jsb_decode(journal->raw_jsb, &journal->jsb);
	EJ_TRY(ej_jsb_check(&journal->jsb, journal->block_size, journal->available_blocks));
	if (journal->jsb.first <= journal->super_position)
		return ej_fail(EJ_ET_LOG_DAMAGED,
			       "the journal superblock lies inside its own ring");
	ej_journal_refresh(journal);
	return 0;
}

void ej_journal_refresh(struct ej_journal *journal)
{
	journal->codec = ej_jsb_codec(&journal->jsb);
	journal->format = ej_log_format_of(&journal->jsb);
	journal->end = ej_jsb_ring_end(&journal->jsb);
}

errcode_t ej_journal_store(struct ej_journal *journal)
{
	ej_journal_refresh(journal);
	ej_jsb_encode(&journal->jsb, journal->raw_jsb);
	return ej_dev_write(journal->dev, offset_of(journal, journal->super_position),
			    journal->raw_jsb, EJ_JSB_BYTES);
}

errcode_t ej_journal_store_tail(struct ej_journal *journal, uint32_t start, uint32_t tid)
{
	/* A backup superblock has no mark, so the log itself must keep other programs off. */
	journal->jsb.incompat &= ~(uint32_t)EJ_JINCOMPAT_SHARED;
	if (start && journal->is_shared)
		journal->jsb.incompat |= EJ_JINCOMPAT_SHARED;
	journal->jsb.start = start;
	journal->jsb.sequence = tid;
	return ej_journal_store(journal);
}

bool ej_journal_is_private(const struct ej_journal *journal)
{
	return journal->format->journal_feature != 0;
}

uint32_t ej_ring_blocks(const struct ej_journal *journal)
{
	return journal->end - journal->jsb.first;
}

uint32_t ej_ring_advance(const struct ej_journal *journal, uint32_t position, uint64_t blocks)
{
	const uint32_t first = journal->jsb.first;

	if (position + blocks < journal->end)
		return position + (uint32_t)blocks;
	return first + (uint32_t)((position - first + blocks) % ej_ring_blocks(journal));
}

uint32_t ej_ring_distance(const struct ej_journal *journal, uint32_t from, uint32_t to)
{
	return to >= from ? to - from : ej_ring_blocks(journal) - (from - to);
}

/* Cuts a range of journal blocks into the pieces that are contiguous on the device. */
struct pieces {
	uint32_t position, left; /* of what is still to come */
	uint64_t offset;	 /* of this piece, on the device */
	size_t length;
	size_t done; /* bytes in the pieces before this one */
};

static bool next_piece(const struct ej_journal *journal, struct pieces *pieces)
{
	const struct ej_extent extent = ej_extents_at(&journal->map.extents, pieces->position);
	const bool in_ring =
		pieces->position >= journal->jsb.first && pieces->position < journal->end;
	uint32_t count = (uint32_t)ej_min(pieces->left, extent.count);

	if (in_ring)
		count = (uint32_t)ej_min(count, journal->end - pieces->position);
	pieces->done += pieces->length;
	pieces->offset = extent.physical * journal->block_size;
	pieces->length = (size_t)count * journal->block_size;
	pieces->left -= count;
	pieces->position = in_ring ? ej_ring_advance(journal, pieces->position, count)
				   : pieces->position + count;
	return count > 0;
}

static errcode_t check_complete(const struct pieces *pieces)
{
	if (pieces->left)
		return ej_fail(EJ_ET_LOG_DAMAGED, "the journal has no block %u", pieces->position);
	return 0;
}

errcode_t ej_journal_read(const struct ej_journal *journal, uint32_t position, uint32_t count,
			  void *data)
{
	struct pieces at = { .position = position, .left = count };

	while (next_piece(journal, &at))
		EJ_TRY(ej_dev_read(journal->dev, at.offset, (uint8_t *)data + at.done, at.length));
	return check_complete(&at);
}

errcode_t ej_journal_write_bytes(struct ej_journal *journal, uint32_t position, const void *data,
				 size_t bytes)
{
	struct pieces at = { .position = position,
			     .left = (uint32_t)ej_div_up(bytes, journal->block_size) };

	while (next_piece(journal, &at))
		EJ_TRY(ej_dev_write(journal->dev, at.offset, (const uint8_t *)data + at.done,
				    ej_min(at.length, bytes - at.done)));
	return check_complete(&at);
}

errcode_t ej_journal_write(struct ej_journal *journal, uint32_t position, uint32_t count,
			   const void *data)
{
	return ej_journal_write_bytes(journal, position, data, (size_t)count * journal->block_size);
}

errcode_t ej_journal_zero(struct ej_journal *journal, uint32_t position, uint32_t count)
{
	struct pieces at = { .position = position, .left = count };

	while (next_piece(journal, &at))
		EJ_TRY(ej_dev_zero(journal->dev, at.offset, at.length));
	return check_complete(&at);
}

void ej_journal_prefetch(const struct ej_journal *journal, uint32_t position, uint32_t count)
{
	struct pieces at = { .position = position, .left = count };

	while (next_piece(journal, &at))
		ej_dev_prefetch(journal->dev, at.offset, at.length);
}
