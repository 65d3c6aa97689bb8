#include "archive/populate.h"

#include <sys/stat.h>

#include "archive/untar.h"

static errcode_t copy_in(struct ej_engine *engine, const char *name, int fd)
{
	struct ej_editor *editor;
	struct stat status;

	if (fstat(fd, &status))
		return ej_fail_errno("cannot read %s", name);
	EJ_TRY(ej_editor_open(engine, &editor));

	const errcode_t err = S_ISDIR(status.st_mode)
				      ? ej_put_with(editor, name, "/", EJ_PUT_EXACTLY)
				      : ej_untar(editor, fd, name, "/", EJ_UNTAR_SKIPS_ZEROES);
	ej_editor_close(editor);
	return err;
}

/* The log of the filling would only take room in a sparse or compressed image. */
static errcode_t wipe_log(const struct ej_target *target)
{
	struct ej_image *image;

	EJ_TRY(ej_image_open(target, EJ_WRITE, &image));

	struct ej_journal *journal = image->journal;
	errcode_t err = ej_image_need_journal(image);
	if (!err)
		err = ej_journal_zero(journal, journal->jsb.first, ej_ring_blocks(journal));
	if (!err)
		err = ej_dev_flush(
			journal->dev); /* the image's last bytes, before it gets its name */
	return ej_first_error(err, ej_image_close(image));
}

errcode_t ej_populate(const struct ej_target *target, const char *name, int fd)
{
	struct ej_engine *engine;

	/* Nobody sees the image before it is whole, so data need not precede commits. */
	EJ_TRY(ej_engine_open(target, EJ_MODE_WRITEBACK, 0, &engine));

	const errcode_t err = copy_in(engine, name, fd);
	EJ_TRY(ej_first_error(err, ej_engine_close(engine)));
	return wipe_log(target);
}
