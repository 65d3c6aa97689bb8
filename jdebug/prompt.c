/* prompt.c - commands typed at a terminal, with history and completion. */
#include <editline/readline.h>
#include <langinfo.h>
#include <locale.h>

#include "cli/text.h"
#include "script.h"
#include "working_dir.h"
#include "writing.h"

/* libedit's callbacks take no context. */
static struct session *prompting;
static word_list offers;

static void offer(const char *typed, const char *text)
{
	char *copy = strncmp(text, typed, strlen(typed)) ? NULL : strdup(text);

	if (copy && EJ_PUSH(&offers, copy))
		free(copy);
}

/* The first `kept` bytes of what is typed name the directory. */
static void offer_name(const char *typed, int kept, const char *name, const char *suffix)
{
	char *path = NULL;
	char *text = NULL;
	size_t size;

	/* After a slash, fewer bytes need an escape than at the start of a word. */
	if (asprintf(&path, "%s%s%s", kept ? "/" : "", name, suffix) < 0)
		return;

	FILE *stream = open_memstream(&text, &size);
	if (stream) {
		fprintf(stream, "%.*s", kept ? kept - 1 : 0, typed);
		ej_print_name(stream, path, strlen(path));
		if (!fclose(stream))
			offer(typed, text);
	}
	free(text);
	free(path);
}

static void offer_commands(const char *typed)
{
	for (const struct command_group *const *group = command_groups; *group; group++)
		for (size_t i = 0; i < (*group)->count; i++)
			offer(typed, (*group)->commands[i].name);
}

static void offer_options(const struct command *command, const char *typed)
{
	char name[32];

	for (size_t i = 0; i < MAX_OPTIONS && command->options[i]; i++) {
		ej_format(name, sizeof(name), "%.*s", (int)strcspn(command->options[i], "="),
			  command->options[i]);
		offer(typed, name);
	}
}

static void offer_children(struct ej_node *directory, const char *typed, int kept)
{
	ej_children children;

	ej_node_list(directory, &children);
	for (size_t i = 0; i < children.count; i++) {
		struct ej_node node;

		if (!ej_node_open(directory->vfs, children.items[i].inode, &node))
			offer_name(typed, kept, children.items[i].name,
				   LINUX_S_ISDIR(node.inode->i_mode) ? "/" : "");
		ej_node_close(&node);
	}
	ej_children_free(&children);
}

static void offer_paths(const char *typed)
{
	const char *slash = strrchr(typed, '/');
	const int kept = slash ? (int)(slash + 1 - typed) : 0;
	char *folder = strndup(kept ? typed : ".", kept ? (size_t)kept : 1);
	word_list words = { 0 };
	struct ej_moment moment = { 0 };
	struct ej_node directory = { 0 };
	struct ej_vfs *vfs;
	char *path = NULL;

	if (prompting->at)
		ej_moment_parse("--at", prompting->at, &moment);
	if (folder && !start_reading(prompting) && !split_words(folder, &words) && words.count)
		path = path_from_root(prompting, words.items[0]);
	if (path && !ej_inspection_files(prompting->inspection, moment, &vfs) &&
	    !ej_node_find(vfs, path, true, &directory))
		offer_children(&directory, typed, kept);
	ej_node_close(&directory);
	end_reading(prompting);
	free(words.items);
	free(path);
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
	return operands >= command->max_operands || names_image_path(command, operands);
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

/* False after Ctrl-C or Ctrl-D, which drop the command's earlier lines too. */
static bool ask(struct joined_lines *joined, errcode_t *err)
{
	joined->goes_on = false;
	do {
		char *line = readline(joined->goes_on ? "> " : "jdebug: ");

		if (!line)
			return false;
		*err = join_line(joined, line);
		free(line);
	} while (joined->goes_on);
	return true;
}

static errcode_t converse(struct session *session, struct joined_lines *joined)
{
	while (!session->ended) {
		errcode_t err = 0;
		const bool answered = ask(joined, &err);

		session->ended = !answered && !ej_check_interrupt();
		/* After SIGTERM, the line is refused. */
		ej_cli_resume();
		if (!answered) {
			putchar('\n');
			EJ_TRY(ej_check_interrupt());
			continue;
		}
		if (!err && joined->text.count)
			add_history(joined->text.items);

		const bool json = ej_cli.json;
		if (!err)
			err = run_line(session, joined->text.items);
		EJ_TRY(ej_cli_resume());
		if (err)
			ej_cli_fail(NULL, err);
		ej_cli.json = json;
	}
	return 0;
}

errcode_t run_prompt(struct session *session)
{
	static char word_breaks[] = " \t";
	struct joined_lines joined = { 0 };

	/* We print UTF-8 in any locale. In the C locale, libedit would drop it from a pasted name.
	 */
	if (!setlocale(LC_CTYPE, "") || strcmp(nl_langinfo(CODESET), "UTF-8") != 0)
		setlocale(LC_CTYPE, "C.UTF-8");
	prompting = session;
	rl_readline_name = "jdebug";
	rl_basic_word_break_characters = rl_completer_word_break_characters = word_breaks;
	rl_attempted_completion_function = complete;

	const errcode_t err = converse(session, &joined);
	free(joined.text.items);
	return err;
}
