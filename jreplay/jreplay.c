/* jreplay - replay an image's journal. */

#include "cli/progress.h"
#include "cli/whole_disk.h"
#include "recover/recovery.h"

enum { KEY_TO = 0x100, KEY_SALVAGE, KEY_WITHOUT };

struct arguments {
	const char *image;
	struct ej_recover_options options;
};

static const struct argp_option options[] = {
	{ "dry-run", 'n', NULL, 0, "Verify and report; write nothing", 0 },
	{ "output", 'o', "COPY", 0,
	  "Recover a new copy, and only read IMAGE; an external journal goes to COPY.journal", 0 },
	{ "undo", 'z', "UNDO", 0, "Save what is overwritten in a new file, for e2undo", 0 },
	{ "to", KEY_TO, "TID", 0, "Stop after this transaction, and give up the later ones", 0 },
	{ "salvage", KEY_SALVAGE, NULL, 0,
	  "Replay the transactions before any damage, and give up the rest", 0 },
	{ "yes", 'y', NULL, 0, "Replay a log although needs_recovery is clear", 0 },
	{ "without", KEY_WITHOUT, "UUID", 0,
	  "With -y: give up a filesystem that shared the journal and is gone for good, or all that "
	  "are missing",
	  0 },
	{ 0 },
};

static error_t parse(int key, char *argument, struct argp_state *state)
{
	struct arguments *arguments = state->input;
	struct ej_recover_options *chosen = &arguments->options;

	switch (key) {
	case 'n':
		chosen->flags |= EJ_RECOVER_DRY_RUN;
		return 0;
	case 'y':
		chosen->flags |= EJ_RECOVER_UNFLAGGED;
		return 0;
	case KEY_WITHOUT:
		return (error_t)EJ_PUSH(&ej_cli.given_up, argument);
	case KEY_SALVAGE:
		chosen->flags |= EJ_RECOVER_SALVAGE;
		return 0;
	case 'o':
		chosen->copy_path = argument;
		return 0;
	case 'z':
		chosen->undo_path = argument;
		return 0;
	case KEY_TO:
		chosen->plan.stop_early = true;
		chosen->plan.last_tid = (uint32_t)ej_cli_number("--to", argument, 0, UINT32_MAX);
		return 0;
	case ARGP_KEY_ARG:
		if (arguments->image)
			ej_cli_usage_error("one image at a time; jfsck takes several");
		arguments->image = argument;
		return 0;
	case ARGP_KEY_NO_ARGS:
		ej_cli_usage_error("no image is named");
	default:
		return ARGP_ERR_UNKNOWN;
	}
}

static const struct argp argp = {
	.options = options,
	.parser = parse,
	.args_doc = "IMAGE",
	.doc = "Replay the journal of an ext3 or ext4 image, after verifying all of it.\vExit "
	       "status: 0 done, 4 work or damage remains, 8 could not run, 16 usage, 32 "
	       "interrupted.",
	.children = ej_cli_children,
};

static const char *advice_for(const void *context, const struct ej_report *report)
{
	(void)context;
	if (report->written)
		return "the filesystem is marked for a full check: run jfsck -y";
	if (report->dropped_transactions)
		return "nothing was written: jfsck -y saves the most, often all; --salvage gives "
		       "up all from the damage on";
	return "nothing was written: jfsck -y repairs the filesystem";
}

static errcode_t replay_filesystem(const struct ej_target *target, const char *name,
				   const void *context, struct ej_report *report)
{
	struct ej_recover_options chosen = *(const struct ej_recover_options *)context;
	struct ej_meter meter;

	ej_meter_init(&meter, name, -1);
	chosen.plan.progress = &meter.progress;
	chosen.caller_keeps_copy = target->part;
	return ej_recover_with(target, &chosen, report);
}

int main(int argc, char **argv)
{
	struct arguments arguments = { 0 };
	const struct ej_recover_options *chosen = &arguments.options;

	ej_cli_parse("jreplay", &argp, argc, argv, 0, &arguments);
	return ej_cli_finish(ej_recover_disk(
		arguments.image, &(struct ej_disk_job){ .access = ej_recover_access(chosen),
							.takes_only_one = chosen->plan.stop_early,
							.copy_path = chosen->copy_path,
							.undo_path = chosen->undo_path,
							.recover = replay_filesystem,
							.advice = advice_for,
							.context = chosen }));
}
