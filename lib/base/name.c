#include "base/name.h"

#include <string.h>

const char *ej_name_escape(const char *name, size_t index)
{
	switch (name[index]) {
	case '\\':
		return "\\\\";
	case ' ':
		return "\\x20";
	case '"':
		return "\\x22";
	case '\'':
		return "\\x27";
	case '#':
		return index ? NULL : "\\x23";
	case '-':
		return index ? NULL : "\\x2d";
	default:
		return NULL;
	}
}

struct ej_word ej_word_of(const char *name, size_t length)
{
	static const char cut[] = " ...";
	struct ej_word word;
	char *end = word.text;

	for (size_t i = 0; i < length; i++) {
		const char *escape = ej_name_escape(name, i);
		const size_t size = escape ? strlen(escape) : 1;

		if ((size_t)(end - word.text) + size + sizeof(cut) > sizeof(word.text)) {
			end = stpcpy(end, cut);
			break;
		}
		end = mempcpy(end, escape ? escape : name + i, size);
	}
	*end = '\0';
	return word;
}

struct ej_word ej_word(const char *name)
{
	return ej_word_of(name, strlen(name));
}
