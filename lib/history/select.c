/* select.c - which files of a history a path means. */
#include "base/name.h"
#include "history/history.h"
#include "vfs/path.h"

errcode_t ej_path_normalize(const char *path, ej_text *normal)
{
	uint32_t inode;
	const char *rest = ej_parse_inode_name(path, &inode);
	const size_t top = rest ? (size_t)(rest - path) : 0;

	EJ_TRY(EJ_RESERVE(normal, strlen(path) + 2));

	char *out = normal->items;
	size_t used = top;
	memcpy(out, path, top);
	path += top;
	for (size_t length; *(path += strspn(path, "/")); path += length) {
		length = strcspn(path, "/");
		if (!ej_name_is_dots(path, length)) {
			out[used++] = '/';
			memcpy(out + used, path, length);
			used += length;
		} else if (length == 2) {
			while (used > top && out[--used] != '/')
				continue;
		}
	}
	if (!used)
		out[used++] = '/';
	out[used] = '\0';
	normal->count = used;
	return 0;
}

bool ej_path_is_under(const char *path, const char *top)
{
	const size_t length = strlen(top);

	return !strcmp(top, "/") ||
	       (!strncmp(path, top, length) && (!path[length] || path[length] == '/'));
}

static errcode_t select_by_events(const struct ej_history *history, const char *wanted,
				  bool *selected, ej_text *path)
{
	for (struct ej_event_cursor at = { 0 }; ej_event_next(&history->events, &at);) {
		const struct ej_event *event = &at.event;

		EJ_TRY(ej_event_path(history, event, path));
		selected[event->life] |= !strcmp(path->items, wanted);
		if (event->kind != EJ_EVENT_RENAME)
			continue;
		EJ_TRY(ej_event_old_path(history, event, path));
		selected[event->life] |= !strcmp(path->items, wanted);
	}
	return 0;
}

/* The file that has the path now may have got it when a directory above it was renamed. */
static errcode_t find_present(struct ej_history *history, const char *path, uint32_t *life)
{
	struct ej_versions *versions = history->versions;
	struct ej_node node;
	errcode_t err = ej_node_find(&history->present, path, false, &node);

	*life = EJ_NONE;
	if (!err)
		err = ej_history_want(history, node.number, (uint32_t)versions->end, life);
	else if (err != ENOMEM && err != EIO && err != EJ_ET_INTERRUPTED)
		err = 0;
	ej_node_close(&node);
	ej_error_forget();
	return err;
}

errcode_t ej_history_select(struct ej_history *history, const char *path, bool **selected)
{
	ej_text normal = { 0 };
	ej_text scratch = { 0 };
	uint32_t inode = 0;
	uint32_t present;
	const char *rest = ej_parse_inode_name(path, &inode);
	bool found = false;

	EJ_TRY(find_present(history, path, &present));
	*selected = calloc(history->lives.count + 1, sizeof(**selected));

	errcode_t err = *selected ? ej_path_normalize(path, &normal) : ENOMEM;
	if (!err)
		err = select_by_events(history, normal.items, *selected, &scratch);
	for (size_t i = 0; !err && i < history->lives.count; i++) {
		(*selected)[i] |=
			i == present || (rest && !*rest && history->lives.items[i].inode == inode);
		found |= (*selected)[i];
	}
	free(normal.items);
	free(scratch.items);
	if (!err && !found)
		return ej_fail(ENOENT, "%s: no such file, now or in the journal",
			       ej_word(path).text);
	return err;
}
