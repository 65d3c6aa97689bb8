#include "ext/times.h"

/* Two bits of the extra field count spans of 2^32 seconds, and the rest nanoseconds. */
enum { EPOCH_BITS = 2 };

static void set_time(uint32_t *field, uint32_t *extra, struct ej_time time)
{
	const int64_t latest =
		INT32_MAX + (extra ? (INT64_C(1) << (32 + EPOCH_BITS)) - (INT64_C(1) << 32) : 0);
	int64_t seconds = (int64_t)time.seconds;

	if (seconds <= INT32_MIN || seconds >= latest) {
		seconds = seconds < 0 ? INT32_MIN : latest;
		time.nanoseconds = 0;
	}
	*field = (uint32_t)seconds;
	if (extra)
		*extra = time.nanoseconds << EPOCH_BITS |
			 (uint32_t)((seconds - (int32_t)*field) >> 32);
}

#define FIELD_OR_NULL(file, field) (EJ_HAS_FIELD(file, field) ? &(file)->large->field : NULL)

void ej_file_set_times(struct ej_file *file, uint32_t which, struct ej_time time)
{
	if (which & EJ_ATIME)
		set_time(&file->inode->i_atime, FIELD_OR_NULL(file, i_atime_extra), time);
	if (which & EJ_CTIME)
		set_time(&file->inode->i_ctime, FIELD_OR_NULL(file, i_ctime_extra), time);
	if (which & EJ_MTIME)
		set_time(&file->inode->i_mtime, FIELD_OR_NULL(file, i_mtime_extra), time);
	if (which & EJ_CRTIME && EJ_HAS_FIELD(file, i_crtime))
		set_time(&file->large->i_crtime, FIELD_OR_NULL(file, i_crtime_extra), time);
}
