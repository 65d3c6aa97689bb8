/* trace.h - a recorded run, as a list of writes, flushes and promises. */
#ifndef EJ_CRASH_TRACE_H
#define EJ_CRASH_TRACE_H

#include "base/array.h"
#include "device/device.h"
#include "format/share_mark.h"

/* The disk's atomic unit. */
enum { EJ_UNIT_BYTES = 1024 };

/* After these come those of the filesystems that share the journal, by the first one on each. */
enum ej_disk { EJ_DISK_IMAGE, EJ_DISK_JOURNAL, EJ_DISKS = EJ_DISK_JOURNAL + EJ_MAX_MEMBERS };

/* What the recorded program had told its user. */
struct ej_promises {
	uint64_t dsyncs;
	bool has_tid;
	uint32_t durable_tid;
	bool closed;
};

/* A "point" is a moment of the run, given as the number of writes before it. */
struct ej_write {
	uint64_t offset, length;
	uint64_t data_at; /* in the trace; 0 for zeroes */
	enum ej_disk disk;
	size_t durable_in;	     /* the first epoch in which it cannot be lost */
	bool is_forced;		     /* durable as soon as it is done */
	struct ej_promises promises; /* made before it */
};

/* The writes between two flushes. */
struct ej_epoch {
	size_t first, end;
	struct ej_promises promises; /* made before its end */
};

struct ej_trace {
	struct ej_dev *file;
	EJ_ARRAY(struct ej_write) writes;
	EJ_ARRAY(struct ej_epoch) epochs;
	uint64_t flushes; /* dropped ones too */
	uint64_t ends[EJ_DISKS];
};

#define EJ_DROP_ALL_FLUSHES UINT64_MAX

/* `drop` leaves out the flush with that number, from 1. The caller frees *trace in any case. */
errcode_t ej_trace_read(const char *path, uint64_t drop, struct ej_trace *trace);
void ej_trace_free(struct ej_trace *trace);
errcode_t ej_trace_read_data(const struct ej_trace *trace, const struct ej_write *write,
			     uint64_t skip, void *data, size_t length);
/* A write is cut into units where the disk's are. */
uint64_t ej_write_units(const struct ej_write *write);

#endif
