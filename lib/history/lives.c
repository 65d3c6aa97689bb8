/* lives.c - lives, the names that they had when, and the paths that follow from those. */
#include <stdio.h>

#include "base/bytes.h"
#include "format/crc.h"
#include "history/tracer.h"
#include "vfs/tree.h"

struct ej_name_key {
	uint64_t life_until;
	uint32_t from, name;
};

uint32_t ej_life_newest(const struct ej_history *history, uint32_t inode)
{
	const struct ej_map_entry *entry = ej_map_find(&history->newest_lives, inode);

	return entry ? (uint32_t)entry->number : EJ_NONE;
}

errcode_t ej_life_add(struct ej_history *history, uint32_t inode, uint32_t born, uint32_t *life)
{
	struct ej_map_entry *entry;

	if (history->lives.count >= EJ_NONE)
		return EOVERFLOW;
	*life = (uint32_t)history->lives.count;

	const uint32_t earlier = ej_life_newest(history, inode);
	const uint32_t before_fast = born > history->versions->end && earlier != EJ_NONE
					     ? history->lives.items[earlier].before_fast
					     : *life;
	EJ_TRY(EJ_PUSH(&history->lives, (struct ej_life){ .inode = inode,
							  .earlier = earlier,
							  .before_fast = before_fast,
							  .born = born,
							  .died = EJ_NONE,
							  .whole_at = EJ_NONE,
							  .shrunk = EJ_NONE,
							  .released = EJ_NONE,
							  .open_name = EJ_NONE,
							  .last_name = EJ_NONE }));
	EJ_TRY(ej_map_insert(&history->newest_lives, inode, &entry));
	entry->number = *life;
	return 0;
}

errcode_t ej_life_current(struct ej_history *history, uint32_t inode, uint32_t *life)
{
	*life = ej_life_newest(history, inode);
	if (*life != EJ_NONE && history->lives.items[*life].died == EJ_NONE)
		return 0;
	return ej_life_add(history, inode, 0, life);
}

static uint64_t digest_of(const struct ej_move *move)
{
	return (uint64_t)move->life << 32 |
	       ej_crc32c(~move->parent, move->text, strlen(move->text));
}

static uint32_t find_name(const struct ej_history *history, const struct ej_move *move)
{
	const struct ej_map_entry *entry = ej_map_find(&history->known_names, digest_of(move));
	const struct ej_name *name = entry ? &history->names.items[entry->number] : NULL;

	if (!name || name->parent != move->parent ||
	    strcmp(history->texts.items + name->text, move->text) != 0)
		return EJ_NONE;
	return (uint32_t)entry->number;
}

errcode_t ej_name_add(struct ej_history *history, const struct ej_move *move, uint32_t step,
		      uint32_t *name)
{
	struct ej_life *life = &history->lives.items[move->life];
	const size_t size = strlen(move->text) + 1;
	struct ej_map_entry *entry;

	if (history->names.count >= EJ_NONE)
		return EOVERFLOW;
	*name = (uint32_t)history->names.count;
	EJ_TRY(EJ_RESERVE(&history->texts, history->texts.count + size));
	EJ_TRY(EJ_PUSH(&history->names, (struct ej_name){ .life = move->life,
							  .parent = move->parent,
							  .from = step,
							  .until = EJ_NONE,
							  .below = life->open_name,
							  .text = history->texts.count }));
	memcpy(history->texts.items + history->texts.count, move->text, size);
	history->texts.count += size;
	life->open_name = life->last_name = *name;
	EJ_TRY(ej_map_insert(&history->known_names, digest_of(move), &entry));
	entry->number = *name;
	return 0;
}

errcode_t ej_name_remove(struct ej_history *history, const struct ej_move *move, uint32_t step,
			 uint32_t *name)
{
	*name = find_name(history, move);
	if (*name == EJ_NONE || history->names.items[*name].until != EJ_NONE)
		EJ_TRY(ej_name_add(history, move, 0, name));
	history->names.items[*name].until = step;
	history->lives.items[move->life].last_name = *name;
	return 0;
}

