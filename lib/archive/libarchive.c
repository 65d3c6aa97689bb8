#include "archive/libarchive.h"

#include "base/name.h"

errcode_t ej_archive_start(struct ej_archive *archive, const char *name, const char *locale)
{
	static const char *const names[] = { EJ_LIBARCHIVE_FUNCTIONS(EJ_PLUGIN_NAME) NULL };

	*archive = (struct ej_archive){ .name = name };
	EJ_TRY(ej_plugin_load("libarchive.so.13", "libarchive13", names, &archive->call));
	archive->locale = newlocale(LC_CTYPE_MASK, locale, NULL);
	if (archive->locale)
		archive->callers_locale = uselocale(archive->locale);
	return 0;
}

void ej_archive_end(struct ej_archive *archive)
{
	if (archive->handle)
		archive->call.archive_free(archive->handle);
	if (!archive->locale)
		return;
	uselocale(archive->callers_locale);
	freelocale(archive->locale);
}

errcode_t ej_archive_check(const struct ej_archive *archive, int64_t result)
{
	if (result >= ARCHIVE_WARN && result != ARCHIVE_RETRY)
		return 0;
	EJ_TRY(ej_check_interrupt());

	const char *cause = archive->call.archive_error_string(archive->handle);
	const int number = archive->call.archive_errno(archive->handle);
	const bool is_the_hosts = number > 0 && number != EILSEQ && number != EINVAL;
	return ej_fail(is_the_hosts ? number : EBADMSG, "%s: %s%s%s", ej_word(archive->name).text,
		       cause ? cause : "it is damaged or cut short", is_the_hosts ? ": " : "",
		       is_the_hosts ? strerror(number) : "");
}
