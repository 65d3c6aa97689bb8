/* jfsck - recover images from their journals, and run the full check only when it is needed. */
#include <fcntl.h>
#include <unistd.h>

#include "cli/progress.h"
#include "cli/whole_disk.h"
#include "fleet.h"
#include "recover/fsck.h"

enum { KEY_NO_FALLBACK = 0x100, KEY_JOBS, KEY_WITHOUT, KEY_EXIT_ZERO, MAX_JOBS = 1024 };

struct arguments {
	char **images;
	size_t count;
	size_t jobs;
	bool exit_zero;
	bool has_mode;
	bool journal_only;
	struct ej_fsck_options options;
};

static const struct argp_option options[] = {
	{ "preen", 'p', NULL, 0, "Let a full check make only safe repairs (the default)", 0 },
	{ NULL, 'a', NULL, OPTION_ALIAS, NULL, 0 },
	{ "yes", 'y', NULL, 0,
	  "Let a full check make all repairs; replay a log although needs_recovery is clear", 0 },
	{ "dry-run", 'n', NULL, 0, "Tell clean, needs recovery and damaged apart; write nothing",
	  0 },
	{ "force", 'f', NULL, 0, "Run the full check (e2fsck) in any case", 0 },
	{ "no-fallback", KEY_NO_FALLBACK, NULL, 0,
	  "Never run e2fsck: write nothing and exit 4 instead", 0 },
	{ NULL, 'E', "journal_only", 0, "The same, and -f is ignored", 0 },
	{ "undo", 'z', "UNDO", 0, "Save what is overwritten in a new file, for e2undo", 0 },
	{ "progress", 'C', "FD", 0, "Write progress to this descriptor, or with 0 draw it", 0 },
	{ "jobs", KEY_JOBS, "N", 0, "Work on N images at once (0: one for each core)", 0 },
	{ "exit-zero", KEY_EXIT_ZERO, NULL, 0, "Exit 0, not 1, when errors were corrected", 0 },
	{ "without", KEY_WITHOUT, "UUID", 0,
	  "With -y: give up a filesystem that shared the journal and is gone for good, or all that "
	  "are missing",
	  0 },
	{ 0 },
};

static void set_mode(struct arguments *arguments, enum ej_check_mode mode)
{
	if (arguments->has_mode && arguments->options.check.mode != mode)
		ej_cli_usage_error("only one of -p, -y and -n can be given");
	arguments->has_mode = true;
	arguments->options.check.mode = mode;
}

/* fsck passes a negative descriptor to the checkers that are not to show progress yet. */
static void set_progress(struct ej_e2fsck_options *check, const char *text)
{
	const bool deferred = text[0] == '-';

	check->progress_fd = (int)ej_cli_number("-C", text + deferred, 0, INT32_MAX);
	check->has_progress = !deferred;
	if (check->has_progress && fcntl(check->progress_fd, F_GETFD) < 0)
		ej_cli_usage_error("-C: descriptor %s is not open", text);
}

static error_t parse(int key, char *argument, struct argp_state *state)
{
	struct arguments *arguments = state->input;

	switch (key) {
	case 'p':
	case 'a':
		set_mode(arguments, EJ_CHECK_PREEN);
		return 0;
	case 'y':
		set_mode(arguments, EJ_CHECK_YES);
		return 0;
	case 'n':
		set_mode(arguments, EJ_CHECK_NO);
		return 0;
	case 'f':
		arguments->options.force = true;
		return 0;
	case KEY_NO_FALLBACK:
		arguments->options.no_fallback = true;
		return 0;
	case 'E':
		if (strcmp(argument, "journal_only") != 0)
			ej_cli_usage_error("-E takes only journal_only; for '%s', run jreplay, and "
					   "then e2fsck itself",
					   argument);
		arguments->journal_only = arguments->options.no_fallback = true;
		return 0;
	case 'z':
		arguments->options.undo_path = argument;
		return 0;
	case 'C':
		set_progress(&arguments->options.check, argument);
		return 0;
	case KEY_WITHOUT:
		return (error_t)EJ_PUSH(&ej_cli.given_up, argument);
	case KEY_JOBS:
		arguments->jobs = ej_cli_number("--jobs", argument, 0, MAX_JOBS);
		return 0;
	case KEY_EXIT_ZERO:
		arguments->exit_zero = true;
		return 0;
	case ARGP_KEY_ARGS:
		arguments->images = state->argv + state->next;
		arguments->count = (size_t)(state->argc - state->next);
		if (arguments->count > 1 && (ej_cli.journal || arguments->options.undo_path))
			ej_cli_usage_error("-j and -z go with one image only");
		if (arguments->count > 1 && ej_cli.members.count)
			ej_cli_usage_error("--with goes with one image only");
		if (arguments->count > 1 && ej_cli.given_up.count)
			ej_cli_usage_error("--without goes with one image only; name the others "
					   "that share its journal with --with");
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
	.args_doc = "IMAGE...",
	.doc = "Recover ext2/3/4 images after a crash. e2fsck runs only if the journal cannot "
	       "settle things.\vExit status: 0 clean or recovered, 1 the full check corrected "
	       "errors, 4 work or damage remains, 8 could not run, 16 usage, 32 interrupted. For "
	       "several images these are or-ed.",
	.children = ej_cli_children,
};

static void announce(void *image, const char *reason)
{
	ej_cli_message(image, "%s; running e2fsck", reason);
}

static const char *advice_for(const void *context, const struct ej_report *report)
{
	const struct ej_fsck_options *chosen = context;

	if (!report->fallback || chosen->check.mode == EJ_CHECK_NO)
		return "nothing was written: jfsck -y repairs the filesystem";
	return chosen->check.mode == EJ_CHECK_YES ? "e2fsck left errors"
						  : "e2fsck -p left errors: jfsck -y repairs them";
}

static errcode_t check_filesystem(const struct ej_target *target, const char *name,
				  const void *context, struct ej_report *report)
{
	struct ej_fsck_options chosen = *(const struct ej_fsck_options *)context;
	struct ej_meter meter;

	ej_meter_init(&meter, name, chosen.check.has_progress ? chosen.check.progress_fd : -1);
	chosen.progress = &meter.progress;
	chosen.announce = announce;
	chosen.context = (void *)name;
	return ej_fsck(target, &chosen, report);
}

static int check_image(const char *image, const void *context)
{
	const struct ej_fsck_options *chosen = context;

	return ej_recover_disk(
		image, &(struct ej_disk_job){
			       .access = chosen->check.mode == EJ_CHECK_NO ? EJ_READ : EJ_WRITE,
			       .undo_path = chosen->undo_path,
			       .recover = check_filesystem,
			       .advice = advice_for,
			       .context = chosen });
}

int main(int argc, char **argv)
{
	struct arguments arguments = { .jobs = 1 };

	ej_cli_parse("jfsck", &argp, argc, argv, 0, &arguments);
	arguments.options.force &= !arguments.journal_only;
	if (arguments.options.check.mode == EJ_CHECK_NO)
		arguments.options.undo_path = NULL;
	/* What e2fsck says is a message: stdout is for our results. */
	arguments.options.check.output_fd = STDERR_FILENO;

	const int status = run_fleet(arguments.images, arguments.count,
				     arguments.jobs ? arguments.jobs : ej_core_count(), check_image,
				     &arguments.options);
	return ej_cli_finish(arguments.exit_zero ? status & ~EJ_EXIT_CORRECTED : status);
}