uint32_t ej_name_current(struct ej_history *history, uint32_t life)
{
	uint32_t *open = &history->lives.items[life].open_name;

	while (*open != EJ_NONE && history->names.items[*open].until != EJ_NONE)
		*open = history->names.items[*open].below;
	return *open;
}

static errcode_t life_after(struct ej_history *history, uint32_t inode, uint32_t step,
			    uint32_t *life)
{
	const struct ej_life *lives = history->lives.items;

	*life = ej_life_newest(history, inode);
	if (*life == EJ_NONE)
		return ej_life_add(history, inode, 0, life);
	if (step <= history->versions->end)
		*life = lives[*life].before_fast;
	while (lives[*life].earlier != EJ_NONE &&
	       (lives[*life].born > step ||
		(!lives[*life].born && lives[lives[*life].earlier].died >= step &&
		 step < history->versions->end)))
		*life = lives[*life].earlier;
	return 0;
}

errcode_t ej_history_want(struct ej_history *history, uint32_t inode, uint32_t step, uint32_t *life)
{
	EJ_TRY(life_after(history, inode, step, life));
	history->lives.items[*life].wanted |= history->lives.items[*life].last_name == EJ_NONE;
	return 0;
}

struct name_search {
	struct ej_history *history;
	size_t wanted;
};

/* A name that is in the tree, and that no step added, was there all along. */
static errcode_t take_name(void *context, const struct ej_visit *visit)
{
	struct name_search *search = context;
	struct ej_history *history = search->history;
	const uint32_t end = (uint32_t)history->versions->end;
	struct ej_move move = { .text = visit->name };
	uint32_t name;

	if (!visit->depth || (!LINUX_S_ISDIR(visit->node->inode->i_mode) &&
			      ej_life_newest(history, visit->node->number) == EJ_NONE))
		return 0;
	EJ_TRY(life_after(history, visit->parent, end, &move.parent));
	EJ_TRY(life_after(history, visit->node->number, end, &move.life));

	struct ej_life *life = &history->lives.items[move.life];
	if (life->died <= end || (!life->wanted && life->last_name != EJ_NONE) ||
	    find_name(history, &move) != EJ_NONE)
		return 0;
	search->wanted -= life->wanted;
	life->wanted = false;
	life->mode = visit->node->inode->i_mode;
	EJ_TRY(ej_name_add(history, &move, 0, &name));
	return search->wanted ? 0 : ECANCELED;
}

static void ignore_concern(void *context, enum ej_concern_kind kind, const char *path,
			   const char *text)
{
	(void)context;
	(void)kind;
	(void)path;
	(void)text;
}

static errcode_t search_tree(struct name_search *search)
{
	const struct ej_concerns concerns = { ignore_concern, NULL };
	const struct ej_tree_walk walk = { &concerns, UINT32_MAX, take_name, NULL, search };
	struct ej_node root;
	errcode_t err = ej_node_open(&search->history->present, EXT2_ROOT_INO, &root);

	if (!err)
		err = ej_walk_tree(&walk, &root, "/");
	ej_node_close(&root);
	return err == ECANCELED || ej_is_damage(err) ? 0 : err;
}

static int compare_keys(const void *left, const void *right)
{
	const uint32_t left_from = ((const struct ej_name_key *)left)->from;
	const uint32_t right_from = ((const struct ej_name_key *)right)->from;
	const int order = ej_compare_u64(left, right);

	return order ? order : (left_from > right_from) - (left_from < right_from);
}

errcode_t ej_history_find_names(struct ej_history *history)
{
	struct name_search search = { .history = history };

	for (size_t i = history->name_index.count; i < history->names.count; i++) {
		struct ej_life *parent = &history->lives.items[history->names.items[i].parent];

		parent->wanted |= parent->last_name == EJ_NONE;
	}
	for (size_t i = 0; i < history->lives.count; i++) {
		struct ej_life *life = &history->lives.items[i];

		life->wanted &= life->died > history->versions->end &&
				(life->inode >= EXT2_FIRST_INO(history->versions->fs->super));
		search.wanted += life->wanted;
	}
	if (search.wanted)
		EJ_TRY(search_tree(&search));
	for (size_t i = 0; i < history->lives.count; i++)
		history->lives.items[i].wanted = false;
	if (history->name_index.count == history->names.count)
		return 0;
	for (size_t i = history->name_index.count; i < history->names.count; i++) {
		const struct ej_name *name = &history->names.items[i];

		EJ_TRY(EJ_PUSH(&history->name_index,
			       (struct ej_name_key){ (uint64_t)name->life << 32 | name->until,
						     name->from, (uint32_t)i }));
	}
	EJ_SORT(&history->name_index, compare_keys);
	return 0;
}

