#include "vfs/operation.h"

#include "base/bytes.h"
#include "base/name.h"
#include "ext/alloc.h"
#include "ext/orphan_cleanup.h"
#include "recover/recovery.h"

errcode_t ej_editor_check_features(const struct ext2_super_block *super)
{
	static const struct {
		const char *name;
		uint32_t incompat, ro_compat;
	} refused[] = {
		{ "encrypt", EXT4_FEATURE_INCOMPAT_ENCRYPT, 0 },
		{ "casefold", EXT4_FEATURE_INCOMPAT_CASEFOLD, 0 },
		{ "verity", 0, EXT4_FEATURE_RO_COMPAT_VERITY },
	};

	for (size_t i = 0; i < EJ_COUNT(refused); i++)
		if (EJ_HAS_INCOMPAT(super, refused[i].incompat) ||
		    EJ_HAS_RO_COMPAT(super, refused[i].ro_compat))
			return ej_fail(EJ_ET_UNSUPPORTED,
				       "cannot change files safely with the %s feature; mount it "
				       "in Linux instead",
				       refused[i].name);
	return 0;
}

static errcode_t hold_freed(void *context, struct ej_run blocks)
{
	struct ej_editor *editor = context;

	EJ_TRY(ej_stage_free(&editor->stage, blocks));
	return ej_blocks_hold(editor->volume, blocks, true);
}

static errcode_t release_durable(struct ej_editor *editor)
{
	const uint64_t durable = editor->holds.count ? ej_engine_durable_serial(editor->engine) : 0;
	struct ej_hold *holds = editor->holds.items;

	for (; editor->released < editor->holds.count && holds[editor->released].serial <= durable;
	     editor->released++)
		EJ_TRY(ej_blocks_hold(editor->volume, holds[editor->released].blocks, false));
	if (editor->released > editor->holds.count / 2) {
		editor->holds.count -= editor->released;
		memmove(holds, holds + editor->released, editor->holds.count * sizeof(*holds));
		editor->released = 0;
	}
	return 0;
}

/* What is staged is no part of any transaction yet, so waiting in the middle of an operation is
 * safe. */
static errcode_t force_release(void *context, bool *released)
{
	struct ej_editor *editor = context;

	*released = editor->released < editor->holds.count;
	if (!*released)
		return 0;
	EJ_TRY(ej_engine_await(editor->engine, editor->holds.items[editor->released].serial));
	return release_durable(editor);
}

static errcode_t set_up(struct ej_editor *editor)
{
	const struct ej_engine *engine = editor->engine;

	EJ_TRY(ej_editor_check_features(&engine->image->super));
	EJ_TRY(ej_volume_open(&editor->stage.store, &engine->journal->owned, &editor->volume));
	ej_volume_recount(editor->volume);
	editor->volume->on_free = hold_freed;
	editor->volume->on_full = force_release;
	editor->volume->context = editor;
	editor->budget =
		ej_min(engine->max_credits / 2, EJ_ENGINE_MEMORY_STEP / engine->block_size);
	/* However scattered its blocks are, one chunk more still fits. */
	editor->chunk_bytes =
		ej_min(ej_max(engine->max_credits / 12, 1) * engine->block_size, EJ_MIB);
	editor->chunk = malloc(editor->chunk_bytes);
	return editor->chunk ? 0 : ENOMEM;
}

errcode_t ej_editor_open(ej_engine *engine, ej_editor **out)
{
	struct ej_editor *editor = calloc(1, sizeof(*editor));

	if (!editor)
		return ENOMEM;
	if (atomic_exchange(&engine->has_editor, true)) {
		free(editor);
		return ej_fail(EBUSY, "the engine has an editor already");
	}
	editor->engine = engine;
	ej_stage_init(&editor->stage, engine);

	const errcode_t err = ej_advise_full_check(set_up(editor));
	if (err)
		ej_editor_free(editor);
	else
		*out = editor;
	return err;
}

void ej_editor_free(struct ej_editor *editor)
{
	if (!editor)
		return;
	ej_volume_close(editor->volume);
	atomic_store(&editor->engine->has_editor, false);
	ej_stage_end(&editor->stage);
	free(editor->holds.items);
	free(editor->chunk);
	free(editor);
}

void ej_editor_close(ej_editor *editor)
{
	/* The next editor knows nothing of our holds. If this fails, the engine writes no more. */
	if (editor && editor->released < editor->holds.count)
		ej_engine_await(editor->engine,
				editor->holds.items[editor->holds.count - 1].serial);
	ej_editor_free(editor);
}

errcode_t ej_editor_store(struct ej_editor *editor, struct ej_store **store)
{
	*store = &editor->stage.store;
	return editor->stage.blocks.count ? ej_volume_sync(editor->volume) : 0;
}

bool ej_edit_is_full(const struct ej_editor *editor, uint64_t more)
{
	return editor->stage.blocks.count + ej_volume_unsynced(editor->volume) + more >=
	       editor->budget;
}

