/* command.h - jdebug's commands: one table drives parsing, dispatch, help and completion. */
#ifndef JDEBUG_COMMAND_H
#define JDEBUG_COMMAND_H

#include "base/array.h"
#include "cli/cli.h"
#include "history/inspection.h"
#include "words.h"

struct session {
	const char *image;
	struct ej_target *target;
	const struct ej_progress *progress;
	struct ej_inspection *inspection; /* with -w, only while a reading command runs */
	struct writing *writing;
	const char *at;	 /* the global --at, or NULL */
	char *directory; /* that cd has set, or NULL for the root */
	int status;	 /* what the commands found, such as damage; or-ed into the exit status */
	bool ended;	 /* by quit */
};

enum { MAX_OPTIONS = 12 };

/* A command's words, taken apart. */
struct call {
	const struct command *command;
	word_list operands;
	word_list paths;		 /* those that were made for it, and are freed with it */
	const char *values[MAX_OPTIONS]; /* of command->options; "" for a flag that is given */
};

struct command {
	const char *name;
	const char *aliases; /* separated by spaces; may be NULL */
	const char *usage;   /* what follows the name */
	const char *summary;
	const char *details; /* may be NULL */
	size_t min_operands, max_operands;
	const char *options[MAX_OPTIONS]; /* "-l", "--all", or with a value "--tid=" */
	bool writes;
	bool needs_only_disk;
	errcode_t (*run)(struct session *session, const struct call *call);
};

struct command_group {
	const char *title;
	const struct command *commands;
	size_t count;
};

extern const struct command_group log_commands, file_commands, past_commands;
/* Ends with NULL. */
extern const struct command_group *const command_groups[];

/* The list's words are separated by spaces. It may be NULL. */
bool has_word(const char *list, const char *word);
const struct command *find_command(const char *name);
/* How many words from `word` on belong to one of the command's options: 0, 1 or 2. */
size_t option_words(const struct command *command, const char *word);
/* Checks the words, the first of which names the command, without running it. */
errcode_t check_command(char *const *words, size_t count);
/* `is_name` may be NULL; it flags the words that are no options, whatever they look like. */
errcode_t run_command(struct session *session, char *const *words, const bool *is_name,
		      size_t count);
void print_command_list(FILE *stream);

/* The option's value, "" for a flag, or NULL if it is not given. The name is without "=". */
const char *option(const struct call *call, const char *name);
errcode_t parse_number(const char *what, const char *text, uint64_t limit, uint64_t *number);

#endif
