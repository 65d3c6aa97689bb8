/*
 * compact_blocks.h - the blocks of a compact log. docs/format.md has the layout.
 *
 * A transaction is one run of bytes, its entries and then their ranges, cut into blocks. Each
 * block has the transaction's header and a checksum, so it can be judged alone, and no logged byte
 * ever stands where a header is looked for.
 */
#ifndef EJ_FORMAT_COMPACT_BLOCKS_H
#define EJ_FORMAT_COMPACT_BLOCKS_H

#include "format/jbd2.h"

enum {
	EJ_COMPACT_HEADER_BYTES = 48,
	EJ_COMPACT_ENTRY_BYTES = 16,
	EJ_RANGE_HEADER_BYTES = 4, /* a block's ranges never take more than this and the block */
	EJ_MAX_DELTAS = 63,	   /* on one base */
};

struct ej_compact_header {
	uint32_t tid;
	uint32_t index; /* of this block in its transaction */
	uint32_t entries;
	uint64_t bytes; /* of all entries and ranges */
	struct ej_time time;
	uint32_t first_undurable;
};

enum ej_entry_kind {
	EJ_ENTRY_UNKNOWN = 0,
	EJ_ENTRY_BASE = 1,  /* ranges on a block of zeroes */
	EJ_ENTRY_DELTA = 2, /* ranges on the block's last version in the log */
	EJ_ENTRY_REVOKE = 3,
	EJ_ENTRY_SUM = 4, /* of data at home */
};

struct ej_compact_entry {
	enum ej_entry_kind kind;
	uint64_t fs_block;
	uint32_t checksum;
	uint32_t bytes; /* of its ranges */
};

/* How many of a transaction's bytes a block holds, and how many blocks they take. */
uint32_t ej_compact_payload(const struct ej_codec *codec);
uint64_t ej_compact_blocks(const struct ej_codec *codec, uint64_t bytes);

/* Reads the header, whatever it says. False if that is impossible, or the checksum fails. */
bool ej_compact_decode(const struct ej_codec *codec, const uint8_t *block,
		       struct ej_compact_header *header);
/* For a block whose payload is in place. Returns how many of its bytes count. */
uint32_t ej_compact_encode(const struct ej_codec *codec, uint8_t *block,
			   const struct ej_compact_header *header);

/* How many entries the block with this header has. */
uint32_t ej_compact_entry_count(const struct ej_codec *codec,
				const struct ej_compact_header *header);
struct ej_compact_entry ej_compact_entry_decode(const uint8_t *block, uint32_t index);
void ej_compact_entry_encode(uint8_t raw[EJ_COMPACT_ENTRY_BYTES], struct ej_compact_entry entry);
/* What a base's or delta's entry holds for the block that results. */
uint32_t ej_compact_checksum(const struct ej_codec *codec, uint32_t tid, const uint8_t *block);

/* Where `after` differs from `before`, which is NULL for zeroes. Returns the ranges' length. */
uint32_t ej_ranges_encode(const uint8_t *before, const uint8_t *after, uint32_t block_size,
			  uint8_t *ranges);
/* False, with only some applied, if they are cut short or reach outside the block. */
bool ej_ranges_apply(const uint8_t *ranges, uint32_t bytes, uint8_t *block, uint32_t block_size);

#endif
