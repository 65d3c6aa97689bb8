/*
 * history.h - what the journal says in terms of files. docs/inspecting.md explains the method.
 *
 * Time goes in steps: step N is the transaction with index N - 1, and the fast commits follow.
 * Step 0 is all that came before the journal's oldest transaction.
 */
#ifndef EJ_HISTORY_HISTORY_H
#define EJ_HISTORY_HISTORY_H

#include "format/extent_set.h"
#include "history/inode_diff.h"
#include "history/zones.h"
#include "journal/fast_log.h"
#include "vfs/node.h"

/* No life or name; as a step, never. */
#define EJ_NONE UINT32_MAX

typedef EJ_ARRAY(char) ej_text;

struct ej_step {
	uint32_t tid;
	struct ej_time time; /* of a fast commit: the latest change in it */
	bool is_old, is_fast;
	bool transient; /* some file came and went within it */
};

/* A file that fast commits have changed. */
struct ej_fast_file {
	struct ext2_inode *inode;
	struct ej_extent_set extents;
};

/* One use of an inode number, from its creation to its deletion. */
struct ej_life {
	uint32_t inode, generation;
	uint32_t earlier;     /* the life that had the number before */
	uint32_t before_fast; /* the newest one up to this that no fast commit began, or else the
				 first */
	uint32_t born, died;  /* steps */
	uint32_t whole_at;    /* once dead: the last step after which its inode was complete */
	uint32_t shrunk;      /* once dead: the first step since then that may have freed a block */
	uint32_t released;    /* once dead: the step that freed its blocks */
	uint32_t open_name;   /* the newest of its names that may still be there */
	uint32_t last_name;   /* the one that was last added or removed */
	uint32_t change;      /* while tracing: its place among the step's changes */
	uint32_t mapped;      /* while tracing: how many of a directory's blocks are known */
	uint16_t mode;
	bool lost_entries; /* of a dead directory: not all of its last names are known */
	bool wanted;	   /* a name has to be looked for in the tree */
	struct ej_fast_file *fast;
};

/* The first step that may have freed blocks of a dead file, or EJ_NONE. */
static inline uint32_t ej_life_freed(const struct ej_life *life)
{
	return life->shrunk < life->released ? life->shrunk : life->released;
}

struct ej_name {
	uint32_t life, parent;
	uint32_t from, until; /* the steps that added and removed it */
	uint32_t below;	      /* the life's open name before this one */
	size_t text;	      /* its place in `texts` */
	bool is_late;	      /* the second round of renames added it */
	bool is_detour;	      /* and the first had removed the name that it replaces */
};

enum ej_event_kind {
	EJ_EVENT_CREATE,
	EJ_EVENT_DELETE,
	EJ_EVENT_RENAME,
	EJ_EVENT_LINK,
	EJ_EVENT_WRITE,
	EJ_EVENT_ATTR,
	EJ_EVENT_KINDS,
};

/* The order of events within a step. knots.c explains the two rounds of renames. */
enum ej_phase {
	EJ_PHASE_DELETE,
	EJ_PHASE_RENAME,
	EJ_PHASE_RMDIR,
	EJ_PHASE_MKDIR,
	EJ_PHASE_LATE_RENAME,
	EJ_PHASE_LATE_RMDIR,
	EJ_PHASE_REST,
};

struct ej_event {
	uint64_t size; /* afterwards; for a deletion, before */
	uint32_t step, life;
	uint32_t name, old_name; /* either may be unknown */
	enum ej_event_kind kind;
	enum ej_phase phase;
	uint8_t differences; /* ej_difference bits */
	bool inferred;	     /* from times and counts, as no earlier version survives */
	bool has_size;
	bool is_last;	  /* of a deletion: the file is gone with it */
	bool circular;	  /* of a rename: it and others take each other's names */
	bool steps_aside; /* of a rename: to a name that did not last until the commit */
};

struct ej_history {
	struct ej_versions *versions;
	struct ej_vfs present; /* at the end of the versions */
	const struct ej_fast_log *fast;
	ej_zones zones;
	EJ_ARRAY(struct ej_step) steps;
	EJ_ARRAY(struct ej_event) events;
	EJ_ARRAY(struct ej_life) lives;
	EJ_ARRAY(struct ej_name) names;
	ej_text texts;
	struct ej_map newest_lives; /* inode -> life */
	struct ej_map known_names;  /* digest of life, parent and text -> newest such name */
	EJ_ARRAY(struct ej_name_key) name_index;
};

errcode_t ej_history_read(struct ej_versions *versions, const struct ej_fast_log *fast,
			  const struct ej_progress *progress, struct ej_history **out);
void ej_history_free(struct ej_history *history);

const char *ej_event_kind_name(enum ej_event_kind kind);
/* A path that cannot be traced to the root starts with "<INODE>". *path is NUL-terminated. */
errcode_t ej_event_path(const struct ej_history *history, const struct ej_event *event,
			ej_text *path);
/* For a deletion: the path that the file had before the step, whatever was renamed in it. */
errcode_t ej_event_former_path(const struct ej_history *history, const struct ej_event *event,
			       ej_text *path);
errcode_t ej_event_old_path(const struct ej_history *history, const struct ej_event *event,
			    ej_text *path);

/* Finds the life that had the inode after a step, and asks ej_history_find_names() for its name. */
errcode_t ej_history_want(struct ej_history *history, uint32_t inode, uint32_t step,
			  uint32_t *life);
errcode_t ej_history_find_names(struct ej_history *history);
errcode_t ej_life_path(const struct ej_history *history, uint32_t life, uint32_t step,
		       ej_text *path);

/* The same spelling as events have: from the root, without "." and surplus slashes. */
errcode_t ej_path_normalize(const char *path, ej_text *normal);
/* Whether a normal path is `top`, or lies under it. */
bool ej_path_is_under(const char *path, const char *top);
/* Marks, in an array of one flag for each life, those that ever had this path, or "<INODE>". */
errcode_t ej_history_select(struct ej_history *history, const char *path, bool **selected);

#endif
