/* life_names.c - the names that lives had when, and the paths that follow from those. */
#include "base/bytes.h"
#include "format/crc.h"
#include "history/tracer.h"
#include "vfs/tree.h"

struct ej_name_key {
	uint64_t life_until;
	uint32_t from, name;
};

static uint64_t digest_of(uint32_t life, uint32_t parent, const char *text)
{
	return (uint64_t)life << 32 | ej_crc32c(~parent, text, strlen(text));
}

static bool is_name_of(const struct ej_history *history, uint32_t name, const struct ej_move *move)
{
	return name != EJ_NONE && history->names.items[name].parent == move->parent &&
	       !strcmp(history->texts.items + history->names.items[name].text, move->text);
}

static uint32_t find_name(const struct ej_history *history, const struct ej_map *names,
			  const struct ej_move *move)
{
	const struct ej_map_entry *entry =
		ej_map_find(names, digest_of(move->life, move->parent, move->text));

	return entry && is_name_of(history, (uint32_t)entry->number, move) ? (uint32_t)entry->number
									   : EJ_NONE;
}

static errcode_t note_name(const struct ej_history *history, struct ej_map *names, uint32_t life,
			   uint32_t name)
{
	const struct ej_name *item = &history->names.items[name];
	struct ej_map_entry *entry;

	EJ_TRY(ej_map_insert(
		names, digest_of(life, item->parent, history->texts.items + item->text), &entry));
	entry->number = name;
	return 0;
}

/* A life's open names are a stack. Most have one at a time, and need none of this. */
static errcode_t stack_name(struct ej_history *history, uint32_t life, uint32_t name)
{
	const uint32_t below = ej_name_current(history, life);
	struct ej_life_extra *extra;
	struct ej_map_entry *entry;

	if (below == EJ_NONE && !ej_life_extra(history, &history->lives.items[life])->has_links)
		return 0;
	EJ_TRY(ej_life_extend(history, life, &extra));
	extra->has_links = true;
	extra->open_name = name;
	if (below == EJ_NONE)
		return 0;
	EJ_TRY(ej_map_insert(&history->names_below, name, &entry));
	entry->number = below;
	return note_name(history, &history->covered_names, life, below);
}

/* The rest of the key is filled in when the index is sorted. */
static errcode_t index_name(struct ej_history *history, uint32_t life, uint32_t name)
{
	return EJ_PUSH_LEAN(
		&history->name_index,
		(struct ej_name_key){ .life_until = (uint64_t)life << 32, .name = name });
}

errcode_t ej_name_add(struct ej_history *history, const struct ej_move *move, uint32_t step,
		      uint32_t *name)
{
	struct ej_life *life = &history->lives.items[move->life];
	const size_t size = strlen(move->text) + 1;

	if (history->names.count >= EJ_NONE || history->texts.count >= UINT32_MAX)
		return EOVERFLOW;
	*name = (uint32_t)history->names.count;
	EJ_TRY(EJ_RESERVE_LEAN(&history->texts, history->texts.count + size));
	EJ_TRY(EJ_PUSH_LEAN(&history->names,
			    (struct ej_name){ .parent = move->parent,
					      .from = step,
					      .until = EJ_NONE,
					      .text = (uint32_t)history->texts.count }));
	memcpy(history->texts.items + history->texts.count, move->text, size);
	history->texts.count += size;
	if (life->last_name != EJ_NONE) {
		if (!life->has_several_names)
			EJ_TRY(index_name(history, move->life, life->last_name));
		life->has_several_names = true;
		EJ_TRY(index_name(history, move->life, *name));
		EJ_TRY(stack_name(history, move->life, *name));
	}
	life->last_name = *name;
	return 0;
}

errcode_t ej_name_remove(struct ej_history *history, const struct ej_move *move, uint32_t step,
			 uint32_t *name)
{
	*name = ej_name_current(history, move->life);
	if (!is_name_of(history, *name, move))
		*name = find_name(history, &history->covered_names, move);
	if (*name == EJ_NONE || history->names.items[*name].until != EJ_NONE)
		EJ_TRY(ej_name_add(history, move, 0, name));
	history->names.items[*name].until = step;
	history->lives.items[move->life].last_name = *name;
	return 0;
}

