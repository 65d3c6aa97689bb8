/*
 * name.h - a file's name as one word, which jdebug's scripts and prompt read back.
 *
 * This deals with what has a meaning in a script. Control characters and bytes that are not UTF-8
 * are left to whoever prints the text.
 */
#ifndef EJ_BASE_NAME_H
#define EJ_BASE_NAME_H

#include <limits.h>
#include <stddef.h>

/* What stands for the byte at `index` of a name, or NULL if it stands for itself. */
const char *ej_name_escape(const char *name, size_t index);

struct ej_word {
	char text[PATH_MAX];
};

/* For a name inside a sentence. One that is too long for that ends in " ...". */
struct ej_word ej_word(const char *name);
struct ej_word ej_word_of(const char *name, size_t length);

#endif
