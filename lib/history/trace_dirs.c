/* trace_dirs.c - the names that a transaction added and removed. */
#include "base/bits.h"
#include "base/bytes.h"
#include "history/tracer.h"

bool ej_tracer_is_logged(const struct ej_tracer *tracer, uint64_t block)
{
	const struct ej_map_entry *entry = ej_map_find(&tracer->logged, block);

	return entry && entry->number == tracer->step;
}

errcode_t ej_tracer_read_pair(struct ej_tracer *tracer, const struct ej_record *copy, bool *known,
			      bool *stale)
{
	struct ej_versions *versions = tracer->history->versions;
	struct ej_version version;

	EJ_TRY(ej_log_read_copy(versions->log, copy, tracer->after));
	EJ_TRY(ej_versions_read(versions, copy->fs_block, copy->txn, tracer->before, &version));
	*known = version.certainty != EJ_NEWER;
	*stale = *known && version.copy &&
		 version.copy->txn < versions->eras[copy->txn].unbroken_from;
	return 0;
}

static struct ej_move move_in(uint32_t parent, enum ej_move_kind kind, bool inferred)
{
	return (struct ej_move){
		.life = EJ_NONE, .parent = parent, .kind = kind, .inferred = inferred
	};
}

static errcode_t move_all(struct ej_tracer *tracer, struct ej_entry_reader reader,
			  struct ej_move move)
{
	bool (*const next)(struct ej_entry_reader *, struct ej_entry *) =
		move.kind == EJ_MAYBE_REMOVED ? ej_entry_next_remnant : ej_entry_next;
	struct ej_entry entry;

	while (next(&reader, &entry))
		EJ_TRY(ej_tracer_move(tracer, move, &entry));
	return 0;
}

static errcode_t move_inline(struct ej_tracer *tracer, struct ej_raw_inode inode,
			     struct ej_move move)
{
	struct ej_entry_reader parts[EJ_INLINE_PARTS];

	ej_inline_entries(inode, parts);
	for (size_t i = 0; i < EJ_INLINE_PARTS; i++)
		EJ_TRY(move_all(tracer, parts[i], move));
	return 0;
}

static struct ej_entry_reader block_reader(const struct ej_tracer *tracer, const uint8_t *data)
{
	return (struct ej_entry_reader){ .data = data, .size = tracer->fs->blocksize };
}

/* Leaves what is legible of a damaged map. */
static errcode_t read_map(struct ej_tracer *tracer, const struct ext2_inode *inode, size_t upto,
			  struct ej_blockmap *map)
{
	struct ej_past past = ej_past_at(tracer->history->versions, upto);
	const struct ej_block_source source = { tracer->fs->super, ej_store_read_block, &past };
	const errcode_t err = ej_blockmap_read(&source, inode, map);

	if (!ej_is_damage(err))
		return err;
	ej_error_forget();
	return 0;
}

static uint32_t block_count_of(const struct ej_tracer *tracer, const struct ext2_inode *inode)
{
	if (!inode || !ej_inode_has_blockmap(inode))
		return 0;
	return (uint32_t)ej_min(EXT2_I_SIZE(inode) / tracer->fs->blocksize,
				ej_min(ej_super_block_count(tracer->fs->super), UINT32_MAX));
}

/* Notes who owns the logical blocks [from, to). Those from `fresh` on held no entries before. */
static errcode_t claim_blocks(struct ej_tracer *tracer, uint32_t life, const ej_extents *extents,
			      struct ej_run range, uint64_t fresh)
{
	for (size_t i = ej_extents_seek(extents, range.start); i < extents->count; i++) {
		const struct ej_extent *extent = &extents->items[i];
		const uint64_t end =
			ej_min(extent->logical + extent->count, range.start + range.count);

		for (uint64_t at = ej_max(extent->logical, range.start); at < end; at++) {
			const uint64_t block = extent->physical + at - extent->logical;
			const uint32_t *records;
			struct ej_map_entry *entry;

			if (!ej_versions_of(tracer->history->versions, block, &records))
				continue;
			EJ_TRY(ej_map_insert(&tracer->owners, block, &entry));
			entry->number = (uint64_t)(at >= fresh ? tracer->step : 0) << 32 | life;
		}
	}
	return 0;
}

