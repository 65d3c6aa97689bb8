/* writing.c - the options of -w, and the commands that control transactions. */
#include "writing.h"

#include "create/seal.h"
#include "journal/share.h"

enum { KEY_MODE = 0x200, KEY_COMMIT, KEY_ASYNC_COMMIT, KEY_COMPACT, KEY_RECORD };

static const struct argp_option options[] = {
	{ "write", 'w', NULL, 0, "Allow the commands that change the image", 0 },
	{ "mode", KEY_MODE, "MODE", 0, "ordered (the default), journal, writeback or optimistic",
	  0 },
	{ "commit", KEY_COMMIT, "SECONDS", 0, "Make changes durable after this long (default: 5)",
	  0 },
	{ "async-commit", KEY_ASYNC_COMMIT, NULL, 0,
	  "Let a checksum stand in for the flush before a commit block", 0 },
	{ "compact", KEY_COMPACT, NULL, 0,
	  "Log only the bytes that change, and commit with one flush", 0 },
	{ "record", KEY_RECORD, "TRACE", 0,
	  "Save every write and flush in this file, for crash-test", 0 },
	{ 0 },
};

static error_t parse(int key, char *argument, struct argp_state *state)
{
	struct writing *writing = state->input;

	writing->has_options |= key >= KEY_MODE && key <= KEY_RECORD;
	switch (key) {
	case 'w':
		writing->enabled = true;
		return 0;
	case KEY_MODE:
		writing->mode = ej_cli_mode("--mode", argument);
		return 0;
	case KEY_COMMIT:
		writing->has_interval = true;
		writing->interval_ms = ej_cli_milliseconds("--commit", argument);
		return 0;
	case KEY_ASYNC_COMMIT:
		writing->flags |= EJ_ENGINE_ASYNC_COMMIT;
		return 0;
	case KEY_COMPACT:
		writing->flags |= EJ_ENGINE_COMPACT;
		return 0;
	case KEY_RECORD:
		writing->trace = argument;
		return 0;
	case ARGP_KEY_END:
		if (writing->has_options && !writing->enabled)
			ej_cli_usage_error("--mode, --commit, --async-commit, --compact and "
					   "--record go with -w");
		return 0;
	default:
		return ARGP_ERR_UNKNOWN;
	}
}

const struct argp writing_argp = { .options = options, .parser = parse };

static errcode_t warn_of_seal(const char *name, const struct ej_image *image)
{
	struct ej_seal seal;

	EJ_TRY(ej_seal_find(image, &seal));
	if (seal.name)
		ej_cli_message(name, "warning: %s", seal.warning);
	return 0;
}

errcode_t start_writing(struct session *session)
{
	struct ej_target *target = session->target;
	struct writing *writing = session->writing;

	EJ_TRY(ej_target_set_trace(target, writing->trace));
	EJ_TRY(ej_engine_open(target, writing->mode, writing->flags, &writing->engine));
	if (writing->has_interval)
		ej_engine_set_commit_interval(writing->engine, writing->interval_ms);
	if (writing->engine->found_abort)
		ej_cli_message(session->image,
			       "warning: an earlier writer aborted the journal; the filesystem is "
			       "now marked for a full check (jfsck)");

	const struct ej_image *image = writing->engine->image;
	EJ_TRY(warn_of_seal(session->image, image));
	for (size_t i = 0; i < target->members.count; i++)
		EJ_TRY(warn_of_seal(target->members.items[i].name,
				    image->share->members[i + 1].image));
	return ej_editor_open(writing->engine, &writing->editor);
}

errcode_t start_reading(struct session *session)
{
	const struct writing *writing = session->writing;
	struct ej_store *live;

	if (!writing->enabled)
		return 0;
	EJ_TRY(ej_editor_store(writing->editor, &live));
	ej_engine_pause(writing->engine, true);

	struct ej_target alone = *session->target;
	alone.members.count = 0;
	EJ_TRY(ej_inspection_open(&alone, EJ_READ_SHARED, session->progress, &session->inspection));
	session->inspection->live = live;
	for (uint32_t i = 1; i < writing->editor->mounts.count; i++) {
		struct ej_vfs *vfs = writing->editor->mounts.vfs[i];

		EJ_TRY(ej_editor_store(ej_editor_of(vfs), &live));
		EJ_TRY(ej_inspection_add_live(session->inspection, ej_vfs_point(vfs), live));
	}
	return 0;
}

