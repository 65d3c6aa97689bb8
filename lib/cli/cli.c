#include "cli/cli.h"

#include <fcntl.h>
#include <inttypes.h>
#include <math.h>
#include <signal.h>
#include <stdarg.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "base/array.h"
#include "base/size.h"
#include "cli/progress.h"
#include "cli/text.h"
#include "config.h"

enum {
	KEY_OFFSET = 0x1000,
	KEY_PARTITION,
	KEY_VOLUME,
	KEY_FORMAT,
	KEY_ALLOW_BACKING,
	KEY_WITH,
	KEY_JSON
};

struct ej_cli_options ej_cli;
static bool usage_reported;
static volatile sig_atomic_t terminated;

static const struct argp_option common_options[] = {
	{ "journal", 'j', "FILE", 0, "The filesystem's external journal", 0 },
	{ "offset", KEY_OFFSET, "BYTES", 0, "Where in the image the filesystem starts", 0 },
	{ "partition", KEY_PARTITION, "N", 0,
	  "The partition (MBR or GPT) that holds the filesystem", 0 },
	{ "volume", KEY_VOLUME, "VG/LV", 0, "The LVM2 volume that holds the filesystem", 0 },
	{ "format", KEY_FORMAT, "FORMAT", 0,
	  "Take the image as " EJ_DISK_FORMAT_NAMES " (default: by its contents)", 0 },
	{ "allow-backing", KEY_ALLOW_BACKING, "DIR", 0,
	  "Follow backing files and extents into this folder too", 0 },
	{ "with", KEY_WITH, "[/DIR=]IMAGE", 0,
	  "Another filesystem, which shares the journal and appears at DIR; may be repeated", 0 },
	{ "json", KEY_JSON, NULL, 0, "Print one JSON object a line, errors too", 0 },
	{ "quiet", 'q', NULL, 0, "Print only what is wrong", 0 },
	{ "verbose", 'v', NULL, 0, "Print details", 0 },
	{ NULL, 'h', NULL, OPTION_HIDDEN, NULL, 0 },
	{ "version", 'V', NULL, 0, "Print the version", -1 },
	{ 0 },
};

static error_t parse_common(int key, char *argument, struct argp_state *state)
{
	switch (key) {
	case 'j':
		ej_cli.journal = argument;
		return 0;
	case KEY_OFFSET:
		ej_cli.offset = ej_cli_size("--offset", argument, 1);
		return 0;
	case KEY_PARTITION:
		ej_cli.partition = (uint32_t)ej_cli_number("--partition", argument, 1, INT32_MAX);
		return 0;
	case KEY_VOLUME:
		if (!strchr(argument, '/'))
			ej_cli_usage_error("--volume takes GROUP/VOLUME, not '%s'", argument);
		ej_cli.volume = argument;
		return 0;
	case KEY_FORMAT:
		if (!ej_disk_format_named(argument))
			ej_cli_usage_error("--format takes " EJ_DISK_FORMAT_NAMES ", not '%s'",
					   argument);
		ej_cli.format = argument;
		return 0;
	case KEY_ALLOW_BACKING:
		return (error_t)EJ_PUSH(&ej_cli.backing_folders, argument);
	case KEY_WITH:
		return (error_t)EJ_PUSH(&ej_cli.members, argument);
	case KEY_JSON:
		ej_cli.json = true;
		return 0;
	case 'q':
		ej_cli.quiet = true;
		return 0;
	case 'v':
		ej_cli.verbose = true;
		return 0;
	case 'h':
		argp_state_help(state, stdout, ARGP_HELP_STD_HELP & ~ARGP_HELP_EXIT_OK);
		exit(ej_cli_finish(EJ_EXIT_OK));
	case 'V':
		printf("%s (%s) %s\n", ej_cli.tool, PACKAGE_NAME, PACKAGE_VERSION);
		exit(ej_cli_finish(EJ_EXIT_OK));
	case ARGP_KEY_END:
		if (!!ej_cli.offset + !!ej_cli.partition + !!ej_cli.volume > 1)
			ej_cli_usage_error("--offset, --partition and --volume exclude each other");
		return 0;
	default:
		return ARGP_ERR_UNKNOWN;
	}
}

const struct argp ej_cli_argp = { .options = common_options, .parser = parse_common };
const struct argp_child ej_cli_children[] = { { &ej_cli_argp, 0, EJ_CLI_HEADING, 100 }, { 0 } };

static void print_json_error(const char *image, const char *verdict, const char *reason)
{
	json_object *object = ej_json_new();

	ej_json_text(object, "image", image);
	ej_json_text(object, "verdict", verdict);
	ej_json_text(object, "reason", reason);
	ej_json_print(object);
}

