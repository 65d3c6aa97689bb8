/*
 * history.h - what the journal says in terms of files. docs/inspecting.md explains the method.
 *
 * Time goes in steps: step N is the transaction with index N - 1, and the fast commits follow.
 * Step 0 is all that came before the journal's oldest transaction.
 */
#ifndef EJ_INSPECT_HISTORY_H
#define EJ_INSPECT_HISTORY_H

#include "inspect/files.h"
#include "inspect/zones.h"
#include "log/fast.h"

/* No life or name; as a step, never. */
#define EJ_NONE UINT32_MAX

typedef EJ_ARRAY(char) ej_text;

struct ej_step {
	uint32_t tid;
	struct ej_time time; /* of a fast commit: the latest change in it */
	bool is_old, is_fast;
	bool wrote;	/* some file's contents changed */
	bool transient; /* some file came and went within it */
};

/* A file that fast commits have changed. */
struct ej_fast_file {
	struct ext2_inode *inode;
	ej_extents extents;
};

/* One use of an inode number, from its creation to its deletion. */
struct ej_life {
	uint32_t inode, generation;
	uint32_t earlier;    /* the life that had the number before */
	uint32_t born, died; /* steps */
	uint32_t whole_at;   /* once dead: the last step after which its inode was complete */
	uint32_t released;   /* once dead: the step that freed its blocks */
	uint32_t open_name;  /* the newest of its names that may still be there */
	uint32_t last_name;  /* the one that was last added or removed */
	uint32_t change;     /* while tracing: its place among the step's changes */
	uint32_t mapped;     /* while tracing: how many of a directory's blocks are known */
	uint16_t mode;
	bool wanted; /* a name has to be looked for in the tree */
	struct ej_fast_file *fast;
};

struct ej_name {
	uint32_t life, parent;
	uint32_t from, until; /* the steps that added and removed it */
	uint32_t below;	      /* the life's open name before this one */
	size_t text;	      /* its place in `texts` */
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

struct ej_event {
	uint64_t size; /* afterwards; for a deletion, before */
	uint32_t step, life;
	uint32_t name, old_name; /* either may be unknown */
	enum ej_event_kind kind;
	uint8_t differences; /* ej_difference bits */
	bool inferred;	     /* from times and counts, as no earlier version survives */
	bool has_size;
	bool is_last; /* of a deletion: the file is gone with it */
};

struct ej_history {
	struct ej_versions *versions;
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
