/* trace_fast.c - the changes and moves in a fast commit, which names them outright. */
#include "base/bytes.h"
#include "history/tracer.h"

static struct ej_fast_file *fast_file(const struct ej_tracer *tracer, uint32_t life)
{
	return ej_life_extra(tracer->history, ej_tracer_life(tracer, life))->fast;
}

static struct ej_raw_inode raw_inode(const struct ej_tracer *tracer, uint32_t life)
{
	return (struct ej_raw_inode){ fast_file(tracer, life)->inode,
				      EXT2_INODE_SIZE(tracer->fs->super) };
}

/* Gives the life the node's inode and map. */
static errcode_t adopt(struct ej_tracer *tracer, uint32_t life, const struct ej_node *node)
{
	struct ej_life_extra *extra;

	EJ_TRY(ej_life_extend(tracer->history, life, &extra));
	extra->fast = malloc(sizeof(*extra->fast));
	if (!extra->fast)
		return ENOMEM;
	*extra->fast = (struct ej_fast_file){
		.inode = calloc(1, ej_max(node->raw.size, sizeof(struct ext2_inode_large)))
	};
	if (!extra->fast->inode)
		return ENOMEM;
	memcpy(extra->fast->inode, node->inode, node->raw.size);
	ej_tracer_life(tracer, life)->mode = node->inode->i_mode;
	ej_tracer_life(tracer, life)->generation = node->inode->i_generation;
	for (size_t i = 0; i < node->map.extents.count; i++)
		EJ_TRY(ej_extent_set_put(&extra->fast->extents, node->map.extents.items[i]));
	return 0;
}

/* The life that has the inode now, with its state loaded, or EJ_NONE. */
static errcode_t find_life(struct ej_tracer *tracer, uint32_t inode, uint32_t *life)
{
	struct ej_node node;

	*life = ej_life_newest(tracer->history, inode);
	if (*life != EJ_NONE && fast_file(tracer, *life)) {
		*life = ej_tracer_life(tracer, *life)->died == EJ_NONE ? *life : EJ_NONE;
		return 0;
	}
	*life = EJ_NONE;
	if (ej_map_find(&tracer->illegible, inode))
		return 0;

	errcode_t err = ej_node_open(&tracer->history->present, inode, &node);
	if (!err && node.inode->i_links_count && !node.file->bad_checksum) {
		err = ej_node_read_map(&node);
		if (!err)
			err = ej_life_current(tracer->history, inode, life);
		if (!err)
			err = adopt(tracer, *life, &node);
	}
	ej_node_close(&node);
	return ej_is_damage(err) ? ej_map_put(&tracer->illegible, inode, NULL) : err;
}

static errcode_t find_change(struct ej_tracer *tracer, uint32_t life, struct ej_inode_change **out)
{
	const struct ej_raw_inode inode = raw_inode(tracer, life);

	EJ_TRY(ej_tracer_change(tracer, life, out));

	struct ej_inode_change *change = *out;
	change->permissions = ej_inode_permissions(inode.fields);
	if (change->unseen) {
		change->names_before = change->names_after = ej_inode_name_count(inode.fields);
		change->old_permissions = change->permissions;
	}
	change->unseen = false;
	change->size = EXT2_I_SIZE(inode.fields);
	change->has_size = true;
	/* The records have an order of their own. */
	change->time.tv_sec = change - tracer->changes.items;
	return 0;
}

/* An O_TMPFILE that a full commit saw has blocks already, though no name. */
static errcode_t begin_life(struct ej_tracer *tracer, uint32_t inode,
			    const struct ext2_inode *logged, uint32_t *life)
{
	struct ej_node node;
	errcode_t err = ej_node_open(&tracer->history->present, inode, &node);

	/* Only one life can go on with those blocks. */
	if (!err && !node.file->bad_checksum && node.inode->i_generation == logged->i_generation &&
	    !ej_map_find(&tracer->inherited, inode)) {
		err = ej_map_put(&tracer->inherited, inode, NULL);
		if (!err)
			err = ej_node_read_map(&node);
	}
	if (!err)
		err = ej_life_add(tracer->history, inode, tracer->step, life);
	if (!err) {
		memcpy(node.inode, logged, EXT2_INODE_SIZE(tracer->fs->super));
		node.inode->i_links_count = 0;
		node.inode->i_size = node.inode->i_size_high = 0;
		err = adopt(tracer, *life, &node);
	}
	ej_node_close(&node);
	return ej_is_damage(err) ? 0 : err;
}

static bool is_newest(const struct ej_tracer *tracer, uint32_t inode, uint32_t generation)
{
	const uint32_t life = ej_life_newest(tracer->history, inode);

	return life != EJ_NONE && ej_tracer_life(tracer, life)->generation == generation;
}

