#include "history/undelete.h"

#include <fnmatch.h>
#include <stdio.h>

#include "base/name.h"
#include "vfs/path.h"

struct deletion {
	char *path;
	struct ej_event_cursor at;
};

struct restoration {
	const struct ej_undelete *request;
	struct ej_reuse reuse;
	EJ_ARRAY(struct deletion) deletions; /* by path, each directory just before its contents */
	struct ej_event top_event;
	ej_text top, path;
	char *pattern; /* or NULL */
};

static const struct ej_life *life_of(const struct restoration *work, const struct ej_event *event)
{
	return &work->request->history->lives.items[event->life];
}

/* A slash sorts before all else, and the newest deletion of a path before the others. */
static int compare_deletions(const void *left_item, const void *right_item)
{
	const struct deletion *left = left_item;
	const struct deletion *right = right_item;
	size_t at = 0;

	while (left->path[at] && left->path[at] == right->path[at])
		at++;

	const uint8_t a = (uint8_t)left->path[at];
	const uint8_t b = (uint8_t)right->path[at];
	if (a == b)
		return (left->at.offset < right->at.offset) - (left->at.offset > right->at.offset);
	return (a == '/' ? 1 : a ? a + 1 : 0) - (b == '/' ? 1 : b ? b + 1 : 0);
}

/* Steps to the next deletion that is to be looked at, and leaves its path in `path`. */
static errcode_t next_deletion(struct restoration *work, struct ej_event_cursor *at, bool *found)
{
	const struct ej_undelete *request = work->request;

	*found = false;
	while (!*found && ej_event_next(&request->history->events, at)) {
		if (at->event.kind != EJ_EVENT_DELETE)
			continue;
		EJ_TRY(ej_event_former_path(request->history, &at->event, &work->path));
		*found = request->accepts(request->context, &at->event, work->path.items);
	}
	return 0;
}

/* Finds the newest deletion that `path` means, if any, and the path that it really had. */
static errcode_t find_top(struct restoration *work, const char *path, const struct ej_event **top)
{
	struct ej_event_cursor at = { 0 };
	uint32_t inode = 0;
	const char *rest = ej_parse_inode_name(path, &inode);
	bool found;

	*top = NULL;
	EJ_TRY(ej_path_normalize(path, &work->top));
	for (;;) {
		EJ_TRY(next_deletion(work, &at, &found));
		if (!found)
			break;
		if (rest && !*rest ? life_of(work, &at.event)->inode == inode
				   : !strcmp(work->path.items, work->top.items)) {
			work->top_event = at.event;
			*top = &work->top_event;
		}
	}
	return *top ? ej_event_former_path(work->request->history, *top, &work->top) : 0;
}

/* Under the root, files whose directory is unknown go into one named "<INODE>". */
static errcode_t keep_deletion(struct restoration *work, const struct ej_event_cursor *at)
{
	const char *found = work->path.items;
	char *path;

	EJ_TRY(EJ_RESERVE_LEAN(&work->deletions, work->deletions.count + 1));
	if (asprintf(&path, "%s%s", *found == '/' ? "" : "/", found) < 0)
		return ENOMEM;
	if (work->pattern &&
	    fnmatch(work->pattern, path + (*work->pattern != '/'), FNM_LEADING_DIR))
		free(path);
	else
		work->deletions.items[work->deletions.count++] = (struct deletion){ path, *at };
	return 0;
}

static errcode_t gather(struct restoration *work, const struct ej_event *top)
{
	const uint32_t first = top ? life_of(work, top)->born : 0;
	const uint32_t last = top ? top->step : EJ_NONE;
	struct ej_event_cursor at = { 0 };
	bool found;

	for (;;) {
		EJ_TRY(next_deletion(work, &at, &found));
		if (!found || at.event.step > last)
			break;
		if (at.event.step > first && ej_path_is_under(work->path.items, work->top.items) &&
		    strcmp(work->path.items, work->top.items) != 0)
			EJ_TRY(keep_deletion(work, &at));
	}
	EJ_SORT(&work->deletions, compare_deletions);
	return 0;
}

/* Takes `top` for a pattern, and cuts it back to the directory of its first wildcard. */
static errcode_t gather_matches(struct restoration *work)
{
	char *top = work->top.items;
	size_t length = strcspn(top, "*?[\\");

	if (!strpbrk(top, "*?["))
		return 0;
	work->pattern = strdup(top);
	if (!work->pattern)
		return ENOMEM;
	while (length && top[length] != '/')
		length--;
	if (!length)
		top[length++] = '/';
	top[length] = '\0';
	work->top.count = length;
	return gather(work, NULL);
}

/* A path to restore. What was deleted under it is the deletions [first, end). */
struct place {
	const char *path, *name;
	const struct ej_event *event; /* NULL for a directory that was not deleted itself */
	size_t first, end;
	uint32_t depth;
};

static errcode_t restore(struct restoration *work, const struct place *place);