/* argp prints its own message for an unknown option, and exits. */
static void report_usage_at_exit(int status, void *unused)
{
	(void)unused;
	if (status == EJ_EXIT_USAGE && ej_cli.json && !usage_reported)
		print_json_error(NULL, "error", "wrong usage; see --help");
}

static void on_signal(int number)
{
	if (number == SIGTERM)
		terminated = true;
	ej_interrupt();
}

errcode_t ej_cli_resume(void)
{
	ej_clear_interrupt();
	if (terminated)
		ej_interrupt();
	return ej_check_interrupt();
}

static void set_up_process(void)
{
	const struct sigaction interrupt = { .sa_handler = on_signal };

	/* With a standard descriptor closed, the image would get its number, and our messages. */
	for (int fd = STDIN_FILENO; fd <= STDERR_FILENO; fd++)
		if (fcntl(fd, F_GETFD) < 0 && open("/dev/null", O_RDONLY) != fd)
			exit(EJ_EXIT_ERROR);
	sigaction(SIGINT, &interrupt, NULL);
	sigaction(SIGTERM, &interrupt, NULL);
	/* These become errors of the write, so that no recovery ends in its middle. */
	signal(SIGPIPE, SIG_IGN);
	signal(SIGXFSZ, SIG_IGN);
	/* fsck sends these to switch the progress display of its checkers on and off. */
	signal(SIGUSR1, SIG_IGN);
	signal(SIGUSR2, SIG_IGN);
}

/* The library would pass over a time that it cannot read, and an inode would wrap a later one. */
static void check_fixed_time(void)
{
	const uint64_t last_inode_second = INT32_MAX + (UINT64_C(3) << 32);
	const char *text = getenv("SOURCE_DATE_EPOCH");

	if (text && *text && (!ej_clock_is_fixed() || ej_now().seconds > last_inode_second))
		ej_cli_usage_error("SOURCE_DATE_EPOCH takes seconds since 1970, up to %" PRIu64
				   ", not '%s'",
				   last_inode_second, text);
}

void ej_cli_parse(const char *tool, const struct argp *argp, int argc, char **argv,
		  unsigned int flags, void *input)
{
	ej_cli.tool = tool;
	set_up_process();
	/* A usage error may come before the option that asks for JSON. */
	for (int i = 1; i < argc && strcmp(argv[i], "--") != 0; i++)
		ej_cli.json |= !strcmp(argv[i], "--json");
	on_exit(report_usage_at_exit, NULL);
	argp_err_exit_status = EJ_EXIT_USAGE;
	if (argp_parse(argp, argc, argv, flags, NULL, input))
		exit(EJ_EXIT_USAGE);
	check_fixed_time();
	usage_reported = true;
}

void ej_cli_usage_error(const char *format, ...)
{
	char text[EJ_MESSAGE_MAX];
	va_list arguments;

	va_start(arguments, format);
	vsnprintf(text, sizeof(text), format, arguments);
	va_end(arguments);
	ej_cli_message(NULL, "%s; see %s --help", text, ej_cli.tool);
	if (ej_cli.json)
		print_json_error(NULL, "error", text);
	usage_reported = true;
	exit(EJ_EXIT_USAGE);
}

uint64_t ej_cli_size(const char *option, const char *text, uint64_t unit)
{
	uint64_t bytes;

	if (!ej_parse_size(text, unit, &bytes))
		ej_cli_usage_error("%s takes a size such as 512K, 64M or 1G, not '%s'", option,
				   text);
	return bytes;
}

uint64_t ej_cli_number(const char *option, const char *text, uint64_t low, uint64_t high)
{
	uint64_t number;

	if (!ej_parse_number(text, high, &number) || number < low)
		ej_cli_usage_error("%s takes a number from %" PRIu64 " to %" PRIu64 ", not '%s'",
				   option, low, high, text);
	return number;
}

enum ej_mode ej_cli_mode(const char *option, const char *text)
{
	static const char *const names[] = { [EJ_MODE_ORDERED] = "ordered",
					     [EJ_MODE_JOURNAL] = "journal",
					     [EJ_MODE_WRITEBACK] = "writeback",
					     [EJ_MODE_OPTIMISTIC] = "optimistic" };

	for (size_t mode = 0; mode < EJ_COUNT(names); mode++)
		if (!strcmp(text, names[mode]))
			return (enum ej_mode)mode;
	ej_cli_usage_error("%s takes ordered, journal, writeback or optimistic, not '%s'", option,
			   text);
}

uint32_t ej_cli_milliseconds(const char *option, const char *text)
{
	char *end;
	const double seconds = strtod(text, &end);

	if (end == text || *end || !isfinite(seconds) || seconds < 0 || seconds > UINT32_MAX / 1000)
		ej_cli_usage_error("%s takes seconds, such as 5 or 0.1, not '%s'", option, text);
	return (uint32_t)(seconds * 1000);
}

