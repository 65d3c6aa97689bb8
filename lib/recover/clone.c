#include "recover/clone.h"

#include "device/divert.h"

errcode_t ej_clone_start(struct ej_image *image, bool whole_disk, const char *prefix,
			 const struct ej_progress *progress)
{
	struct ej_dev *journal = ej_image_journal_dev(image);

	EJ_TRY(ej_super_check_features(&image->super, true));
	EJ_TRY(ej_dev_divert(whole_disk ? ej_dev_disk(image->dev) : image->dev, prefix, progress));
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
