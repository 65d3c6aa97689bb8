/*
 * nbd_cache.h - an NBD export, read ahead into a ring of pages and written behind. For one thread.
 *
 * Invariant: no two requests in flight overlap if one of them writes, and a page in the ring has
 * all writes that were submitted.
 */
#ifndef EJ_DEVICE_NBD_CACHE_H
#define EJ_DEVICE_NBD_CACHE_H

#include "base/map.h"
#include "device/nbd_link.h"

enum { EJ_READS_IN_FLIGHT = 256, EJ_WRITES_IN_FLIGHT = 64 };

struct ej_nbd_cache {
	struct ej_link *link;
	struct ej_export export;
	const char *path;
	uint64_t page_bytes, request_bytes; /* powers of two */

	uint8_t *ring;
	struct ej_page *pages; /* what is in each place of the ring */
	size_t page_count, next_page, likely_place;
	struct ej_map places; /* page of the export -> place in the ring */

	struct ej_request reads[EJ_READS_IN_FLIGHT], writes[EJ_WRITES_IN_FLIGHT];
	size_t writes_in_flight;
	struct ej_request single; /* for which the caller waits */
	int write_error;	  /* the first; nothing passes after it */
	uint64_t write_error_at;
};

/* Once `link`, `export` and `path` are set. */
errcode_t ej_nbd_cache_start(struct ej_nbd_cache *cache);
/* Closes the link. */
void ej_nbd_cache_end(struct ej_nbd_cache *cache);

/* Asks for the pages that are missing, and does not wait for them. */
errcode_t ej_nbd_cache_fetch(struct ej_nbd_cache *cache, uint64_t offset, uint64_t length);
errcode_t ej_nbd_cache_read(struct ej_nbd_cache *cache, uint64_t offset, uint8_t *data,
			    size_t length);
/* One aligned request. Takes over `data`, from malloc. A failure may only show in a later call. */
errcode_t ej_nbd_cache_write(struct ej_nbd_cache *cache, uint64_t offset, uint8_t *data,
			     size_t length);
/* Waits for all writes, then carries out the request. */
errcode_t ej_nbd_cache_run(struct ej_nbd_cache *cache, struct ej_request request);
errcode_t ej_nbd_cache_drop(struct ej_nbd_cache *cache, uint64_t offset, uint64_t length);

#endif
