/* jmount - mount an image through FUSE, with its journal. */
#include "background.h"
#include "cli/cli.h"
#include "control.h"
#include "server.h"

struct arguments {
	const char *names[2];
	size_t name_count;
	bool stays_in_foreground, unmounts, has_options;
	struct mount_options options;
};

static const struct argp_option options[] = {
	{ "foreground", 'f', NULL, 0, "Stay in the foreground until the unmount", 0 },
	{ "options", 'o', "OPTION,...", 0, "See below", 0 },
	{ "unmount", 'u', NULL, 0, "Unmount DIR, and wait until the image is clean and flushed",
	  0 },
	{ 0 },
};

static void check_arguments(const struct arguments *arguments)
{
	if (arguments->unmounts && (arguments->name_count != 1 || arguments->has_options ||
				    arguments->stays_in_foreground))
		ej_cli_usage_error("-u takes the directory, and nothing else");
	if (!arguments->unmounts && arguments->name_count != 2)
		ej_cli_usage_error("name an image and a directory");
	mount_options_check(&arguments->options);
}

static error_t parse(int key, char *argument, struct argp_state *state)
{
	struct arguments *arguments = state->input;

	switch (key) {
	case 'f':
		arguments->stays_in_foreground = true;
		return 0;
	case 'u':
		arguments->unmounts = true;
		return 0;
	case 'o':
		arguments->has_options = true;
		mount_options_parse(&arguments->options, argument);
		return 0;
	case ARGP_KEY_ARG:
		if (arguments->name_count < EJ_COUNT(arguments->names))
			arguments->names[arguments->name_count] = argument;
		arguments->name_count++;
		return 0;
	case ARGP_KEY_END:
		check_arguments(arguments);
		return 0;
	default:
		return ARGP_ERR_UNKNOWN;
	}
}

static const struct argp argp = {
	.options = options,
	.parser = parse,
	.args_doc = "IMAGE DIR\n-u DIR",
	.doc = "Mount an ext3 or ext4 image without root, with a journal that works.\v"
	       "Mount options:\n"
	       "  ro              Change nothing; a crashed image shows its recovered files\n"
	       "  at=TID          The same, as the files were after that transaction\n"
	       "  data=MODE       ordered (the default), journal, writeback or optimistic\n"
	       "  fsync=order     With data=optimistic: fsync orders, and does not wait\n"
	       "  commit=SECONDS  Make changes durable after this long (default: 5)\n"
	       "  compact         Log only the bytes that change; an fsync is one flush\n"
	       "  with=/DIR=IMAGE Another filesystem at DIR, which shares the journal\n"
	       "  fakeroot        Check no permissions, and give new files to root\n"
	       "  allow_other     Let other users in, as far as the permissions do\n"
	       "The manual has more.\n\n"
	       "Exit status: 0 done, 4 damage, 8 could not run or I/O error, 16 usage, 32 "
	       "interrupted.",
	.children = ej_cli_children,
};

int main(int argc, char **argv)
{
	struct arguments arguments = { .options.commit_ms = DEFAULT_COMMIT_MS };

	mount_options_undo_helper(argc, argv);
	ej_cli_parse("jmount", &argp, argc, argv, 0, &arguments);
	if (arguments.unmounts)
		return ej_cli_finish(unmount(arguments.names[0]));

	const errcode_t err = arguments.stays_in_foreground ? 0 : background_start();
	const int status = err ? ej_cli_fail(NULL, err)
			       : serve(arguments.names[0], arguments.names[1], &arguments.options);
	free(arguments.options.for_fuse);
	return ej_cli_finish(status);
}
