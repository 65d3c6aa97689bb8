/*
 * unordered.c - how much of an optimistic or compact log can stand, given the data at home.
 *
 * A block of new data may differ from its checksum because it never arrived, or because a later
 * transaction changed or freed it. Either way the transaction stands exactly if that later one
 * does.
 */
#include "base/bytes.h"
#include "journal/log_steps.h"
#include "journal/share.h"

enum { READ_BYTES = 256 * EJ_KIB };

#define NEVER UINT32_MAX

struct data_check {
	const struct ej_image *image;
	struct ej_dependency *all;
	size_t count, per_job;
};

/* How many transactions a later commit shows to have been durable. */
static size_t proven_durable(const struct ej_log *log)
{
	size_t durable = 0;

	for (size_t i = 0; i < log->txns.count; i++) {
		const struct ej_txn *txn = &log->txns.items[i];
		const uint32_t behind = txn->tid - txn->commit.first_undurable;

		if (txn->has_commit && txn->commit.state != EJ_COMMIT_BAD && behind <= i)
			durable = ej_max(durable, i - behind);
	}
	return durable;
}

/* The others must not lose transactions for its sake. */
static bool is_of_lost_member(const struct ej_image *image, uint64_t block)
{
	const struct ej_member *member = ej_image_member_at(image, block);

	return member && !member->image;
}

static errcode_t check_some(void *context, size_t index, uint8_t *data)
{
	const struct data_check *check = context;
	const struct ej_image *image = check->image;
	const uint64_t reach = ej_image_reach(image);
	struct ej_dependency *some = check->all + index * check->per_job;
	const size_t count = ej_min(check->per_job, check->count - index * check->per_job);

	for (size_t done = 0, run; done < count; done += run) {
		const uint64_t block = some[done].data.fs_block;

		run = 1;
		some[done].missing = block >= reach;
		if (some[done].missing)
			continue;
		while (done + run < count && some[done + run].data.fs_block == block + run &&
		       block + run < reach)
			run++;
		EJ_TRY(ej_dev_read(image->dev, block * image->block_size, data,
				   run * image->block_size));
		for (size_t i = 0; i < run; i++)
			some[done + i].missing =
				!is_of_lost_member(image, block + i) &&
				some[done + i].data.sum !=
					ej_data_sum_of(data + i * image->block_size,
						       image->block_size);
	}
	return 0;
}

/* For each transaction before `end`, the last one that has to stand with it. */
static errcode_t find_needs(const struct ej_log *log, const struct data_check *check, size_t end,
			    uint32_t *needs)
{
	struct ej_map next_change = {
		0
	}; /* block -> the nearest transaction that logs or revokes it */
	size_t record = log->records.count;
	errcode_t err = 0;

	for (size_t i = check->count; !err && i-- > 0;) {
		const struct ej_dependency *dependency = &check->all[i];
		struct ej_map_entry *entry;

		if (!dependency->missing)
			continue;
		while (!err && record && log->records.items[record - 1].txn >= dependency->txn) {
			const struct ej_record *change = &log->records.items[--record];

			err = ej_map_insert(&next_change, change->fs_block, &entry);
			if (!err)
				entry->number = change->txn < end ? change->txn : NEVER;
		}
		entry = ej_map_find(&next_change, dependency->data.fs_block);
		needs[dependency->txn] =
			(uint32_t)ej_max(needs[dependency->txn], entry ? entry->number : NEVER);
	}
	ej_map_clear(&next_change);
	return err;
}

/* Blames the first transaction that cannot stand, for want of data at home. */
static errcode_t check_dependencies(struct ej_log *log, size_t durable)
{
	struct data_check check = { log->image, log->dependencies.items, 0,
				    READ_BYTES / log->image->block_size };
	size_t end = durable;

	/* The first pass has found how far the log itself is whole. This is the second. */
	while (end < log->txns.count && log->txns.items[end].has_commit &&
	       log->txns.items[end].fault.kind == EJ_FAULT_NONE)
		end++;
	for (size_t i = 0; i < log->dependencies.count && log->dependencies.items[i].txn < end;
	     i++) {
		check.all += log->dependencies.items[i].txn < durable;
		check.count += log->dependencies.items[i].txn >= durable;
	}
	EJ_TRY(ej_run_jobs(&(struct ej_jobs){ ej_div_up(check.count, check.per_job), check_some,
					      &check, READ_BYTES, NULL, NULL }));

	uint32_t *needs = calloc(end + 1, sizeof(*needs));
	const errcode_t err = needs ? find_needs(log, &check, end, needs) : ENOMEM;
	size_t standing = durable;
	for (size_t i = durable, needed = 0; !err && i < end; i++) {
		needed = ej_max(needed, needs[i]);
		if (needed <= i)
			standing = i + 1;
	}
	if (!err && standing < end)
		ej_txn_blame(&log->txns.items[standing],
			     (struct ej_fault){ .kind = EJ_FAULT_HOME_DATA,
						.position = log->txns.items[standing].position });
	free(needs);
	return err;
}

/*
 * Nothing orders the log's writes, so any of them may be missing, unless it was flushed. `torn` has
 * a bit for each kind of fault that this can cause.
 */
static errcode_t find_end(struct ej_log *log, uint32_t torn, size_t *end)
{
	*end = proven_durable(log);
	EJ_TRY(check_dependencies(log, *end));
	while (*end < log->txns.count && log->txns.items[*end].has_commit &&
	       !((torn | 1U << EJ_FAULT_HOME_DATA) & 1U << log->txns.items[*end].fault.kind))
		++*end;
	return 0;
}

errcode_t ej_optimistic_find_end(struct ej_log *log, size_t *end)
{
	return find_end(log,
			1U << EJ_FAULT_DATA | 1U << EJ_FAULT_DESCRIPTOR | 1U << EJ_FAULT_REVOKE |
				1U << EJ_FAULT_COMMIT,
			end);
}

errcode_t ej_compact_find_end(struct ej_log *log, size_t *end)
{
	return find_end(log, 1U << EJ_FAULT_BROKEN, end);
}