errcode_t ej_tracer_directory(struct ej_tracer *tracer, uint32_t life,
			      const struct ej_inode_pair *pair)
{
	struct ej_life *directory = &tracer->history->lives.items[life];
	const bool is_new = directory->born == tracer->step;
	const bool known = pair->before.fields != NULL;
	const uint32_t count = block_count_of(tracer, pair->after.fields);
	struct ej_map_entry *noted = ej_map_find(&tracer->mapped, life);
	const uint32_t mapped = pair->stale || !noted ? 0 : (uint32_t)noted->number;
	struct ej_blockmap map;

	if (!LINUX_S_ISDIR(pair->after.fields->i_mode))
		return 0;
	directory->mode = pair->after.fields->i_mode;
	if (!is_new)
		EJ_TRY(move_inline(tracer, pair->before, move_in(life, EJ_REMOVED, pair->stale)));
	EJ_TRY(move_inline(tracer, pair->after,
			   move_in(life, known ? EJ_ADDED : EJ_MAYBE_ADDED, pair->stale)));
	/* Directories only grow. */
	if (count <= mapped)
		return 0;
	EJ_TRY(ej_map_insert(&tracer->mapped, life, &noted));
	noted->number = count;

	errcode_t err = read_map(tracer, pair->after.fields, tracer->step, &map);
	if (!err)
		err = claim_blocks(tracer, life, &map.extents,
				   (struct ej_run){ mapped, count - mapped },
				   is_new  ? 0
				   : known ? block_count_of(tracer, pair->before.fields)
					   : count);
	ej_blockmap_free(&map);
	return err;
}

static errcode_t remove_block(struct ej_tracer *tracer, uint64_t block, struct ej_move move)
{
	struct ej_version version;

	EJ_TRY(ej_versions_read(tracer->history->versions, block, tracer->step - 1, tracer->spare,
				&version));
	if (version.certainty == EJ_NEWER ||
	    !ej_entries_are_sound(tracer->spare, tracer->fs->blocksize)) {
		ej_tracer_life(tracer, move.parent)->lost_entries = true;
		return 0;
	}
	move.inferred |= version.certainty == EJ_STALE;
	return move_all(tracer, block_reader(tracer, tracer->spare), move);
}

/* A freed block is not logged, so the last removals from a directory show only in its end. */
errcode_t ej_tracer_directory_end(struct ej_tracer *tracer, uint32_t life,
				  const struct ej_inode_pair *pair)
{
	const struct ej_move move = move_in(life, EJ_REMOVED, pair->stale);
	const uint32_t count = block_count_of(tracer, pair->before.fields);
	struct ej_blockmap map;

	if (!LINUX_S_ISDIR(pair->before.fields->i_mode))
		return 0;
	ej_map_remove(&tracer->mapped, life);
	EJ_TRY(move_inline(tracer, pair->before, move));

	errcode_t err = read_map(tracer, pair->before.fields, tracer->step - 1, &map);
	for (size_t i = 0; i < map.extents.count; i++) {
		const struct ej_extent *extent = &map.extents.items[i];

		for (uint64_t at = 0; !err && at < extent->count && extent->logical + at < count;
		     at++)
			err = remove_block(tracer, extent->physical + at, move);
	}
	ej_blockmap_free(&map);
	return err;
}

/* An entry is the same to the byte when both its name and its inode number were reused. */
static bool is_unchanged(const struct ej_tracer *tracer, const struct ej_entry *old,
			 const struct ej_entry *new)
{
	return old->inode == new->inode && old->length == new->length &&
	       !memcmp(old->name, new->name, old->length) &&
	       !ej_bit(tracer->reborn, old->inode % EJ_REBORN_BITS);
}

/* Most of a block is as it was. The bytes from the readers' place up to *equal_end are known to be.
 */
static void skip_unchanged(const struct ej_tracer *tracer, struct ej_entry_reader *before,
			   struct ej_entry_reader *after, uint32_t *equal_end)
{
	struct ej_entry_reader ahead = *before;
	uint32_t end = (uint32_t)ej_max(*equal_end, before->at);

	if (before->at != after->at)
		return;
	while (end + sizeof(uint64_t) <= before->size &&
	       !memcmp(before->data + end, after->data + end, sizeof(uint64_t)))
		end += sizeof(uint64_t);
	*equal_end = end;
	for (struct ej_entry entry; ej_entry_step(&ahead, &entry) && ahead.at <= end &&
				    !ej_bit(tracer->reborn, entry.inode % EJ_REBORN_BITS);)
		before->at = after->at = ahead.at;
}

/* Entries that merely changed their place come out as removed and added, and cancel out later. */
static errcode_t compare_blocks(struct ej_tracer *tracer, uint32_t life, bool stale)
{
	struct ej_entry_reader before = block_reader(tracer, tracer->before);
	struct ej_entry_reader after = block_reader(tracer, tracer->after);
	struct ej_entry old, new;
	uint32_t equal_end = 0;

	skip_unchanged(tracer, &before, &after, &equal_end);

	bool has_old = ej_entry_next(&before, &old);
	bool has_new = ej_entry_next(&after, &new);
	while (has_old || has_new) {
		const bool takes_old = has_old && (!has_new || old.offset <= new.offset);
		const bool takes_new = has_new && (!has_old || new.offset <= old.offset);
		const bool differs = !takes_old || !takes_new || !is_unchanged(tracer, &old, &new);

		if (takes_old && differs)
			EJ_TRY(ej_tracer_move(tracer, move_in(life, EJ_REMOVED, stale), &old));
		if (takes_new && differs)
			EJ_TRY(ej_tracer_move(tracer, move_in(life, EJ_ADDED, stale), &new));
		if (takes_old && takes_new)
			skip_unchanged(tracer, &before, &after, &equal_end);
		has_old = takes_old ? ej_entry_next(&before, &old) : has_old;
		has_new = takes_new ? ej_entry_next(&after, &new) : has_new;
	}
	return 0;
}

