/*
 * undo.c - e2fsprogs's E2UNDO02 format: a header, a copy of the superblock, and then key blocks,
 * each followed by the blocks that its keys describe.
 *
 * Invariant: the header counts only keys that are durable together with their blocks. The file's
 * blocks are 1 KiB, the disk's atomic unit, so adding a key never tears the keys before it.
 *
 * Keys count sectors from the start of the first filesystem that is written, whose superblock
 * e2undo checks. They wrap around for what lies before it on the disk, as e2undo's own sums do.
 */
#include "device/undo.h"

#include <pthread.h>

#include "base/bytes.h"
#include "base/map.h"
#include "format/crc.h"
#include "format/ext.h"

enum {
	UNIT = 1024,
	SECTOR = 512,
	SUPER_UNIT = 1,
	FIRST_KEY_UNIT = 2,
	KEY_BYTES = 16,
	KEYS_PER_UNIT = UNIT / KEY_BYTES - 1,
	MAX_KEY_BYTES = 256 * UNIT,

	AT_KEY_COUNT = 8,
	AT_SUPER_UNIT = 16,
	AT_KEY_UNIT = 24,
	AT_UNIT = 32,
	AT_FS_BLOCK_SIZE = 36,
	AT_SUPER_CRC = 40,
	AT_STATE = 44,
	AT_COMPAT = 48,
	AT_FS_OFFSET = 64,
	AT_HEADER_CRC = 508,
	STATE_FINISHED = 1,
	COMPAT_FS_OFFSET = 1,
};

#define KEY_MAGIC 0xCADECADEU

struct undo {
	pthread_mutex_t lock;
	const struct ej_dev *disk;
	struct ej_dev *file;
	uint64_t origin;  /* of the filesystem, on the disk */
	bool is_finished; /* and nothing was written since */
	errcode_t error;
	struct ej_map saved; /* sectors */
	uint64_t key_count, durable_key_count;
	uint64_t keys_at; /* where `keys` belongs */
	uint8_t keys[UNIT];
	struct ext2_super_block super; /* e2undo wants to find this one in the image */
	uint8_t buffer[MAX_KEY_BYTES];
};

static errcode_t write_keys(struct undo *undo)
{
	ej_put_le32(undo->keys, KEY_MAGIC);
	ej_put_le32(undo->keys + 4, ej_crc32c_around(UINT32_MAX, undo->keys, UNIT, 4));
	return ej_dev_write(undo->file, undo->keys_at, undo->keys, UNIT);
}

static errcode_t write_header(struct undo *undo, uint32_t state)
{
	uint8_t units[FIRST_KEY_UNIT * UNIT] = "E2UNDO02";
	struct ext2_super_block disguised = undo->super;

	ej_put_le64(units + AT_KEY_COUNT, undo->key_count);
	ej_put_le64(units + AT_SUPER_UNIT, SUPER_UNIT);
	ej_put_le64(units + AT_KEY_UNIT, FIRST_KEY_UNIT);
	ej_put_le32(units + AT_UNIT, UNIT);
	ej_put_le32(units + AT_FS_BLOCK_SIZE, SECTOR);
	ej_put_le32(units + AT_SUPER_CRC, ej_crc32c(UINT32_MAX, &undo->super, sizeof(undo->super)));
	ej_put_le32(units + AT_STATE, state);
	ej_put_le32(units + AT_COMPAT, undo->origin ? COMPAT_FS_OFFSET : 0);
	ej_put_le64(units + AT_FS_OFFSET, undo->origin);
	ej_put_le32(units + AT_HEADER_CRC, ej_crc32c(UINT32_MAX, units, AT_HEADER_CRC));
	disguised.s_magic = (uint16_t)~disguised.s_magic;
	memcpy(units + UNIT, &disguised, sizeof(disguised));
	EJ_TRY(ej_dev_write(undo->file, 0, units, sizeof(units)));
	/* The keys must count before their blocks are overwritten in the image. */
	return ej_dev_flush(undo->file);
}

static errcode_t save_run(struct undo *undo, uint64_t sector, uint32_t bytes)
{
	const size_t slot = undo->key_count % KEYS_PER_UNIT;

	if (!slot) {
		if (undo->key_count)
			EJ_TRY(write_keys(undo));
		memset(undo->keys, 0, UNIT);
		undo->keys_at = undo->file->size;
		undo->file->size += UNIT;
	}
	EJ_TRY(ej_dev_read(undo->disk, sector * SECTOR + undo->origin % SECTOR, undo->buffer,
			   bytes));
	EJ_TRY(ej_dev_append(undo->file, undo->buffer, ej_div_up(bytes, UNIT) * UNIT));

	uint8_t *key = undo->keys + (slot + 1) * KEY_BYTES;
	ej_put_le64(key, sector - undo->origin / SECTOR);
	ej_put_le32(key + 8, ej_crc32c(UINT32_MAX, undo->buffer, bytes));
	ej_put_le32(key + 12, bytes);
	undo->key_count++;
	return 0;
}

