#include "journal/mmp.h"

#include <fcntl.h>
#include <unistd.h>

#include "base/bytes.h"

static errcode_t read_heartbeat(const struct ej_image *image, struct mmp_struct *mmp)
{
	const uint64_t offset = image->super.s_mmp_block * image->block_size;

	/* Another machine's writes do not pass through this one's cache. */
	posix_fadvise(image->dev->fd, 0, 0, POSIX_FADV_DONTNEED);
	return ej_dev_read(image->dev, offset, mmp, sizeof(*mmp));
}

errcode_t ej_mmp_check(const struct ej_image *image)
{
	struct mmp_struct before, after;

	if (!EJ_HAS_INCOMPAT(&image->super, EXT4_FEATURE_INCOMPAT_MMP) ||
	    image->super.s_mmp_block >= image->block_count)
		return 0;
	EJ_TRY(read_heartbeat(image, &before));
	if (before.mmp_magic != EXT4_MMP_MAGIC || before.mmp_seq == EXT4_MMP_SEQ_CLEAN)
		return 0;
	if (before.mmp_seq == EXT4_MMP_SEQ_FSCK)
		return ej_fail(EJ_ET_IN_USE,
			       "in use: being checked on %.64s; if that has ended, run tune2fs -f "
			       "-E clear_mmp",
			       before.mmp_nodename);

	const uint64_t interval =
		ej_min(ej_max(before.mmp_check_interval, EXT4_MMP_MIN_CHECK_INTERVAL),
		       EXT4_MMP_MAX_UPDATE_INTERVAL);
	for (uint64_t waited = 0; waited < ej_min(2 * interval + 1, interval + 60); waited++) {
		sleep(1);
		EJ_TRY(ej_check_interrupt());
		EJ_TRY(read_heartbeat(image, &after));
		if (after.mmp_seq != before.mmp_seq)
			return ej_fail(
				EJ_ET_IN_USE,
				"in use: mounted on the machine %.64s; unmount it there first",
				after.mmp_nodename);
	}
	return 0;
}
