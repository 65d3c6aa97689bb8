#include "history/aftermath.h"

#include "base/bytes.h"
#include "history/zones.h"

/* From the last transaction's number to the journal's, after one unmount by Linux or a recovery. */
enum { TID_STEP_OF_UNMOUNT = 2 };

static bool holds_files(const struct ej_zone *zone)
{
	return zone && (zone->kind == EJ_ZONE_BLOCK_BITMAP || zone->kind == EJ_ZONE_INODE_BITMAP ||
			zone->kind == EJ_ZONE_INODE_TABLE);
}

/* A checkpoint leaves each bitmap and inode at home as it was last logged. */
static errcode_t find_bypass(struct ej_versions *versions, const ej_zones *zones, bool *found)
{
	const struct ej_log *log = versions->log;
	const struct ej_map_entry *entry;

	for (size_t cursor = 0; !*found && (entry = ej_map_next(&versions->chains, &cursor));) {
		const uint32_t *records;
		const size_t count = ej_versions_of(versions, entry->key, &records);
		const struct ej_record *last =
			count ? &log->records.items[records[count - 1]] : NULL;
		bool same = true;

		if (last && !last->revoke && last->txn < log->first_live &&
		    last->txn >= versions->eras[versions->end].unbroken_from &&
		    holds_files(ej_zones_find(zones, entry->key)))
			EJ_TRY(ej_versions_is_home(versions, last, &same));
		*found = !same;
	}
	return 0;
}

/* An unmount adds what Linux wrote to a count in the superblock. After a crash, that is missing. */
static errcode_t assess_unmount(struct ej_versions *versions, const char **reason)
{
	const struct ej_log *log = versions->log;
	const uint32_t block_size = log->image->block_size;
	const uint32_t *records;
	const size_t count = ej_versions_of(versions, SUPERBLOCK_OFFSET / block_size, &records);

	for (size_t i = 0; i < count; i++) {
		const uint32_t first = log->records.items[records[i]].txn;
		struct ej_past past = ej_past_at(versions, first + 1);
		struct ext2_super_block logged;
		uint64_t bytes = 0;

		if (first < versions->eras[versions->end - 1].mounted_from)
			continue;
		EJ_TRY(ej_store_read_bytes(&past.store, SUPERBLOCK_OFFSET, &logged,
					   sizeof(logged)));
		for (size_t at = first; !log->journal->external && at < versions->end; at++)
			bytes += (uint64_t)log->txns.items[at].length * block_size;
		if (log->image->super.s_kbytes_written <= logged.s_kbytes_written + bytes / EJ_KIB)
			*reason = "the filesystem was recovered from a crash, or a write was given "
				  "up, and data that no commit followed leaves no trace";
		return 0;
	}
	*reason = "the filesystem may have been recovered from a crash, or a write given up";
	return 0;
}

static errcode_t assess_free_space(struct ej_versions *versions, const char **reason)
{
	const struct ej_log *log = versions->log;
	const struct ext2_super_block *super = &log->image->super;
	const struct ej_txn *last = &log->txns.items[versions->end - 1];
	const uint64_t time = last->commit.time.seconds;
	const uint32_t step = log->next_tid - last->tid;

	if (log->head || ej_super_needs_recovery(super))
		*reason = "the filesystem was not unmounted, and data that was written after the "
			  "last commit leaves no trace";
	else if (step > TID_STEP_OF_UNMOUNT || (time && super->s_mtime > time))
		*reason = "the filesystem was mounted again since";
	else if (time && super->s_lastcheck > time)
		*reason =
			"e2fsck has run since, and may have discarded free blocks or ended a crash";
	else if (step == TID_STEP_OF_UNMOUNT)
		return assess_unmount(versions, reason);
	return 0;
}

errcode_t ej_aftermath_read(struct ej_versions *versions, struct ej_aftermath *aftermath)
{
	ej_zones zones = { 0 };
	bool bypassed = false;

	*aftermath = (struct ej_aftermath){ 0 };
	if (!versions->end)
		return 0;

	errcode_t err = ej_zones_read(versions->fs, &zones);
	/* Without its superblock, a live log looks like an old one. */
	if (!err && !(versions->log->image->journal_error &&
		      ej_super_needs_recovery(&versions->log->image->super)))
		err = find_bypass(versions, &zones, &bypassed);
	free(zones.items);
	if (bypassed)
		aftermath->bypass = aftermath->free_space =
			"the filesystem was changed without the journal since";
	return err || bypassed ? err : assess_free_space(versions, &aftermath->free_space);
}
