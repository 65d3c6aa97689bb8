#include "journal/mmp.h"

#include <libgen.h>
#include <pthread.h>
#include <sys/random.h>
#include <unistd.h>

#include "base/bytes.h"
#include "base/name.h"
#include "base/parallel.h"
#include "format/crc.h"

struct ej_mmp {
	struct ej_dev *dev;
	uint64_t offset;
	bool has_checksum;
	uint32_t seed;
	uint32_t update_seconds;
	uint32_t claims;
	pthread_t thread;

	pthread_mutex_t lock; /* over all below */
	pthread_cond_t wake;
	bool stopping;
	struct mmp_struct block; /* as we last saw or wrote it */
	uint64_t beat_at;	 /* in seconds since boot */
	errcode_t error;
	char error_message[EJ_MESSAGE_MAX];
};

/* Time in which this machine slept counts, as it does for the others. */
static uint64_t seconds_since_boot(void)
{
	struct timespec now;

	clock_gettime(CLOCK_BOOTTIME, &now);
	return (uint64_t)now.tv_sec;
}

static uint16_t bounded_interval(uint64_t seconds)
{
	return (uint16_t)ej_min(ej_max(seconds, EXT4_MMP_MIN_CHECK_INTERVAL),
				EXT4_MMP_MAX_UPDATE_INTERVAL);
}

static errcode_t read_block(const struct ej_mmp *mmp, struct mmp_struct *block)
{
	ej_dev_drop_cache(mmp->dev, mmp->offset, sizeof(*block));
	return ej_dev_read(mmp->dev, mmp->offset, block, sizeof(*block));
}

static uint32_t checksum_of(const struct ej_mmp *mmp)
{
	return mmp->has_checksum ? ej_crc32c(mmp->seed, &mmp->block,
					     offsetof(struct mmp_struct, mmp_checksum))
				 : mmp->block.mmp_checksum;
}

static struct ej_word node_of(const struct mmp_struct *block)
{
	const char *name = (const char *)block->mmp_nodename;

	return ej_word_of(name, strnlen(name, sizeof(block->mmp_nodename)));
}

static errcode_t check_unchanged(const struct ej_mmp *mmp)
{
	struct mmp_struct now;

	EJ_TRY(read_block(mmp, &now));
	if (memcmp(&now, &mmp->block, sizeof(now)) != 0)
		return ej_fail(EJ_ET_IN_USE,
			       "in use: mounted on the machine %s; unmount it there first",
			       node_of(&now).text);
	return 0;
}

/* Long enough for two beats of a writer that last saw or wrote the block. */
static errcode_t watch(const struct ej_mmp *mmp, uint64_t check_seconds)
{
	const uint64_t interval = bounded_interval(ej_max(check_seconds, mmp->update_seconds));

	for (uint64_t waited = 0; waited < ej_min(2 * interval + 1, interval + 60); waited++) {
		for (unsigned int left = 1; left && !ej_check_interrupt();)
			left = sleep(left);
		EJ_TRY(ej_check_interrupt());
		EJ_TRY(check_unchanged(mmp));
	}
	return 0;
}