uint32_t ej_name_current(struct ej_history *history, uint32_t life)
{
	const struct ej_life *item = &history->lives.items[life];
	struct ej_life_extra *extra = item->has_extra ? ej_map_get(&history->extras, life) : NULL;
	uint32_t name = extra && extra->has_links ? extra->open_name : item->last_name;

	while (name != EJ_NONE && history->names.items[name].until != EJ_NONE) {
		const struct ej_map_entry *below = ej_map_find(&history->names_below, name);

		name = below ? (uint32_t)below->number : EJ_NONE;
	}
	if (extra)
		extra->open_name = name;
	return name;
}

struct name_search {
	struct ej_history *history;
	size_t wanted;
	struct ej_map known; /* as `covered_names`: those of wanted lives that have several */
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
	EJ_TRY(ej_life_after(history, visit->parent, end, &move.parent));
	EJ_TRY(ej_life_after(history, visit->node->number, end, &move.life));

	struct ej_life *life = &history->lives.items[move.life];
	if (life->died <= end || (!life->wanted && life->last_name != EJ_NONE) ||
	    is_name_of(history, life->last_name, &move) ||
	    find_name(history, &search->known, &move) != EJ_NONE)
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
	struct ej_history *history = search->history;
	struct ej_node root;

	for (size_t i = 0; i < history->name_index.count; i++) {
		const struct ej_name_key *key = &history->name_index.items[i];
		const uint32_t life = (uint32_t)(key->life_until >> 32);

		if (history->lives.items[life].wanted)
			EJ_TRY(note_name(history, &search->known, life, key->name));
	}

	errcode_t err = ej_node_open(&history->present, EXT2_ROOT_INO, &root);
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

static void sort_index(struct ej_history *history)
{
	for (size_t i = 0; i < history->name_index.count; i++) {
		struct ej_name_key *key = &history->name_index.items[i];
		const struct ej_name *name = &history->names.items[key->name];

		key->life_until = key->life_until >> 32 << 32 | name->until;
		key->from = name->from;
	}
	EJ_SORT(&history->name_index, compare_keys);
}

errcode_t ej_history_find_names(struct ej_history *history)
{
	struct name_search search = { .history = history };

	for (size_t i = history->settled_names; i < history->names.count; i++) {
		struct ej_life *parent = &history->lives.items[history->names.items[i].parent];

		parent->wanted |= parent->last_name == EJ_NONE;
	}
	for (size_t i = 0; i < history->lives.count; i++) {
		struct ej_life *life = &history->lives.items[i];

		life->wanted &= life->died > history->versions->end &&
				(life->inode >= EXT2_FIRST_INO(history->versions->fs->super));
		search.wanted += life->wanted;
	}

	const errcode_t err = search.wanted ? search_tree(&search) : 0;
	ej_map_clear(&search.known);
	for (size_t i = 0; i < history->lives.count; i++)
		history->lives.items[i].wanted = false;
	if (history->settled_names < history->names.count)
		sort_index(history);
	history->settled_names = history->names.count;
	return err;
}

/* The life's name after a step: the first that outlasted it, or else its last. */
static uint32_t name_after(const struct ej_history *history, uint32_t life, uint32_t step)
{
	const struct ej_name_key *keys = history->name_index.items;
	const size_t count = history->name_index.count;

	if (!history->lives.items[life].has_several_names)
		return history->lives.items[life].last_name;

	const size_t at =
		ej_lower_bound(keys, count, sizeof(*keys), (uint64_t)life << 32 | (step + 1));
	if (at < count && keys[at].life_until >> 32 == life)
		return keys[at].name;
	return at && keys[at - 1].life_until >> 32 == life ? keys[at - 1].name : EJ_NONE;
}

uint32_t ej_name_between_rounds(const struct ej_history *history, uint32_t life, uint32_t step)
{
	const uint32_t last = name_after(history, life, step);
	const struct ej_map_entry *late = ej_map_find(&history->late_names, last);

	if (!late || history->names.items[last].from != step)
		return last;
	return late->number ? EJ_NONE : name_after(history, life, step - 1);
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
