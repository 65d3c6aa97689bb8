#include "block/versions.h"

#include <inttypes.h>

#include "base/bytes.h"

/* Linux leaves two numbers out between one mount and the next. */
enum { TID_STEP_OF_REMOUNT = 3 };

enum home_age { HOME_UNKNOWN, HOME_BEFORE_LOG, HOME_CHECKPOINTED };

struct ej_chain {
	uint32_t first, count; /* in `chained` */
	enum home_age home;
};

static bool is_sound(const struct ej_txn *txn)
{
	return txn->state != EJ_TXN_INCOMPLETE &&
	       (txn->fault.kind == EJ_FAULT_NONE || txn->fault.kind == EJ_FAULT_DATA);
}

bool ej_record_is_usable(const struct ej_log *log, const struct ej_record *record)
{
	return !record->corrupt && is_sound(&log->txns.items[record->txn]);
}

static void mark_eras(struct ej_versions *versions)
{
	const struct ej_log *log = versions->log;
	const struct ej_txn *txns = log->txns.items;
	struct ej_era era = { 0, 0 };

	for (uint32_t i = 0; i <= versions->end; i++) {
		const bool is_end = i == versions->end;
		const uint32_t step =
			i ? (is_end ? log->next_tid : txns[i].tid) - txns[i - 1].tid : 1;

		if (step != 1 || (is_end && !log->head))
			era.mounted_from = i;
		/* The newest transactions cannot have been overwritten. */
		if ((!is_end && (step > TID_STEP_OF_REMOUNT || txns[i].partial)) ||
		    (i && txns[i - 1].fault.kind != EJ_FAULT_NONE))
			era.unbroken_from = i;
		versions->eras[i] = era;
	}
}

static errcode_t chain_records(struct ej_versions *versions)
{
	const struct ej_log *log = versions->log;
	const struct ej_map_entry *newest;
	uint32_t free_from = (uint32_t)log->records.count;

	for (size_t cursor = 0; (newest = ej_map_next(&log->newest, &cursor));) {
		const uint32_t end = free_from;
		struct ej_map_entry *entry;

		for (uint64_t at = newest->number; at != EJ_NO_RECORD;
		     at = log->records.items[at].previous)
			if (ej_record_is_usable(log, &log->records.items[at]))
				versions->chained[--free_from] = (uint32_t)at;
		EJ_TRY(ej_map_insert(&versions->chains, newest->key, &entry));
		entry->number = versions->chain_list.count;
		EJ_TRY(EJ_PUSH(&versions->chain_list,
			       (struct ej_chain){ free_from, end - free_from, HOME_UNKNOWN }));
	}
	return 0;
}

static errcode_t fill(struct ej_versions *versions)
{
	const struct ej_log *log = versions->log;

	versions->eras = calloc(versions->end + 1, sizeof(*versions->eras));
	versions->chained = calloc(log->records.count + 1, sizeof(*versions->chained));
	versions->scratch = malloc((size_t)2 * log->image->block_size);
	versions->present = malloc(sizeof(*versions->present));
	if (!versions->eras || !versions->chained || !versions->scratch || !versions->present)
		return ENOMEM;
	mark_eras(versions);
	EJ_TRY(chain_records(versions));
	*versions->present = ej_past_at(versions, versions->end);
	return ej_store_open_fs(&versions->present->store, EXT2_FLAG_IGNORE_CSUM_ERRORS,
				&versions->fs);
}

errcode_t ej_versions_new(const struct ej_log *log, struct ej_versions **out)
{
	struct ej_versions *versions = calloc(1, sizeof(*versions));

	if (!versions)
		return ENOMEM;
	versions->log = log;
	versions->end = log->committed;

	const errcode_t err = fill(versions);
	if (err)
		ej_versions_free(versions);
	else
		*out = versions;
	return err;
}

void ej_versions_free(struct ej_versions *versions)
{
	if (!versions)
		return;
	if (versions->fs)
		ext2fs_free(versions->fs);
	ej_map_clear(&versions->chains);
	free(versions->chain_list.items);
	free(versions->chained);
	free(versions->eras);
	free(versions->scratch);
	free(versions->present);
	free(versions);
}

