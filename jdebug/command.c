#include "command.h"

#include <inttypes.h>

#include "base/size.h"
#include "habits.h"
#include "working_dir.h"
#include "writing.h"

static errcode_t run_help(struct session *session, const struct call *call);

static errcode_t run_quit(struct session *session, const struct call *call)
{
	(void)call;
	session->ended = true;
	return 0;
}

static const struct command own_commands[] = {
	{ .name = "help",
	  .aliases = "?",
	  .usage = "[COMMAND]",
	  .summary = "List the commands, or explain one",
	  .max_operands = 1,
	  .run = run_help },
	{ .name = "quit",
	  .aliases = "q exit",
	  .usage = "",
	  .summary = "End the prompt or the script",
	  .run = run_quit },
};

static const struct command_group own_group = { "Other", own_commands, EJ_COUNT(own_commands) };

const struct command_group *const command_groups[] = {
	&log_commands,	       &file_commands,	&past_commands, &write_commands,
	&transaction_commands, &crash_commands, &own_group,	NULL,
};

bool has_word(const char *list, const char *word)
{
	for (const char *at = list; at && *at; at += strspn(at, " ")) {
		const size_t length = strcspn(at, " ");

		if (length == strlen(word) && !memcmp(at, word, length))
			return true;
		at += length;
	}
	return false;
}

const struct command *find_command(const char *name)
{
	for (const struct command_group *const *group = command_groups; *group; group++)
		for (size_t i = 0; i < (*group)->count; i++) {
			const struct command *command = &(*group)->commands[i];

			if ((*command->name == *name && !strcmp(command->name, name)) ||
			    (command->aliases && strchr(command->aliases, *name) &&
			     has_word(command->aliases, name)))
				return command;
		}
	return NULL;
}

static errcode_t need_command(const char *name, const struct command **command)
{
	*command = find_command(name);
	if (*command)
		return 0;

	const char *advice = advice_on_command(name);
	return ej_fail(EJ_ET_USAGE, "there is no command '%s'; %s", name,
		       advice ? advice : "help lists them");
}

/* The option's place in the table, or MAX_OPTIONS. */
static size_t find_option(const struct command *command, const char *word)
{
	const size_t length = strcspn(word, "=");

	for (size_t i = 0; i < MAX_OPTIONS && command->options[i]; i++) {
		const char *known = command->options[i];

		if (!strncmp(known, word, length) &&
		    (known[length] == '=' || (!known[length] && !word[length])))
			return i;
	}
	return MAX_OPTIONS;
}

/* Takes "-lR" as "-l -R". `call` may be NULL. */
static bool take_letters(const struct command *command, const char *word, struct call *call)
{
	if (word[0] != '-' || !word[1] || word[1] == '-')
		return false;
	for (const char *letter = word + 1; *letter; letter++) {
		const size_t at = find_option(command, (const char[]){ '-', *letter, '\0' });

		if (at == MAX_OPTIONS || strchr(command->options[at], '='))
			return false;
		if (call)
			call->values[at] = "";
	}
	return true;
}

size_t option_words(const struct command *command, const char *word)
{
	const size_t at = find_option(command, word);

	if (at == MAX_OPTIONS)
		return take_letters(command, word, NULL);
	return strchr(command->options[at], '=') && !strchr(word, '=') ? 2 : 1;
}

static errcode_t misuse(const struct command *command, const char *what, const char *word)
{
	return ej_fail(EJ_ET_USAGE, "%s%s; usage: %s%s%s", what, word, command->name,
		       *command->usage ? " " : "", command->usage);
}

static errcode_t take_option(struct call *call, char *const *words, size_t left, size_t *taken)
{
	const size_t at = find_option(call->command, words[0]);
	const char *value = strchr(words[0], '=');

	*taken = option_words(call->command, words[0]);

	const char *advice = *taken ? NULL : advice_on_option(call->command->name, words[0]);
	if (advice)
		return ej_fail(EJ_ET_USAGE, "unknown option %s; %s", words[0], advice);
	if (!*taken)
		return misuse(call->command, "unknown option ", words[0]);
	if (*taken > left)
		return misuse(call->command, "a value is missing after ", words[0]);
	if (at == MAX_OPTIONS)
		take_letters(call->command, words[0], call);
	else
		call->values[at] = *taken == 2 ? words[1] : value ? value + 1 : "";
	return 0;
}

