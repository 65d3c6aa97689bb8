/*
 * mounted.h - the filesystem behind a mount, and what has gone wrong with it.
 *
 * Invariant: after damage or an I/O error nothing more is changed, and the first cause is kept
 * for the mount's status.
 */
#ifndef JMOUNT_MOUNTED_H
#define JMOUNT_MOUNTED_H

#include "mount_options.h"
#include "vfs/mounts.h"

struct mounted {
	const char *name;
	const struct mount_options *options;
	struct ej_engine *engine;	  /* if it can be written */
	struct ej_inspection *inspection; /* if not */
	struct ej_moment moment;	  /* that it shows */
	struct ej_vfs *first, own_vfs[EJ_MAX_MEMBERS];
	struct ej_mounts own_mounts;
	struct ej_vfs *vfs;    /* that of the request whose turn it is */
	struct ej_map doubted; /* files that were opened, and may have bytes from later */

	pthread_mutex_t lock; /* over the failure */
	errcode_t failure;
	char cause[EJ_MESSAGE_MAX];
};

/* Close it in any case. */
errcode_t mounted_open(struct mounted *mounted, const char *name, struct ej_target *target,
		       const struct mount_options *options);
/* Leaves the image clean if it can. Returns the first failure since the opening. */
errcode_t mounted_close(struct mounted *mounted);

/* Keeps the first for the mount's status, and tells of it at once. */
void mounted_note_failure(struct mounted *mounted, errcode_t err, const char *outcome);
/* Does so for a bad checksum that a read-only mount has passed over in its last request. */
void mounted_note_forgiven(struct mounted *mounted);

/* Blocks that no data may take, so that maps can still grow. */
uint64_t mounted_map_reserve(const struct mounted *mounted);

/* The errno for a program, after an operation of the vfs gave `err`. For the turn's holder. */
int mounted_judge(struct mounted *mounted, errcode_t err);
/* Waits until all is durable, or only orders it. Returns an errno. For any thread. */
int mounted_sync(struct mounted *mounted, bool only_orders);
/* Whether the file, and its bytes, are sure to be those of the mount's moment. */
errcode_t mounted_is_exact(struct mounted *mounted, uint32_t inode, bool *is_exact);
/* After a long read: has the disk fetch what follows, since the kernel asks only 128 KiB ahead. */
errcode_t mounted_read_ahead(struct mounted *mounted, uint32_t number, uint64_t offset,
			     uint64_t length);

#endif
