#include "recover/report.h"

#include <stdlib.h>

const char *ej_verdict_name(enum ej_verdict verdict)
{
	static const char *const names[] = {
		[EJ_CLEAN] = "clean",	    [EJ_RECOVERED] = "recovered",
		[EJ_REPAIRED] = "repaired", [EJ_NEEDS_RECOVERY] = "needs_recovery",
		[EJ_DAMAGED] = "damaged",
	};

	return names[verdict];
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
