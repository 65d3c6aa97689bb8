/* share_gather.c - finding the members of a marked filesystem, and telling the wrong ones. */
#include <strings.h>

#include "base/bytes.h"
#include "base/name.h"
#include "journal/share.h"

#define LAST_RESORT "if it is gone for good, see --without in jfsck(1)"
#define WRONG_COPY "; give the right one, or " LAST_RESORT

struct gathering {
	struct ej_share *share;
	const struct ej_target *target;
	enum ej_access access;
	struct ej_image *open[3 * EJ_MAX_MEMBERS]; /* the owner, those named, and those found */
	const char *names[3 * EJ_MAX_MEMBERS];	   /* of those named */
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

static bool is_named_as_gone(const struct gathering *gathering, uint32_t index)
{
	return ej_target_gives_up(gathering->target, uuid_of(gathering->share, index).text);
}

/* One that was named may be the very one that is about to be given up. */
static errcode_t note_stranger(struct gathering *gathering, errcode_t err)
{
	if (err == EJ_ET_INTERRUPTED || err == ENOMEM)
		return err;
	if (gathering->target->given_up.count)
		return ej_fail(EJ_ET_WRONG_MEMBER, "%s; so nothing is given up", ej_strerror(err));
	/* Otherwise it matters only if a member is missing. */
	ej_format(gathering->stranger.text, sizeof(gathering->stranger.text), "%s",
		  ej_strerror(err));
	ej_error_forget();
	return 0;
}

static errcode_t open_named(struct gathering *gathering)
{
	const ej_member_names *names = &gathering->target->members;

	for (size_t i = 0; i < names->count; i++) {
		const struct ej_member_name *name = &names->items[i];
		const size_t count = gathering->open_count;
		const errcode_t err = ej_member_open(name->target, gathering->open, count,
						     gathering->access, &gathering->open[count]);

		if (err)
			EJ_TRY(note_stranger(gathering, ej_fail_in(err, "%s", name->name)));
		else
			gathering->names[gathering->open_count++] = name->name;
	}
	return 0;
}

static struct ej_image *opened(const struct gathering *gathering, const uint8_t *uuid)
{
	for (size_t i = 0; i < gathering->open_count; i++)
		if (!memcmp(gathering->open[i]->super.s_uuid, uuid, EJ_UUID_BYTES))
			return gathering->open[i];
	return NULL;
}

static errcode_t search(struct gathering *gathering, const uint8_t *uuid)
{
	const struct ej_uuid_text text = ej_uuid_text(uuid);
	struct ej_dev *dev = NULL;
	errcode_t err = 0;

	if (opened(gathering, uuid) || ej_is_zero(uuid, EJ_UUID_BYTES))
		return 0;
	for (size_t i = 0; !err && !dev && i < gathering->open_count; i++)
		err = ej_open_by_uuid(gathering->open[i]->dev, text.text, gathering->access, &dev);
	if (!err && dev)
		err = from_device(dev, NULL, gathering->access,
				  &gathering->open[gathering->open_count]);
	if (!err) {
		gathering->open_count += dev != NULL;
		return 0;
	}
	if (err == EJ_ET_INTERRUPTED || err == ENOMEM)
		return err;
	/* "all" does not cover it: it is there, and its own check may yet mend it. */
	if (ej_target_gives_up(gathering->target, text.text)) {
		ej_error_forget();
		return 0;
	}
	/* The damage is not the owner's, so no full check of that must follow. */
	return ej_fail(ej_is_damage(err) ? EJ_ET_WRONG_MEMBER : err,
		       "the filesystem with the UUID %s: %s; " LAST_RESORT, text.text,
		       ej_strerror(err));
}

static bool is_listed(const struct ej_share *share, const char *uuid)
{
	for (uint32_t i = 0; i < share->mark.count; i++)
		if (!strcasecmp(uuid_of(share, i).text, uuid))
			return true;
	return false;
}

static errcode_t check_names(struct gathering *gathering)
{
	const struct ej_target *target = gathering->target;

	for (size_t i = 0; i < target->given_up.count; i++)
		if (strcmp(target->given_up.items[i], "all") != 0 &&
		    !is_listed(gathering->share, target->given_up.items[i]))
			return ej_fail(EJ_ET_WRONG_MEMBER,
				       "shares no journal with the UUID %s; jdebug's info lists "
				       "those that can be given up",
				       target->given_up.items[i]);
	for (size_t i = 0; i < gathering->open_count; i++) {
		const struct ej_uuid_text uuid = ej_uuid_text(gathering->open[i]->super.s_uuid);

		if (gathering->names[i] && !is_listed(gathering->share, uuid.text))
			EJ_TRY(note_stranger(gathering,
					     ej_fail(EJ_ET_WRONG_MEMBER,
						     "%s is another one, with the UUID %s",
						     gathering->names[i], uuid.text)));
	}
	return 0;
}

static errcode_t refuse_missing(const struct gathering *gathering, uint32_t index)
{
	const char *stranger = gathering->stranger.text;

	return ej_fail(EJ_ET_WRONG_MEMBER,
		       "shares %s journal with the filesystem with the UUID %s%s%s; name that one "
		       "with --with, not as a further IMAGE; " LAST_RESORT,
		       gathering->share->mark.index ? "a" : "its",
		       uuid_of(gathering->share, index).text, *stranger ? ", and " : "", stranger);
}

static errcode_t refuse_copy(const struct ej_share *share, uint32_t index, const char *finding)
{
	char name[PATH_MAX];

	ej_dev_full_name(share->members[index].dev, name);
	return ej_fail(EJ_ET_WRONG_MEMBER, "%s, with the UUID %s, %s", name,
		       uuid_of(share, index).text, finding);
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

/* Only the last resort takes another member's word for a damaged mark. */
static bool find_mark(struct gathering *gathering, uint32_t index)
{
	struct ej_share *share = gathering->share;
	const struct ej_image *image = share->members[index].image;
	struct ej_share_mark *mark = &gathering->marks[index];

	if (!image || !ej_image_is_shared(image))
		return false;

	const errcode_t err = ej_share_mark_decode(&image->super, mark);
	ej_error_forget();
	if (err && (err != EJ_ET_WRONG_MEMBER || !ej_target_gives_up(gathering->target, "all") ||
		    !ej_share_mark_rebuild(&image->super, &share->mark, mark)))
		return false;
	share->has_damaged_mark |= err != 0;
	return mark->index == index && has_same_members(mark, &share->mark);
}

static void read_mark(struct gathering *gathering, uint32_t index)
{
	struct ej_member *member = &gathering->share->members[index];
	struct ej_share_mark *mark = &gathering->marks[index];

	member->is_marked = find_mark(gathering, index);
	if (!member->is_marked)
		*mark = (struct ej_share_mark){ 0 };
	member->generation = mark->members[index].generation;
	member->has_receipt = index && member->image &&
			      ej_share_receipt_decode(&member->image->super,
						      &gathering->share->mark, &member->generation);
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

static errcode_t check_copy(const struct gathering *gathering, uint32_t index, uint64_t known)
{
	const struct ej_share *share = gathering->share;
	const struct ej_member *member = &share->members[index];
	const struct ext2_super_block *super = &member->image->super;

	if (!member->is_marked && ej_image_is_shared(member->image)) {
		const errcode_t err = ej_share_mark_decode(super, &(struct ej_share_mark){ 0 });

		if (err)
			return refuse_copy(
				share, index,
				err == EJ_ET_WRONG_MEMBER
					? "has a damaged list of the others; run jfsck -y "
					  "--without all, and give each with --with"
					: "has a list of the others of an unknown version; "
					  "use a newer ejournal");
	}
	/* Without a log, it may be one that was not marked yet, or is not any more. */
	if (!member->is_marked && (!index || share->is_live || (known && !member->has_receipt)))
		return refuse_copy(
			share, index,
			"has no part in this journal: it is a copy from another time, or "
			"was already recovered" WRONG_COPY);
	if (member->generation < known)
		return refuse_copy(
			share, index,
			"is an older copy: it lacks writes that the others depend on" WRONG_COPY);

	const errcode_t err = member->is_marked ? ej_image_check_size(member->image, super) : 0;
	return err ? ej_fail_in(err, "%s", member->dev->path) : 0;
}

static void give_up(struct ej_share *share, uint32_t index)
{
	struct ej_member *member = &share->members[index];

	if (member->image)
		member->image->share = NULL;
	member->image = NULL;
	member->dev = NULL;
	member->is_marked = member->has_receipt = false;
	share->lacks_one = true;
	/* Should it turn up before this recovery is done, it will have missed a part. */
	share->mark.members[index].generation = UINT64_MAX;
	ej_error_forget();
}

static errcode_t check_member(const struct gathering *gathering, uint32_t index)
{
	struct ej_share *share = gathering->share;
	struct ej_member *member = &share->members[index];
	const uint64_t known = known_generation(gathering, index);
	const bool is_named = is_named_as_gone(gathering, index);

	share->mark.members[index].generation = known;
	if (gathering->marks[index].lacks_generations)
		member->generation = known;

	const errcode_t err = member->image ? check_copy(gathering, index, known)
					    : refuse_missing(gathering, index);
	/* A first member whose journal is lost is of no use to the others. */
	const bool is_useful = !err && (index || !member->image->journal_error);
	if (is_useful && is_named && member->is_marked)
		return refuse_copy(
			share, index,
			"is here and belongs to the others, so it is not given up; leave "
			"out --without");
	if (is_useful || member->image == share->owner ||
	    !(is_named || (!member->is_marked && ej_target_gives_up(gathering->target, "all"))))
		return err;
	give_up(share, index);
	return 0;
}

static bool has_live_log(const struct ej_image *image)
{
	return image && (ej_super_needs_recovery(&image->super) ||
			 (image->journal && image->journal->jsb.start));
}

static errcode_t find_all(struct gathering *gathering)
{
	struct ej_share *share = gathering->share;

	EJ_TRY(check_names(gathering));
	for (uint32_t i = 0; i < share->mark.count; i++) {
		EJ_TRY(search(gathering, share->mark.members[i].uuid));

		struct ej_image *image = opened(gathering, share->mark.members[i].uuid);
		if (image && !image->share)
			ej_share_add(share, i, image);
	}
	for (uint32_t i = 0; i < share->mark.count; i++)
		read_mark(gathering, i);
	share->is_live = has_live_log(share->members[0].image);
	EJ_TRY(check_member(gathering, 0));
	/* Without the log, each of the rest can only be checked alone, when it is named. */
	for (uint32_t i = 1; i < share->mark.count; i++)
		if (share->members[0].image)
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

/* For a damaged mark, whose UUIDs may still lead to a sound one. mark->count is 0 if none does. */
static errcode_t borrow_mark(struct gathering *gathering, struct ej_share_mark *mark)
{
	const struct ext2_super_block *super = &gathering->open[0]->super;
	struct ej_share_mark other;

	for (size_t i = 0; i < EJ_MAX_MEMBERS; i++)
		EJ_TRY(search(gathering, ej_share_mark_raw_uuid(super, i)));
	for (size_t i = 1; i < gathering->open_count; i++) {
		const bool is_sound = !ej_share_mark_decode(&gathering->open[i]->super, &other);

		ej_error_forget();
		if (is_sound && ej_share_mark_rebuild(super, &other, mark))
			return 0;
	}
	mark->count = 0;
	return 0;
}

/*
 * Nothing leads to the others. With a live log the image is the first, and all past its end is
 * taken for one member that is gone. Otherwise it can only be set free.
 */
static errcode_t stand_alone(struct ej_image *image, errcode_t fault)
{
	const bool is_first =
		!fault && has_live_log(image) && image->block_count < EJ_SHARE_MAX_BLOCKS / 2;
	struct ej_share_mark mark = { .index = !is_first, .count = 2 };
	struct ej_member_entry *own = &mark.members[mark.index];

	mark.members[is_first] = (struct ej_member_entry){ .block_size = image->block_size,
							   .block_count = EJ_SHARE_MAX_BLOCKS / 2 };
	*own = (struct ej_member_entry){ .block_size = image->block_size,
					 .block_count = image->block_count };
	memcpy(own->uuid, image->super.s_uuid, EJ_UUID_BYTES);
	EJ_TRY(ej_share_new(image, &mark));
	note_fault(image->share, fault);
	give_up(image->share, is_first);
	image->share->members[mark.index].is_marked = image->share->has_damaged_mark = true;
	image->share->is_live = is_first;
	return 0;
}

static errcode_t gather(struct gathering *gathering, struct ej_image *image)
{
	struct ej_share_mark mark;
	const errcode_t damage = ej_share_mark_decode(&image->super, &mark);

	if (damage && damage != EJ_ET_WRONG_MEMBER)
		return damage;
	if (damage && !ej_target_gives_up(gathering->target, "all"))
		return stand_alone(image, damage);
	ej_error_forget();
	EJ_TRY(open_named(gathering));
	if (damage)
		EJ_TRY(borrow_mark(gathering, &mark));
	if (!mark.count)
		return stand_alone(image, 0);
	EJ_TRY(ej_share_new(image, &mark));
	gathering->share = image->share;
	note_fault(image->share, find_all(gathering));
	return 0;
}

errcode_t ej_share_gather(struct ej_image *image, const struct ej_target *target,
			  enum ej_access access)
{
	struct gathering gathering = {
		.target = target, .access = access, .open = { image }, .open_count = 1
	};
	const errcode_t err = gather(&gathering, image);

	for (size_t i = 1; i < gathering.open_count; i++)
		if (!gathering.open[i]->share)
			ej_image_close(gathering.open[i]);
	EJ_TRY(err);
	atomic_store(&image->share->has_begun, true);
	return image->share->members[0].is_marked ? ej_share_join_devices(image->share) : 0;
}