static errcode_t restore_contents(struct restoration *work, const struct place *directory)
{
	const struct deletion *deletions = work->deletions.items;
	const size_t prefix = strcmp(directory->path, "/") ? strlen(directory->path) + 1 : 1;
	const size_t skipped = directory->path[0] != '/';
	errcode_t err = 0;

	for (size_t at = directory->first; !err && at < directory->end;) {
		const char *whole = deletions[at].path + skipped;
		char *path = strndup(whole, prefix + strcspn(whole + prefix, "/"));

		if (!path)
			return ENOMEM;

		struct place child = { path, path + prefix, NULL, at, at, directory->depth + 1 };
		for (; at < directory->end && !strcmp(deletions[at].path + skipped, path); at++)
			child.event = child.event ? child.event : &deletions[at].at.event;
		child.first = at;
		while (at < directory->end &&
		       !strncmp(deletions[at].path + skipped, path, strlen(path)) &&
		       deletions[at].path[skipped + strlen(path)] == '/')
			at++;
		child.end = at;
		err = ej_concern_tolerate(work->request->exporter->concerns, path,
					  restore(work, &child));
		free(path);
	}
	return err;
}

static errcode_t restore_from(struct restoration *work, const struct place *place,
			      struct ej_deleted_file *remains)
{
	const struct ej_undelete *request = work->request;
	const struct ej_visit visit = { .node = remains->has_inode ? &remains->node : NULL,
					.path = place->path,
					.name = place->name };
	const uint16_t mode = visit.node     ? visit.node->inode->i_mode
			      : place->event ? life_of(work, place->event)->mode
					     : LINUX_S_IFDIR;

	if (!LINUX_S_ISDIR(mode)) {
		const bool written = visit.node && (LINUX_S_ISREG(mode) || !remains->lost_bytes);

		if (written)
			EJ_TRY(ej_export_enter(request->exporter, &visit));
		request->report(request->context, place->path, place->event, remains, written);
		return 0;
	}
	if (place->depth >= EJ_MAX_DEPTH)
		return ENAMETOOLONG;
	EJ_TRY(ej_export_enter(request->exporter, &visit));

	const struct ej_life *life = place->event ? life_of(work, place->event) : NULL;
	const struct ej_concerns *concerns = request->exporter->concerns;
	if (life && life->lost_entries && !life->born)
		concerns->report(concerns->context, EJ_CONCERN_DAMAGE, place->path,
				 "files may be missing: its last entries are not in the journal; "
				 "`deleted` lists files without a name too");

	const errcode_t err = restore_contents(work, place);
	return ej_first_error(err, ej_export_leave(request->exporter, &visit));
}

static errcode_t restore(struct restoration *work, const struct place *place)
{
	struct ej_deleted_file remains = { 0 };
	errcode_t err =
		place->event ? ej_deleted_file_open(&work->reuse, place->event, &remains) : 0;

	if (!err)
		err = restore_from(work, place, &remains);
	ej_deleted_file_close(&remains);
	return err;
}

/* Linux wipes a name that it removes, so the file may be there under its number. */
static errcode_t fail_unknown(struct restoration *work, const char *path)
{
	enum { MOST_NAMED = 5 };
	const char *what = work->request->is_filtered ? "there that passes the filters" : "there";
	const struct ej_life *newest[MOST_NAMED];
	struct ej_event_cursor at = { 0 };
	char list[EJ_MESSAGE_MAX] = "";
	size_t count = 0;

	for (bool found = true; found;) {
		EJ_TRY(next_deletion(work, &at, &found));
		if (found && at.event.is_last && at.event.name == EJ_NONE)
			newest[count++ % MOST_NAMED] = life_of(work, &at.event);
	}
	/* Backwards, the newest come first, and directories before files. */
	for (size_t i = 0; i < count && i < MOST_NAMED; i++) {
		const struct ej_life *life = newest[(count - 1 - i) % MOST_NAMED];
		const size_t used = strlen(list);

		ej_format(list + used, sizeof(list) - used, "%sthe %s <%u>", used ? ", " : "",
			  LINUX_S_ISDIR(life->mode) ? "directory" : "file", life->inode);
	}
	if (!count)
		return ej_fail(ENOENT, "%s: the journal shows no deletion %s; `deleted` lists them",
			       ej_word(path).text, what);
	return ej_fail(ENOENT,
		       "%s: the journal shows no deletion %s, but it may be one whose name is "
		       "lost: %s%s; `undelete '<INODE>' OUT` restores such a one",
		       ej_word(path).text, what, list,
		       count > MOST_NAMED ? ", or another that `deleted` lists" : "");
}

static errcode_t run(struct restoration *work, const char *path, const char *out, char **name)
{
	const struct ej_event *top;

	EJ_TRY(find_top(work, path, &top));
	EJ_TRY(gather(work, top));
	if (!top && !work->deletions.count)
		EJ_TRY(gather_matches(work));
	if (!top && !work->deletions.count)
		return fail_unknown(work, path);
	EJ_TRY(ej_export_start_beside(work->request->exporter, out, name));

	const errcode_t err = restore(
		work, &(struct place){ work->top.items, *name, top, 0, work->deletions.count, 0 });
	return err ? ej_fail_in(err, "%s", ej_word(path).text) : 0;
}

errcode_t ej_undelete(const struct ej_undelete *request, const char *path, const char *out)
{
	struct restoration work = { .request = request, .reuse.history = request->history };
	char *name = NULL;
	const errcode_t err = run(&work, path, out, &name);

	for (size_t i = 0; i < work.deletions.count; i++)
		free(work.deletions.items[i].path);
	free(work.deletions.items);
	free(work.pattern);
	free(work.top.items);
	free(work.path.items);
	ej_reuse_free(&work.reuse);
	free(name);
	return err;
}
