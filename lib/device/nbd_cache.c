#include "device/nbd_cache.h"

#include <inttypes.h>

#include "base/bytes.h"

enum { RING_BYTES = 32 * EJ_MIB, SMALLEST_PAGE = 4096, LARGEST_REQUEST = 512 * EJ_KIB };

struct ej_page {
	uint64_t number;
	enum { FREE, LOADING, READY, FAILED } state;
	int error;
};

errcode_t ej_nbd_cache_start(struct ej_nbd_cache *cache)
{
	const uint64_t alignment = cache->export.alignment;

	cache->request_bytes = LARGEST_REQUEST;
	while (cache->request_bytes > cache->export.largest_request)
		cache->request_bytes /= 2;
	if (alignment & (alignment - 1) || cache->request_bytes < ej_max(alignment, 512))
		return ej_fail(EJ_ET_UNSUPPORTED,
			       "the NBD server asks for impossible sizes of requests");
	cache->page_bytes = ej_min(ej_max(alignment, SMALLEST_PAGE), cache->request_bytes);
	cache->page_count = RING_BYTES / cache->page_bytes;
	cache->ring = ej_alloc_bulk(1, RING_BYTES);
	cache->pages = calloc(cache->page_count, sizeof(*cache->pages));
	return cache->ring && cache->pages ? 0 : ENOMEM;
}

void ej_nbd_cache_end(struct ej_nbd_cache *cache)
{
	ej_link_close(cache->link);
	for (size_t i = 0; i < EJ_WRITES_IN_FLIGHT; i++)
		free(cache->writes[i].data);
	ej_map_clear(&cache->places);
	free(cache->pages);
	free(cache->ring);
}

static errcode_t check_writes(const struct ej_nbd_cache *cache)
{
	return cache->write_error
		       ? ej_fail(cache->write_error, "cannot write %s at byte %" PRIu64 ": %s",
				 cache->path, cache->write_error_at, strerror(cache->write_error))
		       : 0;
}

static errcode_t wait_for_writes(struct ej_nbd_cache *cache, uint64_t offset, uint64_t length)
{
	for (size_t i = 0; cache->writes_in_flight && i < EJ_WRITES_IN_FLIGHT; i++) {
		const struct ej_request *write = &cache->writes[i];

		while (write->in_flight && write->offset < offset + length &&
		       offset < write->offset + write->length)
			EJ_TRY(ej_link_wait(cache->link));
	}
	return check_writes(cache);
}

static errcode_t find_idle(struct ej_nbd_cache *cache, struct ej_request *requests, size_t count,
			   struct ej_request **idle)
{
	for (;;) {
		for (*idle = requests; *idle < requests + count; ++*idle)
			if (!(*idle)->in_flight)
				return 0;
		EJ_TRY(ej_link_wait(cache->link));
	}
}

static errcode_t wait_for_page(struct ej_nbd_cache *cache, const struct ej_page *page)
{
	while (page->state == LOADING)
		EJ_TRY(ej_link_wait(cache->link));
	return 0;
}

static errcode_t free_page(struct ej_nbd_cache *cache, struct ej_page *page)
{
	EJ_TRY(wait_for_page(cache, page));
	if (page->state != FREE)
		ej_map_remove(&cache->places, page->number);
	page->state = FREE;
	return 0;
}

/* Pages that came with one request lie side by side, and are mostly wanted in that order. */
static struct ej_page *find_page(struct ej_nbd_cache *cache, uint64_t number)
{
	struct ej_page *page = &cache->pages[cache->likely_place];

	if (page->number != number || page->state == FREE)
		page = ej_map_get(&cache->places, number);
	if (page && page + 1 < cache->pages + cache->page_count)
		cache->likely_place = (size_t)(page + 1 - cache->pages);
	return page;
}

static uint8_t *bytes_of(const struct ej_nbd_cache *cache, const struct ej_page *page)
{
	return cache->ring + (size_t)(page - cache->pages) * cache->page_bytes;
}

static void read_done(struct ej_request *request, int error)
{
	const struct ej_nbd_cache *cache = request->owner;
	struct ej_page *pages =
		cache->pages + (size_t)((uint8_t *)request->data - cache->ring) / cache->page_bytes;

	for (size_t i = 0; i < ej_div_up(request->length, cache->page_bytes); i++) {
		pages[i].state = error ? FAILED : READY;
		pages[i].error = error;
	}
}

static errcode_t load_pages(struct ej_nbd_cache *cache, uint64_t first, size_t count)
{
	const uint64_t offset = first * cache->page_bytes;
	const uint64_t length = ej_min(count * cache->page_bytes, cache->export.size - offset);
	struct ej_request *request;

	if (cache->next_page + count > cache->page_count)
		cache->next_page = 0;

	struct ej_page *pages = cache->pages + cache->next_page;
	EJ_TRY(wait_for_writes(cache, offset, length));
	EJ_TRY(find_idle(cache, cache->reads, EJ_READS_IN_FLIGHT, &request));
	for (size_t i = 0; i < count; i++) {
		EJ_TRY(free_page(cache, &pages[i]));
		EJ_TRY(ej_map_put(&cache->places, first + i, &pages[i]));
		pages[i] = (struct ej_page){ first + i, FAILED, ENOMEM };
	}
	for (size_t i = 0; i < count; i++)
		pages[i].state = LOADING;
	cache->next_page += count;
	*request = (struct ej_request){ EJ_NBD_READ, offset, length, bytes_of(cache, pages),
					read_done,   cache,  false };
	return ej_link_submit(cache->link, request);
}

