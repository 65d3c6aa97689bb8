#include "script.h"

#include "lines.h"

errcode_t run_line(struct session *session, char *line)
{
	word_list words = { 0 };
	word_flags is_name = { 0 };
	errcode_t err = split_command(line, &words, &is_name);

	if (!err && words.count)
		err = run_command(session, words.items, is_name.items, words.count);
	free(words.items);
	free(is_name.items);
	return err;
}

/* Counts the lines that it reads in *number. */
static errcode_t read_command(struct line_reader *reader, struct joined_lines *joined,
			      size_t *number)
{
	do {
		char *line;

		++*number;
		EJ_TRY(read_line(reader, &line));
		/* The script may have been cut off, and half a command can do harm. */
		if (joined->goes_on && reader->ended && !*line)
			return ej_fail(EJ_ET_USAGE,
				       "a backslash continues the command, but the script ends; "
				       "write \\\\ for one in a name");
		EJ_TRY(join_line(joined, line));
	} while (joined->goes_on && !reader->ended);
	return 0;
}

errcode_t run_script(struct session *session, FILE *file, const char *name)
{
	struct line_reader reader = { .file = file };
	struct joined_lines joined = { 0 };
	errcode_t err = 0;
	size_t number = 0;

	while (!err && !reader.ended && !session->ended) {
		err = read_command(&reader, &joined, &number);
		if (!err)
			err = run_line(session, joined.text.items);
	}
	free(joined.text.items);
	line_reader_free(&reader);
	return err ? ej_fail_in(err, "%s, line %zu", name, number) : 0;
}
