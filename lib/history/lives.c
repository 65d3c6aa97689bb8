/* lives.c - the uses of inode numbers. */
#include "base/bytes.h"
#include "history/tracer.h"

/* As many as a block of the inode table usually has. */
enum { ROW_INODES = 16 };

static const struct ej_life_extra no_extra = { .before_fast = EJ_NONE, .open_name = EJ_NONE };

const struct ej_life_extra *ej_life_extra(const struct ej_history *history,
					  const struct ej_life *life)
{
	return life->has_extra
		       ? ej_map_get(&history->extras, (uint64_t)(life - history->lives.items))
		       : &no_extra;
}

errcode_t ej_life_extend(struct ej_history *history, uint32_t life, struct ej_life_extra **extra)
{
	*extra = ej_map_get(&history->extras, life);
	if (*extra)
		return 0;
	*extra = malloc(sizeof(**extra));
	if (!*extra || ej_map_put(&history->extras, life, *extra)) {
		free(*extra);
		return ENOMEM;
	}
	**extra = no_extra;
	(*extra)->end = ej_life_end(history, &history->lives.items[life]);
	history->lives.items[life].has_extra = true;
	return 0;
}

struct ej_life_end ej_life_end(const struct ej_history *history, const struct ej_life *life)
{
	if (life->has_extra)
		return ej_life_extra(history, life)->end;
	return (struct ej_life_end){ life->was_whole ? life->died - 1 : EJ_NONE, EJ_NONE,
				     life->is_released ? life->died : EJ_NONE };
}

errcode_t ej_life_set_end(struct ej_history *history, uint32_t life, struct ej_life_end end)
{
	struct ej_life *item = &history->lives.items[life];
	struct ej_life_extra *extra;

	item->was_whole = end.whole_at != EJ_NONE;
	item->is_released = end.released != EJ_NONE;

	const struct ej_life_end kept = ej_life_end(history, item);
	if (!memcmp(&kept, &end, sizeof(end)))
		return 0;
	EJ_TRY(ej_life_extend(history, life, &extra));
	extra->end = end;
	return 0;
}

uint32_t ej_life_freed(const struct ej_history *history, const struct ej_life *life)
{
	const struct ej_life_end end = ej_life_end(history, life);

	return (uint32_t)ej_min(end.shrunk, end.released);
}

uint32_t ej_life_newest(const struct ej_history *history, uint32_t inode)
{
	const struct ej_map_entry *row =
		ej_map_find(&history->inode_rows, (inode - 1) / ROW_INODES);

	return row ? history->newest_lives.items[row->number + (inode - 1) % ROW_INODES] : EJ_NONE;
}

errcode_t ej_life_set_newest(struct ej_history *history, uint32_t inode, uint32_t life)
{
	struct ej_map_entry *row = ej_map_find(&history->inode_rows, (inode - 1) / ROW_INODES);

	if (!row) {
		EJ_TRY(EJ_RESERVE_LEAN(&history->newest_lives,
				       history->newest_lives.count + ROW_INODES));
		EJ_TRY(ej_map_insert(&history->inode_rows, (inode - 1) / ROW_INODES, &row));
		row->number = history->newest_lives.count;
		for (size_t i = 0; i < ROW_INODES; i++)
			history->newest_lives.items[history->newest_lives.count++] = EJ_NONE;
	}
	history->newest_lives.items[row->number + (inode - 1) % ROW_INODES] = life;
	return 0;
}

/* The newest life up to this one that no fast commit began, or else the first. */
static uint32_t before_fast(const struct ej_history *history, uint32_t life)
{
	const uint32_t earlier = ej_life_extra(history, &history->lives.items[life])->before_fast;

	return earlier == EJ_NONE ? life : earlier;
}

errcode_t ej_life_add(struct ej_history *history, uint32_t inode, uint32_t born, uint32_t *life)
{
	const uint32_t earlier = ej_life_newest(history, inode);
	struct ej_life_extra *extra;

	if (history->lives.count >= EJ_NONE)
		return EOVERFLOW;
	*life = (uint32_t)history->lives.count;
	EJ_TRY(EJ_PUSH_LEAN(&history->lives, (struct ej_life){ .inode = inode,
							       .earlier = earlier,
							       .born = born,
							       .died = EJ_NONE,
							       .last_name = EJ_NONE }));
	if (born > history->versions->end && earlier != EJ_NONE) {
		EJ_TRY(ej_life_extend(history, *life, &extra));
		extra->before_fast = before_fast(history, earlier);
	}
	return ej_life_set_newest(history, inode, *life);
}

errcode_t ej_life_current(struct ej_history *history, uint32_t inode, uint32_t *life)
{
	*life = ej_life_newest(history, inode);
	if (*life != EJ_NONE && history->lives.items[*life].died == EJ_NONE)
		return 0;
	return ej_life_add(history, inode, 0, life);
}

errcode_t ej_life_after(struct ej_history *history, uint32_t inode, uint32_t step, uint32_t *life)
{
	const struct ej_life *lives = history->lives.items;

	*life = ej_life_newest(history, inode);
	if (*life == EJ_NONE)
		return ej_life_add(history, inode, 0, life);
	if (step <= history->versions->end)
		*life = before_fast(history, *life);
	while (lives[*life].earlier != EJ_NONE &&
	       (lives[*life].born > step ||
		(!lives[*life].born && lives[lives[*life].earlier].died >= step &&
		 step < history->versions->end)))
		*life = lives[*life].earlier;
	return 0;
}

errcode_t ej_history_want(struct ej_history *history, uint32_t inode, uint32_t step, uint32_t *life)
{
	EJ_TRY(ej_life_after(history, inode, step, life));
	history->lives.items[*life].wanted |= history->lives.items[*life].last_name == EJ_NONE;
	return 0;
}
