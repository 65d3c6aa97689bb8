/*
 * versions.h - each block as it was at any point of the log, as far as that can be known.
 *
 * A point, `upto`, lies after the transactions with a smaller index. Nothing here writes.
 */
#ifndef EJ_BLOCK_VERSIONS_H
#define EJ_BLOCK_VERSIONS_H

#include "block/store.h"
#include "journal/log.h"

enum ej_certainty {
	EJ_EXACT,
	EJ_STALE,     /* logged, but transactions that are lost may have changed it since */
	EJ_UNGUARDED, /* from home, where it may have been reused since it was freed */
	EJ_NEWER,     /* no version that old is left; this is the oldest there is */
};

struct ej_version {
	const struct ej_record *copy; /* NULL for the block's home */
	enum ej_certainty certainty;
};

/* What lies before a transaction. */
struct ej_era {
	uint32_t unbroken_from; /* no transaction is lost between this one and it */
	uint32_t mounted_from;	/* nor was the filesystem unmounted */
};

struct ej_versions {
	const struct ej_log *log;
	size_t end;	     /* the point after the last transaction that committed */
	struct ej_era *eras; /* for each point */
	ext2_filsys fs;	     /* the layout, as it is at the end */

	struct ej_map chains; /* block -> index in `chain_list` */
	EJ_ARRAY(struct ej_chain) chain_list;
	uint32_t *chained; /* the usable records, by block and then by age */
	uint8_t *scratch;
	struct ej_past *present;
};

/* The filesystem at one point, as a store that notes how sure its answers were. */
struct ej_past {
	struct ej_store store;
	struct ej_versions *versions;
	size_t upto;
	const struct ej_map *fast_inodes; /* if set, those that fast commits change after the end */
	bool doubts_home;		  /* homes were changed without the journal */
};

errcode_t ej_versions_new(const struct ej_log *log, struct ej_versions **out);
void ej_versions_free(struct ej_versions *versions);

errcode_t ej_versions_find(struct ej_versions *versions, uint64_t block, size_t upto,
			   struct ej_version *version);
errcode_t ej_versions_read(struct ej_versions *versions, uint64_t block, size_t upto, uint8_t *data,
			   struct ej_version *version);
/* Whether the block's home holds the same bytes as this copy. */
errcode_t ej_versions_is_home(struct ej_versions *versions, const struct ej_record *copy,
			      bool *same);
/* The block's usable records, oldest first, as indexes of the log's. Returns their count. */
size_t ej_versions_of(const struct ej_versions *versions, uint64_t block, const uint32_t **records);
/* The last copies of up to `most` blocks with the most copies, and their counts, highest first. */
size_t ej_versions_hottest(const struct ej_versions *versions, size_t most,
			   const struct ej_record **last, uint32_t *counts);
/* False for a copy that is damaged or was never committed. */
bool ej_record_is_usable(const struct ej_log *log, const struct ej_record *record);

struct ej_past ej_past_at(struct ej_versions *versions, size_t upto);

#endif
