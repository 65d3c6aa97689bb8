#include "archive/late_data.h"

/* The library calls each later name a link to the first. */
static const char *first_name(const struct ej_archive *archive, struct archive_entry *entry)
{
	const char *name = archive->call.archive_entry_hardlink(entry);

	return name ? name : archive->call.archive_entry_pathname(entry);
}

static bool waits_for(const struct ej_late_data *late, size_t index, const char *name)
{
	return !strcmp(first_name(late->archive, late->waiting.items[index]), name);
}

static bool is_awaited(const struct ej_late_data *late, const char *name)
{
	for (size_t i = late->waiting.count; i-- > 0;)
		if (waits_for(late, i, name))
			return true;
	return false;
}

static errcode_t keep(struct ej_late_data *late)
{
	EJ_TRY(EJ_RESERVE(&late->waiting, late->waiting.count + 1));

	struct archive_entry *copy = late->archive->call.archive_entry_clone(late->archive->entry);
	if (!copy)
		return ENOMEM;
	late->waiting.items[late->waiting.count++] = copy;
	return 0;
}

static errcode_t unpack_waiting(const struct ej_late_data *late, size_t index)
{
	struct archive_entry *current = late->archive->entry;

	late->archive->entry = late->waiting.items[index];

	const errcode_t err = late->unpack(late->context, true);
	late->archive->entry = current;
	return err;
}

/* The name with the data becomes the file, and those before it the links. */
static errcode_t release(struct ej_late_data *late, const char *name)
{
	const struct ej_archive *archive = late->archive;
	size_t kept = 0;

	archive->call.archive_entry_copy_hardlink(archive->entry, NULL);

	errcode_t err = late->unpack(late->context, false);
	for (size_t i = 0; i < late->waiting.count; i++) {
		struct archive_entry *entry = late->waiting.items[i];

		if (err || !waits_for(late, i, name)) {
			late->waiting.items[kept++] = entry;
			continue;
		}
		archive->call.archive_entry_copy_hardlink(
			entry, archive->call.archive_entry_pathname(archive->entry));
		err = unpack_waiting(late, i);
		archive->call.archive_entry_free(entry);
	}
	late->waiting.count = kept;
	return err;
}

errcode_t ej_late_data_take(struct ej_late_data *late)
{
	const struct ej_archive *archive = late->archive;
	struct archive_entry *entry = archive->entry;
	const char *link = archive->call.archive_entry_hardlink(entry);

	if ((archive->call.archive_format(archive->handle) & ARCHIVE_FORMAT_BASE_MASK) !=
		    ARCHIVE_FORMAT_CPIO ||
	    !S_ISREG(archive->call.archive_entry_mode(entry)) ||
	    archive->call.archive_entry_nlink(entry) < 2 || !first_name(archive, entry) ||
	    (link && !is_awaited(late, link)))
		return late->unpack(late->context, false);
	if (!archive->call.archive_entry_size(entry))
		return keep(late);
	if (!link)
		return late->unpack(late->context, false);

	char *name = strdup(link);
	const errcode_t err = name ? release(late, name) : ENOMEM;
	free(name);
	return err;
}

errcode_t ej_late_data_finish(struct ej_late_data *late)
{
	for (size_t i = 0; i < late->waiting.count; i++)
		EJ_TRY(unpack_waiting(late, i));
	return 0;
}

void ej_late_data_free(struct ej_late_data *late)
{
	for (size_t i = 0; i < late->waiting.count; i++)
		late->archive->call.archive_entry_free(late->waiting.items[i]);
	free(late->waiting.items);
}
