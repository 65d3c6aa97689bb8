#include "crash/trace.h"

#include <inttypes.h>

#include "base/bytes.h"
#include "base/size.h"
#include "format/trace_format.h"

enum { SMALLEST_SECTOR = 512, LARGEST_SECTOR = 1 << 23, MAX_ENTRIES = 1 << 24 };

struct reader {
	struct ej_trace *trace;
	uint64_t drop;
	uint32_t sector_size;
	uint64_t at;
	size_t unflushed[EJ_DISKS]; /* the first write that may be */
	struct ej_promises promises;
};

static errcode_t end_epoch(struct reader *reader)
{
	struct ej_trace *trace = reader->trace;
	const size_t first =
		trace->epochs.count ? trace->epochs.items[trace->epochs.count - 1].end : 0;

	return EJ_PUSH(&trace->epochs,
		       (struct ej_epoch){ first, trace->writes.count, reader->promises });
}

static errcode_t take_flush(struct reader *reader, enum ej_disk disk)
{
	struct ej_trace *trace = reader->trace;

	if (++trace->flushes == reader->drop || reader->drop == EJ_DROP_ALL_FLUSHES)
		return 0;
	EJ_TRY(end_epoch(reader));
	for (size_t *at = &reader->unflushed[disk]; *at < trace->writes.count; ++*at)
		if (trace->writes.items[*at].disk == disk)
			trace->writes.items[*at].durable_in = trace->epochs.count;
	return 0;
}

static errcode_t take_mark(struct reader *reader, const char *text)
{
	uint64_t tid, member;

	if (!strcmp(text, EJ_MARK_JOURNAL_FLUSH))
		return take_flush(reader, EJ_DISK_JOURNAL);
	if (!strncmp(text, EJ_MARK_MEMBER_FLUSH, strlen(EJ_MARK_MEMBER_FLUSH)) &&
	    ej_parse_number(text + strlen(EJ_MARK_MEMBER_FLUSH), EJ_MAX_MEMBERS - 1, &member))
		return take_flush(reader, (enum ej_disk)(EJ_DISK_JOURNAL + member));
	/* Without any flush, nothing is promised; what is asked then is only whether states are
	 * consistent. */
	if (reader->drop == EJ_DROP_ALL_FLUSHES)
		return 0;
	reader->promises.dsyncs += !strcmp(text, EJ_MARK_DSYNC);
	reader->promises.closed |= !strcmp(text, EJ_MARK_CLOSED);
	if (!strncmp(text, EJ_MARK_DURABLE, strlen(EJ_MARK_DURABLE)) &&
	    ej_parse_number(text + strlen(EJ_MARK_DURABLE), UINT32_MAX, &tid)) {
		reader->promises.has_tid = true;
		reader->promises.durable_tid = (uint32_t)tid;
	}
	return 0;
}

static errcode_t take_write(struct reader *reader, const struct ej_trace_entry *entry)
{
	struct ej_trace *trace = reader->trace;
	const uint64_t most = (uint64_t)INT64_MAX / reader->sector_size;
	struct ej_write write = { .offset = entry->sector * reader->sector_size,
				  .length = entry->sector_count * reader->sector_size,
				  .durable_in = SIZE_MAX,
				  .is_forced = entry->flags & EJ_TRACE_FUA &&
					       reader->drop != EJ_DROP_ALL_FLUSHES,
				  .promises = reader->promises };

	if (entry->sector > most || entry->sector_count > most - entry->sector)
		return ej_fail(EINVAL, "a write has an impossible place");
	if (!(entry->flags & EJ_TRACE_DISCARD)) {
		if (write.length > trace->file->size - reader->at)
			return ej_fail(EINVAL, "it ends in the middle of a write");
		write.data_at = reader->at;
		reader->at += write.length;
	}
	if (write.offset >= EJ_TRACE_JOURNAL_OFFSET) {
		const uint64_t member =
			(write.offset - EJ_TRACE_JOURNAL_OFFSET) / EJ_TRACE_MEMBER_STEP;

		if (member >= EJ_MAX_MEMBERS)
			return ej_fail(EINVAL, "a write has an impossible place");
		write.offset %= EJ_TRACE_MEMBER_STEP;
		write.disk = (enum ej_disk)(EJ_DISK_JOURNAL + member);
	}
	trace->ends[write.disk] = ej_max(trace->ends[write.disk], write.offset + write.length);
	return EJ_PUSH(&trace->writes, write);
}

