/* prompt.c - commands typed at a terminal, with history and completion. */
#include <editline/readline.h>
#include <locale.h>

#include "cli/text.h"
#include "script.h"
#include "writing.h"

/* libedit's callbacks take no context. */
static struct session *prompting;
static word_list offers;

/* A name that would need quoting is written with \xNN, which a command line reads back. */
static void offer(const char *typed, int kept, const char *name, const char *suffix)
{
	char *text = NULL;
	size_t size;
	FILE *stream = open_memstream(&text, &size);

	if (!stream)
		return;
	fprintf(stream, "%.*s", kept, typed);
	for (size_t length; *name; name += length) {
		length = strcspn(name, " \"'\\#");
		ej_print_text(stream, name, length);
		if (name[length])
			fprintf(stream, "\\x%02x", (unsigned int)name[length++]);
	}
	fputs(suffix, stream);
	if (fclose(stream) || strncmp(text, typed, strlen(typed)) != 0 || EJ_PUSH(&offers, text))
		free(text);
}

static void offer_commands(const char *typed)
{
	for (const struct command_group *const *group = command_groups; *group; group++)
		for (size_t i = 0; i < (*group)->count; i++)
			offer(typed, 0, (*group)->commands[i].name, "");
}

static void offer_options(const struct command *command, const char *typed)
{
	char name[32];

	for (size_t i = 0; i < MAX_OPTIONS && command->options[i]; i++) {
		ej_format(name, sizeof(name), "%.*s", (int)strcspn(command->options[i], "="),
			  command->options[i]);
		offer(typed, 0, name, "");
	}
}

static void offer_children(const struct ej_files *files, struct ej_node *directory,
			   const char *typed, int kept)
{
	ej_children children;

	ej_node_list(files, directory, &children);
	for (size_t i = 0; i < children.count; i++) {
		struct ej_node node;

		if (!ej_node_open(files, children.items[i].inode, &node))
			offer(typed, kept, children.items[i].name,
			      LINUX_S_ISDIR(node.inode->i_mode) ? "/" : "");
		ej_node_close(&node);
	}
	ej_children_free(&children);
}

static void offer_paths(const char *typed)
{
	const char *slash = strrchr(typed, '/');
	const int kept = slash ? (int)(slash + 1 - typed) : 0;
	char *folder = strndup(kept ? typed : "/", kept ? (size_t)kept : 1);
	word_list words = { 0 };
	uint64_t tid = 0;
	struct ej_node directory = { 0 };
	struct ej_files files;

	if (prompting->at)
		parse_number("--at", prompting->at, UINT32_MAX, &tid);
	if (folder && !start_reading(prompting) && !split_words(folder, &words) && words.count &&
	    !ej_subject_files(prompting->subject,
			      (struct ej_moment){ prompting->at != NULL, (uint32_t)tid }, &files) &&
	    !ej_node_find(&files, words.items[0], true, &directory))
		offer_children(&files, &directory, typed, kept);
	ej_node_close(&directory);
	end_reading(prompting);
	free(words.items);
	free(folder);
}

static char *next_offer(const char *typed, int state)
{
	(void)typed;
	(void)state;
	return offers.count ? offers.items[--offers.count] : NULL;
}

/* Whether the command's usage has PATH at the place of the word that begins at `start`. */
static bool wants_image_path(const struct command *command, const char *line, const char *start)
{
	const char *usage = command->usage;
	size_t operands = 0;

	for (size_t skipped = 1; (line += strspn(line, " \t")) < start;
	     line += strcspn(line, " \t")) {
		char word[32];

		ej_format(word, sizeof(word), "%.*s", (int)strcspn(line, " \t"), line);
		if (skipped)
			skipped--;
		else if (word[0] == '-')
			skipped = option_words(command, word) == 2;
		else
			operands++;
	}
	for (; *usage; usage += strspn(usage, " ")) {
		const bool is_option = !strncmp(usage, "[-", 2);

		if (!is_option && !operands--)
			return !strncmp(usage + (*usage == '['), "PATH", 4);
		usage += is_option ? strcspn(usage, "]") + 1 : strcspn(usage, " ");
	}
	return true;
}

static char **complete(const char *typed, int start, int end)
{
	const char *line = rl_line_buffer + strspn(rl_line_buffer, " \t");
	char name[32];

	(void)end;
	ej_format(name, sizeof(name), "%.*s", (int)strcspn(line, " \t"), line);

	const struct command *command = find_command(name);
	if (rl_line_buffer + start <= line || command == find_command("help"))
		offer_commands(typed);
	else if (command && typed[0] == '-')
		offer_options(command, typed);
	else if (command && wants_image_path(command, line, rl_line_buffer + start))
		offer_paths(typed);
	else
		return NULL; /* libedit then offers the host's files */

	const char *only = offers.count == 1 ? offers.items[0] : NULL;
	rl_completion_append_character = only && only[strlen(only) - 1] != '/' ? ' ' : '\0';
	rl_attempted_completion_over = 1;
	return rl_completion_matches(typed, next_offer);
}

errcode_t run_prompt(struct session *session)
{
	static char word_breaks[] = " \t";

	setlocale(LC_CTYPE, "");
	prompting = session;
	rl_readline_name = "jdebug";
	rl_basic_word_break_characters = rl_completer_word_break_characters = word_breaks;
	rl_attempted_completion_function = complete;
	while (!session->ended) {
		char *line = readline("jdebug: ");

		session->ended = !line && !ej_check_interrupt();
		/* After SIGTERM, the line is refused. */
		ej_cli_resume();
		if (!line) {
			putchar('\n');
			EJ_TRY(ej_check_interrupt());
			continue;
		}
		if (*line)
			add_history(line);

		const bool json = ej_cli.json;
		const errcode_t err = run_line(session, line);
		free(line);
		EJ_TRY(ej_cli_resume());
		if (err)
			ej_cli_fail(NULL, err);
		ej_cli.json = json;
	}
	return 0;
}