errcode_t ej_edit_step(struct ej_editor *editor)
{
	struct ej_stage *stage = &editor->stage;
	uint64_t serial;

	if (!stage->blocks.count && !editor->volume->changed_groups.count)
		return 0;
	EJ_TRY(ej_volume_sync(editor->volume));
	EJ_TRY(EJ_RESERVE(&editor->holds, editor->holds.count + stage->freed.count));
	EJ_TRY(ej_stage_submit(stage, &serial));
	for (size_t i = 0; i < stage->freed.count; i++)
		editor->holds.items[editor->holds.count++] =
			(struct ej_hold){ serial, stage->freed.items[i] };
	ej_volume_accept(editor->volume);
	ej_stage_drop(stage);
	editor->took_step = true;
	return 0;
}

errcode_t ej_edit_step_if_due(struct ej_editor *editor)
{
	return !editor->in_group && ej_edit_is_full(editor, 0) ? ej_edit_step(editor) : 0;
}

void ej_edit_roll_back(struct ej_editor *editor)
{
	errcode_t err = 0;

	for (size_t i = 0; !err && i < editor->stage.freed.count; i++)
		err = ej_blocks_hold(editor->volume, editor->stage.freed.items[i], false);
	ej_stage_drop(&editor->stage);
	if (!err)
		err = ej_volume_revert(editor->volume);
	/* The volume no longer matches the store, so nothing that comes of it may be written. */
	if (err)
		ej_engine_abort(editor->engine, err);
}

static errcode_t end_step(const struct ej_settling *settling)
{
	return ej_edit_step(settling->context);
}

static errcode_t free_orphans(struct ej_editor *editor)
{
	struct ej_orphans orphans;

	if (!editor->volume->fs->super->s_last_orphan)
		return 0;

	errcode_t err = ej_orphans_read(editor->volume, &orphans);
	if (!err)
		err = ej_orphans_settle(&(struct ej_settling){
			&orphans, editor->budget, &editor->stage.blocks, end_step, editor, 0, 0 });
	ej_orphans_free(&orphans);
	if (err)
		ej_edit_roll_back(editor);
	return err;
}

static errcode_t refuse_failed_group(void)
{
	return ej_fail(ECANCELED,
		       "an earlier operation since begin failed, so all up to end is dropped");
}

errcode_t ej_edit_enter(struct ej_editor *editor)
{
	ej_error_forget();
	if (editor->group_failed)
		return refuse_failed_group();
	editor->now = ej_now();
	editor->took_step = false;
	editor->must_sync &= editor->in_group;
	return release_durable(editor);
}

errcode_t ej_edit_explain(errcode_t err, const char *path)
{
	if (!err)
		return 0;
	return ej_fail(err, "%s: %s%s", ej_word(path).text, ej_strerror(err),
		       ej_is_damage(err) ? "; run jfsck -f" : "");
}

/* An optimistic transaction ends only where the caller says so. */
static errcode_t sync_if_flagged(const struct ej_editor *editor)
{
	return editor->must_sync && editor->engine->mode != EJ_MODE_OPTIMISTIC
		       ? ej_engine_await(editor->engine, UINT64_MAX)
		       : 0;
}

errcode_t ej_edit_leave(struct ej_editor *editor, errcode_t err, const char *path)
{
	char cause[EJ_MESSAGE_MAX];

	if (!err)
		err = editor->volume->callback_error;
	if (!err && editor->in_group)
		return 0;
	if (!err)
		err = ej_edit_step(editor);
	if (!err) {
		err = free_orphans(editor);
		return err ? ej_fail_in(err,
					"%s: this is done, but freeing the space is left to jfsck",
					ej_word(path).text)
			   : ej_edit_explain(sync_if_flagged(editor), path);
	}

	ej_format(cause, sizeof(cause), "%s", ej_strerror(err));
	ej_edit_roll_back(editor);
	editor->group_failed = editor->in_group;
	/* What earlier steps made of a new file goes again. If that fails too,
	 * recovery sees to it. */
	free_orphans(editor);
	return ej_edit_explain(ej_fail(err, "%s", cause), path);
}

void ej_edit_fail_group(struct ej_editor *editor)
{
	if (editor->in_group && !editor->group_failed)
		ej_edit_roll_back(editor);
	editor->group_failed = editor->in_group;
}

errcode_t ej_begin(ej_editor *editor)
{
	if (editor->in_group)
		return ej_edit_leave(editor, ej_fail(EJ_ET_USAGE, "the last one has not ended"),
				     "begin");
	editor->in_group = true;
	editor->must_sync = false;
	return 0;
}

errcode_t ej_end(ej_editor *editor)
{
	const bool failed = editor->group_failed;

	if (!editor->in_group)
		return ej_fail(EJ_ET_USAGE, "end without begin");
	editor->in_group = editor->group_failed = false;
	return failed ? refuse_failed_group() : ej_edit_leave(editor, 0, "end");
}

void ej_cancel(ej_editor *editor)
{
	ej_edit_roll_back(editor);
	editor->in_group = editor->group_failed = false;
}
