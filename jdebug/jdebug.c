/* jdebug - look at an image's journal, its files and their past. */
#include <unistd.h>

#include "cli/progress.h"
#include "script.h"
#include "writing.h"

enum { KEY_AT = 0x100 };

struct arguments {
	const char *image;
	char *request;
	const char *script;
	const char *at;
	bool force_share;
	struct writing writing;
	word_list words; /* the command, from the command line */
};

static const struct argp_option options[] = {
	{ "request", 'R', "COMMAND", 0, "Run this one command line", 0 },
	{ "file", 'f', "SCRIPT", 0, "Run the commands in this file, or with - from standard input",
	  0 },
	{ "at", KEY_AT, "WHEN", 0, "Show files and blocks as of this transaction or time", 0 },
	{ "force-share", 'U', NULL, 0,
	  "Read an image that is mounted or locked; answers may be inconsistent", 0 },
	{ 0 },
};

static error_t parse(int key, char *argument, struct argp_state *state)
{
	struct arguments *arguments = state->input;

	switch (key) {
	case ARGP_KEY_INIT:
		state->child_inputs[0] = &arguments->writing;
		return 0;
	case 'R':
		if (arguments->request)
			ej_cli_usage_error(
				"-R takes one command; put several into a script, for -f");
		arguments->request = argument;
		return 0;
	case 'f':
		arguments->script = argument;
		return 0;
	case KEY_AT:
		if (ej_moment_parse("--at", argument, &(struct ej_moment){ 0 }))
			ej_cli_usage_error("%s", ej_strerror(EJ_ET_USAGE));
		arguments->at = argument;
		return 0;
	case 'U':
		arguments->force_share = true;
		return 0;
	case ARGP_KEY_ARG:
		if (arguments->image)
			return (error_t)EJ_PUSH(&arguments->words, argument);
		arguments->image = argument;
		return 0;
	case ARGP_KEY_NO_ARGS:
		ej_cli_usage_error("no image is named");
	case ARGP_KEY_END:
		if (arguments->writing.enabled && (arguments->at || arguments->force_share))
			ej_cli_usage_error("--at and --force-share do not go with -w");
		if (!!arguments->request + !!arguments->script + !!arguments->words.count > 1)
			ej_cli_usage_error("only one of -R, -f and a command can be given");
		return 0;
	default:
		return ARGP_ERR_UNKNOWN;
	}
}

static char *add_commands_to_help(int key, const char *text, void *input)
{
	char *list = NULL;
	size_t size;

	(void)input;
	if (key != ARGP_KEY_HELP_EXTRA)
		return (char *)text;

	FILE *stream = open_memstream(&list, &size);
	if (!stream)
		return NULL;
	print_command_list(stream);
	fclose(stream);
	return list;
}

static const struct argp_child children[] = {
	{ &writing_argp, 0, "Writing:", 50 },
	{ &ej_cli_argp, 0, EJ_CLI_HEADING, 100 },
	{ 0 },
};

static const struct argp argp = {
	.options = options,
	.parser = parse,
	.args_doc = "IMAGE [COMMAND [ARG...]]",
	.doc = "Look at the journal, the files and the past of an ext3 or ext4 image, or with -w "
	       "change it crash-safely. Without a command, jdebug gives a prompt.\vExit status: 0 "
	       "done, 4 damage was found, 8 could not run, 16 usage, 32 interrupted.",
	.children = children,
	.help_filter = add_commands_to_help,
};

/* argp also takes the start of a long option's name. */
static bool names_option(const struct argp_option *option, const char *word)
{
	if (word[1] != '-')
		return option->key == word[1] && !word[2];
	return option->name && word[2] && strstr(option->name, word + 2) == option->name;
}

static bool takes_next_word(const struct argp_option *table, const char *word)
{
	for (; table->name || table->key; table++)
		if (table->arg && names_option(table, word))
			return true;
	return false;
}

static bool is_in_table(const struct argp_option *table, const char *word)
{
	const size_t length = strcspn(word + 2, "=");

	for (; table->name || table->key; table++)
		if (word[1] != '-' ? table->key == word[1]
				   : table->name && !strncmp(table->name, word + 2, length))
			return true;
	return false;
}

/* -R, -f and -h cannot go with a command: after one they are its mistakes, like unknown options. */
static bool may_follow_command(const char *word)
{
	static const struct argp_option of_argp[] = { { .name = "help", .key = '?' },
						      { .name = "usage" },
						      { 0 } };

	return word[1] != 'R' && word[1] != 'f' && word[1] != 'h' &&
	       (is_in_table(options, word) || is_in_table(writing_argp.options, word) ||
		is_in_table(ej_cli_argp.options, word) || is_in_table(of_argp, word));
}

