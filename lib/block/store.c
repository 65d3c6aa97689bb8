#include "block/store.h"

#include "base/bytes.h"

errcode_t ej_store_read_block(void *context, uint64_t block, uint8_t *data)
{
	struct ej_store *store = context;

	return store->read(store, block, 1, data);
}

/* Reads part of a block into `out`, or changes it to `in`. */
static errcode_t transfer_part(struct ej_store *store, uint64_t offset, size_t length, uint8_t *out,
			       const uint8_t *in)
{
	const uint64_t block = offset / store->block_size;
	const size_t within = offset % store->block_size;
	_Alignas(64) uint8_t whole[EXT2_MAX_BLOCK_SIZE];

	EJ_TRY(store->read(store, block, 1, whole));
	if (out)
		memcpy(out, whole + within, length);
	if (!in)
		return 0;
	memcpy(whole + within, in, length);
	return store->write(store, block, whole);
}

errcode_t ej_store_read_bytes(struct ej_store *store, uint64_t offset, void *data, size_t length)
{
	const uint32_t size = store->block_size;

	for (uint8_t *out = data; length;) {
		const size_t whole = offset % size ? 0 : length / size;
		const size_t step = whole ? whole * size : ej_min(length, size - offset % size);

		EJ_TRY(whole ? store->read(store, offset / size, whole, out)
			     : transfer_part(store, offset, step, out, NULL));
		out += step;
		offset += step;
		length -= step;
	}
	return 0;
}

errcode_t ej_store_write_bytes(struct ej_store *store, uint64_t offset, const void *data,
			       size_t length)
{
	const uint32_t size = store->block_size;

	for (const uint8_t *in = data; length;) {
		const size_t step = ej_min(length, size - offset % size);

		EJ_TRY(step == size ? store->write(store, offset / size, in)
				    : transfer_part(store, offset, step, NULL, in));
		in += step;
		offset += step;
		length -= step;
	}
	return 0;
}

/* An io_manager's open function is given only a name, so the store waits for it here. */
static _Thread_local struct ej_store *opening;

errcode_t ej_channel_new(io_manager manager, struct ej_store *store, io_channel *out)
{
	io_channel channel = calloc(1, sizeof(*channel));

	if (!channel)
		return ENOMEM;
	*channel = (struct struct_io_channel){ .magic = EXT2_ET_MAGIC_IO_CHANNEL,
					       .manager = manager,
					       .block_size = SUPERBLOCK_SIZE,
					       .refcount = 1,
					       .private_data = store };
	*out = channel;
	return 0;
}

static errcode_t channel_open(const char *name, int flags, io_channel *channel)
{
	(void)name;
	(void)flags;
	return ej_channel_new(&ej_store_manager, opening, channel);
}

static errcode_t channel_close(io_channel channel)
{
	if (--channel->refcount == 0)
		free(channel);
	return 0;
}

static errcode_t channel_set_block_size(io_channel channel, int size)
{
	channel->block_size = size;
	return 0;
}

static errcode_t locate(io_channel channel, uint64_t block, int count, uint64_t *offset,
			size_t *length)
{
	const uint64_t size = (uint64_t)channel->block_size;

	if (block > INT64_MAX / size)
		return EXT2_ET_BAD_BLOCK_NUM;
	*offset = block * size;
	/* A negative count is a number of bytes. */
	*length = count < 0 ? (size_t) - (int64_t)count : (size_t)count * size;
	return 0;
}

static errcode_t channel_read(io_channel channel, unsigned long long block, int count, void *data)
{
	uint64_t offset;
	size_t length;

	EJ_TRY(locate(channel, block, count, &offset, &length));
	return ej_store_read_bytes(channel->private_data, offset, data, length);
}

static errcode_t channel_write(io_channel channel, unsigned long long block, int count,
			       const void *data)
{
	uint64_t offset;
	size_t length;

	EJ_TRY(locate(channel, block, count, &offset, &length));
	return ej_store_write_bytes(channel->private_data, offset, data, length);
}

static errcode_t channel_read32(io_channel channel, unsigned long block, int count, void *data)
{
	return channel_read(channel, block, count, data);
}

static errcode_t channel_write32(io_channel channel, unsigned long block, int count,
				 const void *data)
{
	return channel_write(channel, block, count, data);
}

/* A store decides by itself when anything is durable. */
static errcode_t channel_flush(io_channel channel)
{
	(void)channel;
	return 0;
}

/* Without write_byte, zeroout and discard, libext2fs falls back on whole, ordinary writes. */
struct struct_io_manager ej_store_manager = {
	.magic = EXT2_ET_MAGIC_IO_MANAGER,
	.name = "ejournal",
	.open = channel_open,
	.close = channel_close,
	.set_blksize = channel_set_block_size,
	.read_blk = channel_read32,
	.write_blk = channel_write32,
	.flush = channel_flush,
	.read_blk64 = channel_read,
	.write_blk64 = channel_write,
};

errcode_t ej_store_open_fs(struct ej_store *store, int flags, ext2_filsys *fs)
{
	struct ext2_super_block super;

	EJ_TRY(ej_store_read_bytes(store, SUPERBLOCK_OFFSET, &super, sizeof(super)));
	EJ_TRY(ej_super_check_geometry(&super));
	EJ_TRY(ej_super_check_features(&super, false));
	if (ej_super_block_size(&super) != store->block_size)
		return ej_fail(EJ_ET_FS_DAMAGED, "the superblock has changed its block size");

	opening = store;
	/* FORCE skips the library's check of the features, which were checked above. */
	const errcode_t err = ext2fs_open2(
		"image", NULL, flags | EXT2_FLAG_64BITS | EXT2_FLAG_SKIP_MMP | EXT2_FLAG_FORCE, 0,
		0, &ej_store_manager, fs);
	opening = NULL;
	return err ? ej_fail_in(err, "cannot read the filesystem") : 0;
}