errcode_t ej_tracer_directory_block(struct ej_tracer *tracer, const struct ej_record *copy)
{
	const struct ej_map_entry *owner = ej_map_find(&tracer->owners, copy->fs_block);
	const struct ej_entry_reader after = block_reader(tracer, tracer->after);
	bool known, stale;

	if (!owner || tracer->history->lives.items[(uint32_t)owner->number].died != EJ_NONE)
		return 0;

	const uint32_t life = (uint32_t)owner->number;
	EJ_TRY(ej_tracer_read_pair(tracer, copy, &known, &stale));
	/* A new block of a hash tree is filled from an old one, whose past may be unknown. */
	if (owner->number >> 32 == tracer->step)
		return move_all(tracer, after, move_in(life, EJ_MAYBE_ADDED, false));
	if (known && ej_entries_are_sound(tracer->before, tracer->fs->blocksize))
		return compare_blocks(tracer, life, stale);
	EJ_TRY(move_all(tracer, after, move_in(life, EJ_MAYBE_ADDED, true)));
	return move_all(tracer, after, move_in(life, EJ_MAYBE_REMOVED, true));
}

/* Of a file whose number was reused before its inode was ever logged, only the name is left. */
static errcode_t add_predecessor(struct ej_tracer *tracer, uint32_t successor, uint32_t *life)
{
	struct ej_history *history = tracer->history;
	const uint32_t inode = history->lives.items[successor].inode;
	struct ej_inode_change *change;

	EJ_TRY(ej_life_add(history, inode, 0, life));
	EJ_TRY(ej_life_set_newest(history, inode, successor));
	history->lives.items[successor].earlier = *life;
	history->lives.items[*life].earlier = EJ_NONE;
	history->lives.items[*life].died = tracer->step;
	EJ_TRY(ej_life_set_end(history, *life,
			       (struct ej_life_end){ EJ_NONE, EJ_NONE, tracer->step }));
	EJ_TRY(ej_tracer_change(tracer, *life, &change));
	*change = (struct ej_inode_change){ .life = *life, .names_before = EJ_NONE };
	return 0;
}

/* The life that a removed name stood for, or EJ_NONE. */
static errcode_t find_former_life(struct ej_tracer *tracer, struct ej_move *move)
{
	const struct ej_life *lives = tracer->history->lives.items;
	const uint32_t inode = move->inode;
	uint32_t *life = &move->life;

	*life = ej_life_newest(tracer->history, inode);
	if (*life == EJ_NONE)
		return ej_life_current(tracer->history, inode, life);
	if (lives[*life].born == tracer->step && lives[*life].earlier == EJ_NONE &&
	    move->kind == EJ_REMOVED && ej_tracer_change_of(tracer, *life)->inferred)
		return add_predecessor(tracer, *life, life);
	if (lives[*life].born == tracer->step)
		*life = lives[*life].earlier;
	if (*life != EJ_NONE && lives[*life].died < tracer->step)
		*life = EJ_NONE;
	return 0;
}

errcode_t ej_tracer_resolve_moves(struct ej_tracer *tracer)
{
	struct ej_history *history = tracer->history;
	ext2_filsys fs = tracer->fs;
	size_t kept = 0;

	for (size_t i = 0; i < tracer->moves.count; i++) {
		struct ej_move move = tracer->moves.items[i];

		/* Linux logs the inode with every name that it gains or loses. */
		if (move.inode > fs->super->s_inodes_count || move.inode == EXT2_ROOT_INO ||
		    (move.inode - 1) / fs->super->s_inodes_per_group >= fs->group_desc_count ||
		    !ej_tracer_is_logged(tracer, ej_inode_offset(fs, move.inode) / fs->blocksize))
			continue;
		move.life = ej_life_newest(history, move.inode);
		if (move.kind == EJ_REMOVED || move.kind == EJ_MAYBE_REMOVED)
			EJ_TRY(find_former_life(tracer, &move));
		else if (move.life == EJ_NONE)
			EJ_TRY(ej_life_current(history, move.inode, &move.life));
		else if (history->lives.items[move.life].died != EJ_NONE)
			continue;
		if (move.life != EJ_NONE)
			tracer->moves.items[kept++] = move;
	}
	tracer->moves.count = kept;
	return 0;
}
