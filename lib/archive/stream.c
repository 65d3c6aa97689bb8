#include "archive/stream.h"

#include <poll.h>
#include <unistd.h>
#include <zlib.h>

#include "base/bytes.h"
#include "base/name.h"

enum { READ_BYTES = 256 * EJ_KIB, POLL_MS = 100, GZIP_WINDOW = 16 + MAX_WBITS };

#define ZLIB_FUNCTIONS(X) X(inflate) X(inflateEnd) X(inflateInit2_) X(inflateReset)

static const uint8_t gzip_magic[] = { 0x1F, 0x8B, Z_DEFLATED };

struct ej_stream {
	const struct ej_archive *archive;
	int fd;
	struct {
		ZLIB_FUNCTIONS(EJ_PLUGIN_MEMBER)
	} call;
	z_stream zlib; /* its input is what waits in `raw`, with or without gzip */
	bool is_gzip, in_member;
	uint8_t raw[READ_BYTES], plain[READ_BYTES];
};

/* Gives fewer than `least` bytes only at the end. */
static errcode_t fill(struct ej_stream *stream, size_t least)
{
	z_stream *zlib = &stream->zlib;

	if (zlib->avail_in >= least)
		return 0;
	zlib->next_in = memmove(stream->raw, zlib->next_in, zlib->avail_in);
	while (zlib->avail_in < least) {
		EJ_TRY(ej_check_interrupt());
		if (poll(&(struct pollfd){ .fd = stream->fd, .events = POLLIN }, 1, POLL_MS) <= 0)
			continue;

		const ssize_t got =
			read(stream->fd, stream->raw + zlib->avail_in, READ_BYTES - zlib->avail_in);
		if (!got)
			break;
		if (got < 0 && errno != EINTR && errno != EAGAIN)
			return ej_fail_errno("cannot read");
		zlib->avail_in += got < 0 ? 0 : (uInt)got;
	}
	return 0;
}

static errcode_t find_member(struct ej_stream *stream)
{
	EJ_TRY(fill(stream, sizeof(gzip_magic)));
	stream->in_member = stream->zlib.avail_in >= sizeof(gzip_magic) &&
			    !memcmp(stream->zlib.next_in, gzip_magic, sizeof(gzip_magic));
	return 0;
}

/* *length is 0 at the end. */
static errcode_t inflate_some(struct ej_stream *stream, size_t *length)
{
	z_stream *zlib = &stream->zlib;

	for (*length = 0; stream->in_member && !*length;) {
		EJ_TRY(fill(stream, 1));
		zlib->next_out = stream->plain;
		zlib->avail_out = READ_BYTES;

		const int result = stream->call.inflate(zlib, Z_NO_FLUSH);
		*length = READ_BYTES - zlib->avail_out;
		if (result == Z_BUF_ERROR)
			return ej_fail(EBADMSG, "its gzip data is cut short");
		if (result == Z_MEM_ERROR)
			return ENOMEM;
		if (result != Z_OK && result != Z_STREAM_END)
			return ej_fail(EBADMSG,
				       "its gzip data is damaged (%s), so any file that came of it "
				       "may be wrong",
				       zlib->msg ? zlib->msg : "no cause is given");
		if (result == Z_STREAM_END) {
			stream->call.inflateReset(zlib);
			EJ_TRY(find_member(stream));
		}
	}
	return 0;
}

static errcode_t pass_some(struct ej_stream *stream, size_t *length)
{
	EJ_TRY(fill(stream, 1));
	*length = stream->zlib.avail_in;
	stream->zlib.avail_in = 0;
	return 0;
}

static la_ssize_t give(struct archive *handle, void *context, const void **data)
{
	struct ej_stream *stream = context;
	size_t length = 0;
	const errcode_t err =
		stream->is_gzip ? inflate_some(stream, &length) : pass_some(stream, &length);

	*data = stream->is_gzip ? stream->plain : stream->raw;
	if (err)
		stream->archive->call.archive_set_error(handle, EILSEQ, "%s", ej_strerror(err));
	return err ? ARCHIVE_FATAL : (la_ssize_t)length;
}

static errcode_t start_gzip(struct ej_stream *stream)
{
	static const char *const names[] = { ZLIB_FUNCTIONS(EJ_PLUGIN_NAME) NULL };

	EJ_TRY(ej_plugin_load("libz.so.1", "zlib1g", names, &stream->call));
	stream->is_gzip = stream->call.inflateInit2_(&stream->zlib, GZIP_WINDOW, ZLIB_VERSION,
						     (int)sizeof(z_stream)) == Z_OK;
	return stream->is_gzip ? 0 : ENOMEM;
}

errcode_t ej_stream_open(struct ej_archive *archive, int fd, struct ej_stream **out)
{
	const off_t start = lseek(fd, 0, SEEK_CUR);
	struct ej_stream *stream = *out = calloc(1, sizeof(*stream));

	if (!stream)
		return ENOMEM;
	stream->archive = archive;
	stream->fd = fd;
	stream->zlib.next_in = stream->raw;

	const errcode_t err = find_member(stream);
	if (err)
		return ej_fail_in(err, "%s", ej_word(archive->name).text);
	if (stream->in_member)
		EJ_TRY(start_gzip(stream));
	/* Some formats have to seek. */
	if (!stream->is_gzip && start >= 0 && lseek(fd, start, SEEK_SET) == start)
		return ej_archive_check(archive, archive->call.archive_read_open_fd(
							 archive->handle, fd, READ_BYTES));
	return ej_archive_check(archive, archive->call.archive_read_open(archive->handle, stream,
									 NULL, give, NULL));
}

errcode_t ej_stream_finish(struct ej_stream *stream)
{
	errcode_t err = 0;

	for (size_t length; !err && stream->in_member;)
		err = inflate_some(stream, &length);
	return err ? ej_fail_in(err, "%s", ej_word(stream->archive->name).text) : 0;
}

void ej_stream_free(struct ej_stream *stream)
{
	if (stream && stream->is_gzip)
		stream->call.inflateEnd(&stream->zlib);
	free(stream);
}
