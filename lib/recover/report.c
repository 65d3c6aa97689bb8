#include "recover/report.h"

#include <stdlib.h>
#include <string.h>

const char *ej_verdict_name(enum ej_verdict verdict)
{
	static const char *const names[] = {
		[EJ_CLEAN] = "clean",	    [EJ_RECOVERED] = "recovered",
		[EJ_REPAIRED] = "repaired", [EJ_NEEDS_RECOVERY] = "needs_recovery",
		[EJ_DAMAGED] = "damaged",
	};

	return names[verdict];
}

void ej_report_add_shared(struct ej_report *report, const struct ej_report *before)
{
	if (report->verdict == EJ_CLEAN)
		report->verdict = EJ_RECOVERED;
	report->written = true;
	report->transactions += before->transactions;
	report->dropped_transactions += before->dropped_transactions;
	report->blocks += before->blocks;
	report->orphans_deleted += before->orphans_deleted;
	report->orphans_truncated += before->orphans_truncated;
	if (before->reason[0])
		memcpy(report->reason, before->reason, sizeof(report->reason));
	if (before->warning[0])
		memcpy(report->warning, before->warning, sizeof(report->warning));
}

enum ej_verdict ej_report_verdict(const ej_report *report)
{
	return report->verdict;
}

uint64_t ej_report_transactions(const ej_report *report)
{
	return report->transactions;
}

const char *ej_report_reason(const ej_report *report)
{
	return report->reason[0] ? report->reason : NULL;
}

void ej_report_free(ej_report *report)
{
	free(report);
}
