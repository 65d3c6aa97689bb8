/* share_gather.c - finding the members of a marked filesystem, and telling the wrong ones. */
#include <strings.h>

#include "base/bytes.h"
#include "base/name.h"
#include "journal/share.h"

#define LAST_RESORT "if it is gone for good, see --without in jfsck(1)"

struct gathering {
	struct ej_share *share;
	const struct ej_target *target;
	enum ej_access access;
	struct ej_image *open[2 * EJ_MAX_MEMBERS + 1]; /* members, and whatever else was named */
	size_t open_count;
	struct ej_share_mark marks[EJ_MAX_MEMBERS];
	struct ej_word stranger; /* a sentence on one that was named, and is no member */
};

static errcode_t from_device(struct ej_dev *dev, const char *journal_path, enum ej_access access,
			     struct ej_image **out)
{
	struct ej_image *image = NULL;

	EJ_TRY(ej_image_from_device(dev, &image));

	const errcode_t err = ej_image_find_journal(image, journal_path, access);
	if (err)
		ej_image_close(image);
	else
		*out = image;
	return err;
}

errcode_t ej_member_open(const struct ej_target *target, struct ej_image *const *neighbours,
			 size_t count, enum ej_access access, struct ej_image **image)
{
	struct ej_target beside = *target;
	struct ej_dev *dev = NULL;

	for (size_t i = 0; !beside.disk && i < count; i++)
		if (ej_target_is_on(target, neighbours[i]->dev))
			beside.disk = ej_dev_disk(ej_image_own_dev(neighbours[i]));
	EJ_TRY(ej_target_open(&beside, access, &dev));
	return from_device(dev, target->journal_path, access, image);
}

static struct ej_uuid_text uuid_of(const struct ej_share *share, uint32_t index)
{
	return ej_uuid_text(share->mark.members[index].uuid);
}

static bool is_given_up(const struct ej_target *target, const char *uuid)
{
	for (size_t i = 0; i < target->given_up.count; i++)
		if (!strcasecmp(target->given_up.items[i], uuid))
			return true;
	return false;
}

static bool is_wanted(const struct gathering *gathering, uint32_t index)
{
	return !gathering->share->members[index].image &&
	       !is_given_up(gathering->target, uuid_of(gathering->share, index).text);
}

static void consider(struct gathering *gathering, struct ej_image *image, const char *name)
{
	struct ej_share *share = gathering->share;

	gathering->open[gathering->open_count++] = image;
	for (uint32_t i = 0; i < share->mark.count; i++) {
		if (memcmp(share->mark.members[i].uuid, image->super.s_uuid, EJ_UUID_BYTES) != 0)
			continue;
		if (is_wanted(gathering, i))
			ej_share_add(share, i, image);
		return;
	}
	ej_format(gathering->stranger.text, sizeof(gathering->stranger.text),
		  "%s is another one, with the UUID %s", name,
		  ej_uuid_text(image->super.s_uuid).text);
}

static errcode_t open_named(struct gathering *gathering)
{
	const ej_member_names *names = &gathering->target->members;

	for (size_t i = 0; i < names->count; i++) {
		const struct ej_member_name *name = &names->items[i];
		struct ej_image *image = NULL;
		const errcode_t err =
			ej_member_open(name->target, gathering->open, gathering->open_count,
				       gathering->access, &image);

		if (err == EJ_ET_INTERRUPTED || err == ENOMEM)
			return err;
		/* It matters only if a member is missing. */
		if (err)
			ej_format(gathering->stranger.text, sizeof(gathering->stranger.text),
				  "%s: %s", name->name, ej_strerror(err));
		else
			consider(gathering, image, name->name);
		ej_error_forget();
	}
	return 0;
}

static errcode_t search(struct gathering *gathering, uint32_t index)
{
	const struct ej_uuid_text uuid = uuid_of(gathering->share, index);
	struct ej_image *image = NULL;
	struct ej_dev *dev = NULL;
	errcode_t err = 0;

	for (size_t i = 0; !err && !dev && i < gathering->open_count; i++)
		err = ej_open_by_uuid(gathering->open[i]->dev, uuid.text, gathering->access, &dev);
	if (!err && dev)
		err = from_device(dev, NULL, gathering->access, &image);
	if (image)
		consider(gathering, image, uuid.text);
	return err ? ej_fail_in(err, "the filesystem with the UUID %s", uuid.text) : 0;
}

static errcode_t refuse_missing(const struct gathering *gathering, uint32_t index)
{
	const char *stranger = gathering->stranger.text;

	return ej_fail(EJ_ET_WRONG_MEMBER,
		       "shares %s journal with the filesystem with the UUID %s%s%s; give that one "
		       "with --with, or " LAST_RESORT,
		       gathering->share->mark.index ? "a" : "its",
		       uuid_of(gathering->share, index).text, *stranger ? ", and " : "", stranger);
}

static errcode_t refuse_copy(const struct ej_share *share, uint32_t index, const char *finding)
{
	return ej_fail(EJ_ET_WRONG_MEMBER,
		       "%s, with the UUID %s, %s; give the right one, or " LAST_RESORT,
		       share->members[index].dev->path, uuid_of(share, index).text, finding);
}

