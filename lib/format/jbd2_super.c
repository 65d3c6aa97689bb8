/* jbd2_super.c - the journal superblock. */
#include "format/jbd2.h"

#include <inttypes.h>

#include "base/array.h"
#include "base/bytes.h"
#include "format/crc.h"

enum {
	AT_TYPE = 0x04,
	AT_BLOCK_SIZE = 0x0C,
	AT_BLOCK_COUNT = 0x10,
	AT_FIRST = 0x14,
	AT_SEQUENCE = 0x18,
	AT_START = 0x1C,
	AT_ERROR = 0x20,
	AT_COMPAT = 0x24,
	AT_INCOMPAT = 0x28,
	AT_RO_COMPAT = 0x2C,
	AT_UUID = 0x30,
	AT_USER_COUNT = 0x40,
	AT_CHECKSUM_TYPE = 0x50,
	AT_FAST_BLOCKS = 0x54,
	AT_HEAD = 0x58,
	AT_LOG_VERSION = 0xF8,
	AT_CHECKSUM = 0xFC,
	AT_USERS = 0x100,

	CHECKSUM_TYPE_CRC32C = 4,
	SMALLEST_RING = 16,
};

static const struct {
	const char *name;
	uint32_t compat, incompat;
	uint32_t log_version;
} features[] = {
	{ "journal_checksum", EJ_JCOMPAT_CHECKSUM_V1, 0, 0 },
	{ "journal_incompat_revoke", 0, EJ_JINCOMPAT_REVOKE, 0 },
	{ "journal_64bit", 0, EJ_JINCOMPAT_64BIT, 0 },
	{ "journal_async_commit", 0, EJ_JINCOMPAT_ASYNC_COMMIT, 0 },
	{ "journal_checksum_v2", 0, EJ_JINCOMPAT_CHECKSUM_V2, 0 },
	{ "journal_checksum_v3", 0, EJ_JINCOMPAT_CHECKSUM_V3, 0 },
	{ "journal_fast_commit", 0, EJ_JINCOMPAT_FAST_COMMIT, 0 },
	{ "ejournal_shared", 0, EJ_JINCOMPAT_SHARED, 0 },
	{ "ejournal_compact", 0, EJ_JINCOMPAT_COMPACT, EJ_COMPACT_VERSION },
	{ "ejournal_optimistic", 0, EJ_JINCOMPAT_OPTIMISTIC, EJ_OPTIMISTIC_VERSION },
};

static uint32_t checksum_version(const struct ej_jsb *jsb)
{
	if (jsb->incompat & EJ_JINCOMPAT_CHECKSUM_V3)
		return 3;
	if (jsb->incompat & EJ_JINCOMPAT_CHECKSUM_V2)
		return 2;
	return jsb->compat & EJ_JCOMPAT_CHECKSUM_V1 ? 1 : 0;
}

static uint32_t checksum_of(const uint8_t raw[EJ_JSB_BYTES])
{
	return ej_crc32c_around(UINT32_MAX, raw, EJ_JSB_BYTES, AT_CHECKSUM);
}

void ej_jsb_decode(const uint8_t raw[EJ_JSB_BYTES], struct ej_jsb *jsb)
{
	*jsb = (struct ej_jsb){
		.type = ej_header_decode(raw).type,
		.block_size = ej_get_be32(raw + AT_BLOCK_SIZE),
		.block_count = ej_get_be32(raw + AT_BLOCK_COUNT),
		.first = ej_get_be32(raw + AT_FIRST),
		.sequence = ej_get_be32(raw + AT_SEQUENCE),
		.start = ej_get_be32(raw + AT_START),
		.error = (int32_t)ej_get_be32(raw + AT_ERROR),
		.checksum_ok = true,
	};
	if (jsb->type != EJ_BLOCK_SUPER_V2)
		return;
	jsb->compat = ej_get_be32(raw + AT_COMPAT);
	jsb->incompat = ej_get_be32(raw + AT_INCOMPAT);
	jsb->ro_compat = ej_get_be32(raw + AT_RO_COMPAT);
	jsb->user_count = ej_get_be32(raw + AT_USER_COUNT);
	jsb->fast_blocks = ej_get_be32(raw + AT_FAST_BLOCKS);
	jsb->head = ej_get_be32(raw + AT_HEAD);
	jsb->log_version = ej_get_be32(raw + AT_LOG_VERSION);
	memcpy(jsb->uuid, raw + AT_UUID, EJ_UUID_BYTES);
	memcpy(jsb->first_user, raw + AT_USERS, EJ_UUID_BYTES);
	if (checksum_version(jsb) >= 2)
		jsb->checksum_ok = raw[AT_CHECKSUM_TYPE] == CHECKSUM_TYPE_CRC32C &&
				   ej_get_be32(raw + AT_CHECKSUM) == checksum_of(raw);
}

