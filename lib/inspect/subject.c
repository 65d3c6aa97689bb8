#include "inspect/subject.h"

#include <inttypes.h>

#include "base/bytes.h"

errcode_t ej_subject_open(const struct ej_target *target, enum ej_access access,
			  const struct ej_progress *progress, struct ej_subject **out)
{
	struct ej_subject *subject = calloc(1, sizeof(*subject));
	const errcode_t err = subject ? ej_image_open(target, access, &subject->image) : ENOMEM;

	if (err) {
		free(subject);
		return err;
	}
	subject->progress = progress;
	*out = subject;
	return 0;
}

static void forget_log(struct ej_subject *subject)
{
	ej_fast_log_free(&subject->fast);
	ej_log_free(subject->log);
	subject->log = NULL;
}

void ej_subject_close(struct ej_subject *subject)
{
	if (!subject)
		return;
	forget_log(subject);
	ej_image_close(subject->image);
	free(subject);
}

errcode_t ej_subject_read_log(struct ej_subject *subject)
{
	if (subject->log)
		return 0;
	EJ_TRY(ej_log_read(subject->image, subject->progress, &subject->log));

	const errcode_t err = ej_fast_log_read(subject->log, &subject->fast);
	if (err)
		forget_log(subject);
	return err;
}

static const struct ej_record *copy_in(const struct ej_log *log, const struct ej_txn *txn,
				       uint64_t block)
{
	for (uint32_t i = txn->copies; i-- > 0;)
		if (log->records.items[txn->first_record + i].fs_block == block)
			return &log->records.items[txn->first_record + i];
	return NULL;
}

errcode_t ej_subject_read_block(struct ej_subject *subject, uint64_t block, size_t txn,
				uint8_t *data, const struct ej_record **source)
{
	const struct ej_image *image = subject->image;

	EJ_TRY(ej_subject_read_log(subject));

	const struct ej_log *log = subject->log;
	*source = txn == EJ_AFTER_REPLAY ? NULL : copy_in(log, &log->txns.items[txn], block);
	if (!*source)
		*source = ej_log_find(log, block, txn < log->intact ? txn + 1 : log->intact);
	if (*source)
		return ej_log_read_copy(log, *source, data);
	if (block >= image->block_count)
		return ej_fail(ERANGE, "there is no block %" PRIu64 ": the filesystem has %" PRIu64,
			       block, image->block_count);
	return ej_dev_read(image->dev, block * image->block_size, data, image->block_size);
}
