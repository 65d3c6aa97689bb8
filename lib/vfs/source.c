#include "vfs/source.h"

#include <fcntl.h>
#include <unistd.h>

#include "base/bytes.h"
#include "base/name.h"
#include "journal/share.h"

errcode_t ej_source_open(const struct ej_image *image, const char *path, struct ej_source *source,
			 struct stat *status)
{
	*source = (struct ej_source){ .fd = open(path, O_RDONLY | O_CLOEXEC),
				      .name = path,
				      .left = UINT64_MAX };
	if (source->fd < 0 || fstat(source->fd, status)) {
		const errcode_t err = ej_fail_errno("cannot open %s", ej_word(path).text);

		if (source->fd >= 0)
			close(source->fd);
		return ej_first_error(ej_check_interrupt(), err);
	}
	if (ej_image_has_file(image, status)) {
		close(source->fd);
		return ej_fail(EINVAL, "%s is the image itself", ej_word(path).text);
	}
	/* The files of /proc claim to be empty, and those of /sys to have a page. */
	if (S_ISREG(status->st_mode) && (status->st_blocks || status->st_size > 4096))
		source->left = (uint64_t)status->st_size;
	return 0;
}

errcode_t ej_source_take(struct ej_source *source, uint8_t *data, size_t wanted, size_t *got)
{
	wanted = ej_min(wanted, source->left);
	*got = source->memory ? wanted : 0;
	if (source->memory) {
		memcpy(data, source->memory, wanted);
		source->memory += wanted;
	}
	if (source->has_peeked && wanted) {
		data[(*got)++] = source->peeked;
		source->has_peeked = false;
	}
	while (*got < wanted) {
		const ssize_t count = read(source->fd, data + *got, wanted - *got);

		/* Ctrl-C also ends a pipe's writer, and that is not the end of the data. */
		EJ_TRY(ej_check_interrupt());
		if (count < 0 && errno != EINTR)
			return ej_fail_errno("cannot read %s", ej_word(source->name).text);
		if (!count && source->left != UINT64_MAX)
			return ej_fail(EIO, "%s has shrunk while it was being read",
				       ej_word(source->name).text);
		if (!count) {
			source->left = *got;
			break;
		}
		*got += count > 0 ? (size_t)count : 0;
	}
	if (source->left != UINT64_MAX)
		source->left -= *got;
	return 0;
}

errcode_t ej_source_peek(struct ej_source *source)
{
	size_t got;

	if (source->left != UINT64_MAX)
		return 0;
	EJ_TRY(ej_source_take(source, &source->peeked, 1, &got));
	source->has_peeked = got;
	return 0;
}
