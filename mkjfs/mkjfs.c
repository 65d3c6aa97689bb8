/* mkjfs - add, resize or remove an image's journal. */
#include <inttypes.h>
#include <unistd.h>
#include <uuid/uuid.h>

#include "archive/populate.h"
#include "base/bytes.h"
#include "base/size.h"
#include "cli/cli.h"
#include "create/create.h"

enum { KEY_RESIZE = 0x100, KEY_REMOVE, KEY_CREATE, KEY_FAST_COMMIT };

struct arguments {
	const char *image;
	struct ej_journal_request request;
	struct ej_format_request format;
	uint32_t actions;
	bool has_size, has_format_option;
};

static const struct argp_option options[] = {
	{ "size", 's', "SIZE", 0, "The journal's size; a bare number is MiB (default: as mke2fs)",
	  0 },
	{ "fast-commit", KEY_FAST_COMMIT, NULL, 0, "Turn fast commits on, and add room for them",
	  0 },
	{ "dry-run", 'n', NULL, 0, "Say what would be done; write nothing", 0 },
	{ "resize", KEY_RESIZE, "SIZE", 0, "Replace the journal by one of this size", 0 },
	{ "remove", KEY_REMOVE, NULL, 0, "Remove the journal", 0 },
	{ "create", KEY_CREATE, "SIZE", 0, "First make a new image of this size, with mke2fs", 0 },
	{ "type", 't', "TYPE", 0, "With --create: ext3 or ext4 (the default)", 0 },
	{ "directory", 'd', "DIR", 0, "With --create: copy this folder or archive into the image",
	  0 },
	{ "label", 'L', "LABEL", 0, "With --create: the filesystem's label", 0 },
	{ "uuid", 'U', "UUID", 0, "With --create: its UUID", 0 },
	{ "block-size", 'b', "BYTES", 0, "With --create: its block size", 0 },
	{ "inodes", 'N', "COUNT", 0, "With --create: how many files it can hold", 0 },
	{ "force", 'F', NULL, 0, "Replace an existing file, for --create or -j", 0 },
	{ NULL, 'J', "OPTIONS", OPTION_HIDDEN, NULL, 0 },
	{ 0 },
};

static uint64_t parse_size(const char *option, const char *text)
{
	const uint64_t bytes = ej_cli_size(option, text, EJ_MIB);

	if (!bytes)
		ej_cli_usage_error("%s cannot be 0", option);
	return bytes;
}

static void check_combination(const struct arguments *arguments)
{
	const struct ej_journal_request *request = &arguments->request;

	if (arguments->actions > 1)
		ej_cli_usage_error("only one of --create, --resize and --remove can be given");
	if (arguments->has_size && request->action != EJ_ACTION_ADD)
		ej_cli_usage_error("-s does not go with --resize or --remove");
	if (request->fast_commit && request->action == EJ_ACTION_REMOVE)
		ej_cli_usage_error("--fast-commit does not go with --remove");
	if (arguments->has_format_option && !arguments->format.bytes)
		ej_cli_usage_error("-t, -d, -L, -U, -b and -N go with --create");
}

static void parse_format_option(int key, const char *text, struct ej_format_request *format)
{
	switch (key) {
	case 't':
		if (strcmp(text, "ext3") != 0 && strcmp(text, "ext4") != 0)
			ej_cli_usage_error("-t takes ext3 or ext4, not '%s'", text);
		format->type = text;
		break;
	case 'L':
		if (strlen(text) > EXT2_LABEL_LEN)
			ej_cli_usage_error("-L takes at most %d bytes", EXT2_LABEL_LEN);
		format->label = text;
		break;
	case 'U':
		if (uuid_parse(text, (uuid_t){ 0 }))
			ej_cli_usage_error("-U takes a UUID as uuidgen prints it, not '%s'", text);
		format->uuid = text;
		break;
	case 'b':
		format->block_size = ej_cli_size("-b", text, 1);
		if (format->block_size < EXT2_MIN_BLOCK_SIZE ||
		    format->block_size > EXT2_MAX_BLOCK_SIZE ||
		    format->block_size & (format->block_size - 1))
			ej_cli_usage_error("-b takes a power of two from 1024 to 65536, not '%s'",
					   text);
		break;
	case 'N':
		if (!ej_parse_number(text, UINT32_MAX, &format->inodes) || !format->inodes)
			ej_cli_usage_error("-N takes a number of inodes, not '%s'", text);
		break;
	default:
		format->contents = text;
	}
}

