/*
 * model_disk.h - the disk under the unit tests, which can be slow, fail, or lose its power.
 *
 * It stands in for the C library's writes and flushes, and notes those to the watched files. Any
 * state that the disk model allows can then be put into the files.
 */
#ifndef MODEL_DISK_H
#define MODEL_DISK_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

/* What the files hold now is durable. `journal` may be NULL. */
void disk_watch(const char *image, const char *journal);
/* Forgets the files, and all that was set. */
void disk_reset(void);

void disk_delay_flushes(uint32_t milliseconds);
/* Lets so many more flushes succeed; the next one fails, once. */
void disk_fail_flush_after(uint32_t flushes);

/* Grows with each write and flush. */
size_t disk_moment(void);
uint32_t disk_flushes(void);
/* Whether each write was followed by a flush of its file. */
bool disk_is_flushed(void);

/* Called with the files as a power cut at that moment may have left them. It may change them. */
typedef void disk_check(void *context, size_t moment);

/* Cuts before each flush, and at the end: each write is lost alone, kept alone, and torn. */
void disk_cut_everywhere(disk_check *check, void *context);
/* Cuts at so many moments, evenly spread, and loses units by lot. */
void disk_cut_by_lot(uint32_t cuts, disk_check *check, void *context);

#endif
