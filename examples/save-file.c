/*
 * Replace a file in an image by standard input, as an editor saves: write a new file, order, and
 * rename. In optimistic mode the ordering does not wait for the disk.
 */
#include <stdio.h>

#include <ejournal.h>

static errcode_t save(ej_engine *engine, ej_editor *editor, const char *path)
{
	errcode_t err = ej_put(editor, "/dev/stdin", "/.saving");

	if (!err)
		err = ej_osync(engine);
	return err ? err : ej_rename(editor, "/.saving", path);
}

int main(int argc, char **argv)
{
	ej_target *target = NULL;
	ej_engine *engine = NULL;
	ej_editor *editor = NULL;

	if (argc != 3) {
		fputs("usage: save-file IMAGE PATH <CONTENTS\n", stderr);
		return 16;
	}

	errcode_t err = ej_target_new(argv[1], &target);
	if (!err)
		err = ej_engine_open(target, EJ_MODE_OPTIMISTIC, 0, &engine);
	if (!err)
		err = ej_editor_open(engine, &editor);
	if (!err)
		err = save(engine, editor, argv[2]);
	ej_editor_close(editor);

	const errcode_t closing = ej_engine_close(engine);
	ej_target_free(target);
	if (err || closing)
		fprintf(stderr, "%s: %s\n", argv[1], ej_strerror(closing ? closing : err));
	return err || closing ? 8 : 0;
}