static errcode_t take_entry(struct reader *reader)
{
	struct {
		struct ej_trace_entry entry;
		char text[SMALLEST_SECTOR - sizeof(struct ej_trace_entry) + 1];
	} sector;
	const struct ej_trace_entry *entry = &sector.entry;

	if (reader->at + reader->sector_size > reader->trace->file->size)
		return ej_fail(EINVAL, "it has fewer entries than it claims");
	EJ_TRY(ej_dev_read(reader->trace->file, reader->at, &sector, SMALLEST_SECTOR));
	reader->at += reader->sector_size;
	if (entry->flags & EJ_TRACE_MARK) {
		sector.text[ej_min(entry->text_length, sizeof(sector.text) - 1)] = '\0';
		return take_mark(reader, sector.text);
	}
	if (entry->flags & EJ_TRACE_FLUSH)
		EJ_TRY(take_flush(reader, EJ_DISK_IMAGE));
	return entry->sector_count ? take_write(reader, entry) : 0;
}

static errcode_t read_all(const char *path, struct reader *reader)
{
	struct ej_trace *trace = reader->trace;
	struct ej_trace_super super = { 0 };

	EJ_TRY(ej_dev_open(path, EJ_READ, &trace->file));
	if (trace->file->size >= sizeof(super))
		EJ_TRY(ej_dev_read(trace->file, 0, &super, sizeof(super)));
	if (super.magic != EJ_TRACE_MAGIC)
		return ej_fail(EINVAL,
			       "not in the dm-log-writes format; jdebug -w --record makes one");
	if (super.version != EJ_TRACE_VERSION || super.sector_size < SMALLEST_SECTOR ||
	    super.sector_size > LARGEST_SECTOR)
		return ej_fail(EINVAL, "it has an unknown version or sector size");
	if (super.entry_count > MAX_ENTRIES)
		return ej_fail(E2BIG, "it has more than %d entries; record a shorter run",
			       MAX_ENTRIES);
	reader->at = reader->sector_size = super.sector_size;
	for (uint64_t i = 0; i < super.entry_count; i++) {
		EJ_TRY(ej_check_interrupt());
		EJ_TRY(take_entry(reader));
	}
	if (reader->drop != EJ_DROP_ALL_FLUSHES && reader->drop > trace->flushes)
		return ej_fail(EINVAL, "it has only %" PRIu64 " flushes", trace->flushes);
	return end_epoch(reader);
}

errcode_t ej_trace_read(const char *path, uint64_t drop, struct ej_trace *trace)
{
	*trace = (struct ej_trace){ 0 };

	const errcode_t err = read_all(path, &(struct reader){ .trace = trace, .drop = drop });
	return err ? ej_fail_in(err, "trace %s", path) : 0;
}

void ej_trace_free(struct ej_trace *trace)
{
	ej_dev_close(trace->file);
	free(trace->writes.items);
	free(trace->epochs.items);
}

errcode_t ej_trace_read_data(const struct ej_trace *trace, const struct ej_write *write,
			     uint64_t skip, void *data, size_t length)
{
	if (write->data_at)
		return ej_dev_read(trace->file, write->data_at + skip, data, length);
	memset(data, 0, length);
	return 0;
}

uint64_t ej_write_units(const struct ej_write *write)
{
	return ej_div_up(write->offset + write->length, EJ_UNIT_BYTES) -
	       write->offset / EJ_UNIT_BYTES;
}
