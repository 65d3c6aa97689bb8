#include "crash/scratch.h"

#include <inttypes.h>
#include <limits.h>
#include <unistd.h>

#include "base/bytes.h"
#include "base/process.h"
#include "device/copy.h"
#include "recover/e2fsck.h"
#include "recover/recovery.h"

enum { BUFFER_BYTES = 256 * EJ_KIB, MAX_WORDS = 256 };

static errcode_t make_scratch(struct ej_dev **dev)
{
	char prefix[PATH_MAX];

	ej_format(prefix, sizeof(prefix), "%s/crash-test", ej_temporary_folder());
	return ej_dev_create_temporary(prefix, EJ_SCRATCH, dev);
}

/* A trace counts bytes as the disk does, unless the filesystem lies in pieces. */
static const struct ej_dev *traced_device(struct ej_dev *dev)
{
	return dev->is_scattered ? dev : ej_dev_disk(dev);
}

errcode_t ej_scratch_open(const struct ej_image *base, const struct ej_trace *trace,
			  const char *const *check, struct ej_scratch *bench)
{
	const struct ej_dev *sources[EJ_DISKS] = { traced_device(base->dev),
						   ej_image_journal_dev(base) };

	*bench = (struct ej_scratch){
		.base = base, .trace = trace, .check = check, .buffer = malloc(BUFFER_BYTES)
	};
	for (int disk = 0; disk < EJ_DISKS; disk++) {
		if (sources[disk]) {
			EJ_TRY(make_scratch(&bench->durable[disk]));
			EJ_TRY(ej_dev_copy(sources[disk], bench->durable[disk], NULL));
		}
		if (trace->ends[disk] > (sources[disk] ? bench->durable[disk]->size : 0))
			return ej_fail(EINVAL, "the trace writes outside this image; give the "
					       "image as it was when the recording began");
	}
	return bench->buffer ? 0 : ENOMEM;
}

void ej_scratch_close(struct ej_scratch *bench)
{
	for (int disk = 0; disk < EJ_DISKS; disk++) {
		ej_dev_discard(bench->durable[disk]);
		ej_dev_discard(bench->state[disk]);
	}
	free(bench->buffer);
}

static struct ej_run bytes_of(const struct ej_write *write, struct ej_piece piece)
{
	const uint64_t start = (write->offset / EJ_UNIT_BYTES + piece.first) * EJ_UNIT_BYTES;
	const uint64_t from = ej_max(start, write->offset);

	return (struct ej_run){ from, ej_min(start + piece.count * EJ_UNIT_BYTES,
					     write->offset + write->length) -
					      from };
}

static errcode_t apply(const struct ej_scratch *bench, struct ej_dev *const disks[EJ_DISKS],
		       struct ej_piece piece)
{
	const struct ej_write *write = &bench->trace->writes.items[piece.write];
	const struct ej_run bytes = bytes_of(write, piece);

	if (!write->data_at)
		return ej_dev_zero(disks[write->disk], bytes.start, bytes.count);
	for (uint64_t at = bytes.start; at < bytes.start + bytes.count; at += BUFFER_BYTES) {
		const size_t length = ej_min(BUFFER_BYTES, bytes.start + bytes.count - at);

		EJ_TRY(ej_trace_read_data(bench->trace, write, at - write->offset, bench->buffer,
					  length));
		EJ_TRY(ej_dev_write(disks[write->disk], at, bench->buffer, length));
	}
	return 0;
}

errcode_t ej_scratch_raise_floor(struct ej_scratch *bench, size_t floor)
{
	for (; bench->floor < floor; bench->floor++)
		EJ_TRY(apply(bench, bench->durable,
			     (struct ej_piece){
				     bench->floor, 0,
				     ej_write_units(&bench->trace->writes.items[bench->floor]) }));
	return 0;
}

bool ej_scratch_unit_matters(void *context, struct ej_piece unit)
{
	const struct ej_scratch *bench = context;
	const struct ej_write *write = &bench->trace->writes.items[unit.write];
	const struct ej_run bytes = bytes_of(write, unit);
	uint8_t before[EJ_UNIT_BYTES], after[EJ_UNIT_BYTES];

	/* A failure here comes again when the state is built. */
	return ej_dev_read(bench->durable[write->disk], bytes.start, before, bytes.count) ||
	       ej_trace_read_data(bench->trace, write, bytes.start - write->offset, after,
				  bytes.count) ||
	       memcmp(before, after, bytes.count) != 0;
}

errcode_t ej_scratch_build(struct ej_scratch *bench, const struct ej_crash_state *state)
{
	struct ej_kept_cursor cursor = { 0 };
	struct ej_piece piece;

	EJ_TRY(ej_scratch_raise_floor(bench, state->floor));
	for (int disk = 0; disk < EJ_DISKS && bench->durable[disk]; disk++) {
		/* A new file each time,
		 * since the user's check may have done anything to the last. */
		ej_dev_discard(bench->state[disk]);
		bench->state[disk] = NULL;
		EJ_TRY(make_scratch(&bench->state[disk]));
		EJ_TRY(ej_dev_copy(bench->durable[disk], bench->state[disk], NULL));
	}
	while (ej_state_next_kept(bench->trace, state, &cursor, &piece))
		EJ_TRY(apply(bench, bench->state, piece));
	return 0;
}