static void note_time(struct ej_tracer *tracer, struct ej_raw_inode inode)
{
	struct ej_time *time = &tracer->history->steps.items[tracer->step].time;
	const struct timespec changed = ej_inode_time(inode, EJ_CHANGED);

	if (ej_compare_times(changed,
			     (struct timespec){ (time_t)time->seconds, time->nanoseconds }) > 0)
		*time = (struct ej_time){ (uint64_t)changed.tv_sec, (uint32_t)changed.tv_nsec };
}

/* Link counts in the records run ahead of the names, so they follow the names instead. */
static errcode_t take_inode(struct ej_tracer *tracer, const struct ej_fast_record *record)
{
	struct ext2_inode *logged = (struct ext2_inode *)tracer->spare;
	const struct ej_raw_inode after = { logged, EXT2_INODE_SIZE(tracer->fs->super) };
	struct ej_inode_change *change;
	uint32_t life;

	EJ_TRY(find_life(tracer, record->inode, &life));
	memset(logged, 0, after.size);
	memcpy(logged, record->bytes, record->length);
	note_time(tracer, after);
	if (life == EJ_NONE || ej_tracer_life(tracer, life)->generation != logged->i_generation) {
		life = EJ_NONE;
		/* A file that is deleted, but still open, stays dead. */
		if (logged->i_links_count ||
		    !is_newest(tracer, record->inode, logged->i_generation))
			EJ_TRY(begin_life(tracer, record->inode, logged, &life));
	}
	if (life == EJ_NONE)
		return 0;

	struct ext2_inode *kept = fast_file(tracer, life)->inode;
	memcpy((uint8_t *)logged + record->length, (uint8_t *)kept + record->length,
	       after.size - record->length);
	logged->i_links_count = kept->i_links_count;
	EJ_TRY(find_change(tracer, life, &change));
	ej_change_compare(change, raw_inode(tracer, life), after);
	if (!change->names_before)
		change->set_back = ej_inode_backdated(after, change->shifts);
	change->permissions = ej_inode_permissions(logged);
	change->size = EXT2_I_SIZE(logged);
	memcpy(kept, logged, after.size);
	return 0;
}

/* The life that a record concerns, which may begin with it. */
static errcode_t find_owner(struct ej_tracer *tracer, const struct ej_fast_record *record,
			    uint32_t *life)
{
	const struct ej_fast_record *logged = ej_fast_inode_after(record);

	EJ_TRY(find_life(tracer, record->inode, life));
	if (!logged || (*life != EJ_NONE && raw_inode(tracer, *life).fields->i_links_count))
		return 0;
	EJ_TRY(take_inode(tracer, logged));
	return find_life(tracer, record->inode, life);
}

static errcode_t take_name(struct ej_tracer *tracer, const struct ej_fast_record *record)
{
	const bool removes = record->tag == EJ_FAST_UNLINK;
	struct ej_move move = { .kind = removes ? EJ_REMOVED : EJ_ADDED };
	struct ej_inode_change *change;

	EJ_TRY(find_life(tracer, record->parent, &move.parent));
	EJ_TRY(find_owner(tracer, record, &move.life));
	/* Of a file that came and went, Linux drops the creation but keeps the removal. */
	if (move.life == EJ_NONE || move.parent == EJ_NONE)
		return 0;
	EJ_TRY(find_change(tracer, move.life, &change));
	if (removes && !change->names_after)
		return 0;

	struct ej_life *life = ej_tracer_life(tracer, move.life);
	change->names_after = removes ? change->names_after - 1 : change->names_after + 1;
	fast_file(tracer, move.life)->inode->i_links_count = (uint16_t)change->names_after;
	if (!change->names_after) {
		life->died = tracer->step;
		EJ_TRY(ej_life_set_end(
			tracer->history, move.life,
			(struct ej_life_end){ (uint32_t)tracer->history->versions->end, EJ_NONE,
					      EJ_NONE }));
	}
	return ej_tracer_move(tracer, move,
			      &(struct ej_entry){ .inode = record->inode,
						  .name = (const char *)record->bytes,
						  .length = record->length });
}

static errcode_t take_range(struct ej_tracer *tracer, const struct ej_fast_record *record)
{
	uint32_t life;

	EJ_TRY(find_owner(tracer, record, &life));
	return life == EJ_NONE
		       ? 0
		       : ej_extent_set_put(&fast_file(tracer, life)->extents, record->range);
}

errcode_t ej_tracer_fast_commit(struct ej_tracer *tracer, const struct ej_fast_commit *commit)
{
	for (size_t i = 0; i < commit->record_count; i++) {
		const struct ej_fast_record *record =
			&tracer->history->fast->records.items[commit->first_record + i];

		if (record->tag == EJ_FAST_INODE)
			EJ_TRY(take_inode(tracer, record));
		else if (record->tag == EJ_FAST_ADD_RANGE || record->tag == EJ_FAST_DEL_RANGE)
			EJ_TRY(take_range(tracer, record));
		else
			EJ_TRY(take_name(tracer, record));
	}
	return 0;
}
