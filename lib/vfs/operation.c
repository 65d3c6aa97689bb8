#include "vfs/operation.h"

#include "base/bytes.h"
#include "base/clock.h"
#include "ext/alloc.h"
#include "recover/recovery.h"

static errcode_t set_busy(struct ej_vfs *vfs, struct ej_run blocks, bool busy)
{
	vfs->busy_blocks += busy ? blocks.count : -blocks.count;
	return ej_blocks_set_busy(vfs->volume, blocks, busy);
}

static errcode_t keep_busy(void *context, struct ej_run blocks)
{
	struct ej_vfs *vfs = context;

	EJ_TRY(ej_runs_add(&vfs->stage.freed, blocks.start, blocks.count));
	return set_busy(vfs, blocks, true);
}

static errcode_t release_durable(struct ej_vfs *vfs)
{
	const uint64_t durable = vfs->busy.count ? ej_engine_durable_serial(vfs->engine) : 0;
	struct ej_busy_run *busy = vfs->busy.items;

	for (; vfs->released < vfs->busy.count && busy[vfs->released].serial <= durable;
	     vfs->released++)
		EJ_TRY(set_busy(vfs, busy[vfs->released].blocks, false));
	if (vfs->released > vfs->busy.count / 2) {
		vfs->busy.count -= vfs->released;
		memmove(busy, busy + vfs->released, vfs->busy.count * sizeof(*busy));
		vfs->released = 0;
	}
	return 0;
}

/* What is staged is no part of any transaction yet, so an operation may wait in its middle. */
static errcode_t force_release(void *context, bool *released)
{
	struct ej_vfs *vfs = context;

	*released = vfs->released < vfs->busy.count;
	if (!*released)
		return 0;
	EJ_TRY(ej_engine_await(vfs->engine, vfs->busy.items[vfs->released].serial));
	return release_durable(vfs);
}

errcode_t ej_vfs_open(struct ej_vfs *vfs, struct ej_engine *engine)
{
	*vfs = (struct ej_vfs){ 0 };
	if (atomic_exchange(&engine->has_editor, true))
		return ej_fail(EBUSY, "the engine has an editor already");
	return ej_vfs_open_member(vfs, engine, 0);
}

errcode_t ej_vfs_open_member(struct ej_vfs *vfs, struct ej_engine *engine, uint32_t member)
{
	*vfs = (struct ej_vfs){ .engine = engine, .member = member };
	ej_stage_init(&vfs->stage, engine, member);

	const struct ej_journal *journal = vfs->stage.image->journal;
	const struct ej_window *window = &vfs->stage.member.window;
	const uint32_t credits = engine->max_credits / window->span;
	EJ_TRY(ej_advise_full_check(ej_volume_open(
		&vfs->stage.submitted, EJ_STRICT, journal ? &journal->owned : NULL, &vfs->volume)));
	ej_volume_recount(vfs->volume);
	vfs->stage.cache = &vfs->volume->cache;
	vfs->volume->on_free = keep_busy;
	vfs->volume->on_full = force_release;
	vfs->volume->context = vfs;
	vfs->budget =
		ej_min(credits / 2, EJ_ENGINE_MEMORY_STEP / engine->block_size / window->span);
	/* However scattered its blocks are, one chunk more still fits. */
	vfs->chunk_bytes = ej_min(ej_max(credits / 12, 1) * window->block_size, EJ_MIB);
	vfs->chunk = malloc(vfs->chunk_bytes);
	return vfs->chunk ? 0 : ENOMEM;
}

errcode_t ej_vfs_open_store(struct ej_vfs *vfs, struct ej_store *store, ext2_filsys layout)
{
	*vfs = (struct ej_vfs){ 0 };
	return layout ? ej_volume_borrow(store, layout, &vfs->volume)
		      : ej_volume_open(store, EJ_FORGIVING, NULL, &vfs->volume);
}

