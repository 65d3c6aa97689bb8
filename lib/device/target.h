/* target.h - from a user's description of a filesystem to the device that holds it. */
#ifndef EJ_DEVICE_TARGET_H
#define EJ_DEVICE_TARGET_H

#include "device/disk_format.h"
#include "device/parts.h"
#include "format/share_mark.h"

typedef EJ_ARRAY(char *) ej_folders;

/* A filesystem that shares the journal. */
struct ej_member_name {
	char *name;  /* as it was given */
	char *point; /* where it is in the tree, or NULL */
	struct ej_target *target;
};

typedef EJ_ARRAY(struct ej_member_name) ej_member_names;

struct ej_target {
	char *path;		    /* or URI */
	char *journal_path;	    /* NULL: internal, or found by its UUID */
	char *trace_path;	    /* where the engine records its writes, or NULL */
	ej_folders backing_folders; /* where an image may name files, besides its own */

	uint64_t offset;
	char *volume;	    /* VG/LV, or NULL */
	uint32_t partition; /* 0 for none */
	enum ej_disk_format format;

	ej_member_names members;
	EJ_ARRAY(char *) given_up; /* the UUIDs of members that are gone for good, or "all" */

	bool reclaims_journal;	    /* even one that names another filesystem as its user */
	struct ej_dev *disk;	    /* while it is held */
	const struct ej_part *part; /* of that disk, when its filesystems are taken in turn */
};

/* For "offset", "partition" and "volume", as after IMAGE?. EJ_ET_USAGE for anything else. */
errcode_t ej_target_select(struct ej_target *target, const char *key, const char *value);
bool ej_target_has_selector(const struct ej_target *target);
/* Whether it names a whole file, to be taken as raw if it is made anew. */
bool ej_target_is_plain(const struct ej_target *target);
/* Whether this very word, a UUID or "all", was given up. */
bool ej_target_gives_up(const struct ej_target *target, const char *uuid);
bool ej_is_nbd_uri(const char *name);
/* Whether it names the file or server from which `dev` comes. */
bool ej_target_is_on(const struct ej_target *target, const struct ej_dev *dev);

/* One of a target's members as a target of its own, with all the others as its members. */
struct ej_member_target {
	struct ej_target target, others[EJ_MAX_MEMBERS];
	struct ej_member_name names[EJ_MAX_MEMBERS];
};

/* It borrows all from `target`, and is not freed. */
void ej_target_of_member(const struct ej_target *target, size_t index,
			 struct ej_member_target *member);

/* Opens and locks the disk, and gives the part that is selected, or else its only filesystem. */
errcode_t ej_target_open(const struct ej_target *target, enum ej_access access,
			 struct ej_dev **dev_out);
/* The same, for what may be on the disk of `neighbour`, whose lock would keep us out. */
errcode_t ej_target_open_beside(const struct ej_target *target, struct ej_dev *neighbour,
				enum ej_access access, struct ej_dev **dev_out);
errcode_t ej_open_beside(struct ej_dev *neighbour, const char *name, enum ej_access access,
			 struct ej_dev **dev_out);
/* A part of the disk of `neighbour`, or else a block device. *dev_out is NULL if none has this
 * UUID. */
errcode_t ej_open_by_uuid(struct ej_dev *neighbour, const char *uuid, enum ej_access access,
			  struct ej_dev **dev_out);

/* Keeps the disk open, for all that is opened through the target, until it is released or freed. */
errcode_t ej_target_hold(struct ej_target *target, enum ej_access access);
errcode_t ej_target_release(struct ej_target *target);
/* The parts of the held disk that ej_part_may_be_ext(); none if it is itself a filesystem. */
errcode_t ej_target_filesystems(const struct ej_target *target, ej_parts *parts);

#endif
