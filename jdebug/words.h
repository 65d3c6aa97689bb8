/* words.h - from a command line to its words. Quotes and backslashes work as in a shell. */
#ifndef JDEBUG_WORDS_H
#define JDEBUG_WORDS_H

#include "base/array.h"

typedef EJ_ARRAY(char *) word_list;
typedef EJ_ARRAY(bool) word_flags;

/* Splits the line in place. */
errcode_t split_words(char *line, word_list *words);
/* Also flags each word that starts with \xNN: it is a printed name, and never an option. */
errcode_t split_command(char *line, word_list *words, word_flags *is_name);

/* Lines that backslashes at their ends join. Starts as zeroes; the caller frees text.items. */
struct joined_lines {
	EJ_ARRAY(char) text;
	bool goes_on;
	char quote; /* that is open at the end */
	bool in_word;
};

/* Adds a line, which has no line end. Unless the last one goes on, it begins a new command. */
errcode_t join_line(struct joined_lines *joined, const char *line);

#endif
