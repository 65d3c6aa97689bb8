/*
 * ejournal.h - add, recover and write through the journals of ext2/3/4 images.
 *
 * Every type is opaque. Functions return 0 or a com_err code: an errno value, one of libext2fs's,
 * or an EJ_ET_* code. The library neither prints nor exits. See ejournal(3).
 */
#ifndef EJOURNAL_H
#define EJOURNAL_H

#include <stdint.h>

#include <et/com_err.h>

#include <ej_err.h>

#ifdef __cplusplus
extern "C" {
#endif

/* The cause of the calling thread's last failure, as one line. Valid until its next ej_ call. */
const char *ej_strerror(errcode_t code);

/* Makes all running and later work end early with EJ_ET_INTERRUPTED. Safe in a signal handler. */
void ej_interrupt(void);

/* Where a filesystem is. Making a target opens nothing. */
typedef struct ej_target ej_target;

errcode_t ej_target_new(const char *path, ej_target **target);
errcode_t ej_target_set_journal(ej_target *target, const char *path);
void ej_target_set_offset(ej_target *target, uint64_t bytes);
void ej_target_set_partition(ej_target *target, uint32_t number);
void ej_target_free(ej_target *target);

/* Adding and removing a journal. A size of 0 stands for the one mke2fs would choose. */
#define EJ_JOURNAL_FAST_COMMIT 0x1U

errcode_t ej_add_journal(const ej_target *target, uint64_t bytes, uint32_t flags);
errcode_t ej_remove_journal(const ej_target *target);

/* Recovery. */
#define EJ_RECOVER_DRY_RUN 0x1U	  /* report, and write nothing */
#define EJ_RECOVER_SALVAGE 0x2U	  /* apply what precedes damage in the log */
#define EJ_RECOVER_UNFLAGGED 0x4U /* replay a log although needs_recovery is clear */

enum ej_verdict {
	EJ_CLEAN = 0,
	EJ_RECOVERED = 1,
	EJ_REPAIRED = 2,
	EJ_NEEDS_RECOVERY = 3,
	EJ_DAMAGED = 4,
};

typedef struct ej_report ej_report;

/* Damage is a verdict, not a failure. On success the caller frees *report. */
errcode_t ej_recover(const ej_target *target, uint32_t flags, ej_report **report);
enum ej_verdict ej_report_verdict(const ej_report *report);
uint64_t ej_report_transactions(const ej_report *report);
/* What is wrong, or NULL. */
const char *ej_report_reason(const ej_report *report);
void ej_report_free(ej_report *report);

#ifdef __cplusplus
}
#endif

#endif
