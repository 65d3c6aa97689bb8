#include "device/target.h"

#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "base/size.h"
#include "device/probe.h"

/* e2fsprogs spells an offset image?offset=N, but a file may have that very name. */
static void split_offset(struct ej_target *target)
{
	static const char option[] = "?offset=";
	char *mark = strrchr(target->path, '?');
	uint64_t offset;

	if (mark && !strncmp(mark, option, strlen(option)) && access(target->path, F_OK) &&
	    ej_parse_size(mark + strlen(option), 1, &offset)) {
		target->offset = offset;
		*mark = '\0';
	}
}

errcode_t ej_target_new(const char *path, ej_target **out)
{
	struct ej_target *target = calloc(1, sizeof(*target));

	if (!target)
		return ENOMEM;
	target->path = strdup(path);
	if (!target->path) {
		free(target);
		return ENOMEM;
	}
	split_offset(target);
	*out = target;
	return 0;
}

static errcode_t set_path(char **field, const char *path)
{
	char *copy = path ? strdup(path) : NULL;

	if (path && !copy)
		return ENOMEM;
	free(*field);
	*field = copy;
	return 0;
}

errcode_t ej_target_set_journal(ej_target *target, const char *path)
{
	return set_path(&target->journal_path, path);
}

errcode_t ej_target_set_trace(ej_target *target, const char *path)
{
	return set_path(&target->trace_path, path);
}

void ej_target_set_offset(ej_target *target, uint64_t bytes)
{
	target->offset = bytes;
}

void ej_target_set_partition(ej_target *target, uint32_t number)
{
	target->partition = number;
}

void ej_target_free(ej_target *target)
{
	if (!target)
		return;
	free(target->path);
	free(target->journal_path);
	free(target->trace_path);
	free(target);
}

errcode_t ej_target_open(const struct ej_target *target, enum ej_access access, struct ej_dev **dev)
{
	struct ej_dev *disk = NULL;

	if (!target->offset && !target->partition)
		return ej_dev_open(target->path, access, dev);
	EJ_TRY(ej_dev_open(target->path, access, &disk));

	const errcode_t err = ej_probe_narrow(disk, target->offset, target->partition, dev);
	ej_dev_close(disk);
	return err;
}
