#include "device/nbd_link.h"

#include <stdlib.h>
#include <unistd.h>

#include "config.h"

#ifdef HAVE_LIBNBD

#include <libnbd.h>

#include "base/bytes.h"
#include "base/clock.h"
#include "base/plugin.h"

/* clang-format off */
#define FUNCTIONS(F) \
	F(nbd_create) F(nbd_close) F(nbd_get_error) F(nbd_get_errno) F(nbd_add_meta_context) \
	F(nbd_set_pread_initialize) F(nbd_set_uri_allow_local_file) F(nbd_aio_connect_uri) \
	F(nbd_aio_connect_socket) F(nbd_aio_is_connecting) F(nbd_aio_is_ready) \
	F(nbd_aio_is_dead) F(nbd_aio_is_closed) F(nbd_poll) F(nbd_get_size) \
	F(nbd_get_block_size) F(nbd_is_read_only) F(nbd_can_flush) F(nbd_can_zero) \
	F(nbd_can_df) F(nbd_can_meta_context) F(nbd_aio_pread_structured) F(nbd_aio_pwrite) \
	F(nbd_aio_zero) F(nbd_aio_flush) F(nbd_aio_block_status) F(nbd_aio_disconnect)
/* clang-format on */

/* After an interrupt a writer still has to close its log, so only a silent server is given up. */
enum { POLL_MS = 200, SILENCE_AFTER_INTERRUPT_MS = 3000, SECTOR = 512 };

struct ej_link {
	struct {
		FUNCTIONS(EJ_PLUGIN_MEMBER)
	} call;
	struct nbd_handle *handle;
	uint32_t read_flags;
	errcode_t error;
	char reason[256];
};

static errcode_t report_death(const struct ej_link *link)
{
	return link->error == EJ_ET_INTERRUPTED
		       ? link->error
		       : ej_fail(link->error, "the NBD server is gone (%s)", link->reason);
}

static errcode_t give_up(struct ej_link *link, errcode_t err)
{
	const char *reason = link->call.nbd_get_error();
	const char *cause = reason ? strstr(reason, ": ") : NULL; /* past the function's name */

	ej_format(link->reason, sizeof(link->reason), "%s",
		  cause ? cause + 2 : "it closed the connection");
	link->error = err;
	return report_death(link);
}

static bool is_cut(const struct ej_link *link)
{
	return link->call.nbd_aio_is_dead(link->handle) ||
	       link->call.nbd_aio_is_closed(link->handle);
}

errcode_t ej_link_wait(struct ej_link *link)
{
	const uint64_t start = ej_monotonic_ms();

	if (link->error)
		return report_death(link);
	for (;;) {
		const int outcome = link->call.nbd_poll(link->handle, POLL_MS);

		if (is_cut(link))
			return give_up(link, ENOTCONN);
		if (outcome > 0)
			return 0;
		if (outcome < 0 && link->call.nbd_get_errno() != EINTR)
			return give_up(link, ENOTCONN);
		if (ej_check_interrupt() && ej_monotonic_ms() - start > SILENCE_AFTER_INTERRUPT_MS)
			return give_up(link, EJ_ET_INTERRUPTED);
	}
}

static int complete(void *context,
		    int *error) /* NOLINT(readability-non-const-parameter): libnbd's type */
{
	struct ej_request *request = context;

	request->in_flight = false;
	request->done(request, *error);
	return 1; /* libnbd may forget it */
}

/* NOLINTNEXTLINE(readability-non-const-parameter): libnbd's type */
static int take_extent(void *context, const char *name, uint64_t offset, uint32_t *entries,
		       size_t count, int *error)
{
	const struct ej_request *request = context;
	struct ej_data_or_hole *found = request->data;

	if (!*error && !strcmp(name, LIBNBD_CONTEXT_BASE_ALLOCATION) && offset == request->offset &&
	    count >= 2 && entries[0])
		*found = (struct ej_data_or_hole){ ej_min(found->length, entries[0]),
						   entries[1] & LIBNBD_STATE_ZERO };
	return 0;
}

/* NOLINTNEXTLINE(readability-non-const-parameter): libnbd's type */
static int take_chunk(void *context, const void *data, size_t length, uint64_t offset,
		      unsigned int kind, int *error)
{
	(void)context, (void)data, (void)length, (void)offset, (void)kind, (void)error;
	return 0;
}

static int64_t issue(const struct ej_link *link, struct ej_request *request)
{
	const nbd_completion_callback done = { .callback = complete, .user_data = request };
	const uint64_t offset = request->offset, length = request->length;

	switch (request->kind) {
	case EJ_NBD_READ:
		return link->call.nbd_aio_pread_structured(
			link->handle, request->data, length, offset,
			(nbd_chunk_callback){ .callback = take_chunk }, done, link->read_flags);
	case EJ_NBD_WRITE:
		return link->call.nbd_aio_pwrite(link->handle, request->data, length, offset, done,
						 0);
	case EJ_NBD_ZERO:
		return link->call.nbd_aio_zero(link->handle, length, offset, done, 0);
	case EJ_NBD_FLUSH:
		return link->call.nbd_aio_flush(link->handle, done, 0);
	default:
		return link->call.nbd_aio_block_status(
			link->handle, length, offset,
			(nbd_extent_callback){ .callback = take_extent, .user_data = request },
			done, LIBNBD_CMD_FLAG_REQ_ONE);
	}
}