errcode_t ej_nbd_cache_fetch(struct ej_nbd_cache *cache, uint64_t offset, uint64_t length)
{
	const uint64_t end =
		ej_div_up(ej_min(offset + ej_min(length, RING_BYTES / 2), cache->export.size),
			  cache->page_bytes);
	const size_t most = cache->request_bytes / cache->page_bytes;

	for (uint64_t page = offset / cache->page_bytes; page < end;) {
		size_t count = 0;

		while (count < most && page + count < end && !find_page(cache, page + count))
			count++;
		if (count)
			EJ_TRY(load_pages(cache, page, count));
		page += count ? count : 1;
	}
	return 0;
}

/* A request for many pages may have failed over one that nobody needs, so this one is tried alone.
 */
static errcode_t get_page(struct ej_nbd_cache *cache, uint64_t offset, uint64_t wanted,
			  const uint8_t **bytes)
{
	const uint64_t number = offset / cache->page_bytes;
	struct ej_page *page = find_page(cache, number);
	int error = ENOMEM;

	for (int attempt = 0; attempt < 2; attempt++, page = NULL) {
		if (!page) {
			EJ_TRY(ej_nbd_cache_fetch(cache, offset, attempt ? 1 : wanted));
			page = find_page(cache, number);
		}
		EJ_TRY(wait_for_page(cache, page));
		*bytes = bytes_of(cache, page) + offset % cache->page_bytes;
		if (page->state == READY)
			return 0;
		error = page->error;
		EJ_TRY(free_page(cache, page));
	}
	return ej_fail(EIO, "cannot read %s at byte %" PRIu64 ": %s", cache->path, offset,
		       strerror(error));
}

errcode_t ej_nbd_cache_read(struct ej_nbd_cache *cache, uint64_t offset, uint8_t *data,
			    size_t length)
{
	EJ_TRY(check_writes(cache));
	for (size_t done = 0, step; done < length; done += step) {
		const uint8_t *bytes;

		step = ej_min(length - done,
			      cache->page_bytes - (offset + done) % cache->page_bytes);
		EJ_TRY(get_page(cache, offset + done, length - done, &bytes));
		memcpy(data + done, bytes, step);
	}
	return 0;
}

static void note_failure(struct ej_nbd_cache *cache, uint64_t offset, int error)
{
	if (cache->write_error || !error)
		return;
	cache->write_error = error;
	cache->write_error_at = offset;
}

static void write_done(struct ej_request *request, int error)
{
	struct ej_nbd_cache *cache = request->owner;

	note_failure(cache, request->offset, error);
	cache->writes_in_flight--;
	free(request->data);
	request->data = NULL;
}

static errcode_t update_pages(struct ej_nbd_cache *cache, uint64_t offset, const uint8_t *data,
			      size_t length)
{
	for (size_t done = 0, step; done < length; done += step) {
		const size_t within = (offset + done) % cache->page_bytes;
		const struct ej_page *page = find_page(cache, (offset + done) / cache->page_bytes);

		step = ej_min(length - done, cache->page_bytes - within);
		if (!page)
			continue;
		EJ_TRY(wait_for_page(cache, page));
		memcpy(bytes_of(cache, page) + within, data + done, step);
	}
	return 0;
}

errcode_t ej_nbd_cache_write(struct ej_nbd_cache *cache, uint64_t offset, uint8_t *data,
			     size_t length)
{
	struct ej_request *request;
	errcode_t err = wait_for_writes(cache, offset, length);

	if (!err)
		err = find_idle(cache, cache->writes, EJ_WRITES_IN_FLIGHT, &request);
	if (!err)
		err = update_pages(cache, offset, data, length);
	if (err) {
		free(data);
		return err;
	}
	free(request->data); /* of one that a dead link refused */
	*request =
		(struct ej_request){ EJ_NBD_WRITE, offset, length, data, write_done, cache, false };
	cache->writes_in_flight++;
	return ej_link_submit(cache->link, request);
}

static void single_done(struct ej_request *request, int error)
{
	struct ej_nbd_cache *cache = request->owner;

	/* Of holes that are not known, nothing is lost. */
	if (request->kind != EJ_NBD_STATUS)
		note_failure(cache, request->offset, error);
	else if (error)
		((struct ej_data_or_hole *)request->data)->is_hole = false;
}

errcode_t ej_nbd_cache_run(struct ej_nbd_cache *cache, struct ej_request request)
{
	EJ_TRY(wait_for_writes(cache, 0, cache->export.size));
	cache->single = request;
	cache->single.done = single_done;
	cache->single.owner = cache;
	EJ_TRY(ej_link_submit(cache->link, &cache->single));
	while (cache->single.in_flight)
		EJ_TRY(ej_link_wait(cache->link));
	if (cache->write_error && request.kind == EJ_NBD_FLUSH)
		return ej_fail(cache->write_error, "cannot flush %s: %s", cache->path,
			       strerror(cache->write_error));
	return check_writes(cache);
}

errcode_t ej_nbd_cache_drop(struct ej_nbd_cache *cache, uint64_t offset, uint64_t length)
{
	const uint64_t first = offset / cache->page_bytes;
	const uint64_t count = ej_div_up(offset + length, cache->page_bytes) - first;

	for (size_t i = 0; i < ej_min(count, cache->page_count); i++) {
		struct ej_page *page =
			count < cache->page_count ? find_page(cache, first + i) : &cache->pages[i];

		if (page && page->number - first < count)
			EJ_TRY(free_page(cache, page));
	}
	return 0;
}