errcode_t ej_mmp_check(struct ej_image *image)
{
	const struct ext2_super_block *super = &image->super;

	if (!EJ_HAS_INCOMPAT(super, EXT4_FEATURE_INCOMPAT_MMP))
		return 0;

	struct ej_mmp *mmp = image->mmp = malloc(sizeof(*mmp));
	if (!mmp)
		return ENOMEM;
	*mmp = (struct ej_mmp){
		.dev = image->dev,
		.offset = super->s_mmp_block * image->block_size,
		.has_checksum = ej_super_has_checksums(super),
		.seed = EJ_HAS_INCOMPAT(super, EXT4_FEATURE_INCOMPAT_CSUM_SEED)
				? super->s_checksum_seed
				: ej_crc32c(UINT32_MAX, super->s_uuid, EJ_UUID_BYTES),
		.update_seconds = super->s_mmp_update_interval
					  ? (uint32_t)ej_min(super->s_mmp_update_interval,
							     EXT4_MMP_MAX_UPDATE_INTERVAL)
					  : EXT4_MMP_UPDATE_INTERVAL,
		.lock = PTHREAD_MUTEX_INITIALIZER,
		.wake = PTHREAD_COND_INITIALIZER,
	};
	if (super->s_mmp_block <= ej_super_home(image->block_size) ||
	    super->s_mmp_block >= image->block_count)
		return 0;
	ej_dev_drop_cache(image->dev, 0, image->dev->size);
	EJ_TRY(read_block(mmp, &mmp->block));
	if (mmp->block.mmp_magic != EXT4_MMP_MAGIC || mmp->block.mmp_seq == EXT4_MMP_SEQ_CLEAN)
		return 0;
	if (mmp->block.mmp_seq > EXT4_MMP_SEQ_MAX)
		return ej_fail(EJ_ET_IN_USE,
			       "in use: being checked on %s; if that has ended, run tune2fs -f "
			       "-E clear_mmp",
			       node_of(&mmp->block).text);
	return watch(mmp, mmp->block.mmp_check_interval);
}

static void sign(struct ej_mmp *mmp, bool anonymous)
{
	struct mmp_struct *block = &mmp->block;
	char node[sizeof(block->mmp_nodename) + 1] = "";
	char path[PATH_MAX] = "";

	if (!anonymous) {
		gethostname(node, sizeof(node) - 1);
		ej_format(path, sizeof(path), "%s", mmp->dev->path);
	}
	memcpy(block->mmp_nodename, node, sizeof(block->mmp_nodename));
	memset(block->mmp_bdevname, 0, sizeof(block->mmp_bdevname));
	ej_format((char *)block->mmp_bdevname, sizeof(block->mmp_bdevname), "%s", basename(path));
}

/* Replaces the block, if it is still as we know it. */
static errcode_t write_block(struct ej_mmp *mmp, uint32_t sequence, uint64_t since_last_beat)
{
	EJ_TRY(check_unchanged(mmp));
	mmp->beat_at = seconds_since_boot();
	mmp->block.mmp_seq = sequence;
	mmp->block.mmp_time = ej_now().seconds;
	/* A slow disk makes the others wait longer. */
	mmp->block.mmp_check_interval =
		bounded_interval(2 * ej_max(since_last_beat, mmp->update_seconds));
	sign(mmp, sequence == EXT4_MMP_SEQ_CLEAN && ej_clock_is_fixed());
	mmp->block.mmp_checksum = checksum_of(mmp);
	EJ_TRY(ej_dev_write(mmp->dev, mmp->offset, &mmp->block, sizeof(mmp->block)));
	/* The others see only what has reached the disk. */
	return ej_dev_flush(mmp->dev);
}

/* With the lock held. */
static void beat(struct ej_mmp *mmp)
{
	mmp->error = write_block(mmp, mmp->block.mmp_seq % EXT4_MMP_SEQ_MAX + 1,
				 seconds_since_boot() - mmp->beat_at);
	if (mmp->error)
		ej_format(mmp->error_message, sizeof(mmp->error_message), "%s",
			  ej_strerror(mmp->error));
}

static void *keep_beating(void *context)
{
	struct ej_mmp *mmp = context;

	pthread_mutex_lock(&mmp->lock);
	while (!mmp->stopping && !mmp->error) {
		struct timespec until;

		clock_gettime(CLOCK_MONOTONIC, &until);
		until.tv_sec += mmp->update_seconds;
		pthread_cond_clockwait(&mmp->wake, &mmp->lock, CLOCK_MONOTONIC, &until);
		if (!mmp->stopping && !mmp->error)
			beat(mmp);
	}
	pthread_mutex_unlock(&mmp->lock);
	return NULL;
}

