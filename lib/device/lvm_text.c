#include "device/lvm_text.h"

#include <string.h>

#include "base/size.h"

enum { MAX_DEPTH = 16, WORD = 'w', MALFORMED = '!' };

struct scanner {
	char *at;
	char held; /* what stood at `at`, before the end of a word took its place */
	const char *word;
};

static int scan_string(struct scanner *scanner)
{
	char *into = scanner->at;

	scanner->word = into;
	for (; *scanner->at != '"'; *into++ = *scanner->at++) {
		scanner->at += *scanner->at == '\\';
		if (!*scanner->at)
			return MALFORMED;
	}
	scanner->at++;
	*into = '\0';
	return WORD;
}

/* WORD, a mark of punctuation, or 0 at the end. */
static int scan(struct scanner *scanner)
{
	for (;;) {
		const char first = (char)(scanner->held ? scanner->held : *scanner->at);

		scanner->held = '\0';
		if (!first)
			return 0;
		scanner->word = scanner->at++;
		if (first == '"')
			return scan_string(scanner);
		if (strchr("{}[]=,", first))
			return first;
		if (first == '#') {
			scanner->at += strcspn(scanner->at, "\n");
		} else if (!strchr(" \t\r\n", first)) {
			scanner->at += strcspn(scanner->at, " \t\r\n{}[]=,#\"");
			scanner->held = *scanner->at;
			*scanner->at = '\0';
			return WORD;
		}
	}
}

static errcode_t parse_value(struct scanner *scanner, const char *name, ej_lvm_tree *tree)
{
	const size_t list = tree->count;
	int token = scan(scanner);

	EJ_TRY(EJ_PUSH(tree, (struct ej_lvm_node){ name, token == WORD ? scanner->word : "", 0 }));
	if (token != '[')
		return token == WORD ? 0 : EINVAL;
	while ((token = scan(scanner)) == WORD || token == ',')
		if (token == WORD)
			EJ_TRY(EJ_PUSH(tree, (struct ej_lvm_node){ "", scanner->word, 0 }));
	tree->items[list].descendants = tree->count - list - 1;
	return token == ']' ? 0 : EINVAL;
}

errcode_t ej_lvm_parse(char *text, ej_lvm_tree *tree)
{
	struct scanner scanner = { 0 };
	size_t open[MAX_DEPTH] = { 0 }, depth = 0;

	scanner.at = text;
	EJ_TRY(EJ_PUSH(tree, (struct ej_lvm_node){ "", "", 0 }));
	for (;;) {
		int token = scan(&scanner);
		const char *name = scanner.word;

		if (token == (depth ? '}' : 0)) {
			tree->items[open[depth]].descendants = tree->count - open[depth] - 1;
			if (!depth--)
				return 0;
			continue;
		}
		token = token == WORD ? scan(&scanner) : MALFORMED;
		if (token == '=') {
			EJ_TRY(parse_value(&scanner, name, tree));
			continue;
		}
		if (token != '{' || ++depth == MAX_DEPTH)
			return EINVAL;
		open[depth] = tree->count;
		EJ_TRY(EJ_PUSH(tree, (struct ej_lvm_node){ name, "", 0 }));
	}
}

const struct ej_lvm_node *ej_lvm_next(const struct ej_lvm_node *parent,
				      const struct ej_lvm_node *child)
{
	if (!parent)
		return NULL;

	const struct ej_lvm_node *next = child ? child + child->descendants + 1 : parent + 1;
	return next <= parent + parent->descendants ? next : NULL;
}

const struct ej_lvm_node *ej_lvm_find(const struct ej_lvm_node *parent, const char *name)
{
	const struct ej_lvm_node *child = NULL;

	while ((child = ej_lvm_next(parent, child)) && strcmp(child->name, name) != 0)
		continue;
	return child;
}

const char *ej_lvm_string(const struct ej_lvm_node *parent, const char *name)
{
	const struct ej_lvm_node *child = ej_lvm_find(parent, name);

	return child ? child->value : "";
}

bool ej_lvm_number(const struct ej_lvm_node *parent, const char *name, uint64_t limit,
		   uint64_t *number)
{
	return ej_parse_number(ej_lvm_string(parent, name), limit, number);
}

bool ej_lvm_lists(const struct ej_lvm_node *parent, const char *name, const char *word)
{
	const struct ej_lvm_node *list = ej_lvm_find(parent, name);

	for (const struct ej_lvm_node *item = NULL; (item = ej_lvm_next(list, item));)
		if (!strcmp(item->value, word))
			return true;
	return false;
}