void ej_jsb_encode(const struct ej_jsb *jsb, uint8_t raw[EJ_JSB_BYTES])
{
	ej_put_be32(raw, EJ_JBD2_MAGIC);
	ej_put_be32(raw + AT_TYPE, jsb->type);
	ej_put_be32(raw + AT_BLOCK_SIZE, jsb->block_size);
	ej_put_be32(raw + AT_BLOCK_COUNT, jsb->block_count);
	ej_put_be32(raw + AT_FIRST, jsb->first);
	ej_put_be32(raw + AT_SEQUENCE, jsb->sequence);
	ej_put_be32(raw + AT_START, jsb->start);
	ej_put_be32(raw + AT_ERROR, (uint32_t)jsb->error);
	if (jsb->type != EJ_BLOCK_SUPER_V2)
		return;
	ej_put_be32(raw + AT_COMPAT, jsb->compat);
	ej_put_be32(raw + AT_INCOMPAT, jsb->incompat);
	ej_put_be32(raw + AT_RO_COMPAT, jsb->ro_compat);
	ej_put_be32(raw + AT_USER_COUNT, jsb->user_count);
	ej_put_be32(raw + AT_FAST_BLOCKS, jsb->fast_blocks);
	ej_put_be32(raw + AT_HEAD, jsb->head);
	ej_put_be32(raw + AT_LOG_VERSION, jsb->log_version);
	memcpy(raw + AT_UUID, jsb->uuid, EJ_UUID_BYTES);
	memcpy(raw + AT_USERS, jsb->first_user, EJ_UUID_BYTES);
	if (checksum_version(jsb) >= 2) {
		raw[AT_CHECKSUM_TYPE] = CHECKSUM_TYPE_CRC32C;
		ej_put_be32(raw + AT_CHECKSUM, checksum_of(raw));
	}
}

uint32_t ej_jsb_fast_blocks(const struct ej_jsb *jsb)
{
	return jsb->fast_blocks ? jsb->fast_blocks : EJ_DEFAULT_FAST_BLOCKS;
}

uint32_t ej_jsb_fast_start(const struct ej_jsb *jsb)
{
	const uint32_t taken = ej_jsb_fast_blocks(jsb);

	return taken < jsb->block_count ? jsb->block_count - taken : 0;
}

uint32_t ej_jsb_ring_end(const struct ej_jsb *jsb)
{
	const uint32_t area = ej_jsb_fast_start(jsb);

	/* Linux, given a head inside the area, logs from there to the journal's end. */
	return jsb->incompat & EJ_JINCOMPAT_FAST_COMMIT && jsb->start < area ? area
									     : jsb->block_count;
}