void ej_vfs_abandon(struct ej_vfs *vfs)
{
	ej_volume_close(vfs->volume);
	if (vfs->engine && !vfs->member)
		atomic_store(&vfs->engine->has_editor, false);
	ej_stage_end(&vfs->stage);
	ej_map_clear(&vfs->references);
	free(vfs->busy.items);
	free(vfs->unfinished.items);
	free(vfs->chunk);
	*vfs = (struct ej_vfs){ 0 };
}

static errcode_t delete_referenced(struct ej_vfs *vfs)
{
	const struct ej_map_entry *entry;

	if (vfs->in_group)
		ej_op_roll_back(vfs);
	vfs->in_group = vfs->group_failed = false;
	if (vfs->is_stopped || !vfs->references.count || !vfs->volume->fs->super->s_last_orphan)
		return 0;
	ej_map_clear(&vfs->references);
	EJ_TRY(ej_orphans_read(vfs->volume));
	for (size_t cursor = 0; (entry = ej_map_next(&vfs->volume->orphans->links, &cursor));)
		EJ_TRY(EJ_PUSH(&vfs->unfinished, entry->key));
	return ej_op_leave(vfs, ej_op_enter(vfs));
}

errcode_t ej_vfs_close(struct ej_vfs *vfs)
{
	errcode_t err = vfs->chunk ? delete_referenced(vfs) : 0;

	/* The next writer does not know which blocks are busy. */
	if (vfs->released < vfs->busy.count)
		err = ej_first_error(
			err,
			ej_engine_await(vfs->engine, vfs->busy.items[vfs->busy.count - 1].serial));
	ej_vfs_abandon(vfs);
	return err;
}

bool ej_op_is_full(const struct ej_vfs *vfs, uint64_t more)
{
	return ej_volume_changes(vfs->volume) + more >= vfs->budget;
}

static void accept_step(struct ej_vfs *vfs, uint64_t serial)
{
	struct ej_stage *stage = &vfs->stage;

	for (size_t i = 0; i < stage->freed.count; i++)
		vfs->busy.items[vfs->busy.count++] =
			(struct ej_busy_run){ serial, stage->freed.items[i] };
	ej_volume_accept(vfs->volume);
	ej_stage_drop(stage);
	vfs->took_step = vfs->has_submitted = vfs->volume->passes_damage = true;
}

errcode_t ej_op_step_together(struct ej_vfs *const *all, size_t count)
{
	struct ej_vfs *changed[EJ_MAX_MEMBERS];
	struct ej_stage *stages[EJ_MAX_MEMBERS];
	size_t taken = 0;
	uint64_t serial = 0;

	for (size_t i = 0; i < count; i++) {
		struct ej_vfs *vfs = all[i];

		if (!ej_volume_is_changed(vfs->volume))
			continue;
		EJ_TRY(ej_volume_sync(vfs->volume));
		EJ_TRY(EJ_RESERVE(&vfs->busy, vfs->busy.count + vfs->stage.freed.count));
		changed[taken] = vfs;
		stages[taken++] = &vfs->stage;
	}
	if (taken)
		EJ_TRY(ej_stages_submit(stages, taken, &serial));
	for (size_t i = 0; i < taken; i++)
		accept_step(changed[i], serial);
	return 0;
}

errcode_t ej_op_step(struct ej_vfs *vfs)
{
	return ej_op_step_together(&vfs, 1);
}

errcode_t ej_op_step_if_due(struct ej_vfs *vfs)
{
	if (!vfs->in_group && ej_op_is_full(vfs, 0))
		EJ_TRY(ej_op_step(vfs));
	ej_volume_trim(vfs->volume);
	return 0;
}