static error_t parse(int key, char *argument, struct argp_state *state)
{
	struct arguments *arguments = state->input;
	struct ej_journal_request *request = &arguments->request;

	arguments->actions += key == KEY_RESIZE || key == KEY_REMOVE || key == KEY_CREATE;
	switch (key) {
	case 's':
		arguments->has_size = true;
		request->bytes = parse_size("-s", argument);
		return 0;
	case 'J':
		ej_cli_usage_error("for -J, give the size with -s SIZE, and a device with -j FILE");
	case KEY_RESIZE:
		request->action = EJ_ACTION_RESIZE;
		request->bytes = parse_size("--resize", argument);
		return 0;
	case KEY_REMOVE:
		request->action = EJ_ACTION_REMOVE;
		return 0;
	case KEY_CREATE:
		arguments->format.bytes = parse_size("--create", argument);
		return 0;
	case KEY_FAST_COMMIT:
		request->fast_commit = true;
		return 0;
	case 'n':
		request->dry_run = true;
		return 0;
	case 'F':
		request->overwrite = true;
		return 0;
	case 't':
	case 'd':
	case 'L':
	case 'U':
	case 'b':
	case 'N':
		arguments->has_format_option = true;
		parse_format_option(key, argument, &arguments->format);
		return 0;
	case ARGP_KEY_ARG:
		if (arguments->image)
			ej_cli_usage_error("one image at a time");
		arguments->image = argument;
		return 0;
	case ARGP_KEY_NO_ARGS:
		/* In "-j IMAGE", as for tune2fs, -j has taken the image for its file. */
		if (!ej_cli.journal || request->action != EJ_ACTION_ADD || request->overwrite)
			ej_cli_usage_error("no image is named%s",
					   ej_cli.journal ? ": -j names an external journal" : "");
		arguments->image = ej_cli.journal;
		ej_cli.journal = NULL;
		return 0;
	case ARGP_KEY_END:
		if (ej_cli.members.count)
			ej_cli_usage_error(
				"--with is for the other tools: any journal can be shared");
		check_combination(arguments);
		return 0;
	default:
		return ARGP_ERR_UNKNOWN;
	}
}

static const struct argp argp = {
	.options = options,
	.parser = parse,
	.args_doc = "IMAGE",
	.doc = "Add a journal to an ext2 or ext4 image, or resize or remove it. A power cut leaves "
	       "the old state or the new one.\vExit status: 0 done, 8 could not run, 16 usage, 32 "
	       "interrupted.",
	.children = ej_cli_children,
};

static const struct {
	const char *name, *done, *planned;
} actions[] = {
	[EJ_ACTION_ADD] = { "added", "added", "would add" },
	[EJ_ACTION_RESIZE] = { "resized", "now has", "would have" },
	[EJ_ACTION_REMOVE] = { "removed", "removed", "would remove" },
};

