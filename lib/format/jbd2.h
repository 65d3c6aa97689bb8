/* jbd2.h - the journal's blocks: bytes in, structs out, and back. docs/format.md has the layout. */
#ifndef EJ_FORMAT_JBD2_H
#define EJ_FORMAT_JBD2_H

#include "base/clock.h"
#include "format/ext.h"

#define EJ_JBD2_MAGIC 0xC03B3998U

enum {
	EJ_JSB_BYTES = 1024,
	EJ_MIN_JOURNAL_BLOCKS = 1024,
	EJ_DEFAULT_FAST_BLOCKS = 256,
	EJ_OPTIMISTIC_VERSION = 1,
	EJ_COMPACT_VERSION = 1,
};

enum ej_block_type {
	EJ_BLOCK_NONE = 0, /* no magic number, or a type that we do not know */
	EJ_BLOCK_DESCRIPTOR = 1,
	EJ_BLOCK_COMMIT = 2,
	EJ_BLOCK_SUPER_V1 = 3,
	EJ_BLOCK_SUPER_V2 = 4,
	EJ_BLOCK_REVOKE = 5,
	EJ_BLOCK_COMPACT = 0x454A4331, /* ours: EJC1 */
};

enum {
	EJ_JCOMPAT_CHECKSUM_V1 = 0x1,

	EJ_JINCOMPAT_REVOKE = 0x1,
	EJ_JINCOMPAT_64BIT = 0x2,
	EJ_JINCOMPAT_ASYNC_COMMIT = 0x4,
	EJ_JINCOMPAT_CHECKSUM_V2 = 0x8,
	EJ_JINCOMPAT_CHECKSUM_V3 = 0x10,
	EJ_JINCOMPAT_FAST_COMMIT = 0x20,
	EJ_JINCOMPAT_SHARED = 0x10000000,     /* ours */
	EJ_JINCOMPAT_COMPACT = 0x20000000,    /* ours */
	EJ_JINCOMPAT_OPTIMISTIC = 0x40000000, /* ours */
};

/* The journal superblock. Positions count journal blocks. */
struct ej_jsb {
	enum ej_block_type type;
	uint32_t block_size;
	uint32_t block_count;
	uint32_t first;	   /* of the ring */
	uint32_t sequence; /* the tid expected at `start` */
	uint32_t start;	   /* 0 in an empty log */
	int32_t error;
	uint32_t compat, incompat, ro_compat;
	uint8_t uuid[EJ_UUID_BYTES];
	uint32_t user_count;
	uint8_t first_user[EJ_UUID_BYTES];
	uint32_t fast_blocks;
	uint32_t head;	      /* where to resume writing in an empty log */
	uint32_t log_version; /* of a private format */
	bool checksum_ok;
};

/* How the log's other blocks are laid out, as follows from the journal superblock. */
struct ej_codec {
	uint32_t block_size;
	uint32_t checksum_version; /* 0 to 3 */
	uint32_t seed;
	uint32_t tag_bytes;
	uint32_t usable_bytes; /* of a descriptor or revoke block: all but its checksum */
	bool wide;	       /* 64-bit block numbers */
	bool async_commit;
};

struct ej_header {
	enum ej_block_type type;
	uint32_t tid;
};

struct ej_tag {
	uint64_t fs_block;
	uint32_t checksum;
	bool escaped;
};

/* Transaction numbers wrap. */
static inline bool ej_tid_after(uint32_t tid, uint32_t other)
{
	return (int32_t)(tid - other) > 0;
}

