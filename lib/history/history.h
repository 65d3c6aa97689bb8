/*
 * history.h - what the journal says in terms of files. docs/inspecting.md explains the method.
 *
 * Time goes in steps: step N is the transaction with index N - 1, and the fast commits follow.
 * Step 0 is all that came before the journal's oldest transaction.
 */
#ifndef EJ_HISTORY_HISTORY_H
#define EJ_HISTORY_HISTORY_H

#include "format/extent_set.h"
#include "history/event_list.h"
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

/* One use of an inode number, from its creation to its deletion. A log may have millions. */
struct ej_life {
	uint32_t inode, generation;
	uint32_t earlier;    /* the life that had the number before */
	uint32_t born, died; /* steps */
	uint32_t last_name;  /* the one that was last added or removed */
	uint16_t mode;
	bool wanted;	       /* a name has to be looked for in the tree */
	bool lost_entries : 1; /* of a dead directory: not all of its last names are known */
	bool has_extra : 1;
	/* Without extra fields, its end: whole until the step of its death, and released in it. */
	bool was_whole : 1, is_released : 1;
	bool has_several_names : 1; /* at once or in turn; they are then in `name_index` */
};

/* The steps at a dead file's end. Each may be EJ_NONE. */
struct ej_life_end {
	uint32_t whole_at; /* the last after which its inode was complete */
	uint32_t shrunk;   /* the first since then that may have freed a block */
	uint32_t released; /* the one that freed its blocks */
};

/* What only few lives need. */
struct ej_life_extra {
	struct ej_fast_file *fast;
	struct ej_life_end end;
	uint32_t before_fast; /* if a fast commit began it: the life that had the number before */
	uint32_t open_name;   /* once it has links: the newest name that may still be there */
	bool has_links;	      /* it has had two names at once */
};

struct ej_name {
	uint32_t parent;
	uint32_t from, until; /* the steps that added and removed it */
	uint32_t text;	      /* its place in `texts` */
};

struct ej_history {
	struct ej_versions *versions;
	struct ej_vfs present; /* at the end of the versions */
	const struct ej_fast_log *fast;
	ej_zones zones;
	EJ_ARRAY(struct ej_step) steps;
	struct ej_event_list events;
	EJ_ARRAY(struct ej_life) lives;
	EJ_ARRAY(struct ej_name) names;
	ej_text texts;
	struct ej_map extras; /* life -> ej_life_extra */
	/* Each inode's newest life, in rows of neighbours. */
	struct ej_map inode_rows;
	EJ_ARRAY(uint32_t) newest_lives;
	EJ_ARRAY(struct ej_name_key) name_index;
	size_t settled_names; /* how many of `names` there were when that was sorted */
	/* For hard links: the names that were there when their life got another. */
	struct ej_map covered_names; /* digest of life, parent and text -> name */
	struct ej_map names_below;   /* name -> the one that it covered */
	struct ej_map late_names;    /* added by a second round of renames -> whether by a detour */
};

/* For one that has none, it says so in each field. */
const struct ej_life_extra *ej_life_extra(const struct ej_history *history,
					  const struct ej_life *life);
struct ej_life_end ej_life_end(const struct ej_history *history, const struct ej_life *life);
/* The first step that may have freed blocks of a dead file, or EJ_NONE. */
uint32_t ej_life_freed(const struct ej_history *history, const struct ej_life *life);
/* The inode's newest life, or EJ_NONE. */
uint32_t ej_life_newest(const struct ej_history *history, uint32_t inode);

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