static void print_json(const struct arguments *arguments, const struct ej_journal_outcome *outcome)
{
	json_object *object = ej_json_new();

	ej_json_text(object, "image", arguments->image);
	ej_json_text(object, "action",
		     outcome->changed ? actions[arguments->request.action].name : "none");
	ej_json_bool(object, "created", arguments->format.bytes != 0);
	ej_json_bool(object, "dry_run", arguments->request.dry_run);
	ej_json_bool(object, "external", outcome->external);
	ej_json_number(object, "block_size", outcome->block_size);
	ej_json_number(object, "journal_blocks", outcome->blocks);
	ej_json_number(object, "journal_bytes", outcome->blocks * outcome->block_size);
	ej_json_number(object, "fast_commit_blocks", outcome->fast_blocks);
	ej_json_number(object, "pieces", outcome->pieces);
	if (outcome->broken_seal.name)
		ej_json_text(object, "broken_seal", outcome->broken_seal.name);
	ej_json_print(object);
}

static void print_text(const struct arguments *arguments, const struct ej_journal_outcome *outcome)
{
	const struct ej_journal_request *request = &arguments->request;
	const char *verb =
		request->dry_run ? actions[request->action].planned : actions[request->action].done;
	const char *journal = outcome->external ? "an external journal" : "a journal";

	if (arguments->format.bytes)
		ej_cli_result(arguments->image, "%s an %s image of %s",
			      request->dry_run ? "would create" : "created", arguments->format.type,
			      ej_size_text(arguments->format.bytes).text);
	if (!outcome->changed && request->action == EJ_ACTION_REMOVE) {
		ej_cli_result(arguments->image, "has no journal; nothing to do");
		return;
	}
	if (!outcome->blocks) {
		ej_cli_result(arguments->image, "already has %s; nothing to do", journal);
		return;
	}
	ej_cli_result(arguments->image,
		      "%s %s of %s (%" PRIu64 " blocks in %" PRIu64 " piece%s%s)%s",
		      outcome->changed ? verb : "already has", journal,
		      ej_size_text(outcome->blocks * outcome->block_size).text, outcome->blocks,
		      outcome->pieces, outcome->pieces == 1 ? "" : "s",
		      outcome->fast_blocks ? ", with fast commits" : "",
		      outcome->changed ? "" : "; nothing to do");
	if (!outcome->changed && request->action == EJ_ACTION_ADD &&
	    (request->bytes || (request->fast_commit && !outcome->fast_blocks)))
		ej_cli_message(arguments->image,
			       "the options were not applied: --resize changes a journal");
	if (ej_cli.verbose && !outcome->external)
		ej_cli_result(arguments->image,
			      "it starts at block %" PRIu64 "; blocks have %u bytes",
			      outcome->first_block, outcome->block_size);
}

/* Without a file, -j is that of mke2fs and tune2fs, and asks for what is done anyway. */
static int drop_bare_j(int argc, char **argv)
{
	for (int i = 1; i < argc && strcmp(argv[i], "--") != 0; i++) {
		const char *next = argv[i + 1];

		if (strcmp(argv[i], "-j") != 0 || (next && (*next != '-' || !access(next, F_OK))))
			continue;
		memmove(argv + i, argv + i + 1, (size_t)(argc - i) * sizeof(*argv));
		return argc - 1;
	}
	return argc;
}

int main(int argc, char **argv)
{
	struct arguments arguments = { .format.fill = ej_populate };
	struct ej_journal_outcome outcome = { 0 };
	struct ej_target *target = NULL;

	ej_cli_parse("mkjfs", &argp, drop_bare_j(argc, argv), argv, 0, &arguments);
	if (!arguments.format.type)
		arguments.format.type = "ext4";

	errcode_t err = ej_cli_target(arguments.image, &target);
	if (!err)
		err = arguments.format.bytes
			      ? ej_create_image(target, &arguments.format, &arguments.request,
						&outcome)
			      : ej_change_journal(target, &arguments.request, &outcome);
	ej_target_free(target);
	if (err)
		return ej_cli_finish(ej_cli_fail(arguments.image, err));
	if (outcome.broken_seal.name)
		ej_cli_message(arguments.image, "warning: %s", outcome.broken_seal.warning);
	(ej_cli.json ? print_json : print_text)(&arguments, &outcome);
	return ej_cli_finish(EJ_EXIT_OK);
}
