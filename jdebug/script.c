#include "script.h"

#include <ctype.h>

#include "lines.h"

static bool is_space(char character)
{
	return character && strchr(" \t\r\n\f\v", character);
}

/* Reads what follows a backslash: \xNN is a byte, as our output shows it; all else stands for
 * itself. */
static char unescape(char **at)
{
	const char *in = *at;

	if (in[0] == 'x' && isxdigit((unsigned char)in[1]) && isxdigit((unsigned char)in[2]) &&
	    (in[1] != '0' || in[2] != '0')) {
		*at += 3;
		return (char)strtol((const char[]){ in[1], in[2], '\0' }, NULL, 16);
	}
	if (!*in)
		return '\\';
	return *(*at)++;
}

/* Quotes work as in a shell. The word is left where it began. */
static errcode_t take_word(char **at)
{
	char *out = *at;
	char quote = '\0';

	while (**at && (quote || !is_space(**at))) {
		const char character = *(*at)++;

		if (character == quote)
			quote = '\0';
		else if (!quote && (character == '"' || character == '\''))
			quote = character;
		else if (character == '\\' &&
			 (!quote || (quote == '"' && **at && strchr("\"\\x", **at))))
			*out++ = unescape(at);
		else
			*out++ = character;
	}
	if (quote)
		return ej_fail(EJ_ET_USAGE, "a %c quote is not closed", quote);
	*at += **at != '\0';
	*out = '\0';
	return 0;
}

errcode_t split_words(char *line, word_list *words)
{
	for (char *at = line;;) {
		while (is_space(*at))
			at++;
		if (!*at || *at == '#')
			return 0;
		EJ_TRY(EJ_PUSH(words, at));
		EJ_TRY(take_word(&at));
	}
}

errcode_t run_line(struct session *session, char *line)
{
	word_list words = { 0 };
	errcode_t err = split_words(line, &words);

	if (!err && words.count)
		err = run_command(session, words.items, words.count);
	free(words.items);
	return err;
}

errcode_t run_script(struct session *session, FILE *file, const char *name)
{
	struct line_reader reader = { .file = file };
	errcode_t err = 0;
	size_t number = 0;

	while (!err && !reader.ended && !session->ended) {
		char *line;

		number++;
		err = read_line(&reader, &line);
		if (!err)
			err = run_line(session, line);
	}
	line_reader_free(&reader);
	return err ? ej_fail_in(err, "%s, line %zu", name, number) : 0;
}