static errcode_t save(struct undo *undo, uint64_t offset, uint64_t length)
{
	const uint64_t start = offset - undo->origin % SECTOR;
	const uint64_t end = ej_div_up(start + length, SECTOR);

	for (uint64_t sector = start / SECTOR; sector < end;) {
		uint32_t count = 0;

		for (; sector + count < end && count < MAX_KEY_BYTES / SECTOR &&
		       !ej_map_find(&undo->saved, sector + count);
		     count++)
			EJ_TRY(ej_map_put(&undo->saved, sector + count, NULL));
		if (count)
			EJ_TRY(save_run(undo, sector, count * SECTOR));
		sector += count ? count : 1;
	}
	return 0;
}

static errcode_t make_durable(struct undo *undo)
{
	if (undo->key_count == undo->durable_key_count)
		return 0;
	EJ_TRY(write_keys(undo));
	/* Keys and blocks must be there before the header counts them. */
	EJ_TRY(ej_dev_flush(undo->file));
	EJ_TRY(write_header(undo, 0));
	undo->durable_key_count = undo->key_count;
	return 0;
}

/* After one failure the file may lack a block, so no further write may pass. */
static errcode_t guard(struct undo *undo, uint64_t offset, uint64_t length, bool now)
{
	pthread_mutex_lock(&undo->lock);
	errcode_t err = undo->error;
	if (!err)
		err = save(undo, offset, length);
	if (!err && now)
		err = make_durable(undo);
	undo->error = err;
	undo->is_finished = false;
	pthread_mutex_unlock(&undo->lock);
	return err;
}

static errcode_t undo_write(const struct ej_dev *dev, uint64_t offset, struct iovec *parts,
			    size_t count)
{
	uint64_t length = 0;

	for (size_t i = 0; i < count; i++)
		length += parts[i].iov_len;
	EJ_TRY(guard(dev->state, offset, length, true));
	return ej_dev_writev(dev->below, offset, parts, count);
}

static errcode_t undo_zero(const struct ej_dev *dev, uint64_t offset, uint64_t length)
{
	EJ_TRY(guard(dev->state, offset, length, true));
	return ej_dev_zero(dev->below, offset, length);
}

static errcode_t undo_advise(const struct ej_dev *dev, enum ej_advice advice, uint64_t offset,
			     uint64_t length)
{
	if (advice == EJ_WILL_WRITE || advice == EJ_OTHER_WRITES_NOW)
		return guard(dev->state, offset, length, advice == EJ_OTHER_WRITES_NOW);
	return ej_dev_advise(dev->below, advice, offset, length);
}

static errcode_t read_super(struct undo *undo)
{
	return ej_dev_read(undo->disk, undo->origin + SUPERBLOCK_OFFSET, &undo->super,
			   sizeof(undo->super));
}

static errcode_t finish(struct undo *undo)
{
	if (undo->error || undo->is_finished)
		return undo->error;
	undo->error = make_durable(undo);
	if (!undo->error)
		undo->error = read_super(undo);
	if (!undo->error)
		undo->error = write_header(undo, STATE_FINISHED);
	undo->is_finished = true;
	return undo->error;
}

static errcode_t undo_close(struct ej_dev *dev)
{
	struct undo *undo = dev->state;
	errcode_t err = finish(undo);

	err = ej_first_error(err, ej_dev_close(undo->file));
	pthread_mutex_destroy(&undo->lock);
	ej_map_clear(&undo->saved);
	free(undo);
	return err;
}

static const struct ej_dev_ops undo_ops = {
	.write = undo_write, .zero = undo_zero, .advise = undo_advise, .close = undo_close
};

static errcode_t start(struct undo *undo, const char *path)
{
	EJ_TRY(read_super(undo));
	EJ_TRY(ej_dev_create(path, &undo->file));
	undo->file->size = (uint64_t)FIRST_KEY_UNIT * UNIT;
	/* e2undo rejects a file without keys, and this block is written in any case. */
	return save(undo, undo->origin + SUPERBLOCK_OFFSET, SUPERBLOCK_SIZE);
}

bool ej_undo_is_attached(struct ej_dev *dev)
{
	return ej_dev_layer(dev, &undo_ops);
}

errcode_t ej_undo_attach(struct ej_dev *dev, const char *path)
{
	struct ej_dev *disk = ej_dev_disk(dev);

	if (ej_undo_is_attached(dev))
		return ((struct undo *)ej_dev_layer(dev, &undo_ops)->state)->error;

	struct undo *undo = calloc(1, sizeof(*undo));
	if (!undo || ej_dev_push(disk, &undo_ops, undo)) {
		free(undo);
		return ENOMEM;
	}
	undo->disk = disk->below;
	undo->origin = dev->start_on_disk;
	pthread_mutex_init(&undo->lock, NULL);
	undo->error = start(undo, path);
	if (!undo->error)
		return 0;

	const errcode_t err = undo_close(disk);
	ej_dev_pop(disk);
	return err;
}

errcode_t ej_undo_finish(struct ej_dev *dev)
{
	const struct ej_dev *layer = ej_dev_layer(dev, &undo_ops);

	return layer ? finish(layer->state) : 0;
}
