/*
 * io_manager.c - an unchanged libext2fs program on top of an engine.
 *
 * libext2fs is consistent only at the end of ext2fs_flush(), which writes the superblock last. All
 * since the last such write is one transaction. Nothing tells us data from metadata, and nothing
 * has to: a block that was free at the last commit can go straight home, whatever it holds.
 */
#include "engine/stage.h"
#include "ext/alloc.h"

struct client {
	struct ej_store store;
	struct ej_target *target;
	struct ej_engine *engine; /* opened at the first access, when the options are known */
	struct ej_stage stage;
	struct ej_volume *before; /* as last committed, for its bitmaps */
	io_channel channel;
	bool changed;
	uint8_t *scratch;
};

static errcode_t read_blocks(struct ej_store *store, uint64_t block, uint64_t count, uint8_t *data)
{
	struct client *client = (struct client *)store;
	const uint64_t home = ej_super_home(store->block_size);

	EJ_TRY(client->stage.cache->store.read(&client->stage.cache->store, block, count, data));
	if (block <= home && home - block < count) {
		struct ext2_super_block *super =
			(struct ext2_super_block *)(data + (SUPERBLOCK_OFFSET -
							    block * store->block_size));

		/* The marks are the engine's business. */
		ej_super_mark_idle(super);
		ej_super_set_checksum(super);
	}
	return 0;
}

static errcode_t commit(struct client *client)
{
	uint64_t serial;

	EJ_TRY(ej_stages_submit(&(struct ej_stage *){ &client->stage }, 1, &serial));
	ej_cache_accept(client->stage.cache);
	ej_stage_drop(&client->stage);
	ej_volume_close(client->before);
	client->before = NULL;
	client->changed = false;
	/* The library reuses freed blocks at once, and they now count as free here too. */
	return ej_dsync(client->engine);
}

/* ext2fs_close() writes the superblock, and reports errors, only if it is marked. */
static void note_change(struct client *client)
{
	client->changed = true;
	if (client->channel->app_data)
		ext2fs_mark_super_dirty(client->channel->app_data);
}

static errcode_t write_block(struct ej_store *store, uint64_t block, const uint8_t *data)
{
	struct client *client = (struct client *)store;
	struct ej_stage *stage = &client->stage;
	const bool is_super = block == ej_super_home(store->block_size);
	bool used = true;

	if (!client->before)
		EJ_TRY(ej_volume_open(&stage->submitted, EJ_STRICT, &client->engine->journal->owned,
				      &client->before));
	if (block > ej_super_home(store->block_size))
		EJ_TRY(ej_block_is_used(client->before, block, &used));
	if (!used) {
		note_change(client);
		return ej_stage_write_new(stage, block, 1, data);
	}
	/* Each flush rewrites all descriptors and bitmaps, changed or not. */
	EJ_TRY(read_blocks(store, block, 1, client->scratch));
	if (memcmp(client->scratch, data, store->block_size) != 0) {
		note_change(client);
		EJ_TRY(ej_engine_check_range(client->engine, block, 1));
		EJ_TRY(client->stage.cache->store.write(&client->stage.cache->store, block, data));
	}
	return is_super && client->changed ? commit(client) : 0;
}

static errcode_t open_engine(struct client *client)
{
	if (client->engine)
		return client->scratch ? 0 : ENOMEM;
	EJ_TRY(ej_engine_open(client->target, EJ_MODE_ORDERED, 0, &client->engine));
	client->store =
		(struct ej_store){ client->engine->block_size, read_blocks, write_block, 0 };
	ej_stage_init(&client->stage, client->engine, 0);
	client->scratch = malloc(client->store.block_size);
	return client->scratch ? 0 : ENOMEM;
}

static errcode_t channel_open(const char *name, int flags, io_channel *channel)
{
	if (!(flags & IO_FLAG_RW))
		return ej_fail(EXT2_ET_RO_FILSYS,
			       "ejournal's io_manager is for writing: open with EXT2_FLAG_RW");

	struct client *client = calloc(1, sizeof(*client));
	errcode_t err = client ? ej_target_new(name, &client->target) : ENOMEM;
	if (!err)
		err = ej_channel_new(ej_io_manager(), &client->store, channel);
	if (!err)
		client->channel = *channel;
	if (err && client) {
		ej_target_free(client->target);
		free(client);
	}
	return err;
}

static errcode_t channel_set_option(io_channel channel, const char *option, const char *value)
{
	struct client *client = channel->private_data;

	if (!strcmp(option, "cache"))
		return 0;
	if (client->engine || !value)
		return EXT2_ET_INVALID_ARGUMENT;
	if (!strcmp(option, "journal"))
		return ej_target_set_journal(client->target, value);
	if (!strcmp(option, "record"))
		return ej_target_set_trace(client->target, value);
	return ej_target_select(client->target, option, value) ? EXT2_ET_INVALID_ARGUMENT : 0;
}

static errcode_t channel_set_block_size(io_channel channel, int size)
{
	channel->block_size = size;
	return open_engine(channel->private_data);
}

static errcode_t channel_read(io_channel channel, unsigned long long block, int count, void *data)
{
	EJ_TRY(open_engine(channel->private_data));
	return ej_store_manager.read_blk64(channel, block, count, data);
}

static errcode_t channel_read32(io_channel channel, unsigned long block, int count, void *data)
{
	return channel_read(channel, block, count, data);
}

static errcode_t channel_close(io_channel channel)
{
	struct client *client = channel->private_data;

	if (--channel->refcount > 0)
		return 0;
	ej_volume_close(client->before);
	ej_stage_end(&client->stage);

	const errcode_t err = ej_engine_close(client->engine);
	ej_target_free(client->target);
	free(client->scratch);
	free(client);
	free(channel);
	return err;
}

static struct struct_io_manager manager;

static void fill_manager(void)
{
	manager = ej_store_manager;
	manager.open = channel_open;
	manager.close = channel_close;
	manager.set_option = channel_set_option;
	manager.set_blksize = channel_set_block_size;
	manager.read_blk = channel_read32;
	manager.read_blk64 = channel_read;
}

struct struct_io_manager *ej_io_manager(void)
{
	static pthread_once_t once = PTHREAD_ONCE_INIT;

	pthread_once(&once, fill_manager);
	return &manager;
}
