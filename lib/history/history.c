/* history.c - going through the log once, oldest first. */
#include "base/bytes.h"
#include "history/tracer.h"

/* How long a transaction is taken to have been open, if nothing tells. */
enum { USUAL_COMMIT_SECONDS = 6 };

static struct timespec as_timespec(struct ej_time time)
{
	return (struct timespec){ (time_t)ej_min(time.seconds, INT64_MAX), time.nanoseconds };
}

static errcode_t find_mount_floor(struct ej_tracer *tracer, const struct ej_txn *txn)
{
	struct ej_past past = ej_past_at(tracer->history->versions, tracer->step);
	const uint64_t commit = txn->commit.time.seconds;
	struct ext2_super_block super;

	EJ_TRY(ej_store_read_bytes(&past.store, SUPERBLOCK_OFFSET, &super, sizeof(super)));

	const bool is_its_mount =
		super.s_mtime <= commit && commit - super.s_mtime <= EJ_LONGEST_COMMIT_SECONDS;
	const uint64_t opened =
		is_its_mount ? super.s_mtime : commit - ej_min(commit, USUAL_COMMIT_SECONDS);
	tracer->floor = as_timespec(
		(struct ej_time){ ej_max(opened, ej_min(super.s_mkfs_time, commit)), 0 });
	return 0;
}

/* When the transaction began, for one that has no predecessor among those that survive. */
static errcode_t find_floor(struct ej_tracer *tracer, const struct ej_txn *txn)
{
	const struct ej_journal *ring = tracer->history->versions->log->journal;

	tracer->floor = as_timespec(txn->commit.time);
	if (!txn->commit.time.seconds)
		tracer->floor.tv_sec = INT64_MAX;
	if (txn->partial || !txn->commit.time.seconds)
		return 0;
	EJ_TRY(ej_journal_read(ring, ej_ring_advance(ring, txn->position, ej_ring_blocks(ring) - 1),
			       1, tracer->spare));

	const struct ej_header header = ej_header_decode(tracer->spare);
	if (header.type != EJ_BLOCK_COMMIT || header.tid != txn->tid - 1)
		return find_mount_floor(tracer, txn);
	tracer->floor = as_timespec(ej_commit_decode(&ring->codec, tracer->spare).time);
	return 0;
}

static errcode_t trace_inode_block(struct ej_tracer *tracer, const struct ej_record *copy,
				   const struct ej_zone *table)
{
	const struct ej_run inodes = ej_zone_inodes(tracer->fs, table, copy->fs_block);
	const uint32_t size = EXT2_INODE_SIZE(tracer->fs->super);
	bool known, stale;

	EJ_TRY(ej_tracer_read_pair(tracer, copy, &known, &stale));
	for (size_t i = 0; i < inodes.count; i++) {
		const struct ej_inode_pair pair = {
			.number = (uint32_t)(inodes.start + i),
			.before = { known ? (void *)(tracer->before + i * size) : NULL, size },
			.after = { (void *)(tracer->after + i * size), size },
			.stale = stale,
		};

		EJ_TRY(ej_tracer_inode(tracer, &pair));
	}
	return 0;
}

static errcode_t trace_txn(struct ej_tracer *tracer, const struct ej_txn *txn)
{
	const struct ej_history *history = tracer->history;
	const struct ej_log *log = history->versions->log;
	const struct ej_record *copies = EJ_FROM(&log->records, txn->first_record);
	const uint32_t index = tracer->step - 1;

	if (history->versions->eras[index].unbroken_from == index)
		EJ_TRY(find_floor(tracer, txn));
	memset(tracer->reborn, 0, sizeof(tracer->reborn));
	for (uint32_t i = 0; i < txn->copies; i++) {
		struct ej_map_entry *entry;

		EJ_TRY(ej_map_insert(&tracer->logged, copies[i].fs_block, &entry));
		entry->number = tracer->step;
	}
	/* Inodes come first: they tell whose the other blocks are. */
	for (uint32_t i = 0; i < txn->copies; i++) {
		const struct ej_zone *zone = ej_zones_find(&history->zones, copies[i].fs_block);

		if (zone && zone->kind == EJ_ZONE_INODE_TABLE &&
		    ej_record_is_usable(log, &copies[i]))
			EJ_TRY(trace_inode_block(tracer, &copies[i], zone));
	}
	for (uint32_t i = 0; i < txn->copies; i++)
		if (ej_record_is_usable(log, &copies[i]))
			EJ_TRY(ej_tracer_directory_block(tracer, &copies[i]));
	return ej_tracer_resolve_moves(tracer);
}