static struct ej_chain *chain_of(const struct ej_versions *versions, uint64_t block)
{
	const struct ej_map_entry *entry = ej_map_find(&versions->chains, block);

	return entry ? &versions->chain_list.items[entry->number] : NULL;
}

size_t ej_versions_of(const struct ej_versions *versions, uint64_t block, const uint32_t **records)
{
	const struct ej_chain *chain = chain_of(versions, block);

	*records = versions->chained + (chain ? chain->first : 0);
	return chain ? chain->count : 0;
}

static const struct ej_record *link_of(const struct ej_versions *versions,
				       const struct ej_chain *chain, uint32_t index)
{
	return &versions->log->records.items[versions->chained[chain->first + index]];
}

size_t ej_versions_hottest(const struct ej_versions *versions, size_t most,
			   const struct ej_record **last, uint32_t *counts)
{
	size_t kept = 0;

	for (size_t i = 0; i < versions->chain_list.count; i++) {
		const struct ej_chain *chain = &versions->chain_list.items[i];
		const struct ej_record *copy = NULL;
		uint32_t count = 0;

		for (uint32_t at = 0; at < chain->count; at++)
			if (!link_of(versions, chain, at)->revoke) {
				copy = link_of(versions, chain, at);
				count++;
			}
		if (!copy || (kept == most && count <= counts[most - 1]))
			continue;

		size_t place = kept < most ? kept++ : most - 1;
		for (; place && counts[place - 1] < count; place--) {
			last[place] = last[place - 1];
			counts[place] = counts[place - 1];
		}
		last[place] = copy;
		counts[place] = count;
	}
	return kept;
}

/* How many of the chain's records lie before the point. */
static uint32_t count_before(const struct ej_versions *versions, const struct ej_chain *chain,
			     size_t upto)
{
	uint32_t low = 0;

	for (uint32_t high = chain->count; low < high;) {
		const uint32_t middle = low + (high - low) / 2;

		if (link_of(versions, chain, middle)->txn < upto)
			low = middle + 1;
		else
			high = middle;
	}
	return low;
}

static errcode_t read_home(const struct ej_versions *versions, uint64_t block, uint64_t count,
			   uint8_t *data)
{
	const struct ej_image *image = versions->log->image;
	const uint64_t limit =
		versions->fs ? ej_super_block_count(versions->fs->super) : image->block_count;

	EJ_TRY(ej_check_inside(limit, block, count));
	return ej_dev_read(image->dev, block * image->block_size, data, count * image->block_size);
}

errcode_t ej_versions_is_home(struct ej_versions *versions, const struct ej_record *copy,
			      bool *same)
{
	const uint32_t size = versions->log->image->block_size;

	EJ_TRY(read_home(versions, copy->fs_block, 1, versions->scratch));
	EJ_TRY(ej_log_read_copy(versions->log, copy, versions->scratch + size));
	*same = !memcmp(versions->scratch, versions->scratch + size, size);
	return 0;
}

/* Only logged versions are written home, so a home that is like none of them is older. */
static errcode_t date_home(struct ej_versions *versions, struct ej_chain *chain, uint64_t block)
{
	const struct ej_log *log = versions->log;
	const struct ej_codec *codec = &log->image->journal->codec;
	const uint32_t size = log->image->block_size;
	uint8_t *home = versions->scratch;

	EJ_TRY(read_home(versions, block, 1, home));
	for (uint32_t i = count_before(versions, chain, log->first_live); i < chain->count; i++) {
		const struct ej_record *record = link_of(versions, chain, i);

		if (record->revoke ||
		    (!record->escaped &&
		     record->checksum !=
			     ej_data_checksum(codec, log->txns.items[record->txn].tid, home)))
			continue;
		EJ_TRY(ej_log_read_copy(log, record, home + size));
		if (!memcmp(home, home + size, size)) {
			chain->home = HOME_CHECKPOINTED;
			return 0;
		}
	}
	chain->home = HOME_BEFORE_LOG;
	return 0;
}

