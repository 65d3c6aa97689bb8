#include "recover/clone.h"

#include "device/divert.h"
#include "journal/share.h"

errcode_t ej_clone_start(struct ej_image *image, bool whole_disk, const char *prefix,
			 const struct ej_progress *progress)
{
	struct ej_dev *journal = ej_image_journal_dev(image);

	EJ_TRY(ej_super_check_features(&image->super, true));
	for (uint32_t i = 0; i < (image->share ? EJ_MAX_MEMBERS : 1); i++) {
		struct ej_dev *dev = image->share ? image->share->members[i].dev : image->dev;

		if (dev)
			EJ_TRY(ej_dev_divert(whole_disk ? ej_dev_disk(dev) : dev, prefix,
					     progress));
	}
	return journal ? ej_dev_divert(whole_disk ? ej_dev_disk(journal) : journal, prefix, NULL)
		       : 0;
}

errcode_t ej_clone_keep(struct ej_dev *disk, struct ej_dev *journal, const char *path)
{
	char journal_path[PATH_MAX];

	ej_journal_companion_path(path, journal_path);
	EJ_TRY(journal ? ej_dev_name_copy(journal, journal_path) : 0);
	EJ_TRY(disk ? ej_dev_name_copy(disk, path) : 0);
	/* Until now, closing takes both away: half of a pair would block the next try. */
	if (journal)
		ej_dev_keep_copy(journal);
	if (disk)
		ej_dev_keep_copy(disk);
	return 0;
}

errcode_t ej_clone_keep_members(const struct ej_image *image, const char *path)
{
	const struct ej_share *share = image->share;
	char member_path[PATH_MAX];

	for (uint32_t i = 0; share && i < EJ_MAX_MEMBERS; i++) {
		const struct ej_member *member = &share->members[i];

		if (!member->dev || ej_share_first_on_disk(share, i) != i ||
		    ej_share_first_on_disk(share, share->mark.index) == i)
			continue;
		ej_member_companion_path(path, member->image, member_path);
		EJ_TRY(ej_clone_keep(member->dev, NULL, member_path));
	}
	return 0;
}
