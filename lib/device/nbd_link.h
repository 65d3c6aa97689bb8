/* nbd_link.h - a connection to an NBD server, with many requests in flight. For one thread. */
#ifndef EJ_DEVICE_NBD_LINK_H
#define EJ_DEVICE_NBD_LINK_H

#include "device/device.h"

enum ej_request_kind { EJ_NBD_READ, EJ_NBD_WRITE, EJ_NBD_ZERO, EJ_NBD_FLUSH, EJ_NBD_STATUS };

struct ej_request {
	enum ej_request_kind kind;
	uint64_t offset, length;
	void *data; /* for EJ_NBD_STATUS, a struct ej_data_or_hole */
	/* Is called once for a request that was submitted, with 0 or an errno. */
	void (*done)(struct ej_request *request, int error);
	void *owner;
	bool in_flight;
};

struct ej_export {
	uint64_t size;
	uint64_t alignment, largest_request;
	bool is_read_only, can_flush, can_zero, knows_holes;
};

struct ej_link;

/* To the URI, or if that is NULL over the socket, which it takes over. */
errcode_t ej_link_open(const char *uri, int socket, struct ej_export *export,
		       struct ej_link **link_out);
void ej_link_close(struct ej_link *link);
/* The server may carry requests out in any order. */
errcode_t ej_link_submit(struct ej_link *link, struct ej_request *request);
/* Sends and receives what it can. After a failure the link is dead, and touches no request again.
 */
errcode_t ej_link_wait(struct ej_link *link);

#endif