void ej_op_roll_back(struct ej_vfs *vfs)
{
	errcode_t err = 0;

	for (size_t i = 0; !err && i < vfs->stage.freed.count; i++)
		err = set_busy(vfs, vfs->stage.freed.items[i], false);
	ej_stage_drop(&vfs->stage);
	if (!err)
		err = ej_volume_revert(vfs->volume);
	if (!vfs->has_submitted)
		ej_volume_recount(vfs->volume);
	/* The volume no longer matches the store, so nothing that comes of it may be written. */
	if (err)
		ej_engine_abort(vfs->engine, err);
}

static errcode_t end_step(const struct ej_cleanup *cleanup)
{
	return ej_op_step(cleanup->context);
}

struct ej_cleanup ej_op_cleanup(struct ej_vfs *vfs)
{
	return (struct ej_cleanup){ .volume = vfs->volume,
				    .budget = vfs->in_group ? UINT64_MAX : vfs->budget,
				    .end_step = end_step,
				    .context = vfs };
}

errcode_t ej_op_defer(struct ej_vfs *vfs, struct ej_inode *inode)
{
	const ej_keys *unfinished = &vfs->unfinished;

	EJ_TRY(ej_orphan_add(inode));
	if (unfinished->count && unfinished->items[unfinished->count - 1] == inode->number)
		return 0;
	return EJ_PUSH(&vfs->unfinished, inode->number);
}

static errcode_t finish_orphan(struct ej_vfs *vfs, uint32_t number)
{
	struct ej_cleanup cleanup = ej_op_cleanup(vfs);
	struct ej_inode *inode;

	EJ_TRY(ej_orphans_read(vfs->volume));
	if (!ej_is_orphan(vfs->volume, number))
		return 0;
	EJ_TRY(ej_inode_get(vfs->volume, number, &inode));
	if (!inode->raw->i_links_count && ej_map_find(&vfs->references, number))
		return 0;
	return ej_cleanup_orphan(&cleanup, number);
}

static errcode_t finish_orphans(struct ej_vfs *vfs)
{
	errcode_t err = 0;

	while (!err && vfs->unfinished.count)
		err = finish_orphan(vfs, (uint32_t)vfs->unfinished.items[--vfs->unfinished.count]);
	if (!err)
		err = ej_op_step(vfs);
	if (err)
		ej_op_roll_back(vfs);
	vfs->has_stray_orphan |= err != 0;
	vfs->unfinished.count = 0;
	return err;
}

void ej_op_start_reading(struct ej_vfs *vfs)
{
	ej_error_forget();
	ej_volume_trim(vfs->volume);
}

errcode_t ej_op_enter(struct ej_vfs *vfs)
{
	const struct ej_time now = ej_now();

	ej_op_start_reading(vfs);
	if (!vfs->engine || vfs->is_stopped)
		return EROFS;
	if (vfs->has_stray_orphan)
		return ej_fail(EROFS,
			       "an earlier operation could not be finished; run jfsck first");
	if (vfs->group_failed)
		return ej_fail(
			ECANCELED,
			"an earlier operation since begin failed, so all up to end is dropped");
	vfs->now = (struct timespec){ (time_t)now.seconds, now.nanoseconds };
	vfs->took_step = false;
	vfs->written_to = 0;
	vfs->volume->passes_damage = vfs->stage.has_data;
	vfs->must_sync &= vfs->in_group;
	return release_durable(vfs);
}

errcode_t ej_op_enter_on(struct ej_vfs *vfs, uint32_t number, struct ej_inode **inode)
{
	EJ_TRY(ej_op_enter(vfs));
	return ej_inode_get(vfs->volume, number, inode);
}

static errcode_t give_up(struct ej_vfs *vfs, errcode_t err)
{
	char cause[EJ_MESSAGE_MAX];

	ej_format(cause, sizeof(cause), "%s", ej_strerror(err));
	ej_op_roll_back(vfs);
	vfs->group_failed = vfs->in_group;
	/* What earlier steps made of a new file goes again. If that fails too, recovery sees to it.
	 */
	finish_orphans(vfs);
	return ej_fail(err, "%s", cause);
}