errcode_t ej_link_submit(struct ej_link *link, struct ej_request *request)
{
	if (link->error)
		return report_death(link);
	request->in_flight = true;
	return issue(link, request) < 0 || is_cut(link) ? give_up(link, ENOTCONN) : 0;
}

static errcode_t shake_hands(struct ej_link *link, const char *uri, int socket)
{
	struct nbd_handle *handle = link->handle;

	link->call.nbd_add_meta_context(handle, LIBNBD_CONTEXT_BASE_ALLOCATION);
	link->call.nbd_set_pread_initialize(handle, false);
	link->call.nbd_set_uri_allow_local_file(handle, true); /* for the keys of TLS */

	errcode_t err = (uri ? link->call.nbd_aio_connect_uri(handle, uri)
			     : link->call.nbd_aio_connect_socket(handle, socket))
				? give_up(link, ENOTCONN)
				: 0;
	while (!err && link->call.nbd_aio_is_connecting(handle))
		err = ej_link_wait(link);
	if (!err && !link->call.nbd_aio_is_ready(handle))
		err = give_up(link, ENOTCONN);
	return err == ENOTCONN ? ej_fail(err, "cannot connect to the NBD server: %s", link->reason)
			       : err;
}

static struct ej_export describe_export(const struct ej_link *link)
{
	struct nbd_handle *handle = link->handle;
	const int64_t size = link->call.nbd_get_size(handle);
	const int64_t smallest = link->call.nbd_get_block_size(handle, LIBNBD_SIZE_MINIMUM);
	const int64_t largest = link->call.nbd_get_block_size(handle, LIBNBD_SIZE_MAXIMUM);

	return (struct ej_export){
		.size = size > 0 ? (uint64_t)size : 0,
		.alignment = smallest > 0 ? (uint64_t)smallest : SECTOR,
		.largest_request = largest > 0 ? (uint64_t)largest : 32 * EJ_MIB,
		.is_read_only = link->call.nbd_is_read_only(handle) != 0,
		.can_flush = link->call.nbd_can_flush(handle) > 0,
		.can_zero = link->call.nbd_can_zero(handle) > 0,
		.knows_holes =
			link->call.nbd_can_meta_context(handle, LIBNBD_CONTEXT_BASE_ALLOCATION) > 0,
	};
}

errcode_t ej_link_open(const char *uri, int socket, struct ej_export *export, struct ej_link **out)
{
	static const char *const names[] = { FUNCTIONS(EJ_PLUGIN_NAME) NULL };
	struct ej_link *link = calloc(1, sizeof(*link));
	errcode_t err =
		link ? ej_plugin_load("libnbd.so.0", "libnbd0", names, &link->call) : ENOMEM;

	if (!err)
		link->handle = link->call.nbd_create();
	if (err || !link->handle) {
		if (!uri)
			close(socket);
		free(link);
		return err ? err : ENOMEM;
	}
	err = shake_hands(link, uri, socket);
	if (err) {
		ej_link_close(link);
		return err;
	}
	/* Over a read error, qemu-nbd hangs up, unless it was asked for an answer in one piece. */
	if (!uri && link->call.nbd_can_df(link->handle) > 0)
		link->read_flags = LIBNBD_CMD_FLAG_DF;
	*export = describe_export(link);
	*out = link;
	return 0;
}

void ej_link_close(struct ej_link *link)
{
	/* The answers to requests that are still in flight have to be taken before the server hangs
	 * up. */
	if (!link->error && !link->call.nbd_aio_disconnect(link->handle, 0))
		while (!is_cut(link) && link->call.nbd_poll(link->handle, POLL_MS) > 0)
			continue;
	link->call.nbd_close(link->handle);
	free(link);
}

#else

errcode_t ej_link_open(const char *uri, int socket, struct ej_export *export, struct ej_link **out)
{
	(void)export, (void)out;
	if (!uri)
		close(socket);
	return ej_fail(
		EJ_ET_UNSUPPORTED,
		"this build cannot speak NBD; install the package libnbd-dev, and build again");
}

void ej_link_close(struct ej_link *link)
{
	(void)link;
}

errcode_t ej_link_submit(struct ej_link *link, struct ej_request *request)
{
	(void)link, (void)request;
	return ENOTCONN;
}

errcode_t ej_link_wait(struct ej_link *link)
{
	(void)link;
	return ENOTCONN;
}

#endif
