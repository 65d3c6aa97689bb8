/* share.c - the members of a shared journal, and where their blocks lie. */
#include "journal/share.h"

#include <uuid/uuid.h>

errcode_t ej_share_new(struct ej_image *owner, const struct ej_share_mark *mark)
{
	struct ej_share *share = calloc(1, sizeof(*share));

	if (!share)
		return ENOMEM;
	pthread_mutex_init(&share->lock, NULL);
	share->owner = owner;
	share->mark = *mark;
	for (uint32_t i = 0; i < mark->count; i++)
		share->members[i].window = ej_share_window(mark, i);
	ej_share_add(share, mark->index, owner);
	return 0;
}

void ej_share_add(struct ej_share *share, uint32_t index, struct ej_image *image)
{
	share->members[index].image = image;
	share->members[index].dev = image->dev;
	image->share = share;
}

static struct ej_share_mark describe(struct ej_image *const *images, size_t count)
{
	struct ej_share_mark mark = { .count = (uint32_t)count };

	for (size_t i = 0; i < count; i++) {
		memcpy(mark.members[i].uuid, images[i]->super.s_uuid, EJ_UUID_BYTES);
		mark.members[i].block_size = images[i]->block_size;
		mark.members[i].block_count = images[i]->block_count;
	}
	return mark;
}

errcode_t ej_share_check_newcomer(struct ej_image *const *images, size_t index)
{
	const struct ext2_super_block *super = &images[index]->super;
	const struct ej_share_mark mark = describe(images, index + 1);
	const bool is_wide = EJ_HAS_INCOMPAT(&images[0]->super, EXT4_FEATURE_INCOMPAT_64BIT);

	for (size_t i = 0; i < index; i++)
		if (!memcmp(images[i]->super.s_uuid, super->s_uuid, EJ_UUID_BYTES))
			return ej_fail(EJ_ET_WRONG_MEMBER,
				       "the UUID %s comes twice; name each filesystem once, and "
				       "give a copy its own with tune2fs -U random",
				       ej_uuid_text(super->s_uuid).text);
	if (EJ_HAS_INCOMPAT(super, EXT4_FEATURE_INCOMPAT_MMP))
		return ej_fail(EJ_ET_UNSUPPORTED, "cannot share a journal with the mmp feature; "
						  "tune2fs -O ^mmp turns it off");
	if (!ej_super_can_be_marked(super))
		return ej_fail(EJ_ET_UNSUPPORTED,
			       "cannot share a journal: the superblock's spare bytes are in use");
	if (ej_share_blocks(&mark) > (is_wide ? INT64_MAX : UINT32_MAX))
		return ej_fail(EJ_ET_UNSUPPORTED,
			       "the filesystems have more blocks together than the first one's "
			       "journal can number");
	return 0;
}

errcode_t ej_share_create(struct ej_image *const *images, size_t count)
{
	struct ej_share_mark mark = describe(images, count);

	uuid_generate_random(mark.session);
	EJ_TRY(ej_share_new(images[0], &mark));
	EJ_TRY(ej_share_join_devices(images[0]->share));
	for (uint32_t i = 1; i < count; i++)
		ej_share_add(images[0]->share, i, images[i]);
	return 0;
}

errcode_t ej_share_close(struct ej_share *share)
{
	struct ej_image *first = share->members[0].image;
	errcode_t err = 0;

	if (share->joined) {
		first->dev = share->members[0].dev;
		if (first->journal && !first->journal->external)
			first->journal->dev = first->dev;
		err = ej_dev_close(share->joined);
	}
	for (uint32_t i = 0; i < EJ_MAX_MEMBERS; i++) {
		struct ej_image *image = share->members[i].image;

		if (image)
			image->share = NULL;
		if (image != share->owner)
			err = ej_first_error(err, ej_image_close(image));
	}
	pthread_mutex_destroy(&share->lock);
	free(share);
	return err;
}

bool ej_image_is_shared(const struct ej_image *image)
{
	const struct ej_jsb *jsb =
		image->journal && !image->journal_error ? &image->journal->jsb : NULL;

	return ej_super_is_shared(&image->super) ||
	       (jsb && jsb->start && jsb->incompat & EJ_JINCOMPAT_SHARED);
}

errcode_t ej_image_need_members(const struct ej_image *image)
{
	if (image->share)
		return image->share->error ? ej_fail(image->share->error, "%s", image->share->fault)
					   : 0;
	if (ej_image_is_shared(image))
		return ej_fail(EJ_ET_WRONG_MEMBER, "it still shares a journal with other "
						   "filesystems; recover them with jfsck --with");
	return 0;
}

struct ej_image *ej_image_with_log(struct ej_image *image)
{
	return image->share && image->share->joined ? image->share->members[0].image : image;
}

uint32_t ej_image_member_index(const struct ej_image *image)
{
	uint32_t index = 0;

	while (image->share && image->share->members[index].image != image)
		index++;
	return index;
}

struct ej_dev *ej_image_own_dev(const struct ej_image *image)
{
	return image->share ? image->share->members[ej_image_member_index(image)].dev : image->dev;
}

bool ej_image_has_file(const struct ej_image *image, const struct stat *status)
{
	for (uint32_t i = 0; image->share && i < EJ_MAX_MEMBERS; i++)
		if (image->share->members[i].dev &&
		    ej_dev_is_file(image->share->members[i].dev, status))
			return true;
	return ej_dev_is_file(image->dev, status);
}

struct ej_window ej_image_window(const struct ej_image *image)
{
	if (image->share && image->share->joined)
		return image->share->members[ej_image_member_index(image)].window;
	return (struct ej_window){ 0, 1, image->block_size, image->block_size, image->block_count };
}

static bool is_joined(const struct ej_image *image)
{
	return image->share && image->dev == image->share->joined;
}

uint64_t ej_image_reach(const struct ej_image *image)
{
	return is_joined(image) ? image->dev->size / image->block_size : image->block_count;
}

const struct ej_member *ej_image_member_at(const struct ej_image *image, uint64_t block)
{
	for (uint32_t i = 0; is_joined(image) && i < image->share->mark.count; i++) {
		const struct ej_member *member = &image->share->members[i];

		if (block < ej_window_at(&member->window, member->window.block_count))
			return member;
	}
	return NULL;
}

uint32_t ej_share_first_on_disk(const struct ej_share *share, uint32_t index)
{
	const struct ej_dev *disk = ej_dev_disk(share->members[index].dev);
	uint32_t first = 0;

	while (!share->members[first].dev || ej_dev_disk(share->members[first].dev) != disk)
		first++;
	return first;
}

void ej_member_companion_path(const char *path, const struct ej_image *member,
			      char companion[PATH_MAX])
{
	ej_format(companion, PATH_MAX, "%s.%s", path, ej_uuid_text(member->super.s_uuid).text);
}
