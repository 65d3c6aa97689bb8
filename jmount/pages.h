/*
 * pages.h - what the kernel caches of open files.
 *
 * Stores through mmap stay there until the kernel writes them back, when no program hears of a
 * failure.
 */
#ifndef JMOUNT_PAGES_H
#define JMOUNT_PAGES_H

#include "mounted.h"

struct fuse_session;

struct pages {
	pthread_mutex_t lock;  /* over the handles */
	struct ej_map handles; /* node -> how many of its handles use the cache */
	struct ej_map lost;    /* node -> its generation, if a page of it was refused */
	errcode_t refusal;
};

errcode_t pages_add_handle(struct pages *pages, uint64_t node);
void pages_drop_handle(struct pages *pages, uint64_t node);
bool pages_are_in_use(struct pages *pages, uint64_t node);
/* Has the kernel write back all that it holds. Not for a thread that answers its requests. */
void pages_write_back(struct pages *pages, struct fuse_session *session);
/* A page of the current vfs could not be written back. */
void pages_note_loss(struct pages *pages, struct mounted *mounted, uint32_t inode, errcode_t err);
/* After the last request. Makes it the mount's failure if a file that is left has lost a page. */
void pages_end(struct pages *pages, struct mounted *mounted);

#endif