static bool has_same_members(const struct ej_share_mark *mark, const struct ej_share_mark *other)
{
	bool same = mark->count == other->count &&
		    !memcmp(mark->session, other->session, EJ_UUID_BYTES);

	for (uint32_t i = 0; same && i < mark->count; i++)
		same = mark->members[i].block_size == other->members[i].block_size &&
		       mark->members[i].block_count == other->members[i].block_count;
	return same;
}

static void read_mark(struct gathering *gathering, uint32_t index)
{
	struct ej_member *member = &gathering->share->members[index];
	struct ej_share_mark *mark = &gathering->marks[index];

	member->is_marked = member->image && ej_super_is_shared(&member->image->super) &&
			    !ej_share_mark_decode(&member->image->super, mark) &&
			    mark->index == index && has_same_members(mark, &gathering->share->mark);
	ej_error_forget();
	if (!member->is_marked)
		*mark = (struct ej_share_mark){ 0 };
	member->generation = mark->members[index].generation;
	/* What was read of it may still be only in this machine's cache. */
	atomic_store(&member->is_dirty, true);
}

/* The latest of its generations that another member knows to be durable. */
static uint64_t known_generation(const struct gathering *gathering, uint32_t index)
{
	uint64_t known = 0;

	for (uint32_t i = 0; i < EJ_MAX_MEMBERS; i++)
		if (i != index)
			known = ej_max(known, gathering->marks[i].members[index].generation);
	return known;
}

static errcode_t check_member(const struct gathering *gathering, uint32_t index)
{
	struct ej_share *share = gathering->share;
	const struct ej_member *member = &share->members[index];
	uint64_t *known = &share->mark.members[index].generation;

	if (!member->image) {
		if (is_wanted(gathering, index) && !is_given_up(gathering->target, "all"))
			return refuse_missing(gathering, index);
		share->lacks_one = true;
		/* Should it turn up before this recovery is done, it will have missed a part. */
		*known = UINT64_MAX;
		return 0;
	}
	*known = known_generation(gathering, index);
	if (ej_super_is_shared(&member->image->super) &&
	    ej_share_mark_decode(&member->image->super, &(struct ej_share_mark){ 0 }))
		return refuse_copy(
			share, index,
			"has a damaged list of the others, or one of an unknown version");
	/* Without a log, this is one that was not marked yet, or is not any more. */
	if (!member->is_marked && index && !share->is_live)
		return 0;
	if (!member->is_marked)
		return refuse_copy(share, index,
				   "is an older or newer copy than the others, and has no part "
				   "in their journal");
	if (member->generation < *known)
		return refuse_copy(share, index,
				   "is an older copy: it lacks writes that the others depend on");

	const errcode_t err = ej_image_check_size(member->image, &member->image->super);
	return err ? ej_fail_in(err, "%s", member->dev->path) : 0;
}

static errcode_t find_all(struct gathering *gathering)
{
	struct ej_share *share = gathering->share;

	EJ_TRY(open_named(gathering));
	for (uint32_t i = 0; i < share->mark.count; i++)
		if (is_wanted(gathering, i))
			EJ_TRY(search(gathering, i));
	for (uint32_t i = 0; i < share->mark.count; i++)
		read_mark(gathering, i);

	const struct ej_image *first = share->members[0].image;
	share->is_live = first && (ej_super_needs_recovery(&first->super) ||
				   (first->journal && first->journal->jsb.start));
	EJ_TRY(check_member(gathering, 0));
	/* Without the log, each of the rest can only be checked alone, when it is named. */
	for (uint32_t i = 1; i < share->mark.count; i++)
		if (first)
			EJ_TRY(check_member(gathering, i));
		else
			share->members[i].is_marked &= i == share->mark.index;
	return 0;
}

static void note_fault(struct ej_share *share, errcode_t err)
{
	share->error = err;
	if (err)
		ej_format(share->fault, sizeof(share->fault), "%s", ej_strerror(err));
	ej_error_forget();
}

/* With a damaged mark nothing leads to the others, and the image can only be set free. */
static errcode_t stand_alone(struct ej_image *image, const struct ej_target *target, errcode_t err)
{
	EJ_TRY(ej_share_new(image, &(struct ej_share_mark){ .index = 1 }));
	image->share->mark.count = 2;
	image->share->lacks_one = image->share->members[1].is_marked = true;
	note_fault(image->share, is_given_up(target, "all") ? 0 : err);
	return 0;
}

errcode_t ej_share_gather(struct ej_image *image, const struct ej_target *target,
			  enum ej_access access)
{
	struct gathering gathering = {
		.target = target, .access = access, .open = { image }, .open_count = 1
	};
	struct ej_share_mark mark;
	errcode_t err = ej_share_mark_decode(&image->super, &mark);

	if (err)
		return err == EJ_ET_WRONG_MEMBER ? stand_alone(image, target, err) : err;
	EJ_TRY(ej_share_new(image, &mark));

	struct ej_share *share = gathering.share = image->share;
	atomic_store(&share->has_begun, true);
	note_fault(share, find_all(&gathering));
	for (size_t i = 0; i < gathering.open_count; i++)
		if (!gathering.open[i]->share)
			ej_image_close(gathering.open[i]);
	return share->members[0].is_marked ? ej_share_join_devices(share) : 0;
}