errcode_t ej_op_leave(struct ej_vfs *vfs, errcode_t err)
{
	if (!vfs->engine || (!err && vfs->in_group))
		return err;
	if (!err)
		err = ej_op_step(vfs);
	if (err)
		return give_up(vfs, err);
	err = finish_orphans(vfs);
	if (err)
		return ej_fail_in(err, "this is done, but freeing the space is left to jfsck");
	/* An optimistic transaction ends only where the caller says so. */
	return vfs->must_sync && vfs->engine->mode != EJ_MODE_OPTIMISTIC
		       ? ej_engine_await(vfs->engine, UINT64_MAX)
		       : 0;
}

void ej_op_stamp(struct ej_vfs *vfs, struct ej_inode *inode, uint32_t stamps)
{
	const bool changes_names = ej_inode_is_directory(inode) && stamps & EJ_MTIME;

	ej_inode_set_times(inode, stamps, vfs->now);
	/* An NFS server tells its clients of changes by this number. */
	if (vfs->volume->fs->super->s_creator_os != EXT2_OS_HURD &&
	    !++inode->raw->osd1.linux1.l_i_version && EJ_HAS_FIELD(inode->large, i_version_hi))
		inode->large->i_version_hi++;
	vfs->must_sync |=
		ej_inode_has_flag(inode, EXT2_SYNC_FL | (changes_names ? EXT2_DIRSYNC_FL : 0));
}

static errcode_t mark_errors(struct ej_vfs *vfs)
{
	struct ext2_super_block *super = vfs->volume->fs->super;

	EJ_TRY(ej_op_enter(vfs));
	super->s_state |= EXT2_ERROR_FS;
	super->s_last_error_time = (uint32_t)vfs->now.tv_sec;
	if (!super->s_error_count++)
		super->s_first_error_time = super->s_last_error_time;
	return ej_volume_sync(vfs->volume);
}

errcode_t ej_vfs_stop(struct ej_vfs *vfs, errcode_t cause)
{
	errcode_t err = 0;

	if (vfs->engine && !vfs->is_stopped && ej_is_damage(cause))
		err = ej_op_leave(vfs, mark_errors(vfs));
	vfs->is_stopped = true;
	/* What succeeded before, and the mark, must outlast a crash. */
	return err ? err : ej_vfs_fsync(vfs);
}

errcode_t ej_vfs_reference(struct ej_vfs *vfs, uint32_t inode)
{
	struct ej_map_entry *entry;

	if (!vfs->engine)
		return 0;
	EJ_TRY(ej_map_insert(&vfs->references, inode, &entry));
	entry->number++;
	return 0;
}

errcode_t ej_vfs_forget(struct ej_vfs *vfs, uint32_t inode, uint64_t references)
{
	struct ej_map_entry *entry = ej_map_find(&vfs->references, inode);

	if (!entry || (entry->number -= ej_min(references, entry->number)))
		return 0;
	ej_map_remove(&vfs->references, inode);
	if (vfs->is_stopped || !vfs->volume->fs->super->s_last_orphan ||
	    (vfs->volume->orphans && !ej_is_orphan(vfs->volume, inode)))
		return 0;
	EJ_TRY(EJ_PUSH(&vfs->unfinished, inode));
	return ej_op_leave(vfs, ej_op_enter(vfs));
}

void ej_vfs_release(struct ej_vfs *vfs, uint32_t inode)
{
	ej_reservation_end(vfs->volume, inode);
}

errcode_t ej_vfs_fsync(const struct ej_vfs *vfs)
{
	return vfs->engine ? ej_dsync(vfs->engine) : 0;
}

void ej_op_copy_time(const struct ej_vfs *vfs, struct ej_inode *inode, struct timespec modified)
{
	const bool is_clamped = vfs->engine->reproducible && modified.tv_sec >= vfs->now.tv_sec;

	ej_inode_set_times(inode, EJ_MTIME, is_clamped ? vfs->now : modified);
}