/* The life's name after a step: the first that outlasted it, or else its last. */
static uint32_t name_after(const struct ej_history *history, uint32_t life, uint32_t step)
{
	const struct ej_name_key *keys = history->name_index.items;
	const size_t count = history->name_index.count;
	const size_t at =
		ej_lower_bound(keys, count, sizeof(*keys), (uint64_t)life << 32 | (step + 1));

	if (at < count && keys[at].life_until >> 32 == life)
		return keys[at].name;
	return at && keys[at - 1].life_until >> 32 == life ? keys[at - 1].name : EJ_NONE;
}

uint32_t ej_name_between_rounds(const struct ej_history *history, uint32_t life, uint32_t step)
{
	const uint32_t last = name_after(history, life, step);
	const struct ej_name *name = last == EJ_NONE ? NULL : &history->names.items[last];

	if (!name || name->from != step || !name->is_late)
		return last;
	return name->is_detour ? EJ_NONE : name_after(history, life, step - 1);
}

static errcode_t append(ej_text *path, const char *text)
{
	const size_t length = strlen(text);

	EJ_TRY(EJ_RESERVE(path, path->count + length + 1));
	memcpy(path->items + path->count, text, length + 1);
	path->count += length;
	return 0;
}

/* With the directories' names as they are just after a phase of the step. */
static errcode_t write_path(const struct ej_history *history, uint32_t life, uint32_t name,
			    uint32_t step, enum ej_phase phase, ej_text *path)
{
	uint32_t chain[EJ_MAX_DEPTH];
	size_t depth = 0;
	char top[16] = "";

	while (name != EJ_NONE && depth < EJ_MAX_DEPTH) {
		chain[depth++] = name;
		life = history->names.items[name].parent;
		if (phase == EJ_PHASE_DELETE)
			name = name_after(history, life, step - 1);
		else if (phase < EJ_PHASE_LATE_RENAME)
			name = ej_name_between_rounds(history, life, step);
		else
			name = name_after(history, life, step);
	}
	if (history->lives.items[life].inode != EXT2_ROOT_INO)
		ej_format(top, sizeof(top), "<%u>", history->lives.items[life].inode);
	path->count = 0;
	EJ_TRY(append(path, *top || depth ? top : "/"));
	while (depth) {
		EJ_TRY(append(path, "/"));
		EJ_TRY(append(path,
			      history->texts.items + history->names.items[chain[--depth]].text));
	}
	return 0;
}

errcode_t ej_life_path(const struct ej_history *history, uint32_t life, uint32_t step,
		       ej_text *path)
{
	return write_path(history, life, name_after(history, life, step), step, EJ_PHASE_REST,
			  path);
}

errcode_t ej_event_path(const struct ej_history *history, const struct ej_event *event,
			ej_text *path)
{
	if (event->name == EJ_NONE && event->kind != EJ_EVENT_DELETE && !event->steps_aside)
		return ej_life_path(history, event->life, event->step, path);
	return write_path(history, event->life, event->name, event->step, event->phase, path);
}

errcode_t ej_event_former_path(const struct ej_history *history, const struct ej_event *event,
			       ej_text *path)
{
	return write_path(history, event->life, event->name, event->step, EJ_PHASE_DELETE, path);
}

errcode_t ej_event_old_path(const struct ej_history *history, const struct ej_event *event,
			    ej_text *path)
{
	return write_path(history, event->life, event->old_name, event->step,
			  event->phase == EJ_PHASE_RENAME ? EJ_PHASE_DELETE : EJ_PHASE_MKDIR, path);
}