void end_reading(struct session *session)
{
	if (!session->writing->enabled)
		return;
	ej_inspection_close(session->inspection);
	session->inspection = NULL;
	ej_engine_pause(session->writing->engine, false);
}

void fail_group(struct session *session)
{
	if (session->writing->editor)
		ej_editor_fail_group(session->writing->editor);
}

errcode_t end_writing(struct session *session, errcode_t err)
{
	struct writing *writing = session->writing;
	const bool is_unended = writing->editor && writing->editor->vfs.in_group;

	ej_editor_close(writing->editor);

	const errcode_t closing = ej_engine_close(writing->engine);
	if (closing)
		return closing == err ? 0 : closing;
	return is_unended && !err
		       ? ej_fail(ECANCELED, "begin has no end, so all after it was dropped")
		       : 0;
}

static errcode_t run_begin(struct session *session, const struct call *call)
{
	(void)call;
	return ej_begin(session->writing->editor);
}

static errcode_t run_end(struct session *session, const struct call *call)
{
	(void)call;
	return ej_end(session->writing->editor);
}

static errcode_t run_cancel(struct session *session, const struct call *call)
{
	(void)call;
	ej_cancel(session->writing->editor);
	return 0;
}

static errcode_t synchronize(const struct session *session, const struct call *call,
			     errcode_t (*how)(ej_engine *))
{
	if (session->writing->editor->vfs.in_group)
		return ej_fail(EJ_ET_USAGE, "%s cannot stand between begin and end",
			       call->command->name);
	return how(session->writing->engine);
}

static errcode_t run_osync(struct session *session, const struct call *call)
{
	return synchronize(session, call, ej_osync);
}

static errcode_t run_dsync(struct session *session, const struct call *call)
{
	return synchronize(session, call, ej_dsync);
}

static errcode_t run_checkpoint(struct session *session, const struct call *call)
{
	return synchronize(session, call, ej_checkpoint);
}

static errcode_t run_crash(struct session *session, const struct call *call)
{
	struct writing *writing = session->writing;
	struct ej_engine *engine = writing->engine;

	(void)call;
	ej_editor_free(writing->editor);
	writing->editor = NULL;
	writing->engine = NULL;
	session->ended = true;
	return ej_engine_crash(engine);
}

static const struct command commands[] = {
	{ .name = "begin",
	  .usage = "",
	  .summary = "Make the changes up to 'end' one atomic change",
	  .details = "If one of them fails, or 'end' never comes, none of them happens.",
	  .writes = true,
	  .run = run_begin },
	{ .name = "end",
	  .usage = "",
	  .summary = "End what 'begin' began",
	  .writes = true,
	  .run = run_end },
	{ .name = "cancel",
	  .usage = "",
	  .summary = "Drop all since 'begin'",
	  .writes = true,
	  .run = run_cancel },
	{ .name = "osync",
	  .usage = "",
	  .summary = "Order all before it ahead of all after it",
	  .details = "In optimistic mode this does not wait for the disk. In the others it is "
		     "'dsync'.",
	  .writes = true,
	  .run = run_osync },
	{ .name = "dsync",
	  .aliases = "sync",
	  .usage = "",
	  .summary = "Return when all before it is durable",
	  .writes = true,
	  .run = run_dsync },
	{ .name = "checkpoint",
	  .usage = "",
	  .summary = "Write all logged blocks home, and empty the log",
	  .writes = true,
	  .run = run_checkpoint },
	{ .name = "crash",
	  .usage = "",
	  .summary = "Stop at once, as a power cut would, and exit 0",
	  .writes = true,
	  .run = run_crash },
};

const struct command_group transaction_commands = { "Transactions, with -w", commands,
						    EJ_COUNT(commands) };
