/*
 * workers.h - the threads that answer the kernel.
 *
 * Invariant: one of them has the turn, and only that one takes requests and uses the vfs. It keeps
 * the turn, and its warm caches, until it is about to wait for the disk.
 */
#ifndef JMOUNT_WORKERS_H
#define JMOUNT_WORKERS_H

#include "request.h"

struct workers;

/* Stop them in any case. */
errcode_t workers_start(struct fuse_session *session, struct workers **workers_out);
/* Becomes readable when they end, as they do at the unmount. */
int workers_end_fd(const struct workers *workers);
/* Lets them finish the requests that they have. Accepts NULL. */
errcode_t workers_stop(struct workers *workers);
/* For a handler that is done with the vfs: another thread goes on with the next request. */
void workers_pass_turn(struct workers *workers);

#endif