/* An orphan may have been freed without the journal, by e2fsck. */
static errcode_t check_orphans(struct ej_history *history)
{
	struct ej_versions *versions = history->versions;
	errcode_t err = 0;

	for (size_t i = 0; (!err || ej_is_damage(err)) && i < history->lives.count; i++) {
		const struct ej_life *life = &history->lives.items[i];
		struct ej_life_end end = ej_life_end(history, life);
		struct ej_node node;

		if (life->died > versions->end || end.released != EJ_NONE)
			continue;
		err = ej_node_open(&history->present, life->inode, &node);
		if (err || node.inode->i_generation != life->generation ||
		    ej_inode_is_released(versions->fs->super, node.inode))
			end.released = (uint32_t)versions->end + 1;
		ej_node_close(&node);
		EJ_TRY(ej_life_set_end(history, (uint32_t)i, end));
	}
	return ej_is_damage(err) ? 0 : err;
}

static errcode_t trace_step(struct ej_tracer *tracer)
{
	struct ej_history *history = tracer->history;
	const struct ej_versions *versions = history->versions;
	const size_t index = tracer->step - 1;

	EJ_TRY(ej_check_interrupt());
	if (index < versions->end) {
		const struct ej_txn *txn = &versions->log->txns.items[index];

		EJ_TRY(EJ_PUSH(&history->steps,
			       (struct ej_step){ .tid = txn->tid,
						 .time = txn->commit.time,
						 .is_old = txn->state == EJ_TXN_OLD }));
		EJ_TRY(trace_txn(tracer, txn));
	} else {
		const struct ej_time time = history->steps.items[index].time;

		EJ_TRY(EJ_PUSH(&history->steps, (struct ej_step){ .tid = history->fast->tid,
								  .time = time,
								  .is_fast = true }));
		EJ_TRY(ej_tracer_fast_commit(tracer,
					     &history->fast->commits.items[index - versions->end]));
	}
	return ej_tracer_conclude(tracer);
}

static errcode_t trace_all(struct ej_tracer *tracer, const struct ej_progress *progress)
{
	struct ej_history *history = tracer->history;
	const size_t count = history->versions->end + history->fast->commits.count;

	EJ_TRY(ej_fast_log_check_fit(history->fast, tracer->fs->super));
	EJ_TRY(ej_zones_read(tracer->fs, &history->zones));
	EJ_TRY(EJ_PUSH(&history->steps, (struct ej_step){ .is_old = true }));
	for (tracer->step = 1; tracer->step <= count; tracer->step++) {
		EJ_TRY(trace_step(tracer));
		ej_progress_tell(progress, "tracing", tracer->step, count);
	}
	EJ_TRY(check_orphans(history));
	EJ_TRY(ej_history_find_names(history));
	return tracer->has_renames ? ej_history_untie_renames(history) : 0;
}

errcode_t ej_history_read(struct ej_versions *versions, const struct ej_fast_log *fast,
			  const struct ej_progress *progress, struct ej_history **out)
{
	const size_t size = versions->fs->blocksize;
	struct ej_history *history = calloc(1, sizeof(*history));
	uint8_t *blocks = malloc(3 * size);
	struct ej_tracer tracer = { .history = history, .fs = versions->fs };
	errcode_t err = history && blocks ? 0 : ENOMEM;

	if (!err) {
		history->versions = versions;
		history->fast = fast;
		tracer.before = blocks;
		tracer.after = blocks + size;
		tracer.spare = blocks + 2 * size;
		err = ej_vfs_open_store(&history->present, &versions->present->store, versions->fs);
	}
	if (!err)
		err = trace_all(&tracer, progress);
	ej_map_clear(&tracer.logged);
	ej_map_clear(&tracer.owners);
	ej_map_clear(&tracer.illegible);
	ej_map_clear(&tracer.inherited);
	ej_map_clear(&tracer.mapped);
	ej_map_clear(&tracer.places);
	free(tracer.events.items);
	free(tracer.changes.items);
	free(tracer.moves.items);
	free(tracer.move_texts.items);
	free(blocks);
	if (err)
		ej_history_free(history);
	else
		*out = history;
	return err;
}

void ej_history_free(struct ej_history *history)
{
	if (!history)
		return;

	const struct ej_map_entry *entry;
	for (size_t cursor = 0; (entry = ej_map_next(&history->extras, &cursor));) {
		struct ej_fast_file *fast = ((struct ej_life_extra *)entry->pointer)->fast;

		if (fast) {
			free(fast->inode);
			ej_extent_set_clear(&fast->extents);
		}
		free(fast);
	}
	ej_vfs_close(&history->present);
	free(history->zones.items);
	free(history->steps.items);
	free(history->events.bytes.items);
	free(history->lives.items);
	free(history->names.items);
	free(history->texts.items);
	free(history->name_index.items);
	free(history->newest_lives.items);
	ej_map_free_values(&history->extras);
	ej_map_clear(&history->inode_rows);
	ej_map_clear(&history->covered_names);
	ej_map_clear(&history->names_below);
	ej_map_clear(&history->late_names);
	free(history);
}