static errcode_t check_features(const struct ej_jsb *jsb)
{
	const int checksums = __builtin_popcount(jsb->compat & EJ_JCOMPAT_CHECKSUM_V1) +
			      __builtin_popcount(jsb->incompat & (EJ_JINCOMPAT_CHECKSUM_V2 |
								  EJ_JINCOMPAT_CHECKSUM_V3));
	uint32_t unknown = jsb->incompat;

	for (size_t i = 0; i < EJ_COUNT(features); i++)
		unknown &= ~features[i].incompat;
	if (unknown || jsb->ro_compat)
		return ej_fail(EJ_ET_UNSUPPORTED,
			       "the journal has an unknown feature (%s 0x%x); use the tools that "
			       "wrote it, or a newer ejournal",
			       unknown ? "incompat" : "ro_compat",
			       unknown ? unknown : jsb->ro_compat);
	for (size_t i = 0; i < EJ_COUNT(features); i++)
		if (jsb->incompat & features[i].incompat && features[i].log_version &&
		    jsb->log_version != features[i].log_version)
			return ej_fail(
				EJ_ET_UNSUPPORTED,
				"the %s log has the unknown version %u; use a newer ejournal",
				strchr(features[i].name, '_') + 1, jsb->log_version);
	if (jsb->incompat & EJ_JINCOMPAT_COMPACT && jsb->incompat & EJ_JINCOMPAT_OPTIMISTIC)
		return ej_fail(EJ_ET_LOG_DAMAGED, "the journal superblock names two kinds of log");
	if (checksums > 1)
		return ej_fail(EJ_ET_LOG_DAMAGED,
			       "the journal superblock names two kinds of checksum");
	return 0;
}

errcode_t ej_jsb_check(const struct ej_jsb *jsb, uint32_t block_size, uint64_t available_blocks)
{
	const uint32_t end = jsb->incompat & EJ_JINCOMPAT_FAST_COMMIT ? ej_jsb_fast_start(jsb)
								      : jsb->block_count;

	if (jsb->type != EJ_BLOCK_SUPER_V1 && jsb->type != EJ_BLOCK_SUPER_V2)
		return ej_fail(EJ_ET_LOG_DAMAGED, "the journal superblock is destroyed");
	EJ_TRY(check_features(jsb));
	if (jsb->block_size != block_size)
		return ej_fail(EJ_ET_LOG_DAMAGED,
			       "the journal superblock gives a block size of %u, the filesystem %u",
			       jsb->block_size, block_size);
	if (jsb->block_count > available_blocks)
		return ej_fail(EJ_ET_LOG_DAMAGED,
			       "the journal superblock claims %u blocks, but there are %" PRIu64,
			       jsb->block_count, available_blocks);
	if (!jsb->first || (uint64_t)jsb->first + SMALLEST_RING > end)
		return ej_fail(
			EJ_ET_LOG_DAMAGED,
			"the journal superblock gives an impossible ring, from block %u to %u",
			jsb->first, end);
	if (jsb->start && (jsb->start < jsb->first || jsb->start >= jsb->block_count))
		return ej_fail(
			EJ_ET_LOG_DAMAGED,
			"the journal superblock starts the log at block %u, outside the ring",
			jsb->start);
	return 0;
}

size_t ej_jsb_feature_names(const struct ej_jsb *jsb, const char *names[EJ_JSB_MAX_FEATURES])
{
	size_t count = 0;

	for (size_t i = 0; i < EJ_COUNT(features); i++)
		if (jsb->compat & features[i].compat || jsb->incompat & features[i].incompat)
			names[count++] = features[i].name;
	return count;
}

struct ej_codec ej_jsb_codec(const struct ej_jsb *jsb)
{
	const uint32_t version = checksum_version(jsb);
	const bool wide = jsb->incompat & EJ_JINCOMPAT_64BIT;

	return (struct ej_codec){
		.block_size = jsb->block_size,
		.checksum_version = version,
		.seed = ej_crc32c(UINT32_MAX, jsb->uuid, EJ_UUID_BYTES),
		.tag_bytes = version == 3 ? 16U : 8U + (wide ? 4U : 0U) + (version == 2 ? 2U : 0U),
		.usable_bytes = jsb->block_size - (version >= 2 ? 4U : 0U),
		.wide = wide,
		.async_commit = jsb->incompat & EJ_JINCOMPAT_ASYNC_COMMIT,
	};
}
