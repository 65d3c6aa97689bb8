#include "device/target.h"

#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "base/size.h"

static errcode_t set_path(char **field, const char *path)
{
	char *copy = path ? strdup(path) : NULL;

	if (path && !copy)
		return ENOMEM;
	free(*field);
	*field = copy;
	return 0;
}

bool ej_is_nbd_uri(const char *name)
{
	static const char *const schemes[] = { "nbd://",       "nbds://",      "nbd+unix://",
					       "nbds+unix://", "nbd+vsock://", "nbds+vsock://" };

	for (size_t i = 0; i < EJ_COUNT(schemes); i++)
		if (!strncmp(name, schemes[i], strlen(schemes[i])))
			return access(name, F_OK) != 0;
	return false;
}

errcode_t ej_target_select(struct ej_target *target, const char *key, const char *value)
{
	uint64_t number;

	if (!strcmp(key, "volume") && *value)
		return ej_target_set_volume(target, value);
	if (!strcmp(key, "offset") && ej_parse_size(value, 1, &number))
		target->offset = number;
	else if (!strcmp(key, "partition") && ej_parse_number(value, INT32_MAX, &number) && number)
		target->partition = (uint32_t)number;
	else
		return EJ_ET_USAGE;
	return 0;
}

bool ej_target_has_selector(const struct ej_target *target)
{
	return target->offset || target->partition || target->volume;
}

bool ej_target_is_plain(const struct ej_target *target)
{
	return !ej_target_has_selector(target) && !ej_is_nbd_uri(target->path) &&
	       target->format <= EJ_DISK_RAW;
}

/* e2fsprogs spells an offset image?offset=N, but a file may have that very name. */
static errcode_t split_selector(struct ej_target *target)
{
	char *mark = strrchr(target->path, '?');

	if (!mark || !access(target->path, F_OK))
		return 0;
	/* A URI may have a query of its own. */
	if (ej_is_nbd_uri(target->path) && strchr(mark, '&'))
		mark = strrchr(mark, '&');

	char *equals = strchr(mark, '=');
	if (!equals)
		return 0;
	*equals = '\0';

	const errcode_t err = ej_target_select(target, mark + 1, equals + 1);
	*equals = '=';
	if (!err)
		*mark = '\0';
	return err == EJ_ET_USAGE ? 0 : err;
}

errcode_t ej_target_new(const char *path, ej_target **out)
{
	struct ej_target *target = calloc(1, sizeof(*target));

	if (!target)
		return ENOMEM;
	target->path = strdup(path);
	if (!target->path || split_selector(target)) {
		ej_target_free(target);
		return ENOMEM;
	}
	*out = target;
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

errcode_t ej_target_set_volume(ej_target *target, const char *name)
{
	return set_path(&target->volume, name);
}

errcode_t ej_target_set_format(ej_target *target, const char *name)
{
	const enum ej_disk_format format = name ? ej_disk_format_named(name) : EJ_DISK_UNKNOWN;

	if (name && !format)
		return ej_fail(EJ_ET_USAGE, "the format is " EJ_DISK_FORMAT_NAMES ", not '%s'",
			       name);
	target->format = format;
	return 0;
}

errcode_t ej_target_allow_backing(ej_target *target, const char *folder)
{
	ej_folders *folders = &target->backing_folders;

	EJ_TRY(EJ_RESERVE(folders, folders->count + 1));
	folders->items[folders->count] = realpath(folder, NULL);
	if (!folders->items[folders->count])
		return ej_fail_errno("cannot find the folder %s", folder);
	folders->count++;
	return 0;
}

errcode_t ej_target_release(struct ej_target *target)
{
	struct ej_dev *disk = target->disk;

	target->disk = NULL;
	return ej_dev_close(disk);
}

void ej_target_free(ej_target *target)
{
	if (!target)
		return;
	ej_target_release(target);
	for (size_t i = 0; i < target->backing_folders.count; i++)
		free(target->backing_folders.items[i]);
	free((void *)target->backing_folders.items);
	for (size_t i = 0; i < target->members.count; i++) {
		free(target->members.items[i].name);
		free(target->members.items[i].point);
		ej_target_free(target->members.items[i].target);
	}
	free(target->members.items);
	for (size_t i = 0; i < target->given_up.count; i++)
		free(target->given_up.items[i]);
	free((void *)target->given_up.items);
	free(target->volume);
	free(target->path);
	free(target->journal_path);
	free(target->trace_path);
	free(target);
}
