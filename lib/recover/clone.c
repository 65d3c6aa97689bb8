#include "recover/clone.h"

#include <limits.h>
#include <sys/stat.h>
#include <unistd.h>

#include "device/copy.h"

static errcode_t clone_journal(const struct ej_image *source, const char *prefix,
			       struct ej_image *clone)
{
	char path[PATH_MAX];
	struct ej_dev *dev = NULL;

	if (!ej_image_journal_dev(source))
		return ej_image_find_journal(clone, NULL, EJ_WRITE);
	EJ_TRY(ej_dev_clone(source->journal->dev, prefix, NULL, &dev));
	ej_format(path, sizeof(path), "%s", dev->path);

	errcode_t err = ej_dev_close(dev);
	if (!err)
		err = ej_image_find_journal(clone, path, EJ_WRITE);
	if (err)
		unlink(path);
	return err;
}

errcode_t ej_image_clone(const struct ej_image *source, const char *prefix,
			 const struct ej_progress *progress, struct ej_image **out)
{
	char path[PATH_MAX];
	struct ej_dev *dev = NULL;
	struct ej_image *clone = NULL;

	EJ_TRY(ej_dev_clone(source->dev, prefix, progress, &dev));
	ej_format(path, sizeof(path), "%s", dev->path);

	errcode_t err = ej_image_from_device(dev, &clone);
	if (!err)
		err = clone_journal(source, prefix, clone);
	if (err) {
		unlink(path);
		ej_image_close(clone);
		return err;
	}
	*out = clone;
	return 0;
}

static errcode_t give_name(struct ej_dev *dev, const struct ej_dev *source, const char *path)
{
	struct stat status;

	/* No more readable than its source, but writable: it is there to be used. */
	if (!fstat(source->fd, &status))
		fchmod(dev->fd, (status.st_mode & 0644) | 0600);
	/* The name must never stand for a part of a copy. */
	EJ_TRY(ej_dev_flush(dev));
	EJ_TRY(ej_check_name_is_free(path));
	char *name = strdup(path);

	if (!name)
		return ENOMEM;
	if (rename(dev->path, path)) {
		const errcode_t err = ej_fail_errno("cannot create %s", path);

		free(name);
		return err;
	}
	free(dev->path);
	dev->path = name;
	return ej_flush_folder_of(path);
}

errcode_t ej_clone_keep(struct ej_image *clone, const struct ej_image *source, const char *path)
{
	char journal_path[PATH_MAX];

	ej_journal_companion_path(path, journal_path);
	if (ej_image_journal_dev(clone))
		EJ_TRY(give_name(clone->journal->dev, source->journal->dev, journal_path));
	EJ_TRY(give_name(clone->dev, source->dev, path));
	/* Until now ej_clone_discard() takes both: half of a pair would block the next try. */
	if (ej_image_journal_dev(clone))
		clone->journal->dev->path[0] = '\0';
	clone->dev->path[0] = '\0';
	return 0;
}

void ej_clone_discard(struct ej_image *clone)
{
	if (!clone)
		return;
	if (ej_image_journal_dev(clone) && clone->journal->dev->path[0])
		unlink(clone->journal->dev->path);
	if (clone->dev->path[0])
		unlink(clone->dev->path);
	ej_image_close(clone);
}
