/* Recover an image from its journal.   usage: recover IMAGE */
#include <inttypes.h>
#include <stdio.h>

#include <ejournal.h>

int main(int argc, char **argv)
{
	ej_target *target = NULL;
	ej_report *report = NULL;

	if (argc != 2) {
		fputs("usage: recover IMAGE\n", stderr);
		return 16;
	}

	errcode_t err = ej_target_new(argv[1], &target);
	if (!err)
		err = ej_recover(target, 0, &report);
	ej_target_free(target);
	if (err) {
		fprintf(stderr, "%s: %s\n", argv[1], ej_strerror(err));
		return 8;
	}

	const enum ej_verdict verdict = ej_report_verdict(report);
	if (verdict == EJ_CLEAN || verdict == EJ_RECOVERED)
		printf("%" PRIu64 " transactions replayed\n", ej_report_transactions(report));
	else
		printf("not recovered: %s\n", ej_report_reason(report));
	ej_report_free(report);
	return verdict == EJ_CLEAN || verdict == EJ_RECOVERED ? 0 : 4;
}
