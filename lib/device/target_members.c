/* target_members.c - the other filesystems that a target names, which share its journal. */
#include <strings.h>
#include <uuid/uuid.h>

#include "device/target.h"

static errcode_t describe(const struct ej_target *target, const char *point, const char *path,
			  struct ej_member_name *member)
{
	member->name = strdup(path);
	member->point = point ? strdup(point) : NULL;
	if (!member->name || (point && !member->point))
		return ENOMEM;
	EJ_TRY(ej_target_new(path, &member->target));
	if (!strcmp(member->target->path, target->path))
		member->target->format = target->format;
	for (size_t i = 0; i < target->backing_folders.count; i++)
		EJ_TRY(ej_target_allow_backing(member->target, target->backing_folders.items[i]));
	return 0;
}

errcode_t ej_target_add_member(ej_target *target, const char *point, const char *path)
{
	struct ej_member_name member = { 0 };

	if (target->members.count + 1 >= EJ_MAX_MEMBERS)
		return ej_fail(EJ_ET_USAGE, "at most %d filesystems can share a journal",
			       EJ_MAX_MEMBERS);
	if (point && *point != '/')
		return ej_fail(EJ_ET_USAGE,
			       "a member's place must begin with a slash, as in /%s=%s", point,
			       path);

	errcode_t err = describe(target, point, path, &member);
	if (!err)
		err = EJ_PUSH(&target->members, member);
	if (err) {
		free(member.name);
		free(member.point);
		ej_target_free(member.target);
	}
	return err;
}

errcode_t ej_target_give_up_member(ej_target *target, const char *uuid)
{
	uuid_t parsed;

	if (strcmp(uuid, "all") != 0 && uuid_parse(uuid, parsed))
		return ej_fail(EJ_ET_USAGE, "a member is given up by its UUID, not '%s'", uuid);
	EJ_TRY(EJ_RESERVE(&target->given_up, target->given_up.count + 1));

	char *copy = strdup(uuid);
	if (!copy)
		return ENOMEM;
	target->given_up.items[target->given_up.count++] = copy;
	return 0;
}

bool ej_target_gives_up(const struct ej_target *target, const char *uuid)
{
	for (size_t i = 0; i < target->given_up.count; i++)
		if (!strcasecmp(target->given_up.items[i], uuid))
			return true;
	return false;
}

bool ej_target_is_on(const struct ej_target *target, const struct ej_dev *dev)
{
	struct stat status;

	return ej_is_nbd_uri(target->path)
		       ? !strcmp(target->path, dev->path)
		       : !stat(target->path, &status) && ej_dev_is_file(dev, &status);
}

/* The lock on the disk that `target` holds would keep any other opening of it out. */
static struct ej_target borrow_member(const struct ej_target *target, size_t index)
{
	struct ej_target member = *target->members.items[index].target;

	if (target->disk &&
	    (!strcmp(member.path, target->path) || ej_target_is_on(&member, target->disk)))
		member.disk = target->disk;
	return member;
}

void ej_target_of_member(const struct ej_target *target, size_t index,
			 struct ej_member_target *member)
{
	const size_t count = target->members.count;

	for (size_t i = 0; i < count; i++) {
		member->others[i] = i == index ? *target : borrow_member(target, i);
		member->names[i] = i == index ? (struct ej_member_name){ .name = target->path }
					      : target->members.items[i];
		member->names[i].target = &member->others[i];
	}
	member->target = borrow_member(target, index);
	member->target.members = (ej_member_names){ member->names, count, count };
	member->target.given_up = target->given_up;
}
