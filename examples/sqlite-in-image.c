/* Run the SQL on standard input against a database inside an image, through sqlite-vfs.c. */
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include <sqlite3.h>

#include "sqlite-vfs.h"

static int print_row(void *unused, int count, char **values, char **names)
{
	(void)unused;
	(void)names;
	for (int i = 0; i < count; i++)
		printf("%s%c", values[i] ? values[i] : "", i + 1 < count ? '|' : '\n');
	return 0;
}

static int run_sql(ej_engine *engine, ej_editor *editor, const char *path)
{
	sqlite3 *database = NULL;
	char *sql = NULL;
	size_t size = 0;
	int status = register_image_vfs(engine, editor);

	if (!status)
		status = sqlite3_open_v2(path, &database,
					 SQLITE_OPEN_READWRITE | SQLITE_OPEN_CREATE, "ejournal");
	/* EXTRA also syncs the removal of the rollback journal, which is what commits. */
	if (!status)
		status = sqlite3_exec(database,
				      "PRAGMA temp_store = MEMORY; PRAGMA synchronous = EXTRA",
				      NULL, NULL, NULL);
	if (!status && getdelim(&sql, &size, '\0', stdin) > 0)
		status = sqlite3_exec(database, sql, print_row, NULL, NULL);
	if (status)
		fprintf(stderr, "%s: %s\n", path, sqlite3_errmsg(database));
	sqlite3_close(database);
	free(sql);
	return status;
}

int main(int argc, char **argv)
{
	ej_target *target = NULL;
	ej_engine *engine = NULL;
	ej_editor *editor = NULL;

	if (argc < 4 || argc > 5 ||
	    (strcmp(argv[2], "ordered") != 0 && strcmp(argv[2], "optimistic") != 0)) {
		fputs("usage: sqlite-in-image IMAGE ordered|optimistic DATABASE [TRACE] <SQL\n",
		      stderr);
		return 16;
	}

	errcode_t err = ej_target_new(argv[1], &target);
	if (!err)
		err = ej_target_set_trace(target, argv[4]);
	if (!err)
		err = ej_engine_open(target,
				     strcmp(argv[2], "ordered") != 0 ? EJ_MODE_OPTIMISTIC
								     : EJ_MODE_ORDERED,
				     0, &engine);
	if (!err)
		err = ej_editor_open(engine, &editor);

	const int failed = !err && run_sql(engine, editor, argv[3]);
	ej_editor_close(editor);

	const errcode_t closing = ej_engine_close(engine);
	ej_target_free(target);
	if (err || closing)
		fprintf(stderr, "%s: %s\n", argv[1], ej_strerror(closing ? closing : err));
	return err || closing || failed ? 8 : 0;
}
