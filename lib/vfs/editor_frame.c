/* editor_frame.c - an editor's filesystems, and the groups that span them. */
#include "base/name.h"
#include "journal/share.h"
#include "vfs/editor.h"

static errcode_t open_all(struct ej_editor *editor, struct ej_engine *engine)
{
	const uint32_t count = engine->image->share ? engine->image->share->mark.count : 1;
	struct ej_vfs *others[EJ_MAX_MEMBERS] = { NULL };

	for (uint32_t i = 1; i < count; i++)
		others[i - 1] = &editor[i].vfs;
	EJ_TRY(ej_vfs_open(&editor->vfs, engine));
	return ej_mounts_open_engine(&editor->mounts, &editor->vfs, others);
}

errcode_t ej_editor_open(ej_engine *engine, ej_editor **out)
{
	const struct ej_share *share = engine->image->share;
	struct ej_editor *editor = calloc(share ? share->mark.count : 1, sizeof(*editor));
	const errcode_t err = editor ? open_all(editor, engine) : ENOMEM;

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

	const uint32_t count = editor->mounts.count;
	ej_mounts_close(&editor->mounts);
	for (uint32_t i = 1; i < count; i++)
		ej_vfs_abandon(&editor[i].vfs);
	ej_vfs_abandon(&editor->vfs);
	free(editor);
}

void ej_editor_close(ej_editor *editor)
{
	/* If this fails, the engine writes no more, and says so at its end. */
	for (uint32_t i = editor ? editor->mounts.count : 0; i-- > 0;)
		ej_vfs_close(&editor[i].vfs);
	ej_editor_free(editor);
}

errcode_t ej_editor_store(struct ej_editor *editor, struct ej_store **store)
{
	struct ej_volume *volume = editor->vfs.volume;

	*store = &volume->cache.store;
	return ej_volume_is_changed(volume) ? ej_volume_sync(volume) : 0;
}

errcode_t ej_editor_locate(struct ej_editor **editor, const char **path, enum ej_follow follow)
{
	struct ej_editor *first = *editor;
	struct ej_location *found = &first->routed[first->routes % EJ_COUNT(first->routed)];

	if (first->mounts.count < 2)
		return 0;
	if (*path == found->path)
		found = &first->routed[++first->routes % EJ_COUNT(first->routed)];
	first->routes++;
	for (uint32_t i = 0; i < first->mounts.count; i++)
		ej_op_start_reading(first->mounts.vfs[i]);
	EJ_TRY(ej_mounts_locate(&first->mounts, NULL, *path, follow, found));
	*editor = ej_editor_of(found->vfs);
	*path = found->path;
	return 0;
}

errcode_t ej_editor_route(struct ej_editor **editor, const char **path, enum ej_follow follow)
{
	const errcode_t err = ej_editor_locate(editor, path, follow);

	return err ? ej_editor_leave(*editor,
				     ej_first_error((*editor)->vfs.group_failed
							    ? ej_op_enter(&(*editor)->vfs)
							    : 0,
						    err),
				     *path)
		   : 0;
}

errcode_t ej_editor_explain(const struct ej_editor *editor, errcode_t err, const char *path)
{
	const char *point = ej_vfs_point(&editor->vfs);
	char whole[2 * PATH_MAX];

	if (!err)
		return 0;
	ej_format(whole, sizeof(whole), "%s%s", point, *point && !strcmp(path, "/") ? "" : path);
	return ej_fail(err, "%s: %s%s", ej_word(whole).text, ej_strerror(err),
		       ej_is_damage(err) ? "; run jfsck -f" : "");
}

errcode_t ej_editor_leave(struct ej_editor *editor, errcode_t err, const char *path)
{
	err = ej_editor_explain(editor, ej_op_leave(&editor->vfs, err), path);
	if (err)
		ej_editor_fail_group(editor);
	return err;
}

void ej_editor_fail_group(struct ej_editor *editor)
{
	const struct ej_mounts *mounts = editor->vfs.mounts ? editor->vfs.mounts : &editor->mounts;

	for (uint32_t i = 0; i < mounts->count; i++) {
		struct ej_vfs *vfs = mounts->vfs[i];

		if (vfs->in_group && !vfs->group_failed)
			ej_op_roll_back(vfs);
		vfs->group_failed = vfs->in_group;
	}
}

errcode_t ej_begin(ej_editor *editor)
{
	if (editor->vfs.in_group)
		return ej_editor_leave(editor, ej_fail(EJ_ET_USAGE, "the last one has not ended"),
				       "begin");
	for (uint32_t i = 0; i < editor->mounts.count; i++) {
		editor[i].vfs.in_group = true;
		editor[i].vfs.must_sync = false;
	}
	return 0;
}

errcode_t ej_end(ej_editor *editor)
{
	const struct ej_mounts *mounts = &editor->mounts;
	errcode_t refusal = 0, outcome = 0;

	if (!editor->vfs.in_group)
		return ej_fail(EJ_ET_USAGE, "end without begin");
	for (uint32_t i = 0; i < mounts->count; i++) {
		refusal = refusal ? refusal : ej_op_enter(mounts->vfs[i]);
		mounts->vfs[i]->in_group = mounts->vfs[i]->group_failed = false;
	}

	const errcode_t failure =
		refusal ? refusal : ej_op_step_together(mounts->vfs, mounts->count);
	for (uint32_t i = 0; i < mounts->count; i++)
		outcome = ej_first_error(outcome, ej_op_leave(mounts->vfs[i], failure));
	return refusal ? outcome : ej_editor_explain(editor, outcome, "end");
}

void ej_cancel(ej_editor *editor)
{
	for (uint32_t i = 0; i < editor->mounts.count; i++) {
		ej_op_roll_back(&editor[i].vfs);
		editor[i].vfs.in_group = editor[i].vfs.group_failed = false;
	}
}
