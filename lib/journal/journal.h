/* journal.h - where a journal's blocks are, and its superblock. Positions count journal blocks. */
#ifndef EJ_JOURNAL_JOURNAL_H
#define EJ_JOURNAL_JOURNAL_H

#include "device/device.h"
#include "format/blockmap.h"
#include "format/jbd2.h"

struct ej_journal {
	struct ej_dev *dev; /* owned if external */
	bool external;
	bool is_shared; /* its log names the blocks of other filesystems too */
	uint32_t block_size;
	uint64_t available_blocks;
	struct ej_blockmap map;
	ej_runs owned; /* the filesystem blocks of an internal journal, those of its map too */
	uint32_t super_position;

	struct ej_jsb jsb;
	uint8_t raw_jsb[EJ_JSB_BYTES];
	struct ej_codec codec;
	const struct ej_log_format *format;
	uint32_t end;	   /* the ring is [jsb.first, end) */
	uint32_t released; /* blocks that a move of the tail has freed, which is not durable yet */
};

/* The journal that this inode maps. Its superblock is not read yet. */
errcode_t ej_journal_from_inode(struct ej_dev *dev, const struct ext2_super_block *super,
				const struct ext2_inode *inode, struct ej_journal **journal_out);
/* The same from the superblock's backup of the inode. */
errcode_t ej_journal_from_backup(struct ej_dev *dev, const struct ext2_super_block *super,
				 struct ej_journal **journal_out);
/* The journal that fills a device. Takes over `dev` on success. */
errcode_t ej_journal_from_device(struct ej_dev *dev, uint32_t block_size,
				 struct ej_journal **journal_out);
errcode_t ej_journal_close(struct ej_journal *journal);

/* Reads and checks the superblock. A bad checksum is left to the caller: see jsb.checksum_ok. */
errcode_t ej_journal_load(struct ej_journal *journal);
/* Derives `codec`, `format` and `end` after a change to `jsb`. */
void ej_journal_refresh(struct ej_journal *journal);
/* Writes `jsb`, in one atomic unit. Does not flush. */
errcode_t ej_journal_store(struct ej_journal *journal);
/* The same, with a log that begins at `start` with `tid`; a start of 0 is an empty log. */
errcode_t ej_journal_store_tail(struct ej_journal *journal, uint32_t start, uint32_t tid);
/* Whether only ejournal can read its log. */
bool ej_journal_is_private(const struct ej_journal *journal);

uint32_t ej_ring_blocks(const struct ej_journal *journal);
uint32_t ej_ring_advance(const struct ej_journal *journal, uint32_t position, uint64_t blocks);
uint32_t ej_ring_distance(const struct ej_journal *journal, uint32_t from, uint32_t to);

/* These take `count` blocks in a row; from inside the ring, they wrap at its end. */
errcode_t ej_journal_read(const struct ej_journal *journal, uint32_t position, uint32_t count,
			  void *data);
errcode_t ej_journal_write(struct ej_journal *journal, uint32_t position, uint32_t count,
			   const void *data);
errcode_t ej_journal_write_bytes(struct ej_journal *journal, uint32_t position, const void *data,
				 size_t bytes);
errcode_t ej_journal_zero(struct ej_journal *journal, uint32_t position, uint32_t count);
void ej_journal_prefetch(const struct ej_journal *journal, uint32_t position, uint32_t count);

#endif
