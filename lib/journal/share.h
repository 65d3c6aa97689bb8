/*
 * share.h - one journal for several filesystems, its members. The first one has the journal.
 *
 * One device joins their blocks, and stands in for the first member's own. So the engine, the log
 * formats and the replay see one filesystem, and a flush is one of all that was written. That
 * device alone deals with the marks: it adds them to each superblock, and hides them from readers.
 *
 * Invariant: the first member is marked before the others, and unmarked after them. It has
 * needs_recovery, or a log, only while all are durably marked. No mark gives another member a
 * generation that is not durable there, so one that has less is an older copy. From its
 * unmarking until the first one's, a member has a receipt, which tells it from such a copy.
 */
#ifndef EJ_JOURNAL_SHARE_H
#define EJ_JOURNAL_SHARE_H

#include <pthread.h>
#include <stdatomic.h>

#include "format/share_mark.h"
#include "journal/image.h"

struct ej_member {
	struct ej_image *image; /* NULL if it is missing */
	struct ej_dev *dev;	/* its own */
	struct ej_window window;
	bool is_marked;
	bool has_receipt; /* in place of its mark */
	atomic_bool is_dirty;
	uint64_t generation;
};

struct ej_share {
	struct ej_image *owner;	   /* that was named; the others are closed with it */
	struct ej_share_mark mark; /* with the generations that are durable */
	struct ej_member members[EJ_MAX_MEMBERS];
	struct ej_dev *joined; /* NULL without the first member */

	/* Why it cannot be recovered. If so, nothing but the log may be looked at. */
	errcode_t error;
	char fault[EJ_MESSAGE_MAX];
	bool is_live;	/* when it was found: the log counts, and all members are needed */
	bool lacks_one; /* that was given up */
	bool has_damaged_mark;

	pthread_mutex_t lock; /* over the superblocks, and the marks */
	atomic_bool has_begun;
	bool marks_for_check; /* each member that is written from now on */
};

/* Whether its superblock says so, or else its log. */
bool ej_image_is_shared(const struct ej_image *image);
/* For such an image: finds the other members. Trouble with them does not fail this. */
errcode_t ej_share_gather(struct ej_image *image, const struct ej_target *target,
			  enum ej_access access);
/* Fails, with the cause, if the image is marked and its members are not all as they should be. */
errcode_t ej_image_need_members(const struct ej_image *image);
/* Opens what a target names, on the disk of one of these images if it lies there. */
errcode_t ej_member_open(const struct ej_target *target, struct ej_image *const *neighbours,
			 size_t count, enum ej_access access, struct ej_image **image_out);

/* Whether it can share the journal of the first of those before it. */
errcode_t ej_share_check_newcomer(struct ej_image *const *images, size_t index);
/* Joins clean images, to be marked before the first write. On success the first owns the rest. */
errcode_t ej_share_create(struct ej_image *const *images, size_t count);
/* Durably makes them ordinary filesystems again. The log must be durably empty, or given up. */
errcode_t ej_share_end(struct ej_share *share);
/* For ej_image_close(). */
errcode_t ej_share_close(struct ej_share *share);

/* The image whose journal serves this one: the first member, or else itself. */
struct ej_image *ej_image_with_log(struct ej_image *image);
/* The device that has its blocks alone. */
struct ej_dev *ej_image_own_dev(const struct ej_image *image);
/* Whether it, or any other member, lies in this file. */
bool ej_image_has_file(const struct ej_image *image, const struct stat *status);
/* Its place among the members; 0 if there are none. */
uint32_t ej_image_member_index(const struct ej_image *image);
struct ej_window ej_image_window(const struct ej_image *image);
/* How many blocks its log can name. */
uint64_t ej_image_reach(const struct ej_image *image);
/* The member that has this one of those blocks; NULL without members, or past their end. */
const struct ej_member *ej_image_member_at(const struct ej_image *image, uint64_t block);
/* The first member that lies on the same disk as this one, which is not missing. */
uint32_t ej_share_first_on_disk(const struct ej_share *share, uint32_t index);
/* Where the disk of a member goes, of a copy or undo file that is called `path`. */
void ej_member_companion_path(const char *path, const struct ej_image *member,
			      char companion[PATH_MAX]);

/* For this folder. */
errcode_t ej_share_new(struct ej_image *owner, const struct ej_share_mark *mark);
void ej_share_add(struct ej_share *share, uint32_t index, struct ej_image *image);
errcode_t ej_share_join_devices(struct ej_share *share);
/* Gives a superblock the member's mark or receipt, or neither. A bad checksum stays bad. */
void ej_share_stamp(const struct ej_share *share, uint32_t index, bool with_mark,
		    struct ext2_super_block *super);
errcode_t ej_share_begin(struct ej_share *share);
errcode_t ej_share_flush(struct ej_share *share);

#endif