/*
 * Our options may stand anywhere, among the command's too. This moves the command's words out of
 * argv, and returns how many are left for argp.
 */
static int separate_command(int argc, char **argv, word_list *words)
{
	const struct command *command = NULL;
	bool has_image = false;
	bool options_ended = false;
	int kept = 1;

	for (int i = 1; i < argc;) {
		const char *word = argv[i];
		const bool is_option = !options_ended && word[0] == '-' && word[1];
		const bool ends_options = is_option && !strcmp(word, "--");
		size_t count = is_option ? (command ? option_words(command, word) : 0) : has_image;
		const bool for_command = count || (ends_options && words->count) ||
					 (is_option && command && !may_follow_command(word));

		if (!is_option && has_image && !words->count)
			command = find_command(word);
		if (!count)
			count = is_option && (takes_next_word(options, word) ||
					      takes_next_word(writing_argp.options, word) ||
					      takes_next_word(ej_cli_argp.options, word))
					? 2
					: 1;
		has_image |= !is_option;
		options_ended |= ends_options;
		for (; count && i < argc; count--, i++) {
			if (!for_command)
				argv[kept++] = argv[i];
			else if (EJ_PUSH(words, argv[i]))
				exit(EJ_EXIT_ERROR);
		}
	}
	argv[kept] = NULL;
	return kept;
}

static errcode_t run_script_file(struct session *session, const char *path)
{
	if (!strcmp(path, "-"))
		return run_script(session, stdin, "standard input");

	FILE *file = fopen(path, "re");
	if (!file)
		return ej_fail_errno("cannot open the script %s", path);

	const errcode_t err = run_script(session, file, path);
	fclose(file);
	return err;
}

static errcode_t run_commands(struct session *session, const struct arguments *arguments)
{
	if (arguments->words.count)
		return run_command(session, arguments->words.items, NULL, arguments->words.count);
	if (arguments->request)
		return run_line(session, arguments->request);
	if (arguments->script || !isatty(STDIN_FILENO))
		return run_script_file(session, arguments->script ? arguments->script : "-");
	return run_prompt(session);
}

static errcode_t open_filesystem(struct session *session, const struct arguments *arguments)
{
	const char *name = arguments->words.count ? arguments->words.items[0] : arguments->request;
	const struct command *only = name ? find_command(name) : NULL;
	const enum ej_access access = arguments->force_share ? EJ_READ_SHARED : EJ_READ;

	/* Held, so that all commands go through one server, and see its cache. */
	EJ_TRY(ej_target_hold(session->target, arguments->writing.enabled ? EJ_WRITE : access));
	if (only && only->needs_only_disk)
		return 0;
	if (arguments->writing.enabled)
		return start_writing(session);
	return ej_inspection_open(session->target, access, session->progress, &session->inspection);
}

static errcode_t open_image(struct session *session, const struct arguments *arguments)
{
	EJ_TRY(ej_cli_target(arguments->image, &session->target));

	const errcode_t err = open_filesystem(session, arguments);
	if (err == EJ_ET_IN_USE && !arguments->writing.enabled)
		return ej_fail(err, "%s, or read it as it is with --force-share", ej_strerror(err));
	if (err || !session->inspection)
		return err;

	const struct ej_image *image = session->inspection->image;
	if (ej_image_check_size(image, &image->super))
		ej_cli_message(session->image, "warning: %s", ej_strerror(EJ_ET_SHORT_IMAGE));
	return 0;
}

int main(int argc, char **argv)
{
	static struct arguments arguments;
	struct ej_meter meter;

	ej_cli_parse("jdebug", &argp, separate_command(argc, argv, &arguments.words), argv, 0,
		     &arguments);
	ej_meter_init(&meter, arguments.image, -1);

	struct session session = { .image = arguments.image,
				   .progress = &meter.progress,
				   .writing = &arguments.writing,
				   .at = arguments.at };
	errcode_t err = arguments.words.count
				? check_command(arguments.words.items, arguments.words.count)
				: 0;
	if (!err)
		err = open_image(&session, &arguments);
	if (!err)
		err = run_commands(&session, &arguments);
	/* ej_cli_finish() knows what was wrong with standard output. */
	if (err && !(err == EPIPE && ferror(stdout)))
		session.status |= ej_cli_fail(session.image, err);
	err = end_writing(&session, err);
	if (err)
		session.status |= ej_cli_fail(session.image, err);
	ej_inspection_close(session.inspection);
	err = session.target ? ej_target_release(session.target) : 0;
	if (err && !(session.status & EJ_EXIT_ERROR))
		session.status |= ej_cli_fail(session.image, err);
	ej_target_free(session.target);
	free(session.directory);
	free(arguments.words.items);
	return ej_cli_finish(session.status);
}
