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

static enum ej_disk disk_of(const struct ej_crash_base *base, size_t member)
{
	size_t first = 0;

	while (traced_device(base->images[first]->dev) != traced_device(base->images[member]->dev))
		first++;
	return first ? (enum ej_disk)(EJ_DISK_JOURNAL + first) : EJ_DISK_IMAGE;
}

errcode_t ej_scratch_open(const struct ej_crash_base *base, const struct ej_trace *trace,
			  const char *const *check, struct ej_scratch *bench)
{
	const struct ej_dev *sources[EJ_DISKS] = { [EJ_DISK_JOURNAL] =
							   ej_image_journal_dev(base->images[0]) };

	for (size_t i = 0; i < base->count; i++)
		sources[disk_of(base, i)] = traced_device(base->images[i]->dev);
	*bench = (struct ej_scratch){
		.base = base, .trace = trace, .check = check, .buffer = malloc(BUFFER_BYTES)
	};
	for (int disk = 0; disk < EJ_DISKS; disk++) {
		if (sources[disk]) {
			EJ_TRY(make_scratch(&bench->durable[disk]));
			EJ_TRY(ej_dev_copy(sources[disk], bench->durable[disk], NULL));
		}
		if (trace->ends[disk] && !sources[disk] && disk > EJ_DISK_JOURNAL)
			return ej_fail(EINVAL, "the trace writes to other filesystems too; give "
					       "them with --with, in the same order");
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
	for (int disk = 0; disk < EJ_DISKS; disk++) {
		if (!bench->durable[disk])
			continue;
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

/* A shared journal that is being closed has no log to read. */
static uint32_t next_tid_of(const struct ej_plan *plan, struct ej_promises promises)
{
	if (plan->log)
		return plan->log->next_tid;
	return plan->image->share && plan->image->journal ? plan->image->journal->jsb.sequence
							  : promises.durable_tid;
}

static struct ej_target target_of(const struct ej_scratch *bench, size_t member)
{
	return (struct ej_target){ .path = bench->state[disk_of(bench->base, member)]->path,
				   .offset = bench->base->images[member]->dev->offset };
}

static void check_promises(const struct ej_plan *plan, struct ej_promises promises,
			   char fault[EJ_MESSAGE_MAX])
{
	if (promises.has_tid && !ej_tid_after(next_tid_of(plan, promises), promises.durable_tid))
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
	struct ej_target target = target_of(bench, 0), others[EJ_MAX_MEMBERS];
	struct ej_member_name names[EJ_MAX_MEMBERS];
	struct ej_image *image = NULL;
	struct ej_plan *plan = NULL;

	target.journal_path = journal ? journal->path : NULL;
	target.members.items = names;
	for (size_t i = 1; i < bench->base->count; i++) {
		others[i] = target_of(bench, i);
		names[target.members.count++] =
			(struct ej_member_name){ .name = others[i].path, .target = &others[i] };
	}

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

static errcode_t run_e2fsck(const struct ej_scratch *bench, size_t member,
			    char fault[EJ_MESSAGE_MAX])
{
	struct ej_dev window = *bench->state[disk_of(bench->base, member)];
	char *output = (char *)bench->buffer;
	int status = 0;

	window.offset = bench->base->images[member]->dev->offset;
	*output = '\0';

	const errcode_t err = ej_e2fsck_run(
		NULL, &window, member ? NULL : bench->state[EJ_DISK_JOURNAL],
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
	char members[EJ_MAX_MEMBERS][PATH_MAX + 64];
	const char *environment[EJ_MAX_MEMBERS + 2] = { dsyncs, journal_path };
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
	for (size_t i = 1; i < bench->base->count; i++) {
		const struct ej_target member = target_of(bench, i);

		ej_format(members[i], sizeof(members[i]), "EJOURNAL_MEMBER_%zu=%s?offset=%" PRIu64,
			  i, member.path, member.offset);
		environment[i + 1] = members[i];
	}
	EJ_TRY(ej_run_command(&(struct ej_command){ .argv = argv,
						    .environment = environment,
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
	for (size_t i = 0; !*fault && i < bench->base->count; i++)
		EJ_TRY(run_e2fsck(bench, i, fault));
	return *fault || !bench->check ? 0 : run_check(bench, promises, fault);
}
