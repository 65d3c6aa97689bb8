#include "script.h"

#include <ctype.h>

enum { MAX_LINE_BYTES = 1024 * 1024 };

static bool is_space(char character)
{
	return character == ' ' || character == '\t' || character == '\r' || character == '\n';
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
	return *in ? *(*at)++ : '\\';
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

static errcode_t split_words(char *line, word_list *words)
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

struct reader {
	FILE *file;
	bool after_return; /* so that CR, LF and CRLF each end one line */
	EJ_ARRAY(char) line;
};

static errcode_t read_line(struct reader *reader, bool *more)
{
	int byte;

	reader->line.count = 0;
	while ((byte = getc(reader->file)) != EOF) {
		const bool ends_pair = reader->after_return && byte == '\n';

		reader->after_return = byte == '\r';
		if (ends_pair)
			continue;
		if (byte == '\r' || byte == '\n')
			break;
		if (!byte)
			return ej_fail(
				EJ_ET_USAGE,
				"it has a NUL byte; if the script is UTF-16, save it as UTF-8");
		if (reader->line.count == MAX_LINE_BYTES)
			return ej_fail(EJ_ET_USAGE, "the line is longer than 1 MiB");
		EJ_TRY(EJ_PUSH(&reader->line, (char)byte));
	}
	EJ_TRY(ej_check_interrupt());
	if (ferror(reader->file))
		return ej_fail_errno("cannot read");
	*more = byte != EOF;
	return EJ_PUSH(&reader->line, '\0');
}

errcode_t run_script(struct session *session, FILE *file, const char *name)
{
	static const char byte_order_mark[] = "\xEF\xBB\xBF";
	struct reader reader = { .file = file };
	errcode_t err = 0;
	size_t number = 0;

	for (bool more = true; !err && more && !session->ended;) {
		number++;
		err = read_line(&reader, &more);
		if (err)
			break;

		char *line = reader.line.items;
		if (!strncmp(line, byte_order_mark, strlen(byte_order_mark)))
			line += strlen(byte_order_mark);
		err = run_line(session, line);
	}
	free(reader.line.items);
	return err ? ej_fail_in(err, "%s, line %zu", name, number) : 0;
}