static errcode_t take_over(const struct ej_image *image, struct ej_mmp *mmp)
{
	const struct mmp_struct found = mmp->block;
	struct ext2_super_block super;
	uint32_t lot = 0;

	if (found.mmp_magic != EXT4_MMP_MAGIC || found.mmp_checksum != checksum_of(mmp))
		return ej_fail(EJ_ET_FS_DAMAGED, "the mmp block is damaged");
	/* The superblock was read before the check. */
	ej_dev_drop_cache(image->dev, SUPERBLOCK_OFFSET, SUPERBLOCK_SIZE);
	EJ_TRY(ej_dev_read(image->dev, SUPERBLOCK_OFFSET, &super, sizeof(super)));
	if (memcmp(&super, &image->super, sizeof(super)) != 0)
		return ej_fail(EJ_ET_IN_USE, "in use: another machine has just changed it");
	if (getrandom(&lot, sizeof(lot), 0) < 0)
		return ej_fail_errno("cannot draw a number for the mmp block");
	EJ_TRY(write_block(mmp, lot % EXT4_MMP_SEQ_MAX + 1, 0));
	/* Of all who waited for the same dead writer, only the last to write keeps its number. */
	if (found.mmp_seq != EXT4_MMP_SEQ_CLEAN)
		EJ_TRY(watch(mmp, found.mmp_check_interval));
	mmp->beat_at = seconds_since_boot();
	return check_unchanged(mmp);
}

errcode_t ej_mmp_claim(struct ej_image *image)
{
	struct ej_mmp *mmp = image->mmp;

	if (!mmp)
		return 0;
	if (!mmp->claims) {
		EJ_TRY(take_over(image, mmp));
		mmp->stopping = false;
		EJ_TRY(ej_start_thread(&mmp->thread, keep_beating, mmp));
	}
	mmp->claims++;
	return 0;
}

errcode_t ej_mmp_confirm(const struct ej_image *image)
{
	struct ej_mmp *mmp = image->mmp;

	if (!mmp || !mmp->claims)
		return 0;
	pthread_mutex_lock(&mmp->lock);
	/* We were stopped for so long that another machine may have taken us for dead. */
	if (!mmp->error && seconds_since_boot() - mmp->beat_at >= mmp->block.mmp_check_interval)
		beat(mmp);

	const errcode_t err = mmp->error ? ej_fail(mmp->error, "%s", mmp->error_message) : 0;
	pthread_mutex_unlock(&mmp->lock);
	return err;
}

errcode_t ej_mmp_free_copy(const struct ej_image *image, struct ej_dev *copy, uint64_t *offset)
{
	struct ej_mmp *mmp = image->mmp;

	if (!mmp || !mmp->claims)
		return 0;

	struct ej_mmp unclaimed = { .has_checksum = mmp->has_checksum, .seed = mmp->seed };
	pthread_mutex_lock(&mmp->lock);
	unclaimed.block = mmp->block;
	pthread_mutex_unlock(&mmp->lock);
	unclaimed.block.mmp_seq = EXT4_MMP_SEQ_CLEAN;
	unclaimed.block.mmp_checksum = checksum_of(&unclaimed);
	*offset = mmp->offset;
	return ej_dev_write(copy, mmp->offset, &unclaimed.block, sizeof(unclaimed.block));
}

static void stop_beating(struct ej_mmp *mmp)
{
	pthread_mutex_lock(&mmp->lock);
	mmp->stopping = true;
	pthread_cond_signal(&mmp->wake);
	pthread_mutex_unlock(&mmp->lock);
	pthread_join(mmp->thread, NULL);
}

errcode_t ej_mmp_release(struct ej_image *image, errcode_t err)
{
	struct ej_mmp *mmp = image->mmp;
	char cause[EJ_MESSAGE_MAX];

	if (!mmp || !mmp->claims || --mmp->claims)
		return err;
	stop_beating(mmp);
	if (mmp->error)
		return err ? err : ej_fail(mmp->error, "%s", mmp->error_message);
	if (!err)
		return write_block(mmp, EXT4_MMP_SEQ_CLEAN, 0);
	ej_format(cause, sizeof(cause), "%s", ej_strerror(err));
	write_block(mmp, EXT4_MMP_SEQ_CLEAN, 0);
	return ej_fail(err, "%s", cause);
}

void ej_mmp_end(struct ej_image *image)
{
	if (image->mmp && image->mmp->claims)
		stop_beating(image->mmp);
	free(image->mmp);
	image->mmp = NULL;
}