static errcode_t select_part(struct ej_target *target)
{
	if (!ej_cli.offset && !ej_cli.partition && !ej_cli.volume)
		return 0;
	if (ej_target_has_selector(target))
		return ej_fail(EJ_ET_USAGE, "?offset=, ?partition= and ?volume= cannot be combined "
					    "with --offset, --partition or --volume");
	ej_target_set_offset(target, ej_cli.offset);
	ej_target_set_partition(target, ej_cli.partition);
	return ej_target_set_volume(target, ej_cli.volume);
}

/* A name may have an equals sign too: a file's, or that of ?partition=. */
static errcode_t add_member(struct ej_target *target, const char *text)
{
	const size_t length = strcspn(text, "=?");
	char file[PATH_MAX];

	ej_format(file, sizeof(file), "%.*s", (int)strcspn(text, "?"), text);
	if (text[length] != '=' || ej_is_nbd_uri(text) || !access(text, F_OK) ||
	    !access(file, F_OK))
		return ej_target_add_member(target, NULL, text);

	char *point = strndup(text, length);
	const errcode_t err =
		point ? ej_target_add_member(target, point, text + length + 1) : ENOMEM;
	free(point);
	return err;
}

errcode_t ej_cli_target(const char *image, struct ej_target **target)
{
	EJ_TRY(ej_target_new(image, target));
	EJ_TRY(select_part(*target));
	EJ_TRY(ej_target_set_format(*target, ej_cli.format));
	for (size_t i = 0; i < ej_cli.backing_folders.count; i++)
		EJ_TRY(ej_target_allow_backing(*target, ej_cli.backing_folders.items[i]));
	for (size_t i = 0; i < ej_cli.members.count; i++)
		EJ_TRY(add_member(*target, ej_cli.members.items[i]));
	for (size_t i = 0; i < ej_cli.given_up.count; i++)
		EJ_TRY(ej_target_give_up_member(*target, ej_cli.given_up.items[i]));
	return ej_target_set_journal(*target, ej_cli.journal);
}

struct ej_part_name ej_cli_part_name(const struct ej_target *target, const struct ej_part *part)
{
	const bool has_query = ej_is_nbd_uri(target->path) && strchr(target->path, '?');
	struct ej_part_name name;

	ej_format(name.text, sizeof(name.text), "%s%s%s", target->path,
		  !part->name[0] ? ""
		  : has_query	 ? "&"
				 : "?",
		  part->name);
	return name;
}

static void print_line(FILE *stream, const char *tool, const char *image, const char *format,
		       va_list arguments)
{
	const char *separator = "";
	char *text;

	if (vasprintf(&text, format, arguments) < 0)
		text = NULL;

	const char *const parts[] = { tool, image, text ? text : strerror(ENOMEM) };
	ej_progress_clear();
	fflush(stdout);
	flockfile(stream);
	for (size_t i = 0; i < sizeof(parts) / sizeof(*parts); i++) {
		if (!parts[i])
			continue;
		fputs(separator, stream);
		ej_print_text(stream, parts[i], strlen(parts[i]));
		separator = ": ";
	}
	fputc('\n', stream);
	fflush(stream);
	funlockfile(stream);
	free(text);
}

void ej_cli_message(const char *image, const char *format, ...)
{
	va_list arguments;

	va_start(arguments, format);
	print_line(stderr, ej_cli.tool, image, format, arguments);
	va_end(arguments);
}

void ej_cli_result(const char *image, const char *format, ...)
{
	va_list arguments;

	if (ej_cli.quiet || ej_cli.json)
		return;
	va_start(arguments, format);
	print_line(stdout, NULL, image, format, arguments);
	va_end(arguments);
}

int ej_cli_status(errcode_t err)
{
	if (!err)
		return EJ_EXIT_OK;
	if (err == EJ_ET_INTERRUPTED)
		return EJ_EXIT_INTERRUPTED;
	if (err == EJ_ET_USAGE)
		return EJ_EXIT_USAGE;
	return ej_is_damage(err) ? EJ_EXIT_REMAINS : EJ_EXIT_ERROR;
}

int ej_cli_fail(const char *image, errcode_t err)
{
	if (err == EPIPE) /* as in ej_cli_finish() */
		return EJ_EXIT_ERROR;
	ej_cli_message(image, "%s", ej_strerror(err));
	if (ej_cli.json)
		print_json_error(image, ej_is_damage(err) ? "damaged" : "error", ej_strerror(err));
	return ej_cli_status(err);
}

int ej_cli_finish(int status)
{
	ej_progress_clear();
	if (!fflush(stdout) && !ferror(stdout))
		return status;
	/* A reader that has had enough, such as head, needs no message. */
	if (errno != EPIPE && !(status & EJ_EXIT_ERROR))
		ej_cli_message(NULL, "cannot write to standard output");
	return status | EJ_EXIT_ERROR;
}
