/* tracer.h - the steps of reading a history, shared inside this folder. */
#ifndef EJ_HISTORY_TRACER_H
#define EJ_HISTORY_TRACER_H

#include "format/entries.h"
#include "history/history.h"

/* What one step did to a life's inode. */
struct ej_inode_change {
	uint32_t life;
	uint32_t names_before, names_after; /* a directory has one; before may be EJ_NONE */
	uint32_t differences;
	uint64_t size;
	struct timespec time;
	struct ej_permissions permissions, old_permissions;
	struct ej_time_shift shifts[EJ_STAMPS];
	uint8_t set_back;
	bool has_size;
	bool inferred;
	bool touched; /* only its time of change tells that something happened */
	bool unseen;  /* the inode shows nothing: only names are known to have moved */
	bool settled;
	bool on_rename_path; /* a directory that a rename in this step leads through */
};

/* Sorted in this order. The doubtful kinds count only where the inode's link count calls for it. */
enum ej_move_kind { EJ_REMOVED, EJ_ADDED, EJ_MAYBE_ADDED, EJ_MAYBE_REMOVED, EJ_CANCELLED };

/* A name that one step added or removed. */
struct ej_move {
	uint32_t inode;
	uint32_t life; /* EJ_NONE until all of the step's inodes are read */
	uint32_t parent;
	enum ej_move_kind kind;
	bool inferred;
	size_t text_at;
	const char *text; /* set once no more are added */
};

enum { EJ_REBORN_BITS = 1 << 16 };

struct ej_tracer {
	struct ej_history *history;
	ext2_filsys fs;
	uint32_t step;
	struct timespec floor; /* a first version with a later time has changed in the journal */
	struct ej_map logged;  /* block -> the last step that logged it */
	struct ej_map owners;  /* directory block -> life, and above it the step that added it */
	struct ej_map illegible, inherited; /* inodes whose maps fast commits must not read again */
	struct ej_map mapped;		 /* directory's life -> how many of its blocks are known */
	uint8_t *before, *after, *spare; /* a block each */

	EJ_ARRAY(struct ej_inode_change) changes;
	struct ej_map places; /* life -> its place among the changes */
	ej_events events;     /* of this step */
	EJ_ARRAY(struct ej_move) moves;
	ej_text move_texts;
	bool has_renames;		    /* in any step so far */
	uint8_t reborn[EJ_REBORN_BITS / 8]; /* by the low bits of the inode number */
};

static inline struct ej_life *ej_tracer_life(const struct ej_tracer *tracer, uint32_t life)
{
	return &tracer->history->lives.items[life];
}

/* lives.c */
errcode_t ej_life_add(struct ej_history *history, uint32_t inode, uint32_t born, uint32_t *life);
/* The inode's newest life if it has not ended; else a new one, older than the history. */
errcode_t ej_life_current(struct ej_history *history, uint32_t inode, uint32_t *life);
errcode_t ej_life_set_newest(struct ej_history *history, uint32_t inode, uint32_t life);
/* The life that had the inode after a step. */
errcode_t ej_life_after(struct ej_history *history, uint32_t inode, uint32_t step, uint32_t *life);
/* Finds or adds the life's extra fields, to change them. */
errcode_t ej_life_extend(struct ej_history *history, uint32_t life, struct ej_life_extra **extra);
/* For after `died` is set. */
errcode_t ej_life_set_end(struct ej_history *history, uint32_t life, struct ej_life_end end);

/* life_names.c */
errcode_t ej_name_add(struct ej_history *history, const struct ej_move *move, uint32_t step,
		      uint32_t *name);
errcode_t ej_name_remove(struct ej_history *history, const struct ej_move *move, uint32_t step,
			 uint32_t *name);
/* One of the names that the life is known to have now, or EJ_NONE. */
uint32_t ej_name_current(struct ej_history *history, uint32_t life);
/* A directory's name between the step's two rounds of renames, or EJ_NONE. */
uint32_t ej_name_between_rounds(const struct ej_history *history, uint32_t life, uint32_t step);

/* knots.c: settles the order of renames, once all names are known. */
errcode_t ej_history_untie_renames(struct ej_history *history);

/* events.c */
/* Finds or adds the life's change in this step. It moves when another is added. */
errcode_t ej_tracer_change(struct ej_tracer *tracer, uint32_t life,
			   struct ej_inode_change **change);
/* The same without adding: NULL if there is none. */
struct ej_inode_change *ej_tracer_change_of(const struct ej_tracer *tracer, uint32_t life);
errcode_t ej_tracer_move(struct ej_tracer *tracer, struct ej_move move,
			 const struct ej_entry *entry);
/* Turns the step's changes and moves, whose lives are known, into events. */
errcode_t ej_tracer_conclude(struct ej_tracer *tracer);

/* order.c: adds the step's events to the history, so that each makes sense after those before it.
 */
errcode_t ej_tracer_order(struct ej_tracer *tracer);

/* An inode in the block that a step logged. */
struct ej_inode_pair {
	uint32_t number;
	struct ej_raw_inode before, after; /* before.fields is NULL if no such version survives */
	bool stale;			   /* transactions between the two are lost */
};

/* trace_inodes.c */
/* Adds to the change what differs between two versions of its file. */
void ej_change_compare(struct ej_inode_change *change, struct ej_raw_inode before,
		       struct ej_raw_inode after);
errcode_t ej_tracer_inode(struct ej_tracer *tracer, const struct ej_inode_pair *logged);
bool ej_inode_is_released(const struct ext2_super_block *super, const struct ext2_inode *inode);
uint32_t ej_inode_name_count(const struct ext2_inode *inode);

/* trace_dirs.c */
bool ej_tracer_is_logged(const struct ej_tracer *tracer, uint64_t block);
errcode_t ej_tracer_directory(struct ej_tracer *tracer, uint32_t life,
			      const struct ej_inode_pair *pair);
errcode_t ej_tracer_directory_end(struct ej_tracer *tracer, uint32_t life,
				  const struct ej_inode_pair *pair);
errcode_t ej_tracer_directory_block(struct ej_tracer *tracer, const struct ej_record *copy);
/* Reads `before` and `after`. *known: there is an earlier version. */
errcode_t ej_tracer_read_pair(struct ej_tracer *tracer, const struct ej_record *copy, bool *known,
			      bool *stale);
/* Finds each move's life, and drops those that the inode tables do not bear out. */
errcode_t ej_tracer_resolve_moves(struct ej_tracer *tracer);

/* trace_fast.c */
errcode_t ej_tracer_fast_commit(struct ej_tracer *tracer, const struct ej_fast_commit *commit);

#endif
