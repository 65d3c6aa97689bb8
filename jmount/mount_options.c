#include "mount_options.h"

#include "base/size.h"
#include "cli/cli.h"
#include "request.h"

#define SWITCH(member) offsetof(struct mount_options, member)

static const struct {
	const char *on, *off;
	size_t member;
} switches[] = {
	{ "ro", "rw", SWITCH(read_only) },
	{ "fsync=order", "fsync=durable", SWITCH(fsync_only_orders) },
	{ "sync", "async", SWITCH(syncs_changes) },
	{ "dirsync", NULL, SWITCH(syncs_changes) },
	{ "noatime", "relatime", SWITCH(keeps_no_atime) },
	{ "nodiratime", "diratime", SWITCH(keeps_no_directory_atime) },
	{ "compact", NULL, SWITCH(has_compact_log) },
	{ "fakeroot", NULL, SWITCH(fakeroot) },
	{ "allow_other", NULL, SWITCH(allows_other) },
	{ "allow_root", NULL, SWITCH(allows_root) },
	{ "suid", "nosuid", SWITCH(allows_suid) },
	{ "dev", "nodev", SWITCH(allows_devices) },
};

/* These are for mount(8), or ask for what is so anyway. */
static const char *const ignored[] = {
	"",
	"defaults",
	"auto",
	"noauto",
	"nofail",
	"_netdev",
	"user",
	"nouser",
	"users",
	"owner",
	"group",
	"atime",
	"lazytime",
	"nolazytime",
	"acl",
	"user_xattr",
	"errors=remount-ro",
	"default_permissions",
};

static void set_moment(struct mount_options *options, const char *text)
{
	const errcode_t err = ej_moment_parse("at=", text, &options->moment);

	if (err)
		ej_cli_usage_error("%s", ej_strerror(err));
}

static void set_mode(struct mount_options *options, const char *text)
{
	options->mode = ej_cli_mode("data=", text);
}

static void set_commit(struct mount_options *options, const char *text)
{
	const uint32_t milliseconds = ej_cli_milliseconds("commit=", text);

	/* As in ext4. */
	options->commit_ms = milliseconds ? milliseconds : DEFAULT_COMMIT_MS;
}

static void refuse_fsync(struct mount_options *options, const char *text)
{
	(void)options;
	ej_cli_usage_error("fsync= takes durable or order, not '%s'", text);
}

static void set_journal(struct mount_options *options, const char *text)
{
	(void)options;
	ej_cli.journal = text;
}

static void add_member(struct mount_options *options, const char *text)
{
	(void)options;
	if (EJ_PUSH(&ej_cli.members, text))
		exit(ej_cli_fail(NULL, ENOMEM));
}

static void set_trace(struct mount_options *options, const char *text)
{
	options->trace_path = text;
}

static void set_max_read(struct mount_options *options, const char *text)
{
	char word[32];
	uint64_t bytes;

	if (!ej_parse_number(text, UINT32_MAX, &bytes))
		ej_cli_usage_error("max_read= takes a number of bytes, not '%s'", text);
	options->max_read = (uint32_t)bytes;
	ej_format(word, sizeof(word), "max_read=%u", options->max_read);
	if (fuse_opt_add_opt(&options->for_fuse, word))
		exit(ej_cli_fail(NULL, ENOMEM));
}

static const struct {
	const char *start;
	void (*set)(struct mount_options *options, const char *text);
} settings[] = {
	{ "at=", set_moment },	    { "data=", set_mode },	   { "commit=", set_commit },
	{ "fsync=", refuse_fsync }, { "journal=", set_journal },   { "record=", set_trace },
	{ "with=", add_member },    { "max_read=", set_max_read },
};

static bool starts_with(const char *word, const char *start)
{
	return !strncmp(word, start, strlen(start));
}

static bool take_word(struct mount_options *options, const char *word)
{
	for (size_t i = 0; i < EJ_COUNT(switches); i++) {
		const bool is_on = !strcmp(word, switches[i].on);

		if (is_on || (switches[i].off && !strcmp(word, switches[i].off))) {
			*(bool *)((char *)options + switches[i].member) = is_on;
			return true;
		}
	}
	for (size_t i = 0; i < EJ_COUNT(settings); i++) {
		if (starts_with(word, settings[i].start)) {
			settings[i].set(options, word + strlen(settings[i].start));
			return true;
		}
	}
	for (size_t i = 0; i < EJ_COUNT(ignored); i++)
		if (!strcmp(word, ignored[i]))
			return true;
	return starts_with(word, "x-") || starts_with(word, "X-") || starts_with(word, "comment=");
}

void mount_options_parse(struct mount_options *options, char *list)
{
	for (const char *word; (word = strsep(&list, ","));) {
		/* jmount -u, and the other tools, know a mount by these. */
		if (starts_with(word, "subtype=") || !strcmp(word, "blkdev"))
			ej_cli_usage_error("'%s' cannot be used: the type is fuse.jmount", word);
		if (!strcmp(word, "remount"))
			ej_cli_usage_error(
				"a mount cannot be remounted; unmount it, and mount it again");
		if (!take_word(options, word) && fuse_opt_add_opt(&options->for_fuse, word))
			exit(ej_cli_fail(NULL, ENOMEM));
	}
	options->read_only |= options->moment.is_past;
}

void mount_options_check(const struct mount_options *options)
{
	if (options->fsync_only_orders && options->mode != EJ_MODE_OPTIMISTIC)
		ej_cli_usage_error("fsync=order goes with data=optimistic");
	if (options->fakeroot && options->allows_other)
		ej_cli_usage_error("fakeroot with allow_other would let every user do anything");
	if (options->allows_other && options->allows_root)
		ej_cli_usage_error("allow_other and allow_root exclude each other");
	if (options->trace_path && options->read_only)
		ej_cli_usage_error("record= has nothing to record in a read-only mount");
}

static void cut_ending(char *list, const char *ending)
{
	const size_t length = strlen(list);

	if (length > strlen(ending) && !strcmp(list + length - strlen(ending), ending))
		list[length - strlen(ending)] = '\0';
}

void mount_options_undo_helper(int argc, char **argv)
{
	if (argc != 5 || strcmp(argv[3], "-o") != 0)
		return;
	/* mount(8) always names one of these first. */
	if (starts_with(argv[4], "rw,") || starts_with(argv[4], "ro,")) {
		cut_ending(argv[4], ",suid");
		cut_ending(argv[4], ",dev");
	}
}