/* For a block whose first version after the point is `next`, and which has none before it. */
static errcode_t find_unlogged(struct ej_versions *versions, struct ej_chain *chain,
			       const struct ej_record *next, struct ej_version *version)
{
	const bool is_live = next->txn >= versions->log->first_live;

	if (!next->revoke && is_live && chain->home == HOME_UNKNOWN)
		EJ_TRY(date_home(versions, chain, next->fs_block));
	if (!next->revoke && (!is_live || chain->home == HOME_CHECKPOINTED))
		*version = (struct ej_version){ next, EJ_NEWER };
	else if (next->revoke || link_of(versions, chain, chain->count - 1)->revoke)
		version->certainty = EJ_UNGUARDED;
	return 0;
}

errcode_t ej_versions_find(struct ej_versions *versions, uint64_t block, size_t upto,
			   struct ej_version *version)
{
	struct ej_chain *chain = chain_of(versions, block);
	const uint32_t before = chain ? count_before(versions, chain, upto) : 0;
	const struct ej_record *last = before ? link_of(versions, chain, before - 1) : NULL;
	const struct ej_record *next =
		chain && before < chain->count ? link_of(versions, chain, before) : NULL;
	const struct ej_era *era = &versions->eras[upto ? upto - 1 : 0];
	const bool is_past = upto < versions->end;

	*version = (struct ej_version){ NULL, EJ_EXACT };
	/* Other tools write between mounts, and so does Linux when it stops journaling data. */
	if (last && !last->revoke && (next || last->txn >= era->mounted_from) &&
	    (is_past || last->txn >= versions->log->first_live ||
	     (versions->log->image->journal_error &&
	      ej_super_needs_recovery(&versions->log->image->super)))) {
		*version = (struct ej_version){
			last, last->txn < ej_max(era->unbroken_from, era->mounted_from) ? EJ_STALE
											: EJ_EXACT
		};
		return 0;
	}
	if (next)
		EJ_TRY(find_unlogged(versions, chain, next, version));
	if (is_past && !version->copy && version->certainty == EJ_EXACT &&
	    versions->eras[next ? next->txn : versions->end].unbroken_from > upto)
		version->certainty = EJ_UNGUARDED;
	return 0;
}

errcode_t ej_versions_read(struct ej_versions *versions, uint64_t block, size_t upto, uint8_t *data,
			   struct ej_version *version)
{
	EJ_TRY(ej_versions_find(versions, block, upto, version));
	return version->copy ? ej_log_read_copy(versions->log, version->copy, data)
			     : read_home(versions, block, 1, data);
}

static errcode_t read_past(struct ej_store *store, uint64_t block, uint64_t count, uint8_t *data)
{
	struct ej_past *past = (struct ej_past *)store;
	const size_t size = store->block_size;
	uint64_t at_home = 0; /* blocks just before `i`, which are read together */

	for (uint64_t i = 0; i <= count; i++) {
		struct ej_version version = { 0 };

		if (i < count)
			EJ_TRY(ej_versions_find(past->versions, block + i, past->upto, &version));
		past->store.doubts += version.certainty != EJ_EXACT ||
				      (i < count && !version.copy && past->doubts_home);
		if (i < count && !version.copy) {
			at_home++;
			continue;
		}
		if (at_home)
			EJ_TRY(read_home(past->versions, block + i - at_home, at_home,
					 data + (i - at_home) * size));
		at_home = 0;
		if (version.copy)
			EJ_TRY(ej_log_read_copy(past->versions->log, version.copy,
						data + i * size));
	}
	return 0;
}

static errcode_t refuse_write(struct ej_store *store, uint64_t block, const uint8_t *data)
{
	(void)store;
	(void)block;
	(void)data;
	return EROFS;
}

struct ej_past ej_past_at(struct ej_versions *versions, size_t upto)
{
	return (struct ej_past){
		.store = { .block_size = versions->log->image->block_size,
			   .read = read_past,
			   .write = refuse_write },
		.versions = versions,
		.upto = upto,
	};
}
