#include "words.h"

#include <ctype.h>
#include <string.h>

#include "base/bytes.h"

enum { MAX_COMMAND_BYTES = 2 * EJ_MIB };

static bool is_space(char character)
{
	return character == ' ' || (character >= '\t' && character <= '\r');
}

static bool is_line_join(const char *text)
{
	return text[0] == '\\' && text[1] == '\n';
}

/* \xNN is a byte, as our output shows it. No word can hold a NUL. */
static bool is_byte_escape(const char *text)
{
	return text[0] == '\\' && text[1] == 'x' && isxdigit((unsigned char)text[2]) &&
	       isxdigit((unsigned char)text[3]) && (text[2] != '0' || text[3] != '0');
}

/* Reads one piece of a word, and returns its length. *byte is NUL if it adds nothing. */
static size_t take_piece(const char *text, char *quote, char *byte)
{
	*byte = '\0';
	if (*text == *quote || (!*quote && (*text == '"' || *text == '\''))) {
		*quote = (char)(*quote ? '\0' : *text);
		return 1;
	}
	if (*text != '\\' || *quote == '\'' || !text[1] ||
	    (*quote && !strchr("\"\\x\n", text[1]))) {
		*byte = *text;
		return 1;
	}
	if (is_byte_escape(text)) {
		*byte = (char)strtol((const char[]){ text[2], text[3], '\0' }, NULL, 16);
		return 4;
	}
	if (!is_line_join(text))
		*byte = text[1];
	return 2;
}

/* The word is left where it began. */
static errcode_t take_word(char **at)
{
	char *out = *at += strcspn(*at, " \t\n\v\f\r\"'\\");
	char quote = '\0';

	while (**at && (quote || !is_space(**at))) {
		char byte;

		*at += take_piece(*at, &quote, &byte);
		if (byte)
			*out++ = byte;
	}
	if (quote)
		return ej_fail(EJ_ET_USAGE, "a %c quote is not closed", quote);
	*at += **at != '\0';
	*out = '\0';
	return 0;
}

errcode_t split_command(char *line, word_list *words, word_flags *is_name)
{
	for (char *at = line;;) {
		while (is_space(*at) || is_line_join(at))
			at++;
		if (!*at || *at == '#')
			return 0;
		EJ_TRY(EJ_PUSH(words, at));
		if (is_name)
			EJ_TRY(EJ_PUSH(is_name, is_byte_escape(at + (*at == '"'))));
		EJ_TRY(take_word(&at));
	}
}

errcode_t split_words(char *line, word_list *words)
{
	return split_command(line, words, NULL);
}

/* Whether the line ends in a backslash that is not escaped, in single quotes, or in a comment. */
static bool goes_on(struct joined_lines *joined, const char *line)
{
	for (char byte; *line; line += take_piece(line, &joined->quote, &byte)) {
		if (*line == '#' && !joined->in_word)
			return false;
		if (*line == '\\' && !line[1])
			return joined->quote != '\'';
		joined->in_word = joined->quote || !is_space(*line);
	}
	return false;
}

errcode_t join_line(struct joined_lines *joined, const char *line)
{
	const size_t length = strlen(line);

	if (joined->goes_on) {
		joined->text.items[joined->text.count++] = '\n';
	} else {
		joined->text.count = 0;
		joined->quote = '\0';
		joined->in_word = false;
	}
	joined->goes_on = false;
	if (joined->text.count + length > MAX_COMMAND_BYTES)
		return ej_fail(EJ_ET_USAGE, "the command is longer than 2 MiB");
	EJ_TRY(EJ_RESERVE(&joined->text, joined->text.count + length + 1));
	memcpy(joined->text.items + joined->text.count, line, length + 1);
	joined->text.count += length;
	joined->goes_on = length && line[length - 1] == '\\' && goes_on(joined, line);
	return 0;
}