static void check_promises(const struct ej_plan *plan, struct ej_promises promises,
			   char fault[EJ_MESSAGE_MAX])
{
	if (promises.has_tid &&
	    (!plan->log || !ej_tid_after(plan->log->next_tid, promises.durable_tid)))
		ej_format(fault, EJ_MESSAGE_MAX,
			  "transaction %u was said to be durable, but is lost",
			  promises.durable_tid);
	else if (promises.closed && plan->has_work)
		ej_format(fault, EJ_MESSAGE_MAX,
			  "the filesystem was said to be clean, but needs recovery");
}

static errcode_t recover(const struct ej_scratch *bench, struct ej_promises promises,
			 char fault[EJ_MESSAGE_MAX])
{
	const struct ej_dev *journal = bench->state[EJ_DISK_JOURNAL];
	const struct ej_target target = { .path = bench->state[EJ_DISK_IMAGE]->path,
					  .journal_path = journal ? journal->path : NULL,
					  .offset = bench->base->dev->offset };
	struct ej_image *image = NULL;
	struct ej_plan *plan = NULL;
	errcode_t err = ej_open_for_recovery(&target, EJ_SCRATCH, &image);

	if (!err)
		err = ej_plan_build(image, &(struct ej_plan_options){ 0 }, &plan);
	if (!err)
		ej_format(fault, EJ_MESSAGE_MAX, "%s", ej_plan_report(plan, false).reason);
	if (!err && !*fault)
		check_promises(plan, promises, fault);
	if (!err && !*fault)
		err = ej_plan_apply(plan, NULL);
	/* An errno is this machine's trouble; all else is the state's. */
	if (err && !ej_is_system_error(err))
		ej_format(fault, EJ_MESSAGE_MAX, "%s", ej_strerror(err));
	ej_plan_free(plan);
	ej_image_close(image);
	return err == EJ_ET_INTERRUPTED || !*fault ? err : 0;
}

/* Linux leaves extent trees that could be shorter, so an offer to optimize is no fault. */
static bool asks_question(const char *output)
{
	for (const char *at = output; (at = strstr(at, "? no")); at++)
		if (at - output < 8 || memcmp(at - 8, "Optimize", 8) != 0)
			return true;
	return false;
}

/* The line with e2fsck's first question, or else the one before it, which has the finding. */
static void quote_finding(char *output, char fault[EJ_MESSAGE_MAX])
{
	const char *finding = "";

	for (char *rest, *line = strtok_r(output, "\n", &rest); line;
	     line = strtok_r(NULL, "\n", &rest)) {
		const bool asks = asks_question(line);

		if (!asks || strlen(line) > strlen("Connect to /lost+found? no"))
			finding = line;
		if (asks)
			break;
	}
	ej_format(fault, EJ_MESSAGE_MAX, "e2fsck -fn: %s", finding);
}

static errcode_t run_e2fsck(const struct ej_scratch *bench, char fault[EJ_MESSAGE_MAX])
{
	struct ej_dev window = *bench->state[EJ_DISK_IMAGE];
	char *output = (char *)bench->buffer;
	int status = 0;

	window.offset = bench->base->dev->offset;
	*output = '\0';

	const errcode_t err = ej_e2fsck_run(
		NULL, &window, bench->state[EJ_DISK_JOURNAL],
		&(struct ej_e2fsck_options){
			.mode = EJ_CHECK_NO, .capture = output, .capture_size = BUFFER_BYTES },
		&status);
	if (!status)
		EJ_TRY(err);
	if (status || asks_question(output))
		quote_finding(output, fault);
	return ej_check_interrupt();
}

static errcode_t run_check(const struct ej_scratch *bench, struct ej_promises promises,
			   char fault[EJ_MESSAGE_MAX])
{
	const char *image = bench->state[EJ_DISK_IMAGE]->path;
	const struct ej_dev *journal = bench->state[EJ_DISK_JOURNAL];
	const char *argv[MAX_WORDS + 2] = { NULL };
	char dsyncs[48], journal_path[PATH_MAX + 32], output[256];
	bool is_named = false;
	size_t count = 0;
	int status;

	for (; bench->check[count] && count < MAX_WORDS; count++) {
		const bool is_image = !strcmp(bench->check[count], "{}");

		argv[count] = is_image ? image : bench->check[count];
		is_named |= is_image;
	}
	if (bench->check[count])
		return ej_fail(EJ_ET_USAGE, "the check has more than %d words", MAX_WORDS);
	argv[count] = is_named ? NULL : image;
	ej_format(dsyncs, sizeof(dsyncs), "EJOURNAL_DSYNCS=%" PRIu64, promises.dsyncs);
	ej_format(journal_path, sizeof(journal_path), "EJOURNAL_JOURNAL=%s",
		  journal ? journal->path : "");
	EJ_TRY(ej_run_command(
		&(struct ej_command){ .argv = argv,
				      .environment =
					      (const char *const[]){ dsyncs, journal_path, NULL },
				      .capture = output,
				      .capture_size = sizeof(output) },
		&status));
	if (status)
		ej_format(fault, EJ_MESSAGE_MAX, "the check exits %d%s%.*s", status,
			  *output ? ": " : "", (int)strcspn(output, "\n"), output);
	return 0;
}

errcode_t ej_scratch_try(struct ej_scratch *bench, const struct ej_crash_state *state,
			 char fault[EJ_MESSAGE_MAX])
{
	const struct ej_promises promises = ej_state_promises(bench->trace, state);

	*fault = '\0';
	EJ_TRY(ej_scratch_build(bench, state));
	EJ_TRY(recover(bench, promises, fault));
	if (!*fault)
		EJ_TRY(run_e2fsck(bench, fault));
	return *fault || !bench->check ? 0 : run_check(bench, promises, fault);
}
