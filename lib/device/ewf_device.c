/* ewf_device.c - evidence in the Expert Witness Format (E01), through libewf. */
#include "config.h"
#include "device/containers.h"

#ifdef HAVE_LIBEWF

#include <inttypes.h>
#include <libewf.h>
#include <pthread.h>

#include "base/bytes.h"
#include "base/plugin.h"

/* The releases that know Ex01 have another soname. */
#if LIBEWF_VERSION < 20150000
#define SONAME "libewf.so.2"
#define PACKAGE_OF_LIBEWF "libewf2"
#else
#define SONAME "libewf.so.3"
#define PACKAGE_OF_LIBEWF "libewf3"
#endif

/* clang-format off */
#define FUNCTIONS(F) \
	F(libewf_glob) F(libewf_glob_free) F(libewf_handle_initialize) F(libewf_handle_free) \
	F(libewf_handle_open) F(libewf_handle_close) F(libewf_handle_segment_files_corrupted) \
	F(libewf_handle_get_media_size) F(libewf_handle_get_bytes_per_sector) \
	F(libewf_handle_seek_offset) F(libewf_handle_read_buffer) \
	F(libewf_handle_get_number_of_checksum_errors) F(libewf_handle_get_checksum_error)
/* clang-format on */

struct evidence {
	struct {
		FUNCTIONS(EJ_PLUGIN_MEMBER)
	} call;
	pthread_mutex_t lock; /* libewf is not thread-safe */
	libewf_handle_t *handle;
	bool is_open;
	uint32_t sector_bytes;
};

/* libewf reads a bad chunk with success. It only notes its sectors, once, and joins neighbours. */
static bool touches_bad_chunk(const struct evidence *evidence, uint64_t offset, size_t length,
			      uint64_t *at)
{
	uint32_t count;

	if (evidence->call.libewf_handle_get_number_of_checksum_errors(evidence->handle, &count,
								       NULL) != 1)
		return true;
	for (uint32_t i = 0; i < count; i++) {
		uint64_t first, sectors;

		if (evidence->call.libewf_handle_get_checksum_error(evidence->handle, i, &first,
								    &sectors, NULL) != 1)
			return true;
		/* The last chunk may end in a part of a sector, which is not counted. */
		if (first * evidence->sector_bytes < offset + length &&
		    offset < (first + ej_max(sectors, 1)) * evidence->sector_bytes) {
			*at = ej_max(offset, first * evidence->sector_bytes);
			return true;
		}
	}
	return false;
}

static errcode_t evidence_read(const struct ej_dev *dev, uint64_t offset, void *data, size_t length)
{
	struct evidence *evidence = dev->state;
	uint64_t at = offset;

	pthread_mutex_lock(&evidence->lock);
	const bool is_read =
		evidence->call.libewf_handle_seek_offset(evidence->handle, (off64_t)offset,
							 SEEK_SET, NULL) >= 0 &&
		evidence->call.libewf_handle_read_buffer(evidence->handle, data, length, NULL) ==
			(ssize_t)length &&
		!touches_bad_chunk(evidence, offset, length, &at);
	pthread_mutex_unlock(&evidence->lock);
	return is_read ? 0
		       : ej_fail(EIO,
				 "the E01 chunk at byte %" PRIu64
				 " of the disk is damaged; ewfverify lists all that are",
				 at);
}

static errcode_t evidence_advise(const struct ej_dev *dev, enum ej_advice advice, uint64_t offset,
				 uint64_t length)
{
	(void)dev, (void)advice, (void)offset, (void)length;
	return 0;
}

static errcode_t evidence_find_hole(const struct ej_dev *dev, uint64_t offset,
				    struct ej_data_or_hole *found)
{
	(void)dev, (void)offset, (void)found;
	return 0;
}

static errcode_t evidence_close(struct ej_dev *dev)
{
	struct evidence *evidence = dev->state;

	if (evidence->is_open)
		evidence->call.libewf_handle_close(evidence->handle, NULL);
	if (evidence->handle)
		evidence->call.libewf_handle_free(&evidence->handle, NULL);
	pthread_mutex_destroy(&evidence->lock);
	free(evidence);
	return 0;
}

static errcode_t open_pieces(struct evidence *evidence, char *first, uint64_t *size)
{
	char **names = NULL;
	int count = 0;

	if (evidence->call.libewf_handle_initialize(&evidence->handle, NULL) != 1)
		return ENOMEM;

	/* Under a name of another kind, it can only be a single piece. */
	const bool is_listed =
		evidence->call.libewf_glob(first, strlen(first), LIBEWF_FORMAT_UNKNOWN, &names,
					   &count, NULL) == 1 &&
		count;
	evidence->is_open = evidence->call.libewf_handle_open(
				    evidence->handle, is_listed ? names : &first,
				    is_listed ? count : 1, LIBEWF_OPEN_READ, NULL) == 1;
	if (is_listed)
		evidence->call.libewf_glob_free(names, count, NULL);
	if (!evidence->is_open ||
	    evidence->call.libewf_handle_segment_files_corrupted(evidence->handle, NULL) ||
	    evidence->call.libewf_handle_get_media_size(evidence->handle, size, NULL) != 1 ||
	    evidence->call.libewf_handle_get_bytes_per_sector(evidence->handle,
							      &evidence->sector_bytes, NULL) != 1 ||
	    !evidence->sector_bytes)
		return ej_fail(EJ_ET_SHORT_IMAGE,
			       "the E01 image is truncated or damaged, or a piece is missing (%d "
			       "found); get a whole copy",
			       is_listed ? count : 1);
	return 0;
}

errcode_t ej_ewf_attach(struct ej_dev *dev)
{
	static const char *const names[] = { FUNCTIONS(EJ_PLUGIN_NAME) NULL };
	static const struct ej_dev_ops ops = { .read = evidence_read,
					       .advise = evidence_advise,
					       .find_hole = evidence_find_hole,
					       .close = evidence_close };
	struct evidence *evidence = calloc(1, sizeof(*evidence));

	if (!evidence || ej_dev_push(dev, &ops, evidence)) {
		free(evidence);
		return ENOMEM;
	}
	pthread_mutex_init(&evidence->lock, NULL);
	dev->fd = -1;
	EJ_TRY(ej_plugin_load(SONAME, PACKAGE_OF_LIBEWF, names, &evidence->call));
	return open_pieces(evidence, dev->path, &dev->size);
}

#else

errcode_t ej_ewf_attach(struct ej_dev *dev)
{
	(void)dev;
	return ej_fail(
		EJ_ET_UNSUPPORTED,
		"this build cannot read E01; install the package libewf-dev, and build again");
}

#endif