static errcode_t parse_call(char *const *words, const bool *is_name, size_t count,
			    struct call *call, bool *json)
{
	bool options_ended = false;

	EJ_TRY(need_command(words[0], &call->command));
	for (size_t i = 1, taken; i < count; i += taken) {
		taken = 1;
		if (options_ended || (is_name && is_name[i]) || words[i][0] != '-' || !words[i][1])
			EJ_TRY(EJ_PUSH(&call->operands, words[i]));
		else if (!strcmp(words[i], "--"))
			options_ended = true;
		else if (!strcmp(words[i], "--json"))
			*json = true;
		else
			EJ_TRY(take_option(call, words + i, count - i, &taken));
	}
	if (call->operands.count < call->command->min_operands)
		return misuse(call->command, "too few arguments", "");
	if (call->operands.count > call->command->max_operands)
		return misuse(call->command, "too many arguments", "");
	return 0;
}

errcode_t check_command(char *const *words, size_t count)
{
	struct call call = { 0 };
	bool json;
	const errcode_t err = parse_call(words, NULL, count, &call, &json);

	free(call.operands.items);
	return err;
}

static errcode_t dispatch(struct session *session, const struct call *call)
{
	const struct command *command = call->command;

	if (command->writes && !session->writing->enabled)
		return ej_fail(EJ_ET_USAGE, "%s changes the image, which takes -w", command->name);
	if (command->writes || command->needs_only_disk)
		return command->run(session, call);
	errcode_t err = start_reading(session);

	if (!err)
		err = command->run(session, call);
	end_reading(session);
	return err;
}

errcode_t run_command(struct session *session, char *const *words, const bool *is_name,
		      size_t count)
{
	const bool json = ej_cli.json;
	struct call call = { 0 };

	ej_error_forget();
	errcode_t err = parse_call(words, is_name, count, &call, &ej_cli.json);

	if (!err)
		err = ej_check_interrupt();
	if (!err)
		err = resolve_paths(session, &call);
	if (!err)
		err = dispatch(session, &call);
	if (err && call.command && call.command->writes)
		fail_group(session);
	if (!err) /* a failure is still to be reported, in the command's own form */
		ej_cli.json = json;
	for (size_t i = 0; i < call.paths.count; i++)
		free(call.paths.items[i]);
	free(call.paths.items);
	free(call.operands.items);
	fflush(stdout);
	return err;
}

const char *option(const struct call *call, const char *name)
{
	const size_t at = find_option(call->command, name);

	return at == MAX_OPTIONS ? NULL : call->values[at];
}

errcode_t parse_number(const char *what, const char *text, uint64_t limit, uint64_t *number)
{
	if (!ej_parse_number(text, limit, number))
		return ej_fail(EJ_ET_USAGE, "%s must be a number of at most %" PRIu64 ", not '%s'",
			       what, limit, text);
	return 0;
}

void print_command_list(FILE *stream)
{
	for (const struct command_group *const *group = command_groups; *group; group++) {
		fprintf(stream, "%s:\n", (*group)->title);
		for (size_t i = 0; i < (*group)->count; i++)
			fprintf(stream, "  %-11s %s\n", (*group)->commands[i].name,
				(*group)->commands[i].summary);
	}
}

static errcode_t run_help(struct session *session, const struct call *call)
{
	const struct command *command;

	(void)session;
	if (!call->operands.count) {
		print_command_list(stdout);
		return 0;
	}
	EJ_TRY(need_command(call->operands.items[0], &command));
	printf("%s %s\n  %s.\n", command->name, command->usage, command->summary);
	for (const char *line = command->details; line && *line; line += *line == '\n') {
		const int length = (int)strcspn(line, "\n");

		printf("  %.*s\n", length, line);
		line += length;
	}
	if (command->aliases)
		printf("  Also called: %s\n", command->aliases);
	return 0;
}
