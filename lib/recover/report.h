/* report.h - what a recovery found and did. */
#ifndef EJ_RECOVER_REPORT_H
#define EJ_RECOVER_REPORT_H

#include "format/share_mark.h"

struct ej_report {
	enum ej_verdict verdict;
	bool has_journal;
	bool written;	     /* the image, or its copy, was changed */
	bool copied_journal; /* to a file of its own */
	bool fallback;	     /* e2fsck ran */
	bool finished_mkjfs;
	uint8_t uuid[EJ_UUID_BYTES]; /* of the filesystem that was named */
	struct ej_share_mark shared; /* those that shared its journal; its count is 0 for none */
	uint64_t transactions; /* replayed, or in a dry run or a refusal, those that could be */
	uint64_t dropped_transactions;
	uint64_t blocks;
	uint64_t fast_commits;
	uint64_t orphans_deleted, orphans_truncated;
	char reason[EJ_MESSAGE_MAX];  /* why the journal cannot settle things; empty if it can */
	char warning[EJ_MESSAGE_MAX]; /* what is odd, though Linux would accept it */
};

const char *ej_verdict_name(enum ej_verdict verdict);
/* Adds to a report of the same filesystem what was done before, for all that shared its journal. */
void ej_report_add_shared(struct ej_report *report, const struct ej_report *before);

#endif