void ej_jsb_decode(const uint8_t raw[EJ_JSB_BYTES], struct ej_jsb *jsb);
/* Fields that the struct lacks keep the bytes that `raw` has. */
void ej_jsb_encode(const struct ej_jsb *jsb, uint8_t raw[EJ_JSB_BYTES]);
/* EJ_ET_UNSUPPORTED for an unknown feature, EJ_ET_LOG_DAMAGED for an impossible field. */
errcode_t ej_jsb_check(const struct ej_jsb *jsb, uint32_t block_size, uint64_t available_blocks);
/* How many blocks fast commits take from the journal's end while they are in use. */
uint32_t ej_jsb_fast_blocks(const struct ej_jsb *jsb);
/* Where their area then begins, or 0 if it would not fit. */
uint32_t ej_jsb_fast_start(const struct ej_jsb *jsb);
/* The block after the ring's last. */
uint32_t ej_jsb_ring_end(const struct ej_jsb *jsb);
/* Fills `names` with those of the known features that are set. Returns their count. */
enum { EJ_JSB_MAX_FEATURES = 16 };
size_t ej_jsb_feature_names(const struct ej_jsb *jsb, const char *names[EJ_JSB_MAX_FEATURES]);
struct ej_codec ej_jsb_codec(const struct ej_jsb *jsb);

struct ej_header ej_header_decode(const uint8_t *block);
/* Zeroes the block, and begins it with a header. */
void ej_header_encode(const struct ej_codec *codec, uint8_t *block, struct ej_header header);
/* The checksum that ends a descriptor or revoke block. */
bool ej_tail_ok(const struct ej_codec *codec, const uint8_t *block);
void ej_tail_set_checksum(const struct ej_codec *codec, uint8_t *block);

/* Reads a descriptor's tags, starting from *cursor = 0. False after the last. */
bool ej_tag_next(const struct ej_codec *codec, const uint8_t *block, uint32_t *cursor,
		 struct ej_tag *tag);
uint32_t ej_tags_per_block(const struct ej_codec *codec);
void ej_descriptor_encode(const struct ej_codec *codec, uint8_t *block, uint32_t tid,
			  const struct ej_tag *tags, uint32_t count);

/* False if the block claims more entries than it can hold. */
bool ej_revoke_count(const struct ej_codec *codec, const uint8_t *block, uint32_t *count);
uint64_t ej_revoke_entry(const struct ej_codec *codec, const uint8_t *block, uint32_t index);
uint32_t ej_revokes_per_block(const struct ej_codec *codec);
void ej_revoke_encode(const struct ej_codec *codec, uint8_t *block, uint32_t tid,
		      const uint64_t *fs_blocks, uint32_t count);

/* In an optimistic log: a block of new data that went straight home. */
struct ej_data_sum {
	uint64_t fs_block;
	uint32_t sum;
};

uint32_t ej_data_sum_of(const uint8_t *block, uint32_t size);
/* These travel in a revoke block without revokes.
 * Its count of them is 0 if it is an ordinary one. */
uint32_t ej_sums_count(const struct ej_codec *codec, const uint8_t *block);
struct ej_data_sum ej_sums_entry(const uint8_t *block, uint32_t index);
uint32_t ej_sums_per_block(const struct ej_codec *codec);
void ej_sums_encode(const struct ej_codec *codec, uint8_t *block, uint32_t tid,
		    const struct ej_data_sum *sums, uint32_t count);

/* What a tag holds for a block as it stands in the log, that is, after escaping. */
uint32_t ej_data_checksum(const struct ej_codec *codec, uint32_t tid, const uint8_t *block);
bool ej_data_needs_escape(const uint8_t *block);
void ej_data_escape(uint8_t *block);
void ej_data_unescape(uint8_t *block);

enum ej_commit_state {
	EJ_COMMIT_GOOD,
	EJ_COMMIT_PARTIAL, /* only its first sector arrived, which holds all that it says */
	EJ_COMMIT_BAD,
};

struct ej_commit {
	enum ej_commit_state state;
	struct ej_time time;
	bool has_sum; /* version 1: `sum` covers the transaction's descriptors and data */
	uint32_t sum;
	uint32_t first_undurable; /* private logs: all before this one were durable */
};

struct ej_commit ej_commit_decode(const struct ej_codec *codec, const uint8_t *block);
void ej_commit_encode(const struct ej_codec *codec, uint8_t *block, uint32_t tid,
		      const struct ej_commit *commit);

#endif
