#include "device/divert.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "device/copy.h"

struct diversion {
	struct ej_dev *source; /* stays locked */
	bool is_kept;
};

static errcode_t diversion_close(struct ej_dev *dev)
{
	struct diversion *diversion = dev->state;
	const errcode_t err = ej_dev_close(diversion->source);

	if (!diversion->is_kept)
		unlink(dev->below->path);
	free(diversion);
	return err;
}

static const struct ej_dev_ops diversion_ops = { .close = diversion_close };

bool ej_dev_is_diverted(struct ej_dev *dev)
{
	return ej_dev_layer(dev, &diversion_ops);
}

errcode_t ej_dev_divert(struct ej_dev *dev, const char *prefix, const struct ej_progress *progress)
{
	struct ej_dev *copy = NULL;

	if (ej_dev_is_diverted(dev))
		return 0;
	EJ_TRY(ej_dev_clone(dev, prefix, progress, &copy));

	struct diversion *diversion = calloc(1, sizeof(*diversion));
	char *path = strdup(copy->path);
	if (!diversion || !path || ej_dev_push(dev, &diversion_ops, diversion)) {
		ej_dev_discard(copy);
		free(diversion);
		free(path);
		return ENOMEM;
	}
	diversion->source = dev->below;
	free(dev->path);

	const uint32_t users = dev->users;
	*dev = *copy;
	dev->ops = &diversion_ops;
	dev->state = diversion;
	dev->below = copy;
	dev->users = users;
	dev->path = path;
	return 0;
}

errcode_t ej_dev_name_copy(struct ej_dev *dev, const char *path)
{
	const struct ej_dev *layer = ej_dev_layer(dev, &diversion_ops);
	const struct diversion *diversion = layer->state;
	struct ej_dev *copy = layer->below;
	struct stat status;

	/* No more readable than its source, but writable: it is there to be used. */
	if (!stat(diversion->source->path, &status))
		fchmod(copy->fd, (status.st_mode & 0644) | 0600);
	/* The name must never stand for a part of a copy. */
	EJ_TRY(ej_dev_flush(copy));
	EJ_TRY(ej_check_name_is_free(path));

	char *name = strdup(path);
	if (!name)
		return ENOMEM;
	if (rename(copy->path, path)) {
		const errcode_t err = ej_fail_errno("cannot create %s", path);

		free(name);
		return err;
	}
	free(copy->path);
	copy->path = name;
	return ej_flush_folder_of(path);
}

void ej_dev_keep_copy(struct ej_dev *dev)
{
	struct diversion *diversion = ej_dev_layer(dev, &diversion_ops)->state;

	diversion->is_kept = true;
}
